"""Evaluations on a Dask cluster, whose workers come and go. Only a run that has one imports `distributed`."""
