"""Pictures of the last slots of a carrier."""
