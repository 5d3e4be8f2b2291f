"""Elementary functions without branches or library calls, so that loops over them vectorise."""

import math

from asaem.kernels.compiler import inlined
from asaem.kernels.simd import bits_of, from_bits, multiply_add

# ln 2 in two parts; the first has trailing zero bits, so its product with an exponent is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1.0 / math.log(2.0)
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(13))
_ATANH_SERIES = tuple(2.0 / (2 * power + 1) for power in range(10))
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
HALF_LOG_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@inlined
def at_least(value: float, bound: float) -> float:
    """The larger of the two; a NaN `value` stays NaN."""
    return bound if value < bound else value


@inlined
def at_most(value: float, bound: float) -> float:
    return bound if value > bound else value


@inlined
def exp(value: float) -> float:
    """e**value to about 3e-16, with the argument held within the range of normal doubles."""
    value = at_most(at_least(value, -708.0), 709.0)
    rounded = multiply_add(value, _LOG2_E, _ROUNDER)
    exponent = rounded - _ROUNDER
    rest = multiply_add(exponent, -_LN2_LOW, multiply_add(exponent, -_LN2_HIGH, value))
    square = rest * rest
    # Even and odd powers form two short dependency chains instead of one long one.
    even, odd = _EXP_SERIES[12], _EXP_SERIES[11]
    for power in range(10, 0, -2):
        even = multiply_add(even, square, _EXP_SERIES[power])
        odd = multiply_add(odd, square, _EXP_SERIES[power - 1])
    series: float = multiply_add(multiply_add(even, rest, odd), rest, 1.0)
    power_of_two: float = from_bits((bits_of(rounded) + 1023) << 52)
    return series * power_of_two


@inlined
def log(value: float) -> float:
    """The logarithm of a positive normal double, to about 3e-16."""
    bits = bits_of(value)
    whole = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (whole << 52))
    exponent = from_bits(whole + _ROUNDER_BITS) - _ROUNDER
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = _ATANH_SERIES[9]
    for power in range(8, -1, -1):
        series = multiply_add(series, square, _ATANH_SERIES[power])
    result: float = multiply_add(exponent, _LN2_HIGH, multiply_add(ratio, series, exponent * _LN2_LOW))
    return result + (value - value)  # NaN and infinity come out as NaN, not as a number


@inlined
def log1p(value: float) -> float:
    rounded = 1.0 + value
    return log(rounded) + (value - (rounded - 1.0)) / rounded


@inlined
def softplus(value: float) -> float:
    """log(1 + e**value)."""
    return at_least(value, 0.0) + log1p(exp(-abs(value)))


@inlined
def logistic(value: float) -> float:
    return 1.0 / (1.0 + exp(-value))


@inlined
def log_gamma(value: float) -> float:
    """For 0 < value < 1e30: Stirling's series ten places up, less the log of the factors in between."""
    factors = value
    for step in range(1, 10):
        factors *= value + step
    shifted = value + 10.0
    inverse = 1.0 / shifted
    series = _STIRLING_SERIES[5]
    for power in range(4, -1, -1):
        series = multiply_add(series, inverse * inverse, _STIRLING_SERIES[power])
    return (shifted - 0.5) * log(shifted) - shifted + HALF_LOG_TWO_PI + series * inverse - log(factors)


@inlined
def digamma(value: float) -> float:
    """The derivative of `log_gamma`, by the same route."""
    factors, slope = value, 1.0
    for step in range(1, 10):
        slope = multiply_add(slope, value + step, factors)
        factors *= value + step
    inverse = 1.0 / (value + 10.0)
    series = 11.0 * _STIRLING_SERIES[5]
    for power in range(4, -1, -1):
        series = multiply_add(series, inverse * inverse, (2 * power + 1) * _STIRLING_SERIES[power])
    return log(value + 10.0) - inverse * (0.5 + series * inverse) - slope / factors
