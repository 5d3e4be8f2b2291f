"""The fitting kernels against SciPy's densities and the textbook recursion."""

import numpy as np
import pytest

from asaem.fitting.fitter import TO_CONVERGENCE, Effort
from asaem.fitting.starts import best_of_fresh_starts
from asaem.fitting.structure import Way
from asaem.fitting.term_statistics import term_statistics
from asaem.parts import DISPERSION, EMISSION
from tests.support import oracles
from tests.support.fitting import document_of, fitter_for
from tests.support.simulated import FAMILY_CASES, true_spec, two_regimes
from tests.support.wide import WIDE_CASES, gradient_and_differences, rough_fit, wide_case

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
    table, _, fitter, fit = at_a_rough_fit(family, link, n_states, lag)
    expected = oracles.one_step_log_densities(document_of(fitter, fit), table).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("family", "link", "n_states", "lag"), CASES)
def test_gradient_is_that_of_the_objective(family, link, n_states, lag):
    _, _, fitter, fit = at_a_rough_fit(family, link, n_states, lag, prior="weak")
    np.testing.assert_allclose(*gradient_and_differences(fitter, fit), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("case", WIDE_CASES)
def test_log_likelihood_with_more_parts_and_constraints(case):
    table, spec = wide_case(case)
    fitter, fit = rough_fit(table, spec)
    expected = oracles.one_step_log_densities(document_of(fitter, fit), table).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("case", WIDE_CASES)
def test_gradient_with_more_parts_and_constraints(case):
    np.testing.assert_allclose(*gradient_and_differences(*rough_fit(*wide_case(case))), rtol=1e-5, atol=1e-4)


def test_a_state_that_cannot_be_entered_again_is_kept_however_unlikely():
    """Scaled probabilities would lose state 0 during the excursion, and with it the best path."""
    y = np.repeat([0.0, 30.0, 0.0, 30.0], [100, 20, 300, 100]) + np.random.default_rng(0).standard_normal(520)
    fitter, starts = fitter_for({"y": y}, {"response": "y", "states": 2, "transition": {"forbid": "backward"}})
    structure, scaling = fitter.space.smallest(2), fitter.scalings[0][0]
    start = starts.fresh(structure)._replace(
        emission=(np.array([0.0, 30.0]).reshape(2, 1, 1) - scaling.centre) / scaling.unit,
        dispersion=np.full((2, 1, 1), -np.log(scaling.unit)),
    )
    fit = fitter.fit(structure, start, Effort(0, 0.0))
    expected = oracles.one_step_log_densities(document_of(fitter, fit), {"y": y}).sum()
    assert -11_000 < expected < -9000
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-7)


def test_statistics_of_sharing_and_dispersion_are_near_the_likelihood_ratios():
    rng = np.random.default_rng(0)
    x, states = rng.standard_normal((4, 3000)), np.arange(3000) // 500 % 2
    mean = 40 * states + (0.5 + 0.1 * states) * x[0] + (0.5 + 0.12 * states) * x[1] + 0.1 * x[2]
    table = {f"x{index}": x[index] for index in range(4)} | {
        "y": mean + np.exp(0.06 * x[3]) * rng.standard_normal(3000)
    }
    spec = {"response": "y", "states": 2, "candidates": "all", "prior": "none", "emission": {"shared": "search"}}
    fitter, starts = fitter_for(table, spec | {"dispersion": {"candidates": "all", "shared": "search"}})
    structure = fitter.space.smallest(2).with_terms(EMISSION, 0b11, shared=0b01)
    fit = best_of_fresh_starts(fitter, structure, 8, TO_CONVERGENCE)
    statistics = term_statistics(fitter, fit)
    for way, term in [(Way(EMISSION, True), term) for term in range(3)] + [
        (Way(DISPERSION, kind), 3) for kind in (False, True)
    ]:
        changed = structure.toggled(way, term)
        ratio = 2 * abs(fitter.fit(changed, starts.warm(fit, changed), TO_CONVERGENCE).objective - fit.objective)
        assert ratio > 3
        assert statistics[fitter.space.ways.index(way), term] == pytest.approx(ratio, rel=0.1)


def test_term_statistics_of_one_state_are_those_of_least_squares():
    table, spec, _ = two_regimes(n_columns=6)
    fitter, starts = fitter_for(table, spec | {"states": 1, "prior": "none"})
    structure = fitter.space.smallest(1).with_terms(EMISSION, 0b000101)
    statistics = term_statistics(fitter, fitter.fit(structure, starts.fresh(structure), Effort(100, 1e-12)))[0]

    def squares(terms):
        return np.linalg.lstsq(np.column_stack([np.ones(600), *(table[f"x{term}"] for term in terms)]), table["y"])[1][
            0
        ]

    changes = [abs(squares({0, 2} ^ {term}) - squares({0, 2})) for term in range(6)]
    np.testing.assert_allclose(statistics, 600 * np.array(changes) / squares({0, 2}), rtol=1e-3)
