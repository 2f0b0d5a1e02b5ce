"""A carrier's scenario: its fields, presets, channels, traffic and sample paths."""
