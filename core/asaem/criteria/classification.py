"""The integrated completed likelihood (ICL), which favours states that can be told apart."""

from asaem.criteria.base import Penalised
from asaem.estimation.rescaling import to_component, training_rows
from asaem.fitting.parameters import Fit


class CompletedLikelihood(Penalised):
    """BIC plus twice the entropy of the state path given the responses."""

    def score(self, fit: Fit) -> float:
        structure = fit.structure
        if structure.n_states == 1:
            return super().score(fit)
        component = to_component(self.fitter, structure, fit.parameters)
        rows = training_rows(self.fitter.training, structure.used)
        return super().score(fit) + 2.0 * component.filter(rows).states.path_entropy()
