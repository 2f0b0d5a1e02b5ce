"""The best throughput that any policy can reach in the paper's model, from the problem's dual."""
