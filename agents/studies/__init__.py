"""Work with agents: loading, training, comparing, and the paper's experiments."""
