"""The interface of a criterion, and the criteria that only add a penalty to the deviance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from asaem.data.training import TrainingSet
from asaem.estimation.rescaling import to_component, training_rows
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure
from asaem.spec import Selection

# Of k parameters and n observed responses.
PENALTIES: dict[str, Callable[[float, int], float]] = {
    "aic": lambda k, n: 2.0 * k,
    "bic": lambda k, n: k * math.log(n),
    "aicc": lambda k, n: 2.0 * k * n / (n - k - 1) if n > k + 1 else math.inf,
    "hqic": lambda k, n: 2.0 * k * math.log(math.log(n)),
}


class Criterion(ABC):
    guide = "bic"  # the penalty that it most resembles
    is_bounded = False  # whether it is never below the deviance plus that penalty

    def __init__(self, fitter: Fitter, selection: Selection) -> None:
        self.fitter = fitter
        self.selection = selection

    @classmethod  # noqa: B027 (most criteria have nothing to check)
    def check(cls, training: TrainingSet, selection: Selection) -> None:
        """Raise `InputError` if the criterion cannot be computed on these rows."""

    @abstractmethod
    def score(self, fit: Fit) -> float:
        """Returns the criterion, or infinity where it is undefined."""

    def penalty(self, structure: Structure, spared: float | None = None) -> float:
        """Without a fit's `spared`, it is the least that the structure can have."""
        space = self.fitter.space
        count = space.n_parameters(structure) - (space.most_spared(structure) if spared is None else spared)
        return PENALTIES[self.guide](count, space.n_observations) + space.charge(structure)

    def likelihood_needed(self, structure: Structure, threshold: float, current: Fit) -> float:
        """A log-likelihood below which a neighbour of `current` will not score under `threshold`.

        This is a generous guess from the guide; a criterion that knows a true bound gives that.
        """
        if structure[:2] != current.structure[:2] or not math.isfinite(threshold - current.criterion):
            return -math.inf
        change = self.penalty(structure) - self.penalty(current.structure, current.spared)
        return current.log_likelihood + (change - 0.7 * abs(change) - 15.0 - (threshold - current.criterion)) / 2


class Penalised(Criterion):
    is_bounded = True

    def __init__(self, fitter: Fitter, selection: Selection) -> None:
        super().__init__(fitter, selection)
        if selection.criterion in PENALTIES:
            self.guide = selection.criterion

    def score(self, fit: Fit) -> float:
        return -2.0 * fit.log_likelihood + self.penalty(fit.structure, fit.spared)

    def likelihood_needed(self, structure: Structure, threshold: float, current: Fit) -> float:
        return (self.penalty(structure) - threshold) / 2 if math.isfinite(threshold) else -math.inf


class CompletedLikelihood(Penalised):
    """BIC plus twice the entropy of the state path given the responses."""

    def score(self, fit: Fit) -> float:
        structure = fit.structure
        if structure.n_states == 1:
            return super().score(fit)
        component = to_component(self.fitter, structure, fit.parameters)
        rows = training_rows(self.fitter.training, structure.used)
        return super().score(fit) + 2.0 * component.filter(rows).states.path_entropy()
