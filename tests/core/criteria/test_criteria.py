"""Each criterion against a computation that shares nothing with it."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import asaem
from asaem.criteria import CRITERIA
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.starts import best_of_fresh_starts
from asaem.parts import EMISSION
from tests.support import oracles
from tests.support.fitting import QUICK, prepared
from tests.support.simulated import true_spec, two_regimes

ONE_STATE = {"response": "y", "states": 1, "emission": {"always": ["x0"]}}


def criteria_of(table, spec, criterion, **fields):
    return asaem.select(table, spec, criterion=criterion, search={"threads": 1}, **fields).criteria


def regression(n_rows=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_rows, 3))
    x[:, 1] += x[:, 0]
    return {f"x{index}": x[:, index] for index in range(3)} | {"y": x @ [1.0, 0.4, 0.0] + rng.standard_normal(n_rows)}


def least_squares(table, terms, rows=slice(None)):
    return sm.OLS(
        table["y"][rows], np.column_stack([np.ones(len(table["y"])), *(table[term] for term in terms)])[rows]
    ).fit()


def test_penalties_are_statsmodels():
    table = regression()
    found, llf = criteria_of(table, ONE_STATE | {"prior": "none"}, "bic"), least_squares(table, ["x0"]).llf
    assert found == pytest.approx(
        {name: getattr(sm.tools.eval_measures, name)(llf, 80, 3) for name in ("aic", "bic", "aicc", "hqic")}
    )


def test_icl_adds_the_entropy_of_the_enumerated_paths():
    table = {"y": np.array([0.1, -0.6, 0.4, 1.1, -0.2, 0.9, 1.4, 2.6, 1.8, 3.1, 1.2, 2.2, 2.9, 0.7, 1.6, 2.4])}
    model = asaem.select(table, {"response": "y", "states": 2}, criterion="icl", search=QUICK)
    entropy = stats.entropy(special.softmax(oracles.enumerate_paths(model.to_dict(), table)[1]))
    assert (model.n_states, entropy > 0.1) == (2, True)
    assert model.criteria["icl"] == pytest.approx(model.criteria["bic"] + 2 * entropy)


def test_mlik_dic_and_pmp_of_one_state_by_quadrature():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(60)
    table = {
        "x0": x,
        "x1": rng.standard_normal(60),
        "x2": rng.standard_normal(60),
        "y": rng.poisson(np.exp(0.5 + 0.6 * x)),
    }
    intercept, slope = np.meshgrid(np.linspace(-1.2, 1.2, 101), np.linspace(-0.4, 1.6, 101))

    def log_likelihood(intercept, slope):
        eta = np.log(table["y"].mean()) + np.expand_dims(intercept, -1) + np.expand_dims(slope, -1) * stats.zscore(x)
        return stats.poisson.logpmf(table["y"], np.exp(eta)).sum(axis=-1)

    logs = log_likelihood(intercept, slope)
    joint = logs + stats.norm.logpdf(intercept, 0, 10) + stats.norm.logpdf(slope, 0, 2.5)
    mlik, posterior = -2 * (special.logsumexp(joint) + math.log(2.4 * 2.0 / 100**2)), special.softmax(joint)
    dic = -4 * (posterior * logs).sum() + 2 * log_likelihood((posterior * intercept).sum(), (posterior * slope).sum())
    spec = ONE_STATE | {"family": "poisson"}
    assert criteria_of(table, spec, "mlik")["mlik"] == pytest.approx(mlik, abs=0.02)
    assert criteria_of(table, spec, "dic")["dic"] == pytest.approx(dic, abs=0.03)
    searched = {"response": "y", "states": 1, "family": "poisson", "candidates": "all"}
    assert criteria_of(table, searched, "pmp", prior_inclusion=0.2)["pmp"] == pytest.approx(
        mlik - 2 * math.log(0.2 * 0.8**2), abs=0.02
    )


def test_dic_does_not_count_what_the_data_cannot_see():
    table = regression()
    table["x1"] = table["x0"] + table["x2"]
    found = criteria_of(table, ONE_STATE | {"emission": {"always": ["x0", "x1", "x2"]}}, "dic")
    assert found["dic"] == pytest.approx(found["aic"] - 2, abs=0.05)


def test_mlik_of_two_states_by_importance_sampling():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.tile(np.repeat([2.0, 12.0], 5), 12))

    def log_joint(draws):
        """Two log means, two logits of state 1, and its initial logit."""
        densities = stats.poisson.logpmf(y[:, None, None], y.mean() * np.exp(draws[:, :2].T))
        rises, total = special.expit(draws[:, 2:4].T), 0.0
        high = special.expit(draws[:, 4])
        for low_density, high_density in np.exp(densities):
            evidence = (1 - high) * low_density + high * high_density
            total, filtered = total + np.log(evidence), high * high_density / evidence
            high = (1 - filtered) * rises[0] + filtered * rises[1]
        return (
            total + stats.norm.logpdf(draws[:, :4], 0, [10, 10, 5, 5]).sum(axis=1) + stats.logistic.logpdf(draws[:, 4])
        )

    mode = optimize.minimize(lambda point: -log_joint(point[None])[0], [-1.2, 0.5, -1.4, 1.4, -0.7])
    proposal = stats.multivariate_t(mode.x, np.diag([0.1, 0.05, 0.4, 0.4, 1.7]) ** 2, df=6, seed=1)
    draws = proposal.rvs(20_000)
    one_labelling = special.logsumexp(log_joint(draws) - proposal.logpdf(draws)) - math.log(20_000)
    found = criteria_of({"y": y}, {"response": "y", "family": "poisson", "states": 2}, "mlik")["mlik"]
    assert found == pytest.approx(-2 * (one_labelling + math.log(2)), abs=0.35)


@pytest.mark.parametrize(
    ("focus", "at"), [({"coefficient": "x0"}, [0, 1, 0, 0]), ({"mean_at": {"x0": 1, "x1": -2, "x2": 0}}, [1, 1, -2, 0])]
)
def test_fic_of_one_state_in_closed_form(focus, at):
    table = regression()

    def estimate(columns):
        fit, weights = least_squares(table, [f"x{column - 1}" for column in columns[1:]]), np.take(at, columns)
        return weights @ fit.params, weights @ fit.normalized_cov_params @ weights * fit.ssr / 80

    training, selection = prepared(
        table, {"response": "y", "states": 1, "candidates": "all", "prior": "none"}, criterion="fic", focus=focus
    )
    fitter, (wide, wide_variance) = Fitter(training), estimate([0, 1, 2, 3])
    for mask, columns in ((0b001, [0, 1]), (0b011, [0, 1, 2]), (0b111, [0, 1, 2, 3])):
        value, variance = estimate(columns)
        expected = (variance + max((value - wide) ** 2 - abs(wide_variance - variance), 0)) / wide_variance
        fit = best_of_fresh_starts(fitter, fitter.space.smallest(1).with_terms(EMISSION, mask), 1, TO_CONVERGENCE)
        assert CRITERIA["fic"](fitter, selection).score(fit) == pytest.approx(expected, rel=2e-3)


def test_cv_of_one_state_is_expanding_least_squares():
    table, expected = regression(), 0.0
    for end in (40, 50, 60, 70):
        fit, later = least_squares(table, ["x0"], slice(end)), slice(end, end + 10)
        expected -= (
            2
            * stats.norm.logpdf(
                table["y"][later], fit.params[0] + fit.params[1] * table["x0"][later], math.sqrt(fit.ssr / end)
            ).sum()
        )
    assert criteria_of(table, ONE_STATE | {"prior": "none"}, "cv")["cv"] == pytest.approx(expected, abs=0.01)


def test_cv_of_two_states_is_the_score_of_a_model_that_saw_only_the_past():
    table, spec, _ = two_regimes()
    table["y"][300:] += 1.0
    past = asaem.select(table, true_spec(spec), train={"rows": 300}, search=QUICK).to_dict()
    expected = -2 * oracles.one_step_log_densities(past, table)[300:].sum()
    assert criteria_of(table, true_spec(spec), "cv", folds=1)["cv"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_each_drives_a_search(criterion):
    table, spec, _ = two_regimes("binomial" if criterion == "imputation" else "gaussian", n_rows=500)
    fields = {"focus": {"mean_at": {"x0": 2.0, "x1": 1.5}}} if criterion == "fic" else {}
    model = asaem.select(
        table, spec | {"states": [1, 2]}, criterion=criterion, search={"threads": 1, "epochs": 3}, **fields
    )
    assert (model.n_states, "x0" in model.emission_terms, "x1" in model.transition_terms) == (2, True, True)
    assert len(set(model.criteria.values())) == len(model.criteria) == len({criterion, "aic", "bic", "aicc", "hqic"})
