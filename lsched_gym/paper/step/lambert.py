"""The Lambert rate, from a table of polynomials.

It is the model's hottest function. The table is indexed by the bits of the argument, so a call
takes no logarithm, exponential or iteration, and is accurate to about 1e-14. Against Newton's
method, it saves over half of a step of 256 environments.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ...numerics import Floats
from ...numerics.compiler import formula, routine

_LOWEST, _HIGHEST = 2.0**-40, 2.0**48
_SHIFT = 49  # leaves a double's exponent and three more bits: eight pieces an octave
_FIRST_PIECE = int(np.float64(_LOWEST).view(np.int64)) >> _SHIFT
_END_PIECE = int(np.float64(_HIGHEST).view(np.int64)) >> _SHIFT
_TERMS = 8


def _solve_by_newton(level: Floats) -> Floats:
    """The root R of (R − 1)·e^R + 1 = level."""
    series = [max(k - 1, 0) / math.factorial(k) for k in range(20)]
    rate: Floats = np.minimum(np.sqrt(2 * level), 1 + np.log1p(level))
    for _ in range(12):
        # Below 1 the closed form cancels, while its series has only positive terms.
        reached = np.where(
            rate < 1, polynomial.polyval(rate, series), (rate - 1) * np.exp(rate) + 1
        )
        rate = rate - (reached - level) / (rate * np.exp(rate))
    return rate


def _fit_table() -> Floats:
    """For each piece, the polynomials on [−1, 1] through R and e^R − 1 at Chebyshev's nodes."""
    edges = (np.arange(_FIRST_PIECE, _END_PIECE + 1, dtype=np.int64) << _SHIFT).view(np.float64)
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    rates = _solve_by_newton(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
    values = np.stack([rates, np.expm1(rates)], axis=-1)
    table = np.linalg.solve(polynomial.polyvander(nodes, _TERMS - 1), values)
    return np.ascontiguousarray(table, dtype=np.float64).ravel()


_TABLE = _fit_table()


@routine
def _beyond_table(level: float) -> tuple[float, float]:
    if level < _LOWEST:
        # The floor keeps airtime finite at a price of 0, so that costs take their limit.
        root = math.sqrt(2 * max(level, 1e-200))
        rate = root * (1 - root / 3 + 11 * root * root / 72)
        return rate, math.expm1(rate)
    logarithm = math.log(min(level, 1e300) - 1) - 1
    lambert = logarithm
    for _ in range(12):
        lambert = logarithm - math.log(lambert)
    return 1 + lambert, (level - 1) / lambert - 1


@formula
def _piece_value(start: int, x: float) -> float:
    square = x * x
    at = np.uint64(start)  # unsigned, so that numba does not test for a negative index
    low = _TABLE[at] + _TABLE[at + np.uint64(2)] * x
    low += (_TABLE[at + np.uint64(4)] + _TABLE[at + np.uint64(6)] * x) * square
    high = _TABLE[at + np.uint64(8)] + _TABLE[at + np.uint64(10)] * x
    high += (_TABLE[at + np.uint64(12)] + _TABLE[at + np.uint64(14)] * x) * square
    return float(low + high * (square * square))


@formula
def lambert_rate(level: float) -> tuple[float, float]:
    """R = 1 + W0((level − 1)/e), and the SNR e^R − 1 that gives it."""
    if not _LOWEST <= level < _HIGHEST:
        return _beyond_table(level)
    bits = int(np.float64(level).view(np.int64))
    start = ((bits >> _SHIFT) - _FIRST_PIECE) * 2 * _TERMS
    x = (bits & ((1 << _SHIFT) - 1)) * 2.0 ** (1 - _SHIFT) - 1
    return _piece_value(start, x), _piece_value(start + 1, x)
