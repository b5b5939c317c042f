"""What matters and what holds the answer back, from models of the evaluations that a run has paid for."""
