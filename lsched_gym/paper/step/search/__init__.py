"""The best choice in a slot at given prices, for Lambert-Strict and for the optimum."""
