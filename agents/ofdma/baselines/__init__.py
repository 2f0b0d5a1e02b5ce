"""A carrier's schedulers that are written down, not learned."""
