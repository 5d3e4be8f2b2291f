"""Fits a structure, scores it, and records it in the ledger. Every search method works through this."""

import math

import numpy as np

from asaem.criteria import CRITERIA
from asaem.fitting.degeneracy import TOO_FEW_ROWS
from asaem.fitting.fitter import HOPELESS, Effort, Fitter
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.starts import Starts
from asaem.fitting.structure import Structure
from asaem.search.ledger import Ledger
from asaem.spec import Selection

TOLERANCE = 0.03  # in log-likelihood, for fits during the search


class Scorer:
    def __init__(self, fitter: Fitter, selection: Selection, ledger: Ledger, generator: np.random.Generator) -> None:
        self._selection = selection
        self.ledger = ledger
        self.generator = generator
        self.use(fitter)

    def use(self, fitter: Fitter) -> None:
        """Switches to a fitter of the same rows. A nonlinear search does this when its candidates change."""
        self.fitter = fitter
        self.space = fitter.space
        self.criterion = CRITERIA[self._selection.criterion](fitter, self._selection)
        self.starts = Starts(fitter, self.generator)

    def score(self, structure: Structure, start: Parameters, effort: Effort, *, record: bool = True) -> Fit:
        """A degenerate or abandoned fit keeps an infinite criterion, so it can never win."""
        if not self.space.has_room(structure) or self.space.has_identical_states(structure):
            return Fit(structure, start, -math.inf, -math.inf, TOO_FEW_ROWS, 0, TOO_FEW_ROWS)
        fit = self.fitter.fit(structure, start, effort)
        if fit.flaw is None:
            fit.criterion = self.criterion.score(fit)
            if record:
                self.ledger.record(fit)
        elif fit.flaw != HOPELESS:
            self.ledger.flaws[fit.flaw] += 1
        self.ledger.n_fits += 1
        return fit

    def challenge(
        self, structure: Structure, start: Parameters, rival: Fit, threshold: float, iterations: int, patience: float
    ) -> Fit:
        """Scores a neighbour of `rival`, but gives up once it is unlikely to score below `threshold`."""
        target = self.criterion.likelihood_needed(structure, threshold, rival)
        return self.score(structure, start, Effort(iterations, TOLERANCE, target=target, patience=patience))
