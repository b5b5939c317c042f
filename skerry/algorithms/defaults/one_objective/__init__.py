"""`portfolio`, the default for one objective, with its arms. `sqp` runs one of them alone."""
