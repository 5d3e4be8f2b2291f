"""The weak prior, on the standardised scale: normals, and a uniform initial distribution."""

import math

import numpy as np

from asaem.arrays import Floats
from asaem.data.training import TrainingSet
from asaem.families.base import Family
from asaem.fitting.scaling import Scaling
from asaem.parts import DECAY, DISPERSION, EMISSION, INITIAL, SHAPES, SHARING_PARTS, TRANSITION, Part
from asaem.spec import Spec

# The logits' slopes have the usual default scale for a logistic regression, 2.5 for two sds of a covariate.
# Theirs is tighter than the emission's because the states are hidden, so the data say far less about them.
_SLOPE_SDS = {EMISSION: 2.5, TRANSITION: 1.25, DISPERSION: 1.0, INITIAL: 1.25, SHAPES: 1.0, DECAY: 1.0}
_INTERCEPT_SDS = {EMISSION: 10.0, TRANSITION: 5.0, INITIAL: 5.0, DECAY: 2.0}
CORRELATION_SD = 1.0  # of the inverse tanh of a partial correlation: nearly flat, but for the ends
# Of the log width of a response that lacks values where others have them. A real state may hold only one of its values.
SPARSE_WIDTH_SD = 1.0
# The parameters of the dynamics: a partial autocorrelation's inverse tanh, and the logs of the others.
EXTRA_SDS = {"lag": CORRELATION_SD, "dwell size": 1.5, "common sd": 1.5, "contrast sd": 1.5}
USUAL_GROUP_SD = 0.5  # where a random effect's parameter is zero
USUAL_MEMORY = 10.0  # the decay's parameter is zero where the chain forgets once in this many usual steps
OPENING_COUNT = 1.0  # the pseudo-count of each state in an estimated initial distribution


def normal_priors(
    training: TrainingSet, part: Part, family: Family, scaling: Scaling, spec: Spec | None, has_gaps: bool
) -> Floats:
    """(2, predictors, design columns): means and sds, for one response. One line stands for all of a part's logits.

    The response's own `spec` puts its `priors` in.
    """
    n_widths, scales = int(family.width is not None), training.design.scales
    places = {DISPERSION: range(n_widths), SHAPES: range(n_widths, len(family.shapes))}.get(part)
    priors = np.zeros((2, 1 if places is None else len(places), len(scales)))
    priors[1] = _SLOPE_SDS[part]
    priors[1, :, 0] = _INTERCEPT_SDS[part] if places is None else [family.shapes[place].prior_sd for place in places]
    if has_gaps and part == DISPERSION and family.has_spread:
        priors[1, :, 0] = SPARSE_WIDTH_SD
    if spec is None or not priors.size:
        return priors
    if part in SHARING_PARTS:
        given, unit = spec.priors_in(part), scaling.unit if part == EMISSION else scaling.shape_maps[0, 1]
        for candidate, columns in zip(training.candidates, training.term_columns, strict=True):
            if own := given.get(candidate.term.name):
                priors[:, :, columns] = np.multiply.outer([[own.mean / unit], [own.sd / abs(unit)]], scales[columns])
    for line, place in enumerate(places or []):
        (centre, power, least, _), label = scaling.shape_maps[place], family.shapes[place].label
        if own := spec.priors_in(EMISSION).get(label) or spec.priors_in(DISPERSION).get(label):
            inside = own.mean - least
            odds = 1 - inside if family.shapes[place].is_probability else 1.0
            priors[:, line, 0] = (math.log(inside / odds) - centre) / power, own.sd / (inside * odds * abs(power))
    priors[1] = priors[1].clip(1e-6, 1e6)
    return priors
