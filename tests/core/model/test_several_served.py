"""Models of several responses in use, against enumeration, hmmlearn, quadrature and their own simulations."""

import copy
from functools import cache

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import integrate, special, stats

import asaem
from tests.support import oracles
from tests.support.several import NUMBERS, as_columns, gaussian_regimes, mixed_rows, mixed_spec

QUICK = {"threads": 1, "epochs": 1}
WEIGHTS = {"a": 0.5, "b": -1.0, "c": 0.25}
KINDS = [("full", "gaussian"), ("full", "student_t"), ("shared", "student_t"), ("diagonal", "student_t")]


@cache
def fitted(covariance, family):
    table = mixed_rows(df=5, gaps=0.2)
    return table, asaem.select(table, mixed_spec(covariance, family), search=QUICK)


def rows_of(table, rows):
    return {name: values[rows] for name, values in table.items()}


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_decoding_is_that_of_every_path(covariance, family):
    table, model = fitted(covariance, family)
    table = rows_of(table, slice(40, 49))
    paths, logs = oracles.enumerate_paths(model.to_dict(), table)
    decoded = asaem.Model.from_json(model.to_json()).decode(table)
    assert decoded.log_likelihood == pytest.approx(special.logsumexp(logs), abs=1e-9)
    assert decoded["state"].tolist() == paths[logs.argmax()].tolist()
    assert decoded["smoothed_1"] == pytest.approx(special.softmax(logs) @ paths, abs=1e-10)
    assert np.isnan(decoded["residual_a"]).tolist() == np.isnan(table["a"]).tolist()
    assert {"fitted_level", "rate_hits", "site_rate_hits"} <= set(decoded.columns)


def imported(peer, names):
    """As docs/responses.md has it."""
    sds = np.sqrt(peer.covars_.diagonal(axis1=1, axis2=2))
    logits = np.log(peer.transmat_ / peer.transmat_[:, :1])
    responses = {
        name: {"emission": [{"intercept": mean, "sd": sd} for mean, sd in zip(means, widths, strict=True)]}
        for name, means, widths in zip(names, peer.means_.T, sds.T, strict=True)
    }
    parameters = {
        "initial": peer.startprob_.tolist(),
        "responses": responses,
        "correlation": (peer.covars_ / sds[:, :, None] / sds[:, None, :]).tolist(),
        "transition": [[{"intercept": logit} for logit in line] for line in logits],
    }
    return asaem.Model(
        {"format_version": 2, "spec": {"responses": names, "covariance": "full"}, "parameters": parameters}
    )


def test_a_model_of_hmmlearns_decodes_as_it_does_there():
    values = gaussian_regimes(0, 1500, 5, 3, separation=0.4)
    peer, table = GaussianHMM(3, "full", n_iter=5, random_state=0).fit(values), as_columns(values)
    decoded = imported(peer, list(table)).decode(table)
    assert decoded.log_likelihood == pytest.approx(peer.score(values), abs=1e-8)
    assert decoded["state"].tolist() == peer.predict(values).tolist()
    smoothed = np.column_stack([decoded[f"smoothed_{state}"] for state in range(3)])
    assert smoothed == pytest.approx(peer.predict_proba(values), abs=1e-8)


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_predictions_are_joint_look_only_back_and_go_on_from_a_cursor(covariance, family):
    table, model = fitted(covariance, family)
    table = rows_of(table, slice(60))
    whole = model.predict(table, weights=WEIGHTS)
    assert whole["log_density"] == pytest.approx(oracles.one_step_log_densities(model.to_dict(), table), abs=1e-9)
    cursor = model.predict(rows_of(table, slice(59))).cursor
    unseen = {name: values for name, values in rows_of(table, slice(59, 60)).items() if name not in NUMBERS}
    last = model.predict(unseen, weights=WEIGHTS, cursor=cursor)
    for name in ("mean_a", "q0.05_count", "covariance_a_c", "q0.05_portfolio", "probability_w_level"):
        assert last[name][0] == pytest.approx(whole[name][-1], abs=1e-10)
    assert "no column for the response 'a', 'b', 'c'" in last.notes[-1]


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_covariances_and_a_portfolio_agree_with_simulation(covariance, family):
    table, model = fitted(covariance, family)
    row = rows_of(table, slice(1))
    ahead = model.forecast(row, weights=WEIGHTS, quantiles=[0.05], expected_shortfall=[0.05], start="initial")
    drawn = model.simulate(row, paths=400_000)
    for one, other in (("a", "b"), ("b", "c"), ("a", "count")):
        scale = np.sqrt(ahead[f"variance_{one}"] * ahead[f"variance_{other}"])[0]
        expected = np.cov(drawn[f"response_{one}"], drawn[f"response_{other}"])[0, 1]
        assert ahead[f"covariance_{one}_{other}"][0] == pytest.approx(expected, abs=0.015 * scale)
    sums = np.sort(sum(weight * drawn[f"response_{name}"] for name, weight in WEIGHTS.items()))
    found = [ahead[f"{name}_portfolio"][0] for name in ("mean", "q0.05", "es0.05")]
    assert found == pytest.approx([sums.mean(), sums[20_000], sums[:20_000].mean()], abs=0.025 * sums.std())
    assert ahead["variance_portfolio"][0] == pytest.approx(sums.var(), rel=0.03)


