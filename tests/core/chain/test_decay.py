"""Chains that forget, gaps that end a sequence, sequences of several columns, and rows far from the training rows."""

import functools
import re

import numpy as np
import pytest

import asaem
from tests.support.fitting import prepared
from tests.support.simulated import true_spec, two_regimes, uneven_times

ONE_EPOCH = {"threads": 1, "epochs": 1}
DECAYING = {"response": "y", "states": 2, "transition": {"decay": True}}
TABLE = uneven_times(0)


@functools.cache
def fitted():
    return asaem.select(TABLE, DECAYING, search=ONE_EPOCH)


def after(days, y=None):
    return {"time": [TABLE["time"][-1] + np.timedelta64(round(86_400 * one), "s") for one in days], "y": y or [None]}


@pytest.mark.slow
def test_the_intervals_of_the_half_life_and_of_a_move_cover_the_truth():
    hits = []
    for seed in range(60):
        model = asaem.select(uneven_times(seed), DECAYING, search=ONE_EPOCH)
        estimate, move = model.to_dict()["estimates"][-1], model.transitions(after([0, 6], [0, 0]), intervals=True)
        assert estimate["name"] == "half_life"
        hits.append([estimate["lower"] < 6 < estimate["upper"]])
        hits[-1].append(move["transition_1_0_lower"][1] < (0.1 + 0.7) / 2 < move["transition_1_0_upper"][1])
    assert (np.sum(hits, axis=0) >= 52).all()
    assert estimate["upper"] / estimate["lower"] < 3
    assert move["transition_1_0_upper"][1] - move["transition_1_0_lower"][1] < 0.25


def test_rows_far_apart_are_independent():
    model = fitted()
    near, far = ([model.predict(after([1, days], [y, None]))["predicted_1"][1] for y in (-1, 4)] for days in (1.1, 500))
    assert near[1] - near[0] > 0.7
    assert far == pytest.approx([model.to_dict()["parameters"]["initial"][1]] * 2, abs=1e-12)
    assert model.criteria["bic"] < asaem.select(TABLE, {"response": "y", "states": 2}).criteria["bic"] - 20
    assert re.search(r"half-life of [\d.]+ days", repr(model))


def test_the_order_column_is_read_in_the_half_lifes_units_or_refused():
    seconds = TABLE["time"].astype("datetime64[s]").astype(np.int64)
    for numbers in (seconds, 1000 * seconds, seconds / 86_400 + 25_569):
        assert fitted().decode(TABLE | {"time": numbers}).log_likelihood == pytest.approx(fitted().log_likelihood)
    by_hours, by_epoch = (
        asaem.select(TABLE | {"time": numbers}, DECAYING | {"order": "time"}, search=ONE_EPOCH)
        for numbers in ((seconds - seconds[0]) / 3600, seconds)
    )
    assert by_epoch.decode(TABLE).log_likelihood == pytest.approx(by_epoch.log_likelihood)
    assert "days" not in repr(by_hours)
    for model, times, message in (
        (fitted(), np.arange(1500), "trained on times, and this number is none"),
        (by_hours, TABLE["time"], "holds times, and the model's half-life is in plain numbers"),
        (by_epoch, 1000 * seconds, "holds epoch milliseconds, and the model's half-life is in epoch seconds"),
    ):
        for use in (model.decode, model.predict, model.simulate, model.transitions, model.segments):
            with pytest.raises(asaem.InputError, match=message):
                use(TABLE | {"time": times})


def test_a_horizon_takes_the_usual_step_and_says_so():
    model, step = fitted(), np.median(np.diff(TABLE["time"]) / np.timedelta64(1, "D"))
    ahead = model.forecast(horizon=2)
    assert ahead["mean"] == pytest.approx(model.forecast(after([step, 2 * step], [0, 0]))["mean"], abs=1e-4)
    assert "the usual one is taken" in ahead.notes[0]
    with pytest.raises(asaem.InputError, match="no column 'time'"):
        model.predict({"y": [1.0]})


def test_the_number_of_states_is_searched_with_a_decay():
    model = asaem.select(TABLE, DECAYING | {"states": [1, 2, 3]}, search={"threads": 2}, average=3)
    assert (model.n_states, model.n_parameters) == (2, 8)
    assert asaem.refit(model, TABLE).log_likelihood == pytest.approx(model.log_likelihood, abs=1e-2)


def test_a_gap_is_as_a_column_that_marks_the_sequences():
    pieces = np.cumsum(np.diff(TABLE["time"], prepend=TABLE["time"][0]) > np.timedelta64(36, "h"))
    spec = {"response": "y", "states": 2, "features": [{"kind": "lag", "columns": "y"}], "candidates": ["y_lag1"]}
    by_gap = asaem.select(TABLE, spec | {"max_gap": "PT36H"}, search=ONE_EPOCH)
    by_column = asaem.select(TABLE | {"piece": pieces}, spec | {"sequence": "piece"}, search=ONE_EPOCH)
    assert by_gap.to_dict()["parameters"] == by_column.to_dict()["parameters"]
    again = asaem.Model.from_json(by_gap.to_json())
    assert again.segments(TABLE)["n_rows"].tolist() == by_column.segments(TABLE | {"piece": pieces})["n_rows"].tolist()
    backtest = asaem.evaluate(TABLE, spec | {"max_gap": "PT36H"}, train={"rows": 1000}, search=ONE_EPOCH)
    assert backtest.scores[0].log_score > backtest.scores[1].log_score


