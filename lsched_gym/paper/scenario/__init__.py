"""The paper's scenario: its fields, presets, links, traffic and sample paths."""
