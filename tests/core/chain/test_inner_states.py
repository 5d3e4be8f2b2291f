"""Autoregression, dwell times and known groups' effects, against enumerating every path of regimes."""

import numpy as np
import pytest
from scipy import special

import asaem
from asaem.fitting.fitter import Effort
from tests.support import dynamics, oracles
from tests.support.fitting import document_of
from tests.support.simulated import TRUE_SHAPES, true_spec, two_regimes
from tests.support.wide import gradient_and_differences, rough_fit

DWELL = {"dwell": "negative_binomial", "dwell_horizon": 400}
CASES = {
    "lags": ("gaussian", 2, {"autoregression": 3}),
    "lags of three states": ("student_t", 3, {"autoregression": 1, "initial": "stationary"}),
    "dwell": ("poisson", 3, DWELL | {"initial": "stationary", "transition_lag": 1}),
    "least stay": ("gamma", 2, {"min_dwell": 3}),
    "a cycle of states": ("gaussian", 3, DWELL | {"transition": {"forbid": [[0, 2], [1, 0]]}, "known_state": "k"}),
    "all at once": ("gaussian", 2, DWELL | {"autoregression": 2, "min_dwell": 2, "random_effects": {"group": "s"}}),
}


def case(name, seed=0, n_rows=None):
    """A document, one sequence with a gap, and its group's effects."""
    (family, n_states, spec), rng = CASES[name], np.random.default_rng(seed)
    document = oracles.random_document(rng, family, n_states, TRUE_SHAPES.get(family, {}), **spec) | {
        "format_version": 3
    }
    parameters, n_rows = document["parameters"], n_rows or 14 - 3 * n_states
    parameters["autoregression"] = [0.5, -0.3, 0.2][: spec.get("autoregression", 0)]
    parameters["dwell_sizes"] = [0.6, 4.0, 1.5][: n_states * ("dwell" in spec)]
    effects = {part: rng.standard_normal(n_states) for part in ("emission", "transition") if "random_effects" in spec}
    parameters["random_effects"] = [
        {"part": part, "sd": 1.0, "groups": {"a": own.tolist()}} for part, own in effects.items()
    ]
    for row in parameters["transition"]:  # which keeps the stays within the horizon
        for logit in row:
            logit["intercept"] /= 2
    table = {f"x{column}": rng.uniform(-1, 1, n_rows) for column in range(3)} | {"s": np.full(n_rows, "a")}
    table["y"] = asaem.Model(document).simulate(table, seed=seed)["response"].astype(float)
    table["y"][n_rows // 2] = np.nan
    return document, table | {"k": np.where(np.arange(n_rows) == 2, 1.0, np.nan)}, effects


def rows_of(table, rows):
    return {name: values[rows] for name, values in table.items()}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", CASES)
def test_every_inference_is_that_of_enumeration(name, seed):
    document, table, effects = case(name, seed)
    model, (paths, chances, densities) = asaem.Model(document), dynamics.enumerate_paths(document, table, effects)
    decoded, predicted = model.decode(table), model.predict(table, quantiles=[0.2])
    seen = special.softmax(chances[:, None] + np.pad(densities.cumsum(axis=1), ((0, 0), (1, 0))), axis=0)
    assert decoded.log_likelihood == pytest.approx(special.logsumexp(chances + densities.sum(axis=1)), abs=1e-7)
    assert decoded["state"].tolist() == paths[seen[:, -1].argmax()].tolist()
    assert decoded["smoothed_1"] == pytest.approx(seen[:, -1] @ (paths == 1), abs=1e-7)
    assert decoded["filtered_1"] == pytest.approx((seen[:, 1:] * (paths == 1)).sum(axis=0), abs=1e-7)
    assert predicted["predicted_1"] == pytest.approx((seen[:, :-1] * (paths == 1)).sum(axis=0), abs=1e-7)
    for row, (law, _) in enumerate(
        dynamics.row_laws(document, table, paths, effects.get("emission", np.zeros(model.n_states)))
    ):
        assert [predicted["mean"][row], decoded["fitted"][row]] == pytest.approx(
            law.mean() @ seen[:, [row, -1]], abs=1e-6
        )
        if name != "dwell":
            assert law.cdf(predicted["q0.2"][row]) @ seen[:, row] == pytest.approx(0.2, abs=1e-6)


def test_the_entropy_of_the_path_is_that_of_enumeration():
    document, table, _ = case("lags of three states")
    reader, (_, chances, densities) = asaem.Model(document)._fitted.reader, dynamics.enumerate_paths(document, table)
    states = reader.components[0].filter(reader.read(asaem.tables.frames.as_table(table)).rows).states
    assert states.path_entropy() == pytest.approx(special.entr(special.softmax(chances + densities.sum(axis=1))).sum())


@pytest.mark.parametrize("group", ["a", "new"])
@pytest.mark.parametrize("name", ["lags", "dwell", "all at once"])
def test_a_feed_with_cursors_equals_one_batch(name, group):
    document, table, _ = case(name, n_rows=600)
    table["s"], table["y"][[1, 7, 8]] = np.full(600, group), np.nan
    model, cursor, pieces = asaem.Model(document), None, []
    for rows in np.split(np.arange(600), [1, 2, 3, 8, 9, 10, 301]):
        pieces.append(asaem.Model(document).predict(rows_of(table, rows), cursor=cursor))
        cursor = pieces[-1].cursor
    for column, values in model.predict(table).columns.items():
        np.testing.assert_allclose(np.concatenate([one[column] for one in pieces]), values, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("group", ["a", "new"])
@pytest.mark.parametrize("name", ["lags of three states", "a cycle of states", "all at once"])
def test_paths_agree_with_the_forecast(name, group):
    document, table, _ = case(name, n_rows=12)
    model, table["s"] = asaem.Model(document), np.full(12, group)
    cursor, future = model.predict(rows_of(table, slice(8))).cursor, rows_of(table, slice(8, None))
    exact = model.predict(future | {"y": np.full(4, np.nan), "k": np.full(4, np.nan)}, cursor=cursor)
    drawn = model.simulate(future, paths=20_000, cursor=cursor)
    states, responses = drawn["state"].reshape(-1, 4), drawn["response"].reshape(-1, 4)
    assert (states == 1).mean(axis=0) == pytest.approx(exact["predicted_1"], abs=0.015)
    assert responses.mean(axis=0) == pytest.approx(exact["mean"], abs=0.05)
    assert responses.var(axis=0)[0] == pytest.approx(exact["variance"][0], rel=0.07)


FITS = {
    "lags": {"autoregression": 2, "dispersion": {"always": ["x2"]}, "family": "student_t"},
    "one state": {"autoregression": 3, "states": 1},
    "dwell": {
        "dwell": "negative_binomial",
        "dwell_horizon": 6,
        "states": 3,
        "initial": "stationary",
        "transition_lag": 1,
    },
    "constant moves": {"dwell": "negative_binomial", "min_dwell": 2, "transition": {}, "states": 3},
    "first states": {"min_dwell": 4, "autoregression": 1, "initial": {"always": ["x2"]}},
    "one way": {"autoregression": 1, "transition": {"forbid": "backward", "always": ["x1"]}, "states": 3},
    "covariance": {"dwell": "negative_binomial", "response": "", "responses": ["y", "x2"], "covariance": "full"},
}


@pytest.mark.parametrize("name", FITS)
def test_fitting_has_the_likelihood_of_serving_and_its_gradient(name):
    """Unequal sequences across tile boundaries, with gaps."""
    table, spec, _ = two_regimes(n_rows=600)
    table["s"], table["y"][[20, 21, 100, 255, 300, 302]] = np.repeat(np.arange(6), [256, 1, 30, 3, 290, 20]), np.nan
    fitter, fit = rough_fit(table, true_spec(spec, sequence="s") | FITS[name])
    document = document_of(fitter, fit) | {"format_version": 3, "levels": {}}
    assert asaem.Model(document).decode(table).log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(*gradient_and_differences(fitter, fit), rtol=1e-5, atol=1e-4)
    assert fitter.fit(fit.structure, fit.parameters, Effort(3, 0.0)).objective > fit.objective