def test_a_sum_of_independent_ts_is_their_convolution():
    emissions = {"a": {"intercept": 1.0, "scale": 1.0, "df": 3.0}, "b": {"intercept": 0.0, "scale": 2.0, "df": 5.0}}
    parameters = {"initial": [1.0], "responses": {name: {"emission": [own]} for name, own in emissions.items()}}
    spec = {"responses": ["a", "b"], "family": "student_t"}
    model = asaem.Model({"format_version": 2, "spec": spec, "parameters": parameters})
    found = model.forecast(horizon=1, weights={"a": 1, "b": 1}, quantiles=[0.01], expected_shortfall=[0.01])

    def cdf(value):
        return integrate.quad(lambda b: stats.t.cdf(value - b, 3, 1) * stats.t.pdf(b, 5, 0, 2), -np.inf, np.inf)[0]

    def below(b, quantile):
        """E[max(quantile - a - b, 0)]."""
        gap = quantile - b - 1
        return gap * special.stdtr(3, gap) + (3 + gap**2) / 2 * stats.t.pdf(gap, 3)

    quantile = found["q0.01_portfolio"][0]
    shortfall = (
        quantile - integrate.quad(lambda b: below(b, quantile) * stats.t.pdf(b, 5, 0, 2), -np.inf, np.inf)[0] / 0.01
    )
    assert cdf(quantile) == pytest.approx(0.01, rel=0.03)
    assert found["es0.01_portfolio"][0] == pytest.approx(shortfall, rel=0.02)
    assert found["variance_portfolio"][0] == pytest.approx(3 + 4 * 5 / 3)


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_paths_that_feed_back_have_the_moments_of_a_vector_autoregression(family):
    slopes, sds, correlations = (
        np.array([[0.5, 0.3], [-0.2, 0.6]]),
        np.array([1.0, 2.0]),
        np.array([[1, 0.7], [0.7, 1]]),
    )
    responses = {
        name: {
            "emission": [
                {"intercept": 1.0, "coefficients": {"a_lag1": own[0], "b_lag1": own[1]}}
                | ({"sd": sd} if family == "gaussian" else {"scale": sd * np.sqrt(0.8), "df": 10.0})
            ]
        }
        for name, own, sd in zip("ab", slopes, sds, strict=True)
    }
    responses["kind"] = {"emission": [{"levels": [{"intercept": 0.0}, {"intercept": np.log(3)}]}]}
    spec = {
        "responses": [{"column": "kind", "family": "categorical"}, "a", "b"],
        "covariance": "full",
        "family": family,
    }
    spec |= {"features": [{"kind": "lag", "columns": ["a", "b"]}], "missing_covariates": "zero"}
    parameters = {"initial": [1.0], "responses": responses, "correlation": [correlations.tolist()]}
    model = asaem.Model({"format_version": 2, "spec": spec, "parameters": parameters, "levels": {"kind": ["n", "y"]}})
    cursor = model.predict({"a": [3.0], "b": [-1.0], "kind": ["y"]}).cursor
    found = model.forecast(horizon=4, cursor=cursor, paths=100_000, weights={"a": 1, "b": 1}, cumulative=True)
    mean, covariance = np.array([3.0, -1.0]), np.zeros((2, 2))
    for step in range(4):
        mean, covariance = 1 + slopes @ mean, slopes @ covariance @ slopes.T + correlations * np.outer(sds, sds)
        assert [found["mean_a"][step], found["mean_b"][step]] == pytest.approx(mean, abs=0.03)
        moments = [found[name][step] for name in ("variance_b", "covariance_a_b", "variance_portfolio")]
        assert moments == pytest.approx([covariance[1, 1], covariance[0, 1], covariance.sum()], rel=0.03)
    assert found["probability_y_kind"] == pytest.approx(0.75, abs=0.01)
    assert found["cumulative_mean_portfolio"][-1] == pytest.approx((found["mean_a"] + found["mean_b"]).sum())


