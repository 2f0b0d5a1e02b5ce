"""The paper's model of one slot, compiled with numba: arrays in, arrays out."""
