"""The carrier behind the seam, and its Gymnasium and PettingZoo environments."""
