"""Which rows are earlier, which are trained on, and that a value means the same whatever is sent with it."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asaem

N_ROWS = 96
HOURS = pd.date_range("2024-03-04", periods=N_ROWS, freq="h")
SECONDS = (HOURS - pd.Timestamp(0)) // pd.Timedelta("1s")
PRICES = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.01, 0.005, N_ROWS)))
RETURNS = {"features": [{"kind": "log_return", "columns": "y"}]}
TIMES = {
    "epoch": {"timestamp": SECONDS},
    "iso": {"at": HOURS.strftime("%Y-%m-%dT%H:%M")},
    "two that agree": {"opened": HOURS, "closed": HOURS + pd.Timedelta("59min")},
    "clock": {"date": HOURS.strftime("%Y-%m-%d"), "time": HOURS.strftime("%H:%M")},
    "hour": {"date": HOURS.normalize(), "hour": HOURS.hour},
    "zoned": {"at": HOURS.tz_localize("UTC").tz_convert("America/New_York")},
    "periods": {"at": HOURS.to_period()},
}


def fit(table, train=None, **spec):
    spec = {"response": "y", "states": 1, "prior": "none", **spec}
    return asaem.select(table, spec, train=train, search={"threads": 1})


def emission(model):
    return model.to_dict()["parameters"]["emission"][0]


@pytest.mark.parametrize(
    "times", [*TIMES.values(), {"q": pd.period_range("1990", periods=N_ROWS, freq="Q").astype(str)}]
)
def test_newest_first_rows_are_modelled_forwards(times):
    model = fit(pd.DataFrame({**times, "y": PRICES})[::-1], **RETURNS)
    assert emission(model)["intercept"] == pytest.approx(np.diff(np.log(PRICES)).mean())


@pytest.mark.parametrize("way", TIMES)
@pytest.mark.parametrize(("until", "n_rows"), [("2024-03-06T00:00", 49), ("2024-03-06T05:30", 54), ("2024-03-06", 72)])
def test_no_row_after_until_is_trained_on(way, until, n_rows):
    order = {"order": "opened"} if "opened" in TIMES[way] else {}
    assert fit(pd.DataFrame({**TIMES[way], "y": PRICES}), {"until": until}, **order).n_observations == n_rows


def test_an_order_that_cannot_be_told_is_noted():
    shuffled = np.random.default_rng(0).permutation
    model = fit({"ordered": shuffled(HOURS), "shipped": shuffled(HOURS), "y": PRICES})
    assert any("'ordered' looks like a time" in note for note in model.notes)


def test_stacked_series_name_the_column_that_separates_them():
    table = {"date": np.tile(HOURS[:48], 2), "ticker": np.repeat(["A", "B"], 48), "y": PRICES}
    assert any("'ticker'" in note and "spec.sequence" in note for note in fit(table).notes)
    assert not any("repeat" in note for note in fit(table, sequence="ticker").notes)


def test_distance_counts_days_and_a_duration_seconds():
    gaps = np.random.default_rng(0).integers(1, 9, N_ROWS)
    times = pd.Timestamp("2024") + pd.to_timedelta(np.cumsum(gaps), "D")
    table = pd.DataFrame({"at": times, "wait": pd.to_timedelta(gaps, "s"), "y": 2.0 * gaps + 1e-4 * PRICES})
    for term in ("at_distance", "wait"):
        model = fit(table, features=[{"kind": "distance", "columns": "at"}], emission={"always": [term]})
        assert emission(model)["coefficients"][term] == pytest.approx(2.0, abs=0.01)


def test_numbers_go_on_standing_for_what_is_read_as_a_time(tmp_path):
    pd.DataFrame({"timestamp": SECONDS, "y": PRICES}).to_csv(tmp_path / "bars.csv", index=False)
    frame = asaem.read_table(tmp_path / "bars.csv").frame
    model = fit(frame, {"until": int(SECONDS[49])}, order="timestamp", emission={"always": ["timestamp"]})
    line = np.polyval(np.polyfit(np.arange(50), PRICES[:50], 1), [50, 51])
    cursor = None
    for row, time in enumerate([int(SECONDS[50]), HOURS[51].isoformat()]):
        result = model.predict({"timestamp": [time]}, cursor=cursor, start=None if cursor else "after_training")
        assert result["mean"] == pytest.approx(line[row])
        cursor = result.cursor
    with pytest.raises(asaem.InputError, match="not later"):
        model.predict({"timestamp": [int(SECONDS[51])]}, cursor=cursor)


def test_a_model_of_numeric_times_takes_them_as_times():
    model = fit({"timestamp": SECONDS, "y": PRICES}, {"rows": 50}, order="timestamp")
    assert model.predict({"timestamp": HOURS[50:]}, start="after_training").cursor
    with pytest.raises(asaem.InputError, match="not later"):
        model.predict({"timestamp": HOURS[49:]}, start="after_training")


@pytest.fixture(scope="module")
def feed_model():
    rng = np.random.default_rng(1)
    table = {"at": HOURS, "y": PRICES, "open": rng.random(N_ROWS) < 0.5, "desk": rng.choice(["1", "2", "x"], N_ROWS)}
    features = [{"kind": "distance", "columns": "at"}, {"kind": "day_of_week", "columns": "at"}]
    table["at"] = HOURS[0] + pd.to_timedelta(np.cumsum(rng.integers(1, 9, N_ROWS)), "h")
    return fit(table, features=features, emission={"always": ["at_distance", "day_of_week", "open", "desk"]})


FLAGS, DESKS = st.sampled_from([True, False, 1, 0, None]), st.sampled_from([1, 2.0, "x", "2"])


@settings(max_examples=40)
@given(
    st.sampled_from([-5, 0, 9]),
    st.booleans(),
    st.lists(
        st.tuples(st.sampled_from([1, 12, 24]), FLAGS, DESKS),
        min_size=2,
        max_size=6,
    ),
)
def test_a_value_does_not_depend_on_the_rows_sent_with_it(feed_model, offset, as_text, rows):
    midnight = datetime.datetime(2025, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=offset)))
    times = [midnight + datetime.timedelta(hours=int(hours)) for hours in np.cumsum([0, *(row[0] for row in rows)])]
    records = [
        {"at": time.isoformat() if as_text else time, "open": flag, "desk": desk}
        for time, (_, flag, desk) in zip(times, rows, strict=False)
    ]
    result, means = feed_model.predict(records[:1], start="after_training"), []
    for record in records[1:]:
        result = feed_model.predict([record], cursor=result.cursor)
        means.append(result["mean"][0])
    assert means == pytest.approx(feed_model.predict(records, start="after_training")["mean"][1:], rel=1e-12)
