"""The paper's model in motion: its layouts, sample paths, starts and simulator."""
