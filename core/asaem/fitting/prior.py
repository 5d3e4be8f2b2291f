"""The weak prior, on the standardised scale: independent normals, and a uniform initial distribution."""

from asaem.families.base import Family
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
