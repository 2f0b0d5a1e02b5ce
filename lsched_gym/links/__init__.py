"""Links that can fail. Each is also a dict with its arguments."""

from .standard import Link

__all__ = ["Link"]
