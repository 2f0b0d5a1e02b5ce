"""The optimal rate of a real-time (RT) packet, by a fast piecewise polynomial approximation.

Sending a packet faster takes less airtime but more energy. With the price ν of airtime, the price c
of energy and the channel gain γ, the cheapest rate R solves

    (R − 1)·e^R + 1 = level,    where level = νγ/c.

So R = 1 + W0((level − 1)/e), where W0 is the Lambert W function
(docs/5-background/lambert-strict.md, "The policy").

`lambert_rate` is the model's most frequently called function. It looks up a polynomial by the bits
of its argument, so it needs no logarithm, exponential or iteration, and is accurate to about 1e-14.
Compared with Newton's method, it saves over half of the time of a step of 256 environments.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ...numerics import Floats
from ...numerics.compiler import numba_formula, numba_helper

# The range of levels that the table covers.
_LOWEST_LEVEL = 2.0**-40
_HIGHEST_LEVEL = 2.0**48

# The range is divided into pieces, with one polynomial each. A float64 has 52 mantissa bits, so
# shifting its bits right by 49 leaves the exponent and the top three mantissa bits. These form the
# piece's number, which gives eight pieces per factor of two.
_SHIFT = 49
_LOWEST_BITS = int(np.float64(_LOWEST_LEVEL).view(np.int64))  # the float's 64 bits, as an integer
_HIGHEST_BITS = int(np.float64(_HIGHEST_LEVEL).view(np.int64))
_FIRST_PIECE = _LOWEST_BITS >> _SHIFT
_END_PIECE = _HIGHEST_BITS >> _SHIFT  # one past the last
_OFFSET_MASK = (1 << _SHIFT) - 1  # selects the 49 low bits: a level's offset within its piece
_OFFSET_SCALE = 2 / (1 << _SHIFT)  # maps an offset to the range from 0 to 2
_N_COEFFICIENTS = 8  # of each polynomial

_ITERATIONS = 12  # of Newton's method, and of the fixed-point iteration above the table
_SERIES_TERMS = 20  # the length of the Taylor series of (R − 1)·e^R + 1


def _solve_by_newton(level: Floats) -> Floats:
    """The root R of (R − 1)·e^R + 1 = level, by Newton's method."""
    # The left side is Σ (k − 1)·R^k/k! from k = 2, so the coefficients of R^0 and R^1 are 0.
    series = [max(k - 1, 0) / math.factorial(k) for k in range(_SERIES_TERMS)]
    # The first guess is √(2·level) for small levels, and 1 + ln(1 + level) for large ones.
    rate: Floats = np.minimum(np.sqrt(2 * level), 1 + np.log1p(level))
    for _ in range(_ITERATIONS):
        closed_form = (rate - 1) * np.exp(rate) + 1
        # For R < 1 the closed form loses precision by cancellation, while the series does not.
        left_side = np.where(rate < 1, polynomial.polyval(rate, series), closed_form)
        slope = rate * np.exp(rate)
        rate = rate - (left_side - level) / slope
    return rate


def _fit_table() -> Floats:
    """Fit two polynomials to each piece: one to the rate R, and one to the SNR e^R − 1.

    A piece's levels are mapped to [−1, 1], where the polynomials interpolate at Chebyshev nodes.
    The result holds their coefficients, flattened from the shape (pieces, terms, 2).
    """
    # The levels at which the pieces begin, followed by the level at which the last one ends.
    edge_bits = np.arange(_FIRST_PIECE, _END_PIECE + 1, dtype=np.int64) << _SHIFT
    edges = edge_bits.view(np.float64)
    widths = np.diff(edges)
    nodes = np.cos(np.pi * (np.arange(_N_COEFFICIENTS) + 0.5) / _N_COEFFICIENTS)
    levels = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2  # (pieces, nodes)

    rates = _solve_by_newton(levels)
    rates_and_snrs = np.stack([rates, np.expm1(rates)], axis=-1)
    powers_of_nodes = polynomial.polyvander(nodes, _N_COEFFICIENTS - 1)
    coefficients = np.linalg.solve(powers_of_nodes, rates_and_snrs)
    return np.ascontiguousarray(coefficients, dtype=np.float64).ravel()


_TABLE = _fit_table()


@numba_helper
def _beyond_table(level: float) -> tuple[float, float]:
    """The rate and SNR for a level outside the table: by a series below it, by iteration above."""
    if level < _LOWEST_LEVEL:
        # Invert level = R²/2 + R³/3 + … as a series in s = √(2·level). The floor of 1e-200 keeps
        # the rate positive at a price of 0, so that the airtime and cost stay finite.
        s = math.sqrt(2 * max(level, 1e-200))
        rate = s * (1 - s / 3 + 11 * s * s / 72)
        return rate, math.expm1(rate)

    # W = W0(z) is the fixed point of W = ln z − ln W. Here z = (level − 1)/e.
    finite_level = min(level, 1e300)  # an infinite level would make the iteration give NaN
    log_z = math.log(finite_level - 1) - 1
    lambert_w = log_z
    for _ in range(_ITERATIONS):
        lambert_w = log_z - math.log(lambert_w)
    rate = 1 + lambert_w
    exp_rate = (level - 1) / lambert_w  # from (R − 1)·e^R + 1 = level, with R − 1 = W
    return rate, exp_rate - 1


@numba_formula
def _polynomial_at(start: int, x: float) -> float:
    """c0 + c1·x + … + c7·x^7, whose coefficients are every second table entry from `start`.

    Estrin's scheme sums the terms in pairs, which the processor can work on at the same time.
    """
    square = x * x
    first = np.uint64(start)  # indices are unsigned, so that numba does not test for negative ones
    c0 = _TABLE[first]
    c1 = _TABLE[first + np.uint64(2)]
    c2 = _TABLE[first + np.uint64(4)]
    c3 = _TABLE[first + np.uint64(6)]
    c4 = _TABLE[first + np.uint64(8)]
    c5 = _TABLE[first + np.uint64(10)]
    c6 = _TABLE[first + np.uint64(12)]
    c7 = _TABLE[first + np.uint64(14)]
    low_terms = (c0 + c1 * x) + (c2 + c3 * x) * square
    high_terms = (c4 + c5 * x) + (c6 + c7 * x) * square
    return float(low_terms + high_terms * (square * square))


@numba_formula
def lambert_rate(level: float) -> tuple[float, float]:
    """The rate R = 1 + W0((level − 1)/e), and the SNR e^R − 1 that gives it."""
    if not _LOWEST_LEVEL <= level < _HIGHEST_LEVEL:
        return _beyond_table(level)
    bits = int(np.float64(level).view(np.int64))
    piece = (bits >> _SHIFT) - _FIRST_PIECE
    # Each piece stores the coefficients of the rate and of the SNR, interleaved.
    start = piece * 2 * _N_COEFFICIENTS
    offset = bits & _OFFSET_MASK  # runs from 0 to 2^_SHIFT across the piece
    x = offset * _OFFSET_SCALE - 1  # runs from −1 to 1
    rate = _polynomial_at(start, x)
    snr = _polynomial_at(start + 1, x)
    return rate, snr
