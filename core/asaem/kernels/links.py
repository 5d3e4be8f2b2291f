"""From a linear predictor to the scale on which a family works: its mean, log mean or log odds.

A family's default link needs no conversion. A predictor outside a link's domain becomes NaN.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel
from asaem.kernels.elementary import at_least, at_most

NONE, EXP, RECIPROCAL, LOG, NEGATIVE_LOG, PROBIT_ODDS, CLOGLOG_ODDS, LOG_ODDS, ODDS = range(9)

# By (the family's default link, the link asked for).
CONVERSIONS = {
    ("identity", "log"): EXP,
    ("identity", "inverse"): RECIPROCAL,
    ("log", "identity"): LOG,
    ("log", "inverse"): NEGATIVE_LOG,
    ("logit", "probit"): PROBIT_ODDS,
    ("logit", "cloglog"): CLOGLOG_ODDS,
    ("logit", "log"): LOG_ODDS,
    ("logit", "identity"): ODDS,
}

_SQRT_HALF = math.sqrt(0.5)
_NORMAL_PEAK = 1.0 / math.sqrt(2.0 * math.pi)


@kernel
def convert(conversion: int, values: Floats, slopes: Floats, margin: float) -> None:
    """Convert `values` in place, and write the conversion's derivative into `slopes`.

    A fit keeps a `margin` from the domain's edge, so that rounding its parameters cannot carry a row over it.
    """
    for row in range(len(values)):
        value = values[row]
        converted, slope = math.nan, math.nan
        if conversion == EXP:
            converted = slope = math.exp(value)
        elif conversion == RECIPROCAL:
            converted, slope = 1.0 / value, -1.0 / (value * value)
        elif conversion == LOG and value > margin:
            converted, slope = math.log(value), 1.0 / value
        elif conversion == NEGATIVE_LOG and value > margin:
            converted, slope = -math.log(value), -1.0 / value
        elif conversion == PROBIT_ODDS:
            value = at_most(at_least(value, -36.0), 36.0)
            below, above = 0.5 * math.erfc(-value * _SQRT_HALF), 0.5 * math.erfc(value * _SQRT_HALF)
            converted = math.log(below / above)
            slope = _NORMAL_PEAK * math.exp(-0.5 * value * value) / (below * above)
        elif conversion == CLOGLOG_ODDS:
            hazard = math.exp(at_most(at_least(value, -600.0), 6.0))
            below = -math.expm1(-hazard)
            converted, slope = math.log(below) + hazard, hazard / below
        elif conversion == LOG_ODDS and value < -margin:
            converted, slope = value - math.log(-math.expm1(value)), -1.0 / math.expm1(value)
        elif conversion == ODDS and margin < value < 1.0 - margin:
            converted, slope = math.log(value / (1.0 - value)), 1.0 / (value * (1.0 - value))
        values[row], slopes[row] = converted, slope
