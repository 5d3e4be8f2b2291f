"""Which rows are earlier, which are trained on, and that a value means the same whatever is sent with it."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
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
    "epoch as text": {"ts": SECONDS.astype(str)},
    "epoch and its day": {"date": HOURS.normalize(), "unix": SECONDS},
    "epoch and a constant": {"expiry": "2024-06-28", "timestamp": SECONDS},
    "loosely named epoch": {"window_start": SECONDS},
    "loosely named clock": {"date": HOURS.normalize(), "Start Time": HOURS.strftime("%H:%M:%SZ")},
    "clock in digits": {"date": HOURS.strftime("%Y%m%d"), "time": HOURS.strftime("%H%M%S")},
    "share of the day": {"date": HOURS.normalize(), "time": HOURS.hour / 24},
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


@pytest.mark.parametrize("way", [way for way in TIMES if way != "loosely named epoch"])
@pytest.mark.parametrize(("until", "n_rows"), [("2024-03-06T00:00", 49), ("2024-03-06T05:30", 54), ("2024-03-06", 72)])
def test_no_row_after_until_is_trained_on(way, until, n_rows):
    order = {"order": "opened"} if "opened" in TIMES[way] else {}
    assert fit(pd.DataFrame({**TIMES[way], "y": PRICES}), {"until": until}, **order).n_observations == n_rows


@pytest.mark.parametrize("until", ["2024Q1", "2024-03", pd.Period("2024Q1")])
def test_until_takes_a_period_whole(until):
    assert fit({"at": pd.date_range("2024", periods=N_ROWS), "y": PRICES}, {"until": until}).n_observations == 91


@pytest.mark.parametrize("frequency", ["Q", "Q-MAR", "M", "Y", "W", "D", "h"])
def test_periods_survive_parquet(tmp_path, frequency):
    periods = pd.period_range("2023-05-17", periods=5, freq=frequency)
    pd.DataFrame({"at": periods, "y": range(5)})[::-1].to_parquet(tmp_path / "data", index=False)
    assert list(map(pd.Timestamp, asaem.read_table(tmp_path / "data").frame["at"])) == list(periods.start_time)


def test_an_index_of_spelled_dates_and_a_panel_s_years_order_the_rows():
    assert fit(pd.DataFrame({"y": PRICES}, HOURS.astype(str))[::-1]).spec.order == "date"
    panel = {"fyear": np.tile(np.arange(2020, 1972, -1), 2), "firm": np.repeat(["A", "B"], 48), "y": PRICES}
    assert fit(panel, sequence="firm").spec.order == "fyear"


@pytest.mark.parametrize(
    "unused",
    [
        {"paid": [HOURS[0], None] * 48},
        {"timestamp": np.full(N_ROWS, np.inf)},
        {"": HOURS[::-1]},
        {"time_left": 1800 - np.arange(N_ROWS)},
        {"start_price": 45_000 - np.arange(N_ROWS)},
    ],
)
def test_a_time_that_cannot_order_the_rows_stops_no_job(unused):
    assert fit({**unused, "y": PRICES}).spec.order is None


def test_arrow_keeps_its_levels_and_may_hold_anything_unused():
    levels = pd.Categorical(["low", "high"] * 48, ["low", "mid", "high"], ordered=True)
    table = pa.table({"y": PRICES, "size": pa.array(levels), "span": [pa.MonthDayNano([1, 1, 1])] * N_ROWS})
    document = fit(table, emission={"always": ["size"]}).to_dict()
    assert (document["levels"], document["unseen_levels"]) == ({"size": ["low", "high"]}, {"size": ["mid"]})


def test_a_repeated_code_is_an_outlier():
    assert any("-9999 is" in note for note in fit({"y": np.append(np.tile(PRICES, 2), [-9999] * 6)}).notes)


def test_an_order_that_cannot_be_told_is_noted():
    shuffled = np.random.default_rng(0).permutation
    model = fit({"ordered": shuffled(HOURS), "shipped": shuffled(HOURS), "y": PRICES})
    assert any("'ordered' looks like a time" in note for note in model.notes)


@pytest.mark.parametrize("times", [HOURS, SECONDS])
def test_stacked_series_name_the_column_that_separates_them(times):
    table = {"date": np.tile(times[:48], 2), "ticker": np.repeat(["A", "B"], 48), "y": PRICES}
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
