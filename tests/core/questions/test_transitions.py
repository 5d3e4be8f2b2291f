"""The chain at given covariates."""

import numpy as np
import pandas as pd
import pytest

import asaem
from tests.support import oracles
from tests.support.fitting import QUICK
from tests.support.simulated import prices, true_spec, two_regimes
from tests.support.wide import PANEL_SPEC, panel, panel_hits

AT = {"x1": np.array([-1.0, 0.3, 2.0]), "x2": np.array([0.5, 0.0, -1.0])}


def chain(logits, initial, forbid):
    emission = [{"intercept": state, "sd": 1} for state in range(len(initial))]
    parameters = {
        "initial": initial,
        "emission": emission,
        "transition": [[{"intercept": one} for one in row] for row in logits],
    }
    return asaem.Model(
        {"format_version": 2, "spec": {"response": "y", "transition": {"forbid": forbid}}, "parameters": parameters}
    )


@pytest.mark.parametrize("n_states", [2, 4])
def test_the_matrix_its_eigenvector_and_its_durations(n_states):
    document = oracles.random_document(np.random.default_rng(0), "gaussian", n_states, {"sd": 1}, transition_lag=1)
    found = asaem.Model(document).transitions(pd.DataFrame(AT, index=list("abc"))).table
    for (_, row), moves in zip(found.iterrows(), np.exp(oracles.own_log_moves(document, AT)), strict=True):
        assert row.to_numpy() == pytest.approx(
            [*moves.ravel(), *oracles.stationary(moves), *1 / (1 - moves.diagonal())]
        )
    assert (list(found.index), found.columns[1], found.columns[-1]) == (
        list("abc"),
        "transition_0_1",
        f"duration_{n_states - 1}",
    )


def test_rare_moves_keep_their_digits():
    found = chain([[0, -60], [0, 61]], [0.5, 0.5], []).transitions()
    assert [found["stationary_0"][0], found["duration_0"][0]] == pytest.approx([1 / (1 + np.e), np.exp(60)], rel=1e-12)


def test_a_chain_with_two_ends_settles_by_where_it_starts():
    forbid = [[1, 0], [1, 2], [2, 0], [2, 1]]
    found = chain([[0, 0, np.log(3)], [0, 0, 0], [0, 0, 0]], [0.8, 0.2, 0.0], forbid).transitions()
    assert [found[f"stationary_{state}"][0] for state in range(3)] == pytest.approx(
        [0, 0.2 + 0.8 / 4, 0.8 * 3 / 4], abs=1e-14
    )
    assert (found["duration_0"][0], np.isnan(found["duration_1"][0])) == (pytest.approx(1.25), True)
    assert "never left: state(s) 1, 2" in found.notes[0]


def test_intervals_at_zero_are_those_of_the_intercepts():
    table, spec, _ = two_regimes()
    table["x1"] = 10 + 3 * table["x1"]
    model = asaem.Model.from_json(asaem.select(table, true_spec(spec), search=QUICK).to_json())
    found = model.transitions({"x1": [0.0, table["x1"].mean()]}, intervals=True)
    for one in model.to_dict()["estimates"]:
        if (one["part"], one["name"]) == ("transition", "intercept"):
            chances = [found[f"transition_{one['state']}_1_{bound}"][0] for bound in ("lower", "upper")]
            assert chances == pytest.approx(1 / (1 + np.exp(-np.array([one["lower"], one["upper"]]))), rel=1e-6)
    assert found["duration_0_lower"] == pytest.approx(1 / found["transition_0_1_upper"])
    for name, values in model.transitions(intervals=True).columns.items():
        assert values[0] == pytest.approx(found[name][1])


@pytest.mark.slow
def test_intervals_of_the_new_parameters_and_of_the_chain_cover_95_percent():
    hits = [
        list(panel_hits(asaem.select(panel(seed), PANEL_SPEC, search={"threads": 1, "epochs": 1})).values())
        for seed in range(100)
    ]
    assert 0.93 < np.mean(hits) < 0.97
    assert np.mean(hits, axis=0).min() > 0.87


def test_a_feature_is_computed_from_raw_rows_or_given_by_name():
    table = prices(300)
    features = [{"kind": "log_return", "columns": "stock"}, {"kind": "lag", "columns": "stock"}]
    spec = {"response": "stock", "features": features, "states": 2, "transition": {"always": ["stock_lag1"]}}
    model = asaem.select(table, spec, search=QUICK)
    newest_first = model.transitions({"date": table["date"][3::-1], "stock": table["stock"][3::-1]})
    by_name = model.transitions({"stock_lag1": np.diff(np.log(table["stock"]))[[1, 0]]})
    assert newest_first["duration_0"][:2] == pytest.approx(by_name["duration_0"])
    assert "2 row(s) lack a value of 'stock_lag1'" in newest_first.notes[0]


def test_what_an_imported_model_lacks_is_named():
    model = asaem.Model(oracles.random_document(np.random.default_rng(0), "gaussian", 2, {"sd": 1}))
    for arguments, message in (
        ({}, "needs rows with 'x1', 'x2'"),
        ({"data": {"x1": [0.0]}}, "no column 'x2'"),
        ({"data": {"x1": [0.0], "x2": [None]}}, "'x2', row 1: the value is missing"),
        ({"data": AT, "intervals": True}, "A refit adds them"),
    ):
        with pytest.raises(asaem.InputError, match=message):
            model.transitions(**arguments)


def test_one_state_always_stays():
    model = asaem.select({"y": np.random.default_rng(0).standard_normal(50)}, {"response": "y", "states": 1})
    found = model.transitions(intervals=True)
    assert [found[name][0] for name in ("transition_0_0", "transition_0_0_lower", "stationary_0_upper")] == [1, 1, 1]
