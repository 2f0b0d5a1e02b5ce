"""The best throughput that any policy can reach, from the problem's dual."""

from .figures import Optimum
from .solution import optimum

__all__ = ["Optimum", "optimum"]
