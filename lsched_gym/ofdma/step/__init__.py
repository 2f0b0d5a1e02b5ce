"""One slot of a carrier, compiled with numba: arrays in, arrays out."""
