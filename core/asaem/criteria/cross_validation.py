"""Time-aware cross-validation: fit on the past, and score the rows that follow one step ahead."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from asaem.arrays import Bools
from asaem.criteria.base import Criterion
from asaem.data.ordering import ages
from asaem.data.responses import require_variation
from asaem.data.training import TrainingSet
from asaem.errors import InputError, field_error
from asaem.estimation.rescaling import to_component, training_rows, with_width_range
from asaem.fitting.fitter import Effort, Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.starts import best_of_fresh_starts
from asaem.fitting.structure import Structure
from asaem.spec import Selection

_EFFORT = Effort(max_iterations=200, tolerance=1e-3)
_FRESH_STARTS = 4


class CrossValidation(Criterion):
    """A window's standardisation, prior and starting values use no later row."""

    guide = "aic"

    def __init__(self, fitter: Fitter, selection: Selection) -> None:
        super().__init__(fitter, selection)
        self._masks = _expanding_masks(fitter.training, selection)
        self._windows = [fitter.training.subset(np.flatnonzero(mask)) for mask in self._masks]
        self._fitters = [Fitter(window, fitter.halt) for window in self._windows[:-1]]
        self._score = lru_cache(maxsize=None)(self._score_structure)

    @classmethod
    def check(cls, training: TrainingSet, selection: Selection) -> None:
        first = training.subset(np.flatnonzero(_expanding_masks(training, selection)[0]))
        try:
            require_variation(first.responses, training.spec)
            Space(first)
        except InputError as error:
            complaint = f"'cv' first fits the earlier half of the rows, and cannot. {error}"
            raise field_error("criterion", complaint) from None

    def score(self, fit: Fit) -> float:
        return self._score(fit.structure)

    def _score_structure(self, structure: Structure) -> float:
        deviance, fit = 0.0, None
        for fitter, later, (seen, shown) in zip(self._fitters, self._windows[1:], pairwise(self._masks), strict=True):
            if fit is not None:
                fit = fitter.fit(structure, fit.parameters, _EFFORT)
            if fit is None or fit.flaw:
                fit = best_of_fresh_starts(fitter, structure, _FRESH_STARTS, _EFFORT)
            if fit.flaw:
                return math.inf
            rows = training_rows(later, structure.used, fill_from=fitter.training)
            component = with_width_range(to_component(fitter, structure, fit.parameters), fitter.training, structure)
            filtering = component.filter(rows)
            deviance -= 2.0 * float(filtering.log_evidence[~seen[shown]].sum())
        return deviance if math.isfinite(deviance) else math.inf


def _expanding_masks(training: TrainingSet, selection: Selection) -> list[Bools]:
    """The first mask has the earlier half of the rows. Each later one adds a fold, and the last has all rows."""
    if training.spec.order is not None:
        times = training.table.keys(training.spec.order)
    else:
        lengths = np.diff(np.flatnonzero(np.append(training.opens, True)))
        times = ages(training.opens) / np.repeat(lengths, lengths)
    shares = np.linspace(0.5, 1.0, (selection.folds or 4) + 1)
    return [times <= cut for cut in np.quantile(times, shares, method="inverted_cdf")]
