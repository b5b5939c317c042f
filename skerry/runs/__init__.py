"""A run's life on the disk: its owner, recovery, reading and compatibility."""
