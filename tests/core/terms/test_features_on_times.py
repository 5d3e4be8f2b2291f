"""A file's epochs are read as times, and a feature on them still gets the numbers."""

import numpy as np
import polars as pl
import pytest

import asaem

RNG = np.random.default_rng(0)
SECONDS = 1_700_000_000 + 3600 * np.arange(200)
X, Y = RNG.standard_normal((2, 200))
SEARCH = {"threads": 1}


@pytest.mark.parametrize("per_second", [1, 1000])
@pytest.mark.parametrize(
    "feature",
    [
        {"kind": "product", "columns": ["timestamp", "x"]},
        {"kind": "log", "columns": "timestamp"},
        {"kind": "rolling_mean", "columns": "timestamp", "window": 3},
        {"kind": "positive_part", "columns": "timestamp", "origins": [1_700_300_000]},
    ],
    ids=lambda feature: feature["kind"],
)
def test_it_fits_and_predicts_as_on_the_numbers(tmp_path, feature, per_second):
    numbers = pl.DataFrame({"timestamp": per_second * SECONDS, "x": X, "y": Y})
    numbers.write_csv(tmp_path / "rows.csv")
    times = asaem.read_table(tmp_path / "rows.csv").frame
    assert times["timestamp"].dtype == pl.Datetime
    feature = feature | {"name": "made"} | {key: [per_second * feature[key][0]] for key in {"origins"} & set(feature)}
    spec = {"response": "y", "states": 1, "features": [feature], "emission": {"always": ["made"]}}
    model, expected = (asaem.select(rows, spec, search=SEARCH) for rows in (times, numbers))
    means = expected.predict(numbers)["mean"]
    for own in (model, asaem.refit(model, numbers), asaem.Model.from_json(model.to_json())):
        for rows in (times, numbers):
            assert own.predict(rows)["mean"] == pytest.approx(means, abs=1e-6, nan_ok=True)
    scores = [asaem.evaluate(rows, spec, train={"rows": 150}, search=SEARCH).scores[0] for rows in (times, numbers)]
    assert scores[0].log_score == pytest.approx(scores[1].log_score, abs=1e-6)


def test_times_that_are_not_the_order_can_be_both_numbers_and_dates():
    days = pl.Series(RNG.integers(-3000, 0, 200)).cast(pl.Date)
    rows = pl.DataFrame({"t": np.arange(200), "born": days, "x": X, "y": Y})
    features = [{"kind": "product", "columns": ["born", "x"]}, {"kind": "day_of_week", "columns": "born"}]
    spec = {"response": "y", "order": "t", "states": 1, "features": features}
    model = asaem.select(rows, spec | {"emission": {"always": ["born*x", "day_of_week"]}}, search=SEARCH)
    assert model.decode(rows).log_likelihood == pytest.approx(model.log_likelihood)


@pytest.mark.parametrize("times", [pl.from_epoch(pl.Series(SECONDS)), 1000 + 0.1 * np.arange(200)])
def test_even_steps_are_no_covariate(times):
    features = [{"kind": "distance", "columns": ["at"], "name": "step"}]
    spec = {"response": "y", "states": 1, "features": features, "emission": {"always": ["step"]}}
    model = asaem.select({"at": times, "y": Y}, spec, search=SEARCH)
    assert not model.emission_terms
    assert "'step' is constant but for rounding" in " ".join(model.notes)


def test_local_times_that_repeat_in_autumn_get_a_note():
    instants = pl.from_epoch(pl.Series(1_698_500_000 + 900 * np.arange(200))).dt.replace_time_zone("UTC")
    local = instants.dt.convert_time_zone("Europe/Berlin").dt.replace_time_zone(None)
    model = asaem.select({"at": local, "y": Y}, {"response": "y", "states": 1}, search=SEARCH)
    assert "when clocks go back" in " ".join(model.notes)
