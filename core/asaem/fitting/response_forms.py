"""A form is a structure's families, covariance and dynamics. It says what each predictor of their parts is for."""

from functools import lru_cache
from itertools import accumulate, pairwise, product, starmap

import numpy as np

from asaem.arrays import Ints
from asaem.data.training import TrainingSet
from asaem.families.base import Family
from asaem.parts import DISPERSION, EMISSION, SHAPES, Part
from asaem.spec.dynamics import Dynamics
from asaem.spec.responses import Covariance, coupled_among

# A parameter of the dynamics: its kind, and its lag or block. Only a dwell size differs between the states.
Extra = tuple[str, int]
LAG, COMMON_SD, CONTRAST_SD, DWELL_SIZE = "lag", "common sd", "contrast sd", ("dwell size", 0)


class ResponseForm:
    """The responses' predictors follow one another in each part, and the correlations come last in the dispersion.

    Coupled responses have one df, which the first of them owns.
    """

    def __init__(
        self, name: str, families: list[Family], covariance: Covariance, dynamics: Dynamics, n_predictors: list[int]
    ) -> None:
        self.name, self.families, self.covariance, self.dynamics = name, families, covariance, dynamics
        self.coupled = coupled = coupled_among(families, covariance)
        n_widths = [int(family.width is not None) for family in families]
        n_others = [len(family.shapes) - n for family, n in zip(families, n_widths, strict=True)]
        n_own = [0 if response in coupled[1:] else count for response, count in enumerate(n_others)]
        self.owned = {EMISSION: _spans(n_predictors), DISPERSION: _spans(n_widths), SHAPES: _spans(n_own)}
        self.others = [self.owned[SHAPES][self._leader(response)] for response in range(len(families))]
        self.n_widths, self.n_correlations = sum(n_widths), len(coupled) * (len(coupled) - 1) // 2
        self.shares_correlations = covariance == "shared"
        self.heights = {part: spans[-1].stop for part, spans in self.owned.items()}
        self.heights[DISPERSION] += self.n_correlations
        self.extras = lru_cache(maxsize=None)(self._extras)

    def identity(self, n_states: int) -> tuple[str, Covariance, Dynamics]:
        """Forms that differ only in their stays are the same with one state."""
        return self.name, self.covariance, self.dynamics.with_states(n_states)

    def effect_blocks(self, n_states: int) -> list[int]:
        """What has random effects: responses by their places, and the stays as one place more."""
        parts, count = self.dynamics.with_states(n_states).random_effects, len(self.families)
        return [*range(count if "emission" in parts else 0), *[count] * ("transition" in parts)]

    def _extras(self, n_states: int) -> dict[Extra, int]:
        """The parameters of the dynamics, and their predictors. They come last among the other shapes."""
        dynamics = self.dynamics.with_states(n_states)
        extras = [(LAG, lag) for lag in range(dynamics.autoregression)] + [DWELL_SIZE] * (dynamics.dwell != "geometric")
        extras += [
            (kind, block) for block in self.effect_blocks(n_states) for kind in (COMMON_SD, CONTRAST_SD)[:n_states]
        ]
        return {extra: self.heights[SHAPES] + place for place, extra in enumerate(extras)}

    def lines(self, part: Part, n_predictors: int) -> Ints:
        """For each pair of the part's predictors its line of weights, as `Regressions` has them."""
        lines, count = np.full((n_predictors,) * 2, -1), 0
        for response, span in enumerate(self.owned[part]):
            if response in self.coupled[1:] or span.start == span.stop:
                continue
            places = np.arange(span.start, span.stop)
            if response in self.coupled and part != SHAPES:
                together = [self.owned[part][member].start for member in self.coupled]
                together += range(self.owned[part][-1].stop, self.heights[part])
                lines[np.ix_(together, together)] = count
            elif part == EMISSION:
                lines[span, span] = count + pair_lines(len(places))
            else:
                lines[places, places] = count + np.arange(len(places))
            count = int(lines.max()) + 1
        extras = np.arange(self.heights[part], n_predictors)
        lines[extras, extras] = count + np.arange(len(extras))
        return lines

    def _leader(self, response: int) -> int:
        return self.coupled[0] if response in self.coupled else response


def forms_of(training: TrainingSet) -> list[ResponseForm]:
    spec, n_predictors = training.spec, [1 if levels is None else len(levels) - 1 for levels in training.levels]
    named = zip(spec.families, spec.family_choices, strict=True)
    choices = product(named, spec.covariances, spec.dynamics)
    return [ResponseForm(one.name, own, kind, dynamics, n_predictors) for (one, own), kind, dynamics in choices]


def pair_lines(n_predictors: int) -> Ints:
    """A line for each pair, in lower-triangle order."""
    places = np.arange(n_predictors)
    larger = np.maximum.outer(places, places)
    return np.asarray(larger * (larger + 1) // 2 + np.minimum.outer(places, places))


def _spans(counts: list[int]) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate(counts, initial=0))))
