"""The scenario of the OFDMA model: its fields, presets, channels, traffic and sample paths."""
