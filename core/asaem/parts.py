"""The parts of a model. Each is a set of regressions, and whatever is kept for each part is indexed by these."""

from enum import IntEnum


class Part(IntEnum):
    EMISSION = 0  # each state's mean
    TRANSITION = 1  # each state's logits of the next
    DISPERSION = 2  # the log of each state's width: its family's first shape. Then any correlations
    INITIAL = 3  # the logits of a sequence's first state
    SHAPES = 4  # each state's other shapes, which take no terms. Then the parameters of the model's dynamics
    DECAY = 5  # the log of the rate at which the chain forgets

    @property
    def label(self) -> str:
        """Its field in a spec, and its name wherever a user reads it."""
        return self.name.lower()


EMISSION, TRANSITION, DISPERSION, INITIAL, SHAPES, DECAY = ALL_PARTS = tuple(Part)
PARTS = EMISSION, TRANSITION, DISPERSION, INITIAL  # those that take terms
TERMLESS_PARTS = SHAPES, DECAY
MAIN_PARTS = EMISSION, TRANSITION  # those that `spec.candidates` serves, and that every model reports
CHAIN_PARTS = TRANSITION, INITIAL  # logits over the states, which a model with one state lacks
SHARING_PARTS = EMISSION, DISPERSION  # those in which a coefficient can be one value for all states
RESPONSE_PARTS = EMISSION, DISPERSION, SHAPES  # those in which each of several responses has its own predictors

INTERCEPT = "(intercept)"
