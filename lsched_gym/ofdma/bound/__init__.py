"""A bound on what any scheduler can deliver on a carrier."""
