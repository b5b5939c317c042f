"""Taking over the evaluations of other runs and of tables."""
