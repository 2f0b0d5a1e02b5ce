"""What a cell is: its fields, presets, files and physical units."""

from .fields import Scenario

__all__ = ["Scenario"]  # stored pickles look for it here
