"""Where a family's standardised parameters are centred, and their unit, so that the user's units never matter."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.data.responses import Responses
from asaem.families.base import Family
from asaem.kernels import links


class Scaling(NamedTuple):
    conversion: int
    centre: float  # of the linear predictor
    unit: float
    shape_maps: Floats
    least_width: float  # a width parameter below this has collapsed


def scaling_for(family: Family, link: str | None, responses: Responses) -> Scaling:
    link = link or family.links[0]
    is_counted = responses.observed & (responses.values > 0 if family.has_hurdle else True)
    values, trials, offset, _ = responses.pick(is_counted)
    mean, sd, shift = family.support.link_origin(link, values, trials, offset)
    centre, unit = _centre_and_unit(link, mean, sd)
    centre -= shift
    typical = zip(family.typical_shapes(mean, sd), family.shapes, strict=True)
    shape_maps = np.array([[math.log(value), one.power, one.least, one.most] for value, one in typical]).reshape(-1, 4)
    least_width = math.log(_finest_spread(values, sd) / sd) if family.can_collapse else -math.inf
    return Scaling(links.CONVERSIONS.get((family.links[0], link), links.NONE), centre, unit, shape_maps, least_width)


def _centre_and_unit(link: str, mean: float, sd: float) -> tuple[float, float]:
    size = max(abs(mean), 1e-3 * sd)
    match link:
        case "identity":
            return mean, sd
        case "log":
            return math.log(size), 1.0
        case "inverse":
            return math.copysign(1 / size, mean), 1 / size
        case "logit":
            return float(special.logit(mean)), 1.0
        case "probit":
            return float(special.ndtri(mean)), 1.0
        case _:
            return math.log(-math.log1p(-mean)), 1.0


def _finest_spread(values: Floats, sd: float) -> float:
    """A state narrower than this sits on tied values: it is far finer than the data were recorded."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 1e-7 * sd
    spread = min(sd, float(distinct[3 * len(distinct) // 4] - distinct[len(distinct) // 4]))
    step = min(float(np.diff(distinct).min()), sd) if counts.max() > 2 else 0.0  # without ties there is no step
    return max(0.1 * step, 1e-8 * spread)
