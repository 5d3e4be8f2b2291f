import numpy as np
import pytest
from scipy import special, stats

import asaem
from tests.support import oracles
from tests.support.fitting import QUICK, searched
from tests.support.simulated import prices, true_spec, two_regimes

RETURNS = [{"kind": "log_return", "columns": "all"}]


def one_state(emission, **spec):
    return asaem.Model(
        {
            "format_version": 1,
            "spec": {"response": "y", **spec},
            "parameters": {"initial": [1.0], "emission": [emission]},
        }
    )


def test_a_horizon_follows_the_powers_of_the_transition_matrix():
    table, _, _ = two_regimes()
    model = asaem.select(table, {"response": "y", "states": 2}, search=QUICK)
    parameters, decoded = model.to_dict()["parameters"], model.decode(table)
    moves = special.softmax([[logit["intercept"] for logit in row] for row in parameters["transition"]], axis=1)
    chances = [
        [decoded["filtered_0"][-1], decoded["filtered_1"][-1]] @ np.linalg.matrix_power(moves, step)
        for step in range(1, 9)
    ]
    forecast = model.forecast(horizon=8)
    assert forecast["predicted_1"] == pytest.approx(np.array(chances)[:, 1])
    assert forecast["mean"] == pytest.approx(
        np.array(chances) @ [state["intercept"] for state in parameters["emission"]]
    )
    summary = model.to_dict()
    np.testing.assert_allclose(summary["average_transition"], moves, rtol=1e-9)
    assert [state["mean_duration"] for state in summary["states"]] == pytest.approx(1 / (1 - np.diag(moves)))
    assert summary["states"][1]["occupancy"] == pytest.approx(decoded["smoothed_1"].mean())


def test_a_forecast_ignores_responses_and_needs_its_covariates():
    table, spec, _ = two_regimes()
    model = asaem.select(table, true_spec(spec), train={"rows": 500}, search=QUICK)
    future = {name: values[500:] for name, values in table.items()}
    blind = model.predict({name: future[name] for name in ("x0", "x1")}, start="after_training")
    assert model.forecast(future)["q0.05"] == pytest.approx(blind["q0.05"])
    with pytest.raises(asaem.InputError, match="needs future values of 'x0'"):
        model.forecast(horizon=3)


def test_sums_and_price_bands_of_a_random_walk():
    model = one_state({"intercept": 0.001, "sd": 0.02}, features=[{"kind": "log_return", "columns": "y"}])
    cursor, steps = model.predict({"y": [48.0, 50.0]}).cursor, np.arange(1, 26)
    forecast = model.forecast(horizon=25, cursor=cursor, price=True, paths=40_000)
    upper = stats.norm.ppf(0.95, 0.001 * steps, 0.02 * np.sqrt(steps))
    assert forecast["price"] == pytest.approx(50 * np.exp(0.001 * steps))
    assert forecast["cumulative_q0.95"] == pytest.approx(upper, rel=0.03)
    assert forecast["price_q0.95"] == pytest.approx(50 * np.exp(upper), rel=0.004)


@pytest.mark.parametrize("of_prices", [False, True])
def test_a_lagged_response_is_fed_back_as_in_an_autoregression(of_prices):
    features = [{"kind": "log_return", "columns": "y"}] * of_prices + [{"kind": "lag", "columns": "y"}]
    model = one_state({"intercept": 0.0, "coefficients": {"y_lag1": 0.7}, "sd": 0.1}, features=features)
    cursor, steps = model.predict({"y": [1.0, 1.0, np.e] if of_prices else [0.0, 1.0]}).cursor, np.arange(1, 9)
    forecast = model.forecast(horizon=8, cursor=cursor, paths=40_000)
    assert forecast["mean"] == pytest.approx(0.7**steps, abs=0.003)
    assert forecast["variance"] == pytest.approx(0.01 * (1 - 0.49**steps) / 0.51, rel=0.03)


@pytest.mark.parametrize("lag", [0, 1])
def test_simulated_paths_have_the_forecast_distribution(lag):
    table, _, _ = two_regimes(n_rows=6)
    model = asaem.Model(
        oracles.random_document(np.random.default_rng(0), "gaussian", 3, {"sd": 1.0}, transition_lag=lag)
    )
    cursor = model.predict(table).cursor
    drawn, forecast = model.simulate(table, paths=30_000, cursor=cursor), model.forecast(table, cursor=cursor)
    assert (drawn["state"].reshape(-1, 6) == 1).mean(axis=0) == pytest.approx(forecast["predicted_1"], abs=0.012)
    assert (drawn["response"].reshape(-1, 6) <= forecast["q0.05"]).mean(axis=0) == pytest.approx(0.05, abs=0.006)
    assert np.array_equal(drawn["response"], model.simulate(table, paths=30_000, cursor=cursor)["response"])


