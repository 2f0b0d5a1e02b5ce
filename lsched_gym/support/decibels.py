"""Converting decibels to linear values, with bit-identical results on every machine.

The last bit of `10 ** x` depends on the processor and the maths library. That matters because a
stored experiment identifies its scenario by exact floating-point values. Addition and
multiplication round identically on all machines, so a value of d dB is converted with those
operations only:

    10^(d/10) = 10^(n/10) · (1 + expm1((d − n)·ln(10)/10)),  where n is d rounded.

The first factor comes from a table, and expm1 from its Taylor series.
"""

import math
from decimal import Context, Decimal
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

_LIMIT_DB = 3300  # 10^±330 overflows a float64 to infinity, or underflows it to zero
_HIGH_PRECISION = Context(prec=40)  # decimal arithmetic with 40 significant digits
_LOG_OF_ONE_DECIBEL = float(_HIGH_PRECISION.divide(_HIGH_PRECISION.ln(10), 10))  # ln(10)/10
# The Taylor coefficients of expm1, highest order first. Ten terms suffice as |d − n| ≤ 0.5 dB.
_EXPM1_COEFFICIENTS = [1 / math.factorial(order) for order in range(10, 0, -1)]
_BLOCK_SIZE = 2**14  # values converted at a time, so that temporary arrays fit in the CPU cache


def from_decibels(decibels: ArrayLike) -> Floats:
    """`10 ** (decibels / 10)`, as a new array of the same shape. NaN stays NaN."""
    values = np.array(decibels, dtype=np.float64, order="C")
    flat_values = values.reshape(-1)  # a view, so writing to it fills `values`
    for start in range(0, flat_values.size, _BLOCK_SIZE):
        block = slice(start, start + _BLOCK_SIZE)
        flat_values[block] = _convert(flat_values[block])
    return values


def _convert(decibels: Floats) -> Floats:
    """The linear values of a vector, by the module's formula."""
    decibels = decibels.clip(-_LIMIT_DB, _LIMIT_DB)
    # A NaN needs some valid table row. Its result is still NaN, because `exponent` is NaN.
    whole_decibels = np.rint(np.nan_to_num(decibels))
    exponent = (decibels - whole_decibels) * _LOG_OF_ONE_DECIBEL
    expm1 = np.zeros_like(exponent)
    for coefficient in _EXPM1_COEFFICIENTS:  # Horner's rule
        expm1 += coefficient
        expm1 *= exponent
    table_rows = whole_decibels.astype(np.int64) + _LIMIT_DB
    with np.errstate(over="ignore", under="ignore"):
        linear: Floats = _table_of_whole_decibels()[table_rows] * (1 + expm1)
    return linear


@cache
def _table_of_whole_decibels() -> Floats:
    """The linear value of each whole number of dB within ±`_LIMIT_DB`, correctly rounded."""
    # For example, 23 dB is 10^0.3 · 10^2, which is written "1.995…e2". Parsing that text rounds the
    # product to a float only once.
    exponents = [Decimal(f"0.{digit}") for digit in range(10)]  # exactly 0.0, 0.1, …, 0.9
    mantissas = [_HIGH_PRECISION.power(10, exponent) for exponent in exponents]
    table = []
    for level_db in range(-_LIMIT_DB, _LIMIT_DB + 1):
        decades, remainder_db = divmod(level_db, 10)
        table.append(float(f"{mantissas[remainder_db]}e{decades}"))
    return np.array(table)
