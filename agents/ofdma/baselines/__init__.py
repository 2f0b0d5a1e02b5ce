"""The rule-based (not learned) schedulers of the OFDMA model."""
