"""The simulation of one slot of the OFDMA model, as numba functions that work on arrays."""
