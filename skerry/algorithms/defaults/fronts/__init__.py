"""`pareto-portfolio`, the default for several objectives."""
