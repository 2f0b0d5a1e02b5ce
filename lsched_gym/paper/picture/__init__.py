"""Rendering of one slot of the paper's model, as an image or as text."""
