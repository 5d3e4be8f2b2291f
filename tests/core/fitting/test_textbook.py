"""Against Stata's `mswitch`, whose results and data ship in statsmodels' tests; and against statsmodels' own fits."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.tsa.regime_switching.tests import test_markov_regression as published

import asaem

LAG = [{"kind": "lag", "columns": "y"}]
# The log-likelihood and parameter count; then each with its standard error: the chances of moving to state 0, the
# intercepts and the slopes, in Stata's order of the states.
STATA = {
    "fedfunds": (
        (published.fedfunds, False, ["(sd)"], -508.63592, 5),
        [0.9820939, 0.0503587, 3.70877, 9.556793],
        [0.0104002, 0.0268434, 0.1767083, 0.2999889],
    ),
    "fedfunds with its lag": (
        (published.fedfunds, True, ["(sd)"], -264.71069, 7),
        [0.6378175, 0.1306295, 0.724457, -0.0988764, 0.7631424, 1.061174],
        [0.1202616, 0.0495924, 0.2886657, 0.1183838, 0.0337234, 0.0185031],
    ),
    "areturns with its lag": (
        (published.areturns, True, [], -745.7977, 8),
        [0.7530865, 0.6825357, 0.7641424, 1.972771, 0.0790744, 0.527953],
        [0.0634387, 0.0662574, 0.0782852, 0.2784204, 0.0301862, 0.0857841],
    ),
}


@pytest.mark.parametrize("name", STATA)
def test_statas_switching_regressions(name):
    (y, has_lag, shared, log_likelihood, n_parameters), values, errors = STATA[name]
    spec = {"response": "y", "states": 2, "prior": "none", "initial": "stationary", "features": LAG * has_lag}
    model = asaem.select({"y": list(y)}, spec | {"emission": {"always": ["y_lag1"] * has_lag, "shared": shared}})
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(log_likelihood, abs=1e-4), n_parameters)
    found = {
        (one["part"], one["name"], one["state"]): (one["estimate"], one["standard_error"])
        for one in model.to_dict()["estimates"]
    }
    order = sorted((0, 1), key=lambda state: abs(found["emission", "intercept", state][0] - values[2]))
    ours = []
    for state in order:
        logit, error = found["transition", "intercept", state]
        chance = special.expit(logit if order[0] else -logit)
        ours.append((chance, error * chance * (1 - chance)))
    ours += [found["emission", term, state] for term in ["intercept", "y_lag1"][: 1 + has_lag] for state in order]
    np.testing.assert_allclose(ours, np.transpose([values, errors]), atol=1e-4)


def test_a_shared_intercept_is_equal_where_the_raw_covariates_are_zero():
    rng = np.random.default_rng(0)
    x, z, states = rng.normal(3, 1, 400), rng.normal(-2, 2, 400), np.arange(400) // 40 % 2
    y = 1 + np.where(states, 1.5, 0.5) * x + 0.3 * z + rng.standard_normal(400)
    peer = sm.tsa.MarkovRegression(
        y, 2, exog=np.column_stack([x, z]), switching_trend=False, switching_exog=[True, False]
    )
    theirs = peer.fit([0.95, 0.05, 1, 0.5, 1.5, 0.3, 1], em_iter=0, gtol=1e-9, disp=False)
    spec = {"response": "y", "states": 2, "prior": "none", "initial": "stationary"}
    model = asaem.select(
        {"x": x, "z": z, "y": y}, spec | {"emission": {"always": ["x", "z"], "shared": ["(intercept)", "z", "(sd)"]}}
    )
    found = {(one["name"], one["state"]): one for one in model.to_dict()["estimates"] if one["part"] == "emission"}
    ours = [found[key] for key in (("intercept", 1), ("x", 0), ("x", 1), ("z", 0))]
    assert (model.log_likelihood, model.shared_terms) == (
        pytest.approx(theirs.llf, abs=1e-5),
        ["(intercept)", "z", "(sd)"],
    )
    assert [one["estimate"] for one in ours] == pytest.approx(theirs.params[2:6], abs=1e-4)
    assert [one["standard_error"] for one in ours] == pytest.approx(theirs.bse[2:6], rel=1e-3)


def test_one_zero_inflated_state_is_statsmodels():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(500)
    y = rng.poisson(np.exp(0.8 + 0.5 * x)) * (rng.random(500) > 0.3)
    theirs = sm.ZeroInflatedPoisson(y, sm.add_constant(x)).fit(gtol=1e-9, maxiter=200, disp=False)
    spec = {"response": "y", "family": "poisson", "zero_inflated": True, "states": 1, "prior": "none"}
    model = asaem.select({"x": x, "y": y}, spec | {"emission": {"always": ["x"]}})
    assert model.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    expected = [*theirs.params[1:], special.expit(theirs.params[0])]
    assert [one["estimate"] for one in model.to_dict()["estimates"]] == pytest.approx(expected, abs=1e-4)


def test_one_state_with_dispersion_terms_is_the_maximum_of_scipys_likelihood():
    rng = np.random.default_rng(2)
    v = rng.normal(5, 2, 500)
    y = 1 + np.exp(0.3 * v - 2) * rng.standard_t(5, 500)
    best = optimize.minimize(
        lambda p: -stats.t.logpdf(y, p[3], p[0], np.exp(p[1] + p[2] * v)).sum(),
        [1, -2, 0.3, 5],
        method="Nelder-Mead",
        tol=1e-9,
    )
    spec = {"response": "y", "family": "student_t", "states": 1, "prior": "none", "dispersion": {"always": ["v"]}}
    model = asaem.select({"v": v, "y": y}, spec)
    law = model.to_dict()["parameters"]["emission"][0]["dispersion"]
    assert [model.log_likelihood, law["intercept"], law["coefficients"]["v"]] == pytest.approx(
        [-best.fun, *best.x[1:3]], abs=1e-4
    )
