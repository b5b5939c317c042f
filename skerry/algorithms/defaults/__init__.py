"""What `algorithm="auto"` chooses, and the methods that were made for Skerry: one folder for each kind of problem."""
