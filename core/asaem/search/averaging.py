"""Model averaging: which models an average holds, and their weights.

Criterion weights ask which one model is true, so they go almost wholly to near copies of the winner. A forecast
wants the mixture that predicts best: these are stacking weights (Yao, Vehtari, Simpson and Gelman, 2018).
"""

import numpy as np

from asaem.arrays import Floats
from asaem.estimation.rescaling import to_component, training_rows
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.search.ledger import Ledger

_MOST_ROWS = 100_000
_MOST_STEPS, _TOLERANCE = 5000, 1e-9


def choose_members(ledger: Ledger, count: int) -> list[Fit]:
    """Returns the best models. They include the best with each number of states, since that is the least certain."""
    ranked = ledger.ranked()
    champions = sorted(ledger.by_state_count.values(), key=lambda fit: fit.criterion)
    chosen: dict[object, Fit] = {}
    for fit in (ranked[0], *champions, *ranked):
        chosen.setdefault(fit.structure, fit)
    return sorted(list(chosen.values())[:count], key=lambda fit: fit.criterion)


@np.errstate(all="ignore")
def stacking_weights(fitter: Fitter, fits: list[Fit]) -> Floats:
    """Returns the weights that maximise the mixture's one-step log score on the training rows."""
    if len(fits) == 1:
        return np.ones(1)
    training, scores = fitter.training, []
    rows = np.flatnonzero(training.observed)[:: training.n_observations // _MOST_ROWS + 1]
    for fit in fits:
        component = to_component(fitter, fit.structure, fit.parameters)
        evidence = component.filter(training_rows(training, fit.structure.used))
        # Akaike's correction: the rows that fitted k parameters flatter the model by k in all.
        flattery = component.n_parameters - fit.spared
        flattery += evidence.log_evidence.sum() - fit.log_likelihood if component.effects else 0.0  # and the groups
        scores.append(evidence.log_evidence[rows] - flattery / training.n_observations)
    return best_mixture(np.array(scores))


def best_mixture(log_densities: Floats) -> Floats:
    """EM on the weights of (models, rows). One pseudo-row each makes the answer unique among near copies."""
    densities = np.exp(log_densities - log_densities.max(axis=0))
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(min(_MOST_STEPS, 10**9 // densities.size + 50)):
        counts = 1 + weights * np.einsum("mr,r->m", densities, 1 / np.einsum("m,mr->r", weights, densities))
        weights, earlier = counts / counts.sum(), weights
        if np.abs(weights - earlier).max() < _TOLERANCE:
            break
    return weights
