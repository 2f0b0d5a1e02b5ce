"""The run folder, what goes into it, and safe writing."""
