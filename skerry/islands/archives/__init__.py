"""What an island keeps of its evaluations, for the result."""
