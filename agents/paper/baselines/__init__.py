"""Schedulers that are written down, not learned."""
