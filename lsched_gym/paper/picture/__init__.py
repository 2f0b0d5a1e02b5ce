"""Pictures of a slot of the paper's model."""
