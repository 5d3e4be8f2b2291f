"""The fitting kernels against SciPy's densities and the textbook recursion."""

import numpy as np
import pytest

from asaem.fitting.fitter import Effort
from asaem.fitting.screening import term_statistics
from asaem.model.document.parameters import to_parameter_set
from asaem.model.fitted.rescaling import to_component
from tests.support import oracles
from tests.support.fitting import fitter_for
from tests.support.simulated import FAMILY_CASES, true_spec, two_regimes

LINKS = [
    ("gaussian", "log"),
    ("gaussian", "inverse"),
    ("gamma", "identity"),
    ("gamma", "inverse"),
    ("poisson", "identity"),
]
LINKS += [("binomial", link) for link in ("probit", "cloglog", "log", "identity")]
CASES = [(family, None, 2, 0) for family in FAMILY_CASES] + [(family, link, 2, 0) for family, link in LINKS]
CASES += [("gaussian", None, n_states, lag) for n_states in (1, 3, 4, 5) for lag in (0, 1)] + [
    ("categorical", None, 3, 1)
]


def at_a_rough_fit(family, link, n_states, lag, prior="none"):
    """Three sequences of unequal length, across tile boundaries, with some responses missing."""
    table, spec, _ = two_regimes(family, n_rows=700)
    table["region"] = np.repeat(["a", "b", "c"], [256, 1, 443])
    if family != "categorical":
        table["y"] = np.where(np.arange(700) % 9 == 4, np.nan, table["y"] + (8 if family == "gaussian" else 0))
    spec = true_spec(spec, link=link, states=n_states, transition_lag=lag, sequence="region", prior=prior)
    fitter, starts = fitter_for(table, spec)
    structure = fitter.space.smallest(n_states)
    fits = (fitter.fit(structure, starts.fresh(structure), Effort(2, 0.0)) for _ in range(50))
    return table, spec, fitter, next(fit for fit in fits if np.isfinite(fit.objective))


@pytest.mark.parametrize(("family", "link", "n_states", "lag"), CASES)
def test_log_likelihood(family, link, n_states, lag):
    table, spec, fitter, fit = at_a_rough_fit(family, link, n_states, lag)
    parameters = to_parameter_set(to_component(fitter, fit.structure, fit.parameters)).model_dump()
    document = {"spec": spec, "parameters": parameters, "levels": {"y": list("abc")}}
    assert fit.log_likelihood == pytest.approx(oracles.one_step_log_densities(document, table).sum(), abs=1e-8)


@pytest.mark.parametrize(("family", "link", "n_states", "lag"), CASES)
def test_gradient_is_that_of_the_objective(family, link, n_states, lag):
    _, _, fitter, fit = at_a_rough_fit(family, link, n_states, lag, prior="weak")
    vector, initial = fit.parameters.vector(), fit.parameters.initial

    def objective(at):
        return fitter.fit(fit.structure, fit.parameters.with_vector(at, initial), Effort(0, 0.0)).objective

    numeric = [(objective(vector + step) - objective(vector - step)) / 2e-6 for step in 1e-6 * np.eye(len(vector))]
    np.testing.assert_allclose(fitter.evaluate(fit.structure, fit.parameters).gradient, numeric, rtol=1e-5, atol=1e-4)


def test_term_statistics_of_one_state_are_those_of_least_squares():
    table, spec, _ = two_regimes(n_columns=6)
    fitter, starts = fitter_for(table, spec | {"states": 1, "prior": "none"})
    structure = fitter.space.smallest(1)._replace(emission=0b000101)
    statistics = term_statistics(fitter, fitter.fit(structure, starts.fresh(structure), Effort(100, 1e-12)))[0]

    def squares(terms):
        return np.linalg.lstsq(np.column_stack([np.ones(600), *(table[f"x{term}"] for term in terms)]), table["y"])[1][
            0
        ]

    changes = [abs(squares({0, 2} ^ {term}) - squares({0, 2})) for term in range(6)]
    np.testing.assert_allclose(statistics, 600 * np.array(changes) / squares({0, 2}), rtol=1e-3)
