"""A logarithm without branches or calls, so that a loop over it compiles to vector instructions.

NumPy's has them only on processors with AVX-512. This one is within a few units of the last place.
Against `math.log`, it saves a third of a step of 256 environments.
"""

import math

import numpy as np

from .compiler import formula

_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE, _WHOLE_NUMBERS = (int(np.float64(each).view(np.int64)) for each in (1.0, 2.0**52))
_MANTISSA = 2**52 - 1
_LOG_OF_TWO = math.log(2)


@formula
def _split(value: float) -> tuple[float, float]:
    """k and m of value = 2^k·m, with m from √½ to √2."""
    bits = int(np.float64(value).view(np.int64)) + (_ONE - _ROOT_OF_HALF)
    exponent = np.int64((bits >> 52) | _WHOLE_NUMBERS).view(np.float64) - (2.0**52 + 1023)
    return exponent, np.int64((bits & _MANTISSA) + _ROOT_OF_HALF).view(np.float64)


@formula
def _near_one(excess: float) -> float:
    """ln(1 + x) = 2·artanh(x/(2 + x)), by its series."""
    ratio = excess / (2 + excess)
    z = ratio * ratio
    high = 2 / 13 + z * (2 / 15 + z * (2 / 17 + z * (2 / 19)))
    series = 2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11 + z * high))))
    return ratio * (2 + z * series)


@formula
def log(value: float) -> float:
    """For a positive, finite and normal number."""
    exponent, mantissa = _split(value)
    return exponent * _LOG_OF_TWO + _near_one(mantissa - 1)


@formula
def log1p(value: float) -> float:
    """For a finite number from 0."""
    exponent, mantissa = _split(1 + value)
    return exponent * _LOG_OF_TWO + _near_one(value if exponent == 0 else mantissa - 1)
