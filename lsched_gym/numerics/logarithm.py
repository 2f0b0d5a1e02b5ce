"""A logarithm without branches or calls, so that a loop over it compiles to vector instructions.

NumPy's logarithm is vectorised only on processors with AVX-512. This one is accurate to a few units
in the last place. Compared with `math.log`, it saves a third of the time of a step of 256
environments. It writes the argument as 2^k·m with m near 1, and returns k·ln 2 + ln m, where ln m
comes from a short series.
"""

import math

import numpy as np

from .compiler import numba_formula

# A float64 is a sign bit, 11 bits of exponent and 52 bits of mantissa.
_MANTISSA_WIDTH = 52
_MANTISSA_MASK = 2**_MANTISSA_WIDTH - 1
_EXPONENT_BIAS = 1023

# Some floats' bits, read as integers. Adding 1 to such an integer steps to the next float.
_BITS_OF_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_BITS_OF_ROOT_OF_TWO = int(np.float64(math.sqrt(2)).view(np.int64))
_BITS_OF_TWO = int(np.float64(2.0).view(np.int64))
_BITS_OF_2_TO_THE_52 = int(np.float64(2.0**52).view(np.int64))
_STEPS_FROM_ROOT_OF_TWO_TO_TWO = _BITS_OF_TWO - _BITS_OF_ROOT_OF_TWO
_LOG_OF_TWO = math.log(2)


@numba_formula
def _split(value: float) -> tuple[float, float]:
    """The exponent k and the mantissa m of value = 2^k·m, with m from √½ to √2."""
    # As stored, value = 2^e·f with f from 1 to 2. There are two cases:
    #     f < √2:  k = e      and  m = f
    #     f ≥ √2:  k = e + 1  and  m = f/2
    # To avoid a branch, read the float as an integer and add the distance from √2 to 2. That
    # carries 1 into the exponent's bits exactly when f ≥ √2, so they then hold k in both cases.
    bits = int(np.float64(value).view(np.int64)) + _STEPS_FROM_ROOT_OF_TWO_TO_TWO
    biased_exponent = bits >> _MANTISSA_WIDTH
    # Convert the exponent to a float: writing a whole number n into the mantissa of 2^52 gives
    # 2^52 + n. Unlike float(n), that has vector instructions on every processor.
    exponent_plus_offset = np.int64(biased_exponent | _BITS_OF_2_TO_THE_52).view(np.float64)
    exponent = exponent_plus_offset - (2.0**52 + _EXPONENT_BIAS)
    # The mantissa field of `bits` now counts the steps from √½ up to m. Halving a float changes
    # only its exponent, so halving both ends of a range keeps its number of steps:
    #     f < √2:  steps(√2 → 2) + steps(1 → f)  =  steps(√½ → 1) + steps(1 → m)
    #     f ≥ √2:  steps(√2 → f), left after the carry  =  steps(√½ → m)
    # Taking that many steps up from √½ gives m.
    mantissa = np.int64((bits & _MANTISSA_MASK) + _BITS_OF_ROOT_OF_HALF).view(np.float64)
    return exponent, mantissa


@numba_formula
def _log1p_near_zero(x: float) -> float:
    """ln(1 + x) = 2·artanh(s) = 2s + 2s³/3 + 2s⁵/5 + …, where s = x/(2 + x)."""
    s = x / (2 + x)
    z = s * s
    # Horner's scheme in z = s², split over two lines.
    tail = 2 / 13 + z * (2 / 15 + z * (2 / 17 + z * (2 / 19)))
    series = 2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11 + z * tail))))
    return s * (2 + z * series)


@numba_formula
def log(value: float) -> float:
    """ln(value), for a positive, finite number that is not subnormal."""
    exponent, mantissa = _split(value)
    return exponent * _LOG_OF_TWO + _log1p_near_zero(mantissa - 1)


@numba_formula
def log1p(value: float) -> float:
    """ln(1 + value), for a finite number that is 0 or more."""
    exponent, mantissa = _split(1 + value)
    # If the exponent is 0, then mantissa − 1 equals `value` apart from rounding. Use `value`
    # itself, because computing 1 + value has lost its last digits.
    excess = value if exponent == 0 else mantissa - 1
    return exponent * _LOG_OF_TWO + _log1p_near_zero(excess)
