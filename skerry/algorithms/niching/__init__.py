"""Published methods that hold many optima at once."""
