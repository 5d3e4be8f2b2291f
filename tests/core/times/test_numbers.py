"""Numbers and labels that a file's reader takes for times, or must not, and the models that were made on them."""

import numpy as np
import pandas as pd
import pytest

import asaem

N_ROWS = 60
RANDOM = np.random.default_rng(0)
HOURS = pd.Timestamp("2024-03-04") + pd.to_timedelta(np.cumsum(RANDOM.integers(1, 4, N_ROWS)), "h")
SECONDS = np.asarray((HOURS - pd.Timestamp(0)) // pd.Timedelta("1s"))
Y = np.round(RANDOM.normal(size=N_ROWS) + 4 * (np.arange(N_ROWS) // 10 % 2), 4)


@pytest.fixture
def read(tmp_path):
    def read(columns, rows=slice(None)):
        pd.DataFrame({**columns, "y": Y})[rows].to_csv(tmp_path / "data.csv", index=False)
        return asaem.read_table(tmp_path / "data.csv").frame

    return read


def fit(table, **spec):
    spec = {"response": "y", "states": 1, "prior": "none", **spec}
    return asaem.select(table, spec, train={"rows": 50}, search={"threads": 1, "epochs": 1})


def later(model, rows):
    return model.predict(rows, start="after_training")["mean"]


def without(model, *fields):
    return asaem.Model({name: value for name, value in model.to_dict().items() if name not in fields})


def term(name, *features):
    return {"features": list(features), "emission": {"always": [name]}}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cpu_time", RANDOM.integers(2e8, 3e9, N_ROWS)),
        ("sales_per_day", RANDOM.integers(1.6e9, 1.7e9, N_ROWS)),
        ("revenue_to_date", RANDOM.integers(2e4, 5e4, N_ROWS)),
        ("date", 23_000 + np.arange(N_ROWS)),  # Stata's 2022, and Excel's 1962
        ("cohort", np.tile(["2023Q1", "2022Q3"], N_ROWS // 2)),
        ("season", [f"{year}-{(year + 1) % 100:02}" for year in range(1960, 2020)]),
    ],
)
def test_amounts_and_labels_stay_as_written(read, name, values):
    assert read({name: values})[name].to_list() == list(values)


@pytest.mark.parametrize(
    ("values", "spec"),
    [
        (HOURS.strftime("%Y%m%d%H").astype(int), term("time")),
        (SECONDS, term("time_bin", {"kind": "bins", "columns": "time", "edges": [int(SECONDS[25])]})),
        (SECONDS, term("time", {"kind": "difference", "columns": "time"})),
        (SECONDS, term("time_lag1", {"kind": "lag", "columns": "time"})),
    ],
)
def test_models_and_requests_of_numbers_hold_for_times(read, values, spec):
    numbers, rows = pd.DataFrame({"time": values, "y": Y}), read({"time": values}, slice(50, None))
    model = fit(numbers, **spec, order="time") if not spec["features"] else fit(numbers, **spec)
    expected = later(model, numbers[50:])
    if spec["features"]:
        assert later(fit(read({"time": values}), **spec), rows) == pytest.approx(expected, abs=1e-4)
    else:
        stored = without(model, "times", "training_cursor")
        assert stored.predict(rows)["mean"] == pytest.approx(expected)


def test_a_distance_of_unknown_unit_is_not_taken_for_days(read):
    model = fit({"time": SECONDS, "y": Y}, **term("time_distance", {"kind": "distance", "columns": "time"}))
    with pytest.raises(asaem.InputError, match="`text`"):
        without(model, "times", "training_cursor").predict(read({"time": SECONDS}))


@pytest.mark.parametrize("labels", [["2024Q1", "2024Q2"], [1_700_000_000, 1_700_090_000]])
def test_a_sequence_goes_on_when_its_label_is_read_as_a_time(read, labels):
    table = pd.DataFrame({"period": np.repeat(labels, [20, 40]), "y": Y})
    model = fit(table, sequence="period", states=2)
    assert later(model, read(table, slice(50, None))) == pytest.approx(later(model, table[50:]))


@pytest.mark.parametrize("clock", [HOURS.strftime("%H:%M"), HOURS.hour * 10_000])
def test_a_model_of_joined_times_takes_the_day_and_the_clock(read, clock):
    columns = {"Date": HOURS.strftime("%Y-%m-%d"), "Time": clock}
    model = fit(read(columns), states=2)
    expected = later(model, read(columns, slice(50, None)))
    assert later(model, pd.DataFrame({**columns, "y": Y})[:49:-1])[::-1] == pytest.approx(expected)
    with pytest.raises(asaem.InputError, match="not later"):
        later(model, read(columns, slice(49, 50)))
