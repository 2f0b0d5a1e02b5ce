"""The mathematics of one slot, compiled with numba: arrays in, arrays out."""