def test_an_average_of_covariances_predicts_as_its_members_do_and_refits():
    table = mixed_rows(n_rows=300)
    spec = {"responses": NUMBERS, "covariance": ["diagonal", "shared", "full"], "family": ["gaussian", "student_t"]}
    model = asaem.select(table, spec | {"states": 2}, average=6, search={"threads": 6, "epochs": 1})
    document = model.to_dict()
    assert len({(one["family"], one.get("covariance")) for one in document["average"]}) == 6
    densities, means, products = 0, 0, 0
    for one in document["average"]:
        own = document["spec"] | {"family": one["family"], "covariance": one.get("covariance", "diagonal")}
        alone = asaem.Model({"format_version": 2, "spec": own, "parameters": one["parameters"]}).predict(table)
        densities += one["weight"] * np.exp(alone["log_density"])
        means += one["weight"] * np.array([alone["mean_a"], alone["mean_b"]])
        products += one["weight"] * (alone["covariance_a_b"] + alone["mean_a"] * alone["mean_b"])
    found = model.predict(table, weights={"a": 1, "b": 1})
    assert found["log_density"] == pytest.approx(np.log(densities))
    assert found["covariance_a_b"] == pytest.approx(products - means.prod(axis=0))
    assert found["variance_portfolio"] == pytest.approx(
        found["variance_a"] + found["variance_b"] + 2 * found["covariance_a_b"]
    )
    again = asaem.refit(model, table).predict(table)
    assert again["log_density"] == pytest.approx(found["log_density"], abs=1e-3)


@pytest.mark.parametrize(("covariance", "family"), KINDS)
def test_a_refit_keeps_the_structure(covariance, family):
    table, model = fitted(covariance, family)
    again = asaem.refit(model, table)
    assert (again.response_terms, again.n_parameters, again.spec) == (
        model.response_terms,
        model.n_parameters,
        model.spec,
    )
    assert again.log_likelihood == pytest.approx(model.log_likelihood, abs=1e-3)


def test_a_backtest_scores_jointly_against_the_multivariate_regression():
    table, rivals = mixed_rows(n_rows=800), ["least_squares", "least_squares_t", "full_nhhmm"]
    table["c"][700] = np.nan
    spec = {"responses": NUMBERS, "covariance": "full", "states": 2, "candidates": ["x0"]}
    result = asaem.evaluate(table, spec, train={"rows": 600}, rivals=rivals, search=QUICK)
    ours, squares, *_ = result.scores
    design, values = np.column_stack([np.ones(800), table["x0"]]), np.column_stack([table[name] for name in NUMBERS])
    residuals = values - design @ np.linalg.lstsq(design[:600], values[:600])[0]
    covariance = residuals[:600].T @ residuals[:600] / 598
    expected = stats.multivariate_normal(cov=covariance).logpdf(residuals[600:])
    expected[100] = stats.multivariate_normal(cov=covariance[:2, :2]).logpdf(residuals[700, :2])
    assert result.forecasts["least_squares.log_density"].to_numpy() == pytest.approx(expected, abs=1e-6)
    predicted = result.model.predict(table)
    assert ours.log_score == pytest.approx(predicted["log_density"][600:].mean())
    assert ours.responses["c"].rmse == pytest.approx(np.sqrt(np.nanmean((predicted["mean_c"] - table["c"])[600:] ** 2)))
    assert ours.log_score > sum(one.log_score for one in ours.responses.values()) + 0.3
    assert squares.diebold_mariano.log_score < 1e-6


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"A1": 1}, "no response 'A1'. Did you mean 'a'"),
        ({"a": 0}, "must not be zero"),
        ({"a": float("nan")}, "weights.a: .* finite number"),
        ({"count": 1}, "'count' is 'poisson'"),
        ([1, 2], "weights: expected an object"),
    ],
)
def test_bad_weights_get_their_cause(weights, cause):
    table, model = fitted("full", "gaussian")
    with pytest.raises(asaem.InputError, match=cause):
        model.predict(table, weights=weights)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("correlation", 0, 0, 0), 4.0, "ones on its diagonal"),
        (("correlation", 1), [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive definite"),
        (("correlation",), [], "a matrix of 3 by 3 for each of the 2 states"),
        (("responses", "b", "emission", 0, "df"), 77.0, "one `df` in each state"),
        (("responses",), {}, "an entry for each of 'a'"),
    ],
)
def test_a_wrong_document_gets_its_cause(path, value, cause):
    document = copy.deepcopy(fitted("full", "student_t")[1].to_dict())
    place = document["parameters"]
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = value
    with pytest.raises(asaem.InputError, match=cause):
        asaem.Model(document)