def test_a_step_of_exactly_the_gap_goes_on_and_any_number_of_gaps_leaves_a_cursor():
    times = np.datetime64("2024-03-01T00:00") + np.cumsum(np.resize([10, 10, 11], 4500)).astype("timedelta64[m]")
    table, spec = {"time": times, "y": np.resize(TABLE["y"], 4500)}, {"response": "y", "states": 2, "max_gap": "PT10M"}
    assert prepared(table, spec)[0].opens.sum() == 1501
    assert asaem.select(table, spec, search=ONE_EPOCH).predict(table).cursor


def test_several_columns_mark_a_sequence_together():
    table = {"a": ["x/y", "x", "x", "x", "x", "x"] * 9, "b": ["z", "y/z", "CG", "CG", "H", "H"] * 9}
    table |= {"strand": ["+", "+", "+", "-", None, "-"] * 9, "y": TABLE["y"][:54]}
    sequence = ["A", "b", {"column": "strand", "unless": {"b": "CG"}}]
    model = asaem.select(table, {"response": "y", "states": 1, "sequence": sequence, "candidates": "all"})
    segments = model.segments(table)
    assert segments["sequence"].tolist() == ["x%2Fy/z/+", "x/y%2Fz/+", "x/CG/", "x/H/", "x/H/-"]
    assert (segments["n_rows"].tolist(), segments["chrom"][0]) == ([9, 9, 18, 9, 9], "x/y")


def test_a_sample_is_spread_out_and_fair_to_a_rare_kind():
    rows = np.arange(40_000)
    table = {"chrom": rows // 20_000, "kind": rows % 20 == 0, "at": rows, "y": np.resize(TABLE["y"], 40_000)}
    spec = {"response": "y", "sequence": ["chrom", "kind"], "order": "at", "states": 2}
    training = prepared(table, spec, train={"sample": 6000})[0]
    places = training.table.numbers("at")
    assert (len(places), training.table.numbers("kind").sum(), places.max()) == (6000, 2000, 39_999)
    assert np.diff(places)[~training.opens[1:]].max() == 20
    assert "sample of 6,000 rows" in training.notes[-1]


@pytest.mark.parametrize("later_columns", [["kind"], ["kind", "read"]])
def test_a_small_sample_shrinks_its_stretches_to_stay_fair(later_columns):
    rows = np.arange(40_000)
    kinds = np.where((rows > 5000) & (rows < 6000), 4, rows % 4)
    table = {
        "chrom": rows // 20_000,
        "kind": kinds,
        "read": rows // 200,
        "at": rows,
        "y": np.resize(TABLE["y"], 40_000),
    }
    spec = {"response": "y", "sequence": ["chrom", *later_columns], "order": "at", "states": 2}
    sample = prepared(table, spec, train={"sample": 1000})[0].table
    assert np.bincount(sample.numbers("kind").astype(int)).tolist() == [200] * 5
    assert len(np.unique(sample.numbers("at"))) == 1000
    assert sample.numbers("chrom").mean() == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"max_gap": 3}, "give an ISO 8601 duration"),
        ({"max_gap": "P3D", "order": "at"}, "give a number"),
        ({"max_gap": "soon"}, "a positive number or, for times"),
        ({"max_gap": -1}, "a positive number or, for times"),
        ({"transition": {"decay": True, "forbid": "backward"}}, "no move can be forbidden"),
        ({"initial": "stationary"}, "'estimated' or 'uniform'"),
        ({"sequence": ["at", "y"]}, "'y' is the response"),
        ({"sequence": []}, "a list of columns"),
        ({"sequence": "time"}, "needs a date column, or spec.order"),
    ],
)
def test_what_makes_no_sense_is_refused(more, message):
    with pytest.raises(asaem.InputError, match=message):
        asaem.select(TABLE | {"at": np.arange(1500)}, DECAYING | more)


def test_a_covariate_far_outside_its_training_range_gets_a_note():
    table, spec, _ = two_regimes()
    model = asaem.select(table, true_spec(spec), search=ONE_EPOCH)
    assert model.decode(table).notes == model.predict({"x0": [4.0], "x1": [-4.0], "y": [0.0]}).notes == []
    far = {"x0": [0.0, 0.0], "x1": [0.0, 40.0], "y": [0.0, 0.0]}
    for use in (model.decode, model.predict, model.forecast, model.simulate, model.transitions):
        assert "Row 2 has x1 = 40" in use(far).notes[0]
    assert "'x0' lie(s) far outside" in model.predict({"x0": [-9.0], "x1": [0.0], "y": [0.0]}).notes[0]
