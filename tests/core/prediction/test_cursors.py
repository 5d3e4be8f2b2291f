"""No look-ahead, and live updates that equal one batch."""

import base64
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asaem
from tests.support.fitting import QUICK, prepared
from tests.support.simulated import prices, true_spec, two_regimes

FEATURES = [
    {"kind": "distance", "columns": "other"},
    {"kind": "log_return", "columns": ["stock", "peer", "other"]},
    {"kind": "lag", "columns": "stock", "lag": 2},
    {"kind": "rolling_sd", "columns": "stock", "window": 4, "lag": 1},
    {"kind": "rolling_mean", "columns": "peer", "window": 3},
    {"kind": "product", "columns": ["peer", "stock_lag2"]},
    {"kind": "bins", "columns": "other_distance", "edges": [0.4, 1.0]},
]
OWN_ROW = ("log_density", "filtered_0", "filtered_1")


def rows(table, selection):
    return {name: values[selection] for name, values in table.items()}


def market(seed=0):
    """Two tickers whose rows alternate, with some gaps."""
    pair = [prices(220, seed + offset) | {"ticker": np.full(220, name)} for offset, name in enumerate("AB")]
    table = {name: np.stack([one[name] for one in pair], axis=1).ravel() for name in pair[0]}
    table["peer"][[40, 381, 383, 410]] = table["stock"][[77, 395]] = np.nan
    return table


@pytest.fixture(scope="module", params=[("skip", 0, 1), ("carry_forward", 1, 3)], ids=str)
def model(request):
    policy, lag, average = request.param
    spec = {"response": "stock", "features": FEATURES, "sequence": "ticker", "states": 2, "candidates": ["other"]}
    spec |= {"emission": {"always": ["peer", "peer*stock_lag2", "other_distance_bin"]}, "missing_covariates": policy}
    spec |= {"transition": {"always": ["stock_sd4_lag1", "peer_mean3"]}, "transition_lag": lag}
    return asaem.select(market(), spec, train={"until": "2020-07-08"}, average=average, search=QUICK)


def test_features_are_what_pandas_computes():
    table = pd.DataFrame(prices(60))
    more = [
        {"kind": "log", "columns": "other", "name": "log_{column}"},
        {"kind": "difference", "columns": "peer", "lag": 3, "name": "rise"},
    ]
    found = prepared(table, {"response": "stock", "features": more + FEATURES})[0].table
    returns = np.log(table[["stock", "peer"]]).diff()
    expected = {
        "stock": returns["stock"],
        "log_other": np.log(table["other"]),
        "rise": table["peer"].diff(3),
        "stock_lag2": returns["stock"].shift(2),
        "stock_sd4_lag1": returns["stock"].rolling(4).std().shift(1),
        "peer_mean3": returns["peer"].rolling(3).mean(),
        "peer*stock_lag2": returns["peer"] * returns["stock"].shift(2),
        "other_distance": table["other"].diff().abs(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found.numbers(name), values, atol=1e-12)
    bins = pd.cut(expected["other_distance"], [-np.inf, 0.4, 1.0, np.inf], labels=["<=0.4", "(0.4,1]", ">1"])
    assert found.labels("other_distance_bin").to_list() == [None, *bins[1:]]


def test_a_feature_that_holds_its_own_response_is_never_a_candidate():
    features = [
        {"kind": "log_return", "columns": "stock", "name": "y"},
        {"kind": "rolling_mean", "columns": "y", "window": 2},
    ]
    training, _ = prepared(prices(), {"response": "y", "features": features, "candidates": "all"})
    assert [one.term.name for one in training.candidates] == ["peer", "other"]
    with pytest.raises(asaem.InputError, match="'y_mean2' holds its own row's response"):
        prepared(prices(), {"response": "y", "features": features, "candidates": ["y_mean2"]})


@settings(max_examples=15)
@given(cuts=st.sets(st.integers(1, 439), max_size=6))
def test_pieces_with_cursors_equal_one_batch(model, cuts):
    table, cursor, edges = market(), None, [0, *sorted(cuts), 440]
    whole = model.predict(table)
    for piece in map(slice, edges, edges[1:]):
        result = model.predict(rows(table, piece), cursor=cursor)
        for name, values in result.columns.items():
            np.testing.assert_allclose(values, whole[name][piece], rtol=1e-9, atol=1e-13)
        cursor = result.cursor


def test_one_row_at_a_time_after_training(model):
    table = market()
    whole, position = model.predict(table), {"start": "after_training"}
    for row in range(380, 440):
        result = model.predict(rows(table, slice(row, row + 1)), **position)
        np.testing.assert_allclose(
            [values[0] for values in result.columns.values()],
            [values[row] for values in whole.columns.values()],
            rtol=1e-9,
            atol=1e-13,
        )
        position = {"cursor": result.cursor}


@settings(max_examples=25)
@given(row=st.integers(0, 439), seed=st.integers(1, 99), missing=st.booleans())
def test_nothing_later_nor_its_own_response_changes_a_prediction(model, row, seed, missing):
    table, other = market(), market(seed)
    changed = {name: np.concatenate([values[: row + 1], other[name][row + 1 :]]) for name, values in table.items()}
    changed["stock"][row] = np.nan if missing else 55.0
    before, after = model.predict(table, expected_shortfall=[0.05]), model.predict(changed, expected_shortfall=[0.05])
    for name in before.columns:
        known = slice(row if name in OWN_ROW else row + 1)
        np.testing.assert_allclose(after[name][known], before[name][known], rtol=1e-10, atol=1e-14)


def test_bad_cursors_are_refused(model):
    table, spec, _ = two_regimes(n_rows=100)
    foreign = asaem.select(table, true_spec(spec), search=QUICK).predict(table).cursor
    own, later = model.predict(rows(market(), slice(100))).cursor, rows(market(), slice(100, 110))
    state = json.loads(base64.urlsafe_b64decode(own[3:] + "=="))
    state["sequences"]["A"]["filtered"][0] = [0.0, 0.0]
    forged = "v1." + base64.urlsafe_b64encode(json.dumps(state).encode()).decode().rstrip("=")
    for cursor, message in (
        (foreign, "another model"),
        (own[:-9], "not a cursor"),
        ("v2." + own[3:], "not a cursor"),
        (forged, "not a cursor"),
        ("v1.é", "not a cursor"),
    ):
        with pytest.raises(asaem.InputError, match=message):
            model.predict(later, cursor=cursor)
    with pytest.raises(asaem.InputError, match="'date', row 1: it is not later"):
        model.predict(rows(market(), slice(99, 110)), cursor=own)
    assert (
        asaem.Model.from_json(model.to_json()).predict(later, cursor=own).cursor
        == model.predict(later, cursor=own).cursor
    )


def test_what_might_be_a_slip_is_not_passed_over(model):
    later = rows(market(), slice(400, 402))
    assert "'C' were not seen before" in model.predict(later | {"ticker": ["A", "C"]}, start="after_training").notes[0]
    later["stok"] = later.pop("stock")
    assert "no column for the response 'stock'" in model.predict(later).notes[0]
    with pytest.raises(asaem.InputError, match=r"no column 'stock'. Did you mean 'stok'"):
        model.decode(later)
    assert "q0.25" in model.predict(later, quantiles=np.array([0.25]), expected_shortfall=0.1).columns