@pytest.mark.parametrize("lag", [0, 1])
def test_paths_with_feedback_on_the_moves_look_right_to_the_filter(lag):
    features = [{"kind": "lag", "columns": "y", "name": "x1"}]
    document = oracles.random_document(
        np.random.default_rng(3), "gaussian", 2, {"sd": 0.3}, transition_lag=lag, features=features
    )
    document["parameters"]["transition"] = [[{"intercept": 0}, {"intercept": 0, "coefficients": {"x1": 4.0}}]] * 2
    model, table = (
        asaem.Model(document | {"covariate_means": {"x1": 0.0}}),
        {"x0": np.random.default_rng(4).standard_normal(3000)},
    )
    residuals = model.decode(table | {"y": model.simulate(table)["response"]})["residual"][1:]
    assert stats.kstest(residuals, special.ndtr).pvalue > 0.001


def test_an_average_predicts_as_the_mixture_of_its_members():
    table, spec, _ = two_regimes("student_t", n_rows=300)
    model, ranking, _, _ = searched(table, spec | {"family": ["gaussian", "student_t"]}, average=8, search=QUICK)
    members = model.to_dict()["average"]
    singles = [
        {"format_version": 1, "spec": {"response": "y", "family": one["family"]}, "parameters": one["parameters"]}
        for one in members
    ]
    weights, predicted = np.array([one["weight"] for one in members]), model.predict(table)
    assert (len(members), weights.sum()) == (8, pytest.approx(1))
    assert {len(one["parameters"]["initial"]) for one in members} == {1, 2, 3}
    assert "read `state` with `component`" in model.simulate(table).notes[-1]
    assert asaem.Model(singles[1]).emission_terms == ranking.models[1].emission_terms
    densities = np.exp([oracles.one_step_log_densities(single, table) for single in singles])
    assert np.exp(predicted["log_density"]) == pytest.approx(weights @ densities)
    assert predicted["mean"] == pytest.approx(
        weights @ [asaem.Model(single).predict(table)["mean"] for single in singles]
    )
    cursors = [asaem.Model(single).predict(table).cursor for single in singles]
    ahead = [
        asaem.Model(single).forecast(table, cursor=cursor)["mean"]
        for single, cursor in zip(singles, cursors, strict=True)
    ]
    assert model.forecast(table)["mean"] == pytest.approx(weights @ ahead)


def means_agree_across_members(model, table):
    drawn = model.simulate(table, paths=400)
    rises = []
    for member in np.unique(drawn["component"]):
        low, high = (drawn["response"][(drawn["component"] == member) & (drawn["state"] == state)] for state in (0, 1))
        rises.append(low.mean() < high.mean())
    return len(rises) > 2 and len(set(rises)) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_members_of_an_average_number_their_states_alike(seed):
    table, spec, _ = two_regimes(n_rows=300)
    model = asaem.select(table, spec | {"states": 2}, average=8, search={"threads": 4, "epochs": 1, "seed": seed})
    assert means_agree_across_members(model, table)
    stored = model.to_dict()  # as an earlier release might have written it, with the best the other way round
    for parameters in (stored["parameters"], stored["average"][0]["parameters"]):
        parameters["emission"].reverse()
    assert not means_agree_across_members(asaem.Model(stored), table)
    assert means_agree_across_members(asaem.refit(asaem.Model(stored), table), table)


def test_a_refit_keeps_the_state_labels():
    table, spec, _ = two_regimes(n_rows=1200)
    document = asaem.select(table, true_spec(spec), train={"rows": 500}, search=QUICK).to_dict()
    parameters = document["parameters"]
    parameters["emission"].reverse()
    parameters["transition"] = [
        [row[0], {"intercept": -row[1]["intercept"], "coefficients": {"x1": -row[1]["coefficients"]["x1"]}}]
        for row in parameters["transition"][::-1]
    ]
    refitted, fresh = asaem.refit(asaem.Model(document), table), asaem.select(table, true_spec(spec), search=QUICK)
    assert (refitted.n_observations, refitted.log_likelihood) == (1200, pytest.approx(fresh.log_likelihood, abs=1e-3))
    assert np.array_equal(refitted.decode(table)["state"], 1 - fresh.decode(table)["state"])


def test_an_average_with_features_is_refitted_whole():
    table, spec = (
        prices(),
        {"response": "stock", "candidates": "all", "features": RETURNS, "family": ["gaussian", "student_t"]},
    )
    model = asaem.select(table, spec, train={"rows": 300}, average=4, search=QUICK)
    refitted = asaem.refit(model, table)
    assert [one["weight"] for one in refitted.to_dict()["average"]] == pytest.approx(
        [one["weight"] for one in model.to_dict()["average"]]
    )
    assert refitted.decode(table).log_likelihood > model.decode(table).log_likelihood


def test_a_lagged_transition_needs_no_covariates_for_one_step():
    table, _, _ = two_regimes()
    model = asaem.select(
        table, {"response": "y", "states": 2, "transition": {"always": ["x1"]}, "transition_lag": 1}, search=QUICK
    )
    assert model.forecast(horizon=1)["mean"] == model.forecast({"x1": [9.0]})["mean"]
    with pytest.raises(asaem.InputError, match="needs future values of 'x1'"):
        model.forecast(horizon=2)
