"""Whether a finished fit is degenerate, from what its last E-step left."""

import math

from asaem.fitting.parameter_layout import ParameterLayout
from asaem.fitting.prior import SPARSE_WIDTH_SD
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.kernels.covariance import unexplained
from asaem.kernels.workspace import Workspace
from asaem.parts import DISPERSION

COLLAPSED, TOO_FEW_ROWS = "collapsed variance", "too few rows in a state"

# A narrow state on few rows is a chance alignment, so one k times narrower than the rest needs k times the rows.
_MOST_LOG_NARROWNESS = math.log(5.0)
_ENOUGH_ROWS = 25.0  # for a state of any narrowness, where the responses have few parameters


def flaw_of(
    space: Space, structure: Structure, layout: ParameterLayout, work: Workspace, has_prior: bool
) -> str | None:
    """A coupled response's width is what the earlier ones leave of it, so a flat covariance counts as narrow."""
    least_rows, form = space.size(structure).least_rows, space.forms[structure.family]
    dispersion, occupancy = layout.parts[DISPERSION], work.occupancy.tolist()
    if not min(occupancy) >= least_rows - 1e-6:
        return TOO_FEW_ROWS
    is_shared, n_shapes = space.shared_intercepts(DISPERSION, structure.n_states, structure.family), 0
    suspects, in_all = set(), [0.0] * len(occupancy)
    for response, family in enumerate(form.families):
        n_shapes += len(family.shapes)
        if not family.has_spread:
            continue
        place, is_shrunk = form.owned[DISPERSION][response].start, has_prior and space.has_gaps[response]
        # Zeros say nothing of a width.
        nonzero = (1 - work.shapes[:, n_shapes - 1]).tolist() if family.extra_zeros else [1.0] * len(occupancy)
        values = list(map(float.__mul__, work.own_occupancy[response].tolist(), nonzero))
        widths = dispersion.coefficients[:, place, 0].tolist()
        slopes = dispersion.score_sums[0, place :: len(is_shared)].tolist()
        if is_shrunk:
            slopes = [slope - width / SPARSE_WIDTH_SD**2 for slope, width in zip(slopes, widths, strict=True)]
        if _is_collapsing([sum(slopes)], [sum(values)]) if is_shared[place] else _is_collapsing(slopes, values):
            return COLLAPSED
        if response in form.coupled:
            member = form.coupled.index(response)
            widths = [width + math.log(unexplained(work.joint, state, member)) for state, width in enumerate(widths)]
        typical = sum(map(float.__mul__, values, widths)) / sum(values)
        for state, width in enumerate(widths):
            in_all[state] += (narrowness := typical - width)
            if narrowness <= 1e-12 or values[state] <= 0.5:
                continue
            # A state stands on all its rows, whichever responses they have. Only a prior can make up for few values.
            needed = least_rows * math.exp(min(narrowness, _MOST_LOG_NARROWNESS))
            if values[state] < least_rows - 1e-6 and not is_shrunk:
                return TOO_FEW_ROWS
            if occupancy[state] * nonzero[state] < needed - 1e-6:
                suspects.add(state)
    is_sound = all(_is_beyond_chance(in_all[state], occupancy[state], space.n_observations) for state in suspects)
    return None if is_sound else TOO_FEW_ROWS


def _is_collapsing(slopes: list[float], counts: list[float]) -> bool:
    """Whether EM had no time to finish a collapse: a variance is yet to halve."""
    return any(slope < -0.5 * max(count, 0.5) - 1e-6 for slope, count in zip(slopes, counts, strict=True))


def _is_beyond_chance(log_narrowness: float, n_rows: float, n_observations: int) -> bool:
    """Choosing r of n rows gains about 1 + log(n / r) on each, or twice that if half of them go to fit parameters."""
    return n_rows >= _ENOUGH_ROWS and log_narrowness > 2 * (1 + math.log(n_observations / n_rows))
