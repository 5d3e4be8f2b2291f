"""Whether a finished fit is degenerate, from what its last E-step left."""

import math

from asaem.fitting.parameter_layout import ParameterLayout
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.kernels.covariance import unexplained
from asaem.kernels.workspace import Workspace
from asaem.parts import DISPERSION

COLLAPSED, TOO_FEW_ROWS = "collapsed variance", "too few rows in a state"

# A narrow state on few rows is a chance alignment, so one k times narrower than the rest needs k times the rows.
_MOST_LOG_NARROWNESS = math.log(5.0)


def flaw_of(space: Space, structure: Structure, layout: ParameterLayout, work: Workspace) -> str | None:
    """A coupled response's width is what the earlier ones leave of it, so a flat covariance counts as narrow."""
    least_rows, form = space.size(structure).least_rows, space.forms[structure.family]
    dispersion = layout.parts[DISPERSION]
    if not min(work.occupancy.tolist()) >= least_rows - 1e-6:
        return TOO_FEW_ROWS
    is_shared, n_shapes = space.shared_intercepts(DISPERSION, structure.n_states, structure.family), 0
    for response, family in enumerate(form.families):
        n_shapes += len(family.shapes)
        if not family.has_spread:
            continue
        place, occupancy = form.owned[DISPERSION][response].start, work.own_occupancy[response]
        if family.extra_zeros:  # zeros say nothing of a width
            occupancy = occupancy * (1 - work.shapes[:, n_shapes - 1])
        widths = dispersion.coefficients[:, place, 0].tolist()
        slopes = dispersion.score_sums[0, place :: len(is_shared)].tolist()
        if is_shared[place] and sum(slopes) < -0.5 * sum(occupancy.tolist()):
            return COLLAPSED
        if response in form.coupled:
            member = form.coupled.index(response)
            widths = [width + math.log(unexplained(work.joint, state, member)) for state, width in enumerate(widths)]
        if flaw := _narrow_state(occupancy.tolist(), widths, None if is_shared[place] else slopes, least_rows):
            return flaw
    return None


def _narrow_state(
    occupancy: list[float], widths: list[float], slopes: list[float] | None, least_rows: int
) -> str | None:
    typical = sum(rows * width for rows, width in zip(occupancy, widths, strict=True)) / sum(occupancy)
    for state, (rows, width) in enumerate(zip(occupancy, widths, strict=True)):
        if slopes and slopes[state] < -0.5 * rows - 1e-6:  # EM had no time to finish it: the variance is yet to halve
            return COLLAPSED
        narrowness = min(typical - width, _MOST_LOG_NARROWNESS)
        if narrowness > 1e-12 and 0.5 < rows < least_rows * math.exp(narrowness) - 1e-6:
            return TOO_FEW_ROWS
    return None
