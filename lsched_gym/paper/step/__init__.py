"""One slot of the environment, in three stages: allocate, transmit and account."""
