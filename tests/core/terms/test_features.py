"""The features with a memory of their own, and the others that the recipes for returns need."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asaem
from tests.support.fitting import prepared
from tests.support.simulated import vendor_prices

FEATURES = [
    {"kind": "log_return", "columns": ["Close", "P0", "P1"], "over_gaps": True},
    {"kind": "abs", "columns": "Close"},
    {"kind": "square", "columns": "P0"},
    {"kind": "positive_part", "columns": "Close"},
    {"kind": "negative_part", "columns": "Close"},
    {"kind": "ewm_mean", "columns": "Close_abs", "half_life": 3, "lag": 1},
    {"kind": "ewm_mean", "columns": "Close_negative", "half_life": 7.5, "lag": 2, "initial": 0.01},
    {"kind": "log", "columns": "Close_abs_ewm3_lag1", "name": "level", "shift": 0.001},
    {"kind": "mean", "columns": ["P0", "P1"], "weights": [1, 3]},
    {"kind": "sum", "columns": ["Close", "mean"], "weights": [1, -0.5]},
    {"kind": "rolling_mean", "columns": "sum", "window": 3, "lag": 4},
    {"kind": "ratio", "columns": ["Close_negative_ewm7.5_lag2", "Close_abs_ewm3_lag1"], "name": "share"},
    {"kind": "range", "columns": ["High", "Low"]},
    {"kind": "lag", "columns": "range"},
    {"kind": "day_of_week", "columns": "Date"},
]
SPEC = {
    "response": "Close",
    "features": FEATURES,
    "states": 1,
    "missing_covariates": "mean",
    "emission": {"always": ["mean", "sum_mean3_lag4", "day_of_week"]},
    "dispersion": {"always": ["level", "share", "range_lag1"]},
}


def gappy(n_rows=240, seed=0):
    table = vendor_prices(n_rows, 2, seed)
    table["Close"][[30, 31, 100]] = table["P0"][:20] = table["P1"][[10, 50]] = np.nan
    table["Low"][60] = 0
    return table


def rows(table, selection):
    return {name: values[selection] for name, values in table.items()}


def two_tickers():
    pair = [gappy(120, seed) | {"ticker": np.full(120, name)} for seed, name in enumerate("AB")]
    return {name: np.stack([one[name] for one in pair], axis=1).ravel() for name in pair[0]}


@pytest.fixture(scope="module")
def model():
    return asaem.select(two_tickers(), SPEC | {"sequence": "ticker"}, search={"threads": 1})


def test_they_are_what_pandas_computes():
    table = pd.DataFrame(gappy())
    found = prepared(table, SPEC)[0].table
    own, first, second = (np.log(table[name].dropna()).diff().reindex(table.index) for name in ("Close", "P0", "P1"))
    size = own.abs().ewm(halflife=3, ignore_na=True).mean().shift(1)
    falls = pd.concat([pd.Series([0.01]), (-own).clip(lower=0)]).ewm(halflife=7.5, adjust=False, ignore_na=True).mean()
    falls = np.append(0.01, falls[:-2])
    mean = (first.fillna(0) + 3 * second.fillna(0)) / (first.notna() + 3 * second.notna())
    expected = {
        "Close": own,
        "P0_square": first**2,
        "Close_positive": own.clip(lower=0),
        "level": np.log(size + 0.001),
        "share": falls / size,
        "mean": mean,
        "sum_mean3_lag4": (own - 0.5 * mean).rolling(3).mean().shift(4),
        "range": np.log(table["High"] / table["Low"].replace(0, np.nan)),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found.numbers(name), values, atol=1e-12, err_msg=name)
    assert found.labels("day_of_week").to_list() == table["Date"].dt.day_name().tolist()


@settings(max_examples=10)
@given(cuts=st.sets(st.integers(1, 239), max_size=8))
def test_pieces_with_cursors_equal_one_batch(model, cuts):
    table, cursor, edges = two_tickers(), None, [0, *sorted(cuts), 240]
    whole = model.predict(table)
    for piece in map(slice, edges, edges[1:]):
        result = model.predict(rows(table, piece), cursor=cursor)
        for name, values in result.columns.items():
            np.testing.assert_allclose(values, whole[name][piece], rtol=1e-9, atol=1e-13)
        cursor = result.cursor


def test_the_cursor_does_not_grow_and_is_checked():
    model, long = asaem.select(gappy(), SPEC, search={"threads": 1}), gappy(5000)
    early, late = (model.predict(rows(long, slice(count))).cursor for count in (200, 5000))
    assert len(late) == pytest.approx(len(early), abs=30)
    with pytest.raises(asaem.InputError, match="not a cursor"):
        model.predict(rows(long, [300]), cursor=early[:-12])


def test_simulated_paths_feed_back_as_real_rows_would(model):
    """Each path's residuals are then exactly the draws, whatever the features made of the path."""
    table = vendor_prices(160, 2, seed=5) | {"ticker": np.full(160, "C")}
    future, residuals = rows(table, slice(130, None)), []
    for document in (model.to_dict(), model.to_dict()):
        document["parameters"]["emission"][0]["dispersion"]["coefficients"]["level"] += 0.05 * len(residuals)
        changed = asaem.Model(document)
        cursor = changed.predict(rows(table, slice(130))).cursor
        returns = changed.simulate(future, cursor=cursor, seed=3)["response"]
        seen = changed.predict(future | {"Close": table["Close"][129] * np.exp(np.cumsum(returns))}, cursor=cursor)
        residuals.append((returns - seen["mean"]) / np.sqrt(seen["variance"]))
    np.testing.assert_allclose(*residuals, atol=1e-8)
    assert residuals[0].std() == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        ({"kind": "ewm_mean", "columns": "P0"}, "half_life: 'ewm_mean' needs it"),
        ({"kind": "abs", "columns": "P0", "lag": 1}, "Add a 'lag' feature"),
        ({"kind": "range", "columns": "High"}, "needs a list of two"),
        ({"kind": "mean", "columns": ["P0", "P1"], "weights": [1]}, "a weight for each"),
        ({"kind": "mean", "columns": ["P0", "P1"], "weights": [1, -1]}, "must be positive"),
        ({"kind": "log_return", "columns": "P0", "lag": 2, "over_gaps": True}, "needs a lag of 1"),
        ({"kind": "day_of_week", "columns": "P0"}, "takes dates, and 'P0' holds number"),
        ({"kind": "ewm_mean", "columns": "Close", "half_life": 2, "name": "x"}, "'x' holds its own row's response"),
    ],
)
def test_refusals(feature, message):
    with pytest.raises(asaem.InputError, match=message):
        prepared(gappy(), {"response": "Close", "features": [feature], "candidates": ["x"]})


def test_a_live_feed_of_lists_equals_one_batch_whichever_process_opens_its_cursor():
    table = gappy()
    model = asaem.select(table, SPEC, search={"threads": 1})
    whole, cursor = model.predict(table), model.predict(rows(table, slice(97))).cursor
    for row in range(97, 104):
        day = {name: [str(values[row]) if name == "Date" else values[row].item()] for name, values in table.items()}
        result, elsewhere = (one.predict(day, cursor=cursor) for one in (model, asaem.Model(model.to_dict())))
        for name, values in result.columns.items():
            np.testing.assert_allclose(values, whole[name][row], rtol=1e-9, atol=1e-13)
        cursor = result.cursor
        assert cursor == elsewhere.cursor
