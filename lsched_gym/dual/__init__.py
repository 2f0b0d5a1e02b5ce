"""The best throughput that any policy can reach, from the problem's dual."""

from .solution import Optimum, optimum

__all__ = ["Optimum", "optimum"]
