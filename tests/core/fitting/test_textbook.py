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


def test_priors_on_terms_and_shapes_give_the_mode_of_scipys_posterior():
    rng = np.random.default_rng(3)
    x, v = rng.normal(5, 3, 80), rng.normal(-1, 2, 80)
    y = 10 + 0.5 * x + 4 * np.exp(0.1 * v) * rng.standard_t(8, 80)
    emission = {"always": ["x"], "priors": {"x": {"mean": 0.2, "sd": 0.05}}}
    dispersion = {"always": ["v"], "priors": {"v": {"mean": 0.3, "sd": 0.04}, "(df)": {"mean": 4.05, "sd": 0.5}}}
    spec = {"response": "y", "family": "student_t", "states": 1, "emission": emission, "dispersion": dispersion}
    model = asaem.select({"x": x, "v": v, "y": y}, spec)

    def loss(p):
        data = stats.t.logpdf(
            y, 2.05 + np.exp(p[4]), p[0] + p[1] * (x - x.mean()), np.exp(p[2] + p[3] * (v - v.mean()))
        )
        means, sds = [y.mean(), 0.2, np.log(y.std()), 0.3, np.log(2)], [10 * y.std(), 0.05, 2, 0.04, 0.25]
        return -data.sum() - stats.norm.logpdf(p, means, sds).sum()

    best = optimize.minimize(loss, [12, 0.2, 1, 0.3, 1], tol=1e-9).x
    for fitted in (model, asaem.refit(asaem.Model.from_json(model.to_json()), {"x": x, "v": v, "y": y})):
        found = {one["name"]: one for one in fitted.to_dict()["estimates"]}
        assert [found[name]["estimate"] for name in ("x", "v", "df")] == pytest.approx(
            [best[1], best[3], 2.05 + np.exp(best[4])], rel=1e-3
        )
        assert 0.03 < found["x"]["standard_error"] < 0.05
