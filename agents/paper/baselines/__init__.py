"""Hand-written (not learned) schedulers for the paper's model."""
