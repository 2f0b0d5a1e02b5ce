"""Links that can fail. Each is also a dict with its arguments."""

from .paper.scenario.links import Link

__all__ = ["Link"]
