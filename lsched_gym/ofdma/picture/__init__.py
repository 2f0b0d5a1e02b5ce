"""Rendering of the OFDMA model's most recent slots, as an image or as text."""
