"""The weak prior, on the standardised scale: independent normals, and a uniform initial distribution."""

import numpy as np

from asaem.arrays import Floats
from asaem.data.training import TrainingSet
from asaem.families.base import Family
from asaem.fitting.scaling import Scaling
from asaem.parts import DISPERSION, EMISSION, INITIAL, SHAPES, TRANSITION, Part

# The logits' slopes have the usual default scale for a logistic regression, 2.5 for two sds of a covariate.
# Theirs is tighter than the emission's because the states are hidden, so the data say far less about them.
SLOPE_SDS = {EMISSION: 2.5, TRANSITION: 1.25, DISPERSION: 1.0, INITIAL: 1.25}
_INTERCEPT_SDS = {EMISSION: 10.0, TRANSITION: 5.0, INITIAL: 5.0}
OPENING_COUNT = 1.0  # the pseudo-count of each state in an estimated initial distribution


def intercept_sds(part: Part, family: Family, n_predictors: int) -> list[float]:
    """For each predictor. A shape's sd is in its family's file."""
    shapes = [shape.prior_sd for shape in family.shapes]
    if part == SHAPES:
        return shapes[len(shapes) - n_predictors :]
    return shapes[:n_predictors] if part == DISPERSION else [_INTERCEPT_SDS[part]] * n_predictors


def slope_priors(training: TrainingSet, part: Part, scaling: Scaling) -> Floats:
    """The mean and the sd of each design column's coefficient."""
    scales, given = training.design.scales, training.spec.priors_in(part)
    priors = np.array([np.zeros(len(scales)), np.full(len(scales), SLOPE_SDS[part])])
    if not given or (part == DISPERSION and not len(scaling.shape_maps)):
        return priors
    unit = scaling.unit if part == EMISSION else scaling.shape_maps[0, 1]
    for candidate, columns in zip(training.candidates, training.term_columns, strict=True):
        if own := given.get(candidate.term.name):
            priors[0, columns] = own.mean * scales[columns] / unit
            priors[1, columns] = (own.sd * scales[columns] / abs(unit)).clip(1e-6, 1e6)
    return priors
