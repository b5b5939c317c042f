"""The doors to a run: `solve`, `minimize`, `Optimizer` and `load`."""
