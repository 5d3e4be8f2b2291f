"""Smooth and cyclic terms."""

import numpy as np
import polars as pl
import pytest
from scipy import interpolate, optimize

import asaem
from asaem.spec import Feature
from asaem.tables.frames import as_table
from asaem.terms.curves import Spline
from asaem.terms.feature_program import with_features
from tests.support import plain
from tests.support.fitting import QUICK, fitter_for
from tests.support.simulated import state_path
from tests.support.wide import rough_fit

SPLINE = {"kind": "spline", "columns": "x"}
ONE_CURVE = {"response": "y", "states": 1, "features": [SPLINE], "emission": {"always": ["x_spline"]}}


def wave(seed, n_rows=400):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n_rows)
    return {"x": x, "y": np.sin(6 * x) + 0.5 * rng.standard_normal(n_rows)}


def seasons(seed, n_rows=1500):
    """A yearly wave in the mean, and moves that are likeliest at a middling x."""
    rng, days = np.random.default_rng(seed), np.arange(n_rows)
    x, logits = rng.uniform(-2, 2, n_rows), np.zeros((n_rows, 2, 2))
    logits[:, :, 1] = np.outer(1.0 + 1.2 * x**2, [-1, 1])
    y = 4 * state_path(rng, logits) + 2 * np.sin(2 * np.pi * days / 365.25) + rng.standard_normal(n_rows)
    return {"day": np.datetime64("2019-01-01") + days, "x": x, "noise": rng.standard_normal(n_rows), "y": y}


def test_one_state_is_the_penalised_regression_with_the_likeliest_smoothness():
    rows = wave(0)
    model = asaem.select(rows, ONE_CURVE | {"prior": "none"})
    knots, sd = model.to_dict()["curves"]["x_spline"]["knots"], model.states[0]["sd"]
    basis = interpolate.make_interp_spline(knots, np.eye(10), bc_type=([(2, np.zeros(10))],) * 2)
    fine = np.linspace(knots[:-1], knots[1:], 200, endpoint=False) + np.diff(knots) / 400
    bends = (basis(fine, 2) * np.diff(knots)[:, None] ** 2).reshape(-1, 10)
    design, roughness = basis(rows["x"]) / sd, bends.T @ bends / 200

    def solved(log_weight):
        precision = design.T @ design + np.exp(log_weight) * roughness
        heights = np.linalg.solve(precision, design.T @ rows["y"] / sd)
        misfit = ((rows["y"] / sd - design @ heights) ** 2).sum() + np.exp(log_weight) * heights @ roughness @ heights
        n_effective = np.trace(np.linalg.solve(precision, design.T @ design))
        return misfit + np.linalg.slogdet(precision)[1] - 8 * log_weight, heights, n_effective, np.linalg.inv(precision)

    _, heights, n_effective, covariance = solved(optimize.minimize_scalar(lambda at: solved(at)[0], bounds=(-5, 10)).x)
    assert model.predict({"x": knots})["mean"] == pytest.approx(heights, abs=2e-3)
    assert model.to_dict()["effective_parameters"] == pytest.approx(n_effective + 2, abs=0.02)  # the sd, and the weight
    assert model.criteria["bic"] == pytest.approx(-2 * model.log_likelihood + np.log(400) * (n_effective + 2), abs=0.2)
    contrast = np.eye(10)[0] - np.eye(10)[5]
    assert model.estimates()["standard_error"][1] == pytest.approx(np.sqrt(contrast @ covariance @ contrast), rel=0.02)


def test_a_straight_line_is_charged_as_one():
    rows = wave(1)
    model = asaem.select(rows | {"y": rows["y"] - np.sin(6 * rows["x"]) + 2 * rows["x"]}, ONE_CURVE)
    assert (model.n_parameters, model.to_dict()["effective_parameters"]) == (11, pytest.approx(4, abs=0.6))


@pytest.mark.parametrize("shared", [[], ["x_spline"]])
def test_the_gradient_is_that_of_the_penalised_objective(shared):
    parts = {"emission": {"always": ["x_spline"], "shared": shared}, "transition": {"always": ["x_spline"]}}
    fitter, fit = rough_fit(wave(0), ONE_CURVE | parts | {"states": 3, "prior": "none"})
    vector, initial = fitter.layouts.of(fit.structure).vector(fit.parameters), fit.parameters.initial
    chosen = fitter.smoothness(fit.structure, vector, initial)

    def objective(at):
        return (
            fitter.evaluate(fit.structure, chosen.layout, at, initial).log_likelihood - at @ chosen.precision @ at / 2
        )

    numeric = [(objective(vector + step) - objective(vector - step)) / 2e-5 for step in 1e-5 * np.eye(len(vector))]
    assert fitter.evaluate(fit.structure, chosen.layout, vector, initial).gradient == pytest.approx(numeric, abs=1e-3)


def test_a_search_finds_the_season_and_the_bend_and_the_report_draws_them(tmp_path):
    rows, features = seasons(0), [{"kind": "spline", "columns": ["x", "noise"]}]
    features.append({"kind": "cycle", "columns": "day", "period": "P1Y"})
    model = asaem.select(rows, {"response": "y", "candidates": "all", "features": features}, search=QUICK)
    assert (model.n_states, model.emission_terms, model.transition_terms) == (2, ["day_cycle"], ["x_spline"])
    assert model.to_dict()["format_version"] == 3
    assert model.decode(rows).log_likelihood == pytest.approx(model.log_likelihood)
    leaving = model.transitions({"x": [-1.5, 0.0, 1.5]}, intervals=True)
    truth = 1 / (1 + np.exp([3.7, 1.0, 3.7]))
    assert ((leaving["transition_0_1_lower"] < truth) & (truth < leaving["transition_0_1_upper"])).all()
    assert [axes.get_xlabel() for axes in model.plot(kind="transitions")] == ["x_spline"]
    assert "day_cycle (share)" in [axes.get_xlabel() for axes in model.plot(kind="effects")]
    assert asaem.refit(model, seasons(1)).emission_terms == ["day_cycle"]


def test_a_curve_is_flat_beyond_the_training_range_and_says_so():
    rows = wave(0)
    model = asaem.Model(asaem.select(rows, ONE_CURVE).to_dict())
    found = model.predict({"x": [rows["x"].min(), -5.0, rows["x"].max(), 1e9]})
    assert found["mean"][1::2] == pytest.approx(found["mean"][::2])
    assert "far outside the training range" in found.notes[0]


def test_a_cycle_joins_up_smoothly():
    cycle = Spline("x", [0.05, 0.2, 0.5, 0.9], cyclic=True)
    before, at, after = np.transpose(cycle.columns_at(np.array([1 - 1e-6, 0.0, 1e-6])))
    assert at - before == pytest.approx(after - at, abs=1e-9)
    assert np.linalg.matrix_rank(cycle.roughness()) == cycle.n_penalised == 3


@pytest.mark.parametrize(
    ("period", "shares"), [("P1M", [0, 14 / 29, 30 / 31]), ("P3M", [0, (1 + 14 / 29) / 3, (2 + 30 / 31) / 3])]
)
def test_months_follow_the_calendar(period, shares):
    table = as_table({"day": np.array(["1900-01-01", "2024-02-15", "2101-12-31"], dtype="datetime64[D]")})
    step = Feature(kind="cycle", columns=["day"], name="phase", period=period)
    assert with_features(table, [step], np.ones(3, dtype=bool)).numbers("phase") == pytest.approx(shares)


@pytest.mark.parametrize("curve", [{"kind": "spline"}, {"kind": "cycle", "period": 1.5}])
def test_paths_feed_back_through_a_curve(curve):
    rows = {"y": wave(0)["y"] + 0.01, "s": np.zeros(400, dtype=int)}
    features = [{"kind": "lag", "columns": "y"}, curve | {"columns": "y_lag1", "name": "bent"}]
    document = asaem.select(
        rows, ONE_CURVE | {"features": features, "emission": {"always": ["bent"]}, "sequence": "s"}
    ).to_dict()
    heights = document["parameters"]["emission"][0]["coefficients"]
    heights |= {name: 3 * np.cos(index) for index, name in enumerate(heights)}  # so that paths leave the range
    document["parameters"] |= {"initial": [0.5, 0.5], "transition": [[{"intercept": 0}] * 2] * 2}
    document["parameters"]["emission"] *= 2
    model, future = asaem.Model(document), {"s": np.zeros(6, dtype=int)}
    drawn = model.simulate(future, paths=50, seed=1, cursor=model.predict(rows).cursor)["response"]
    np.testing.assert_allclose(drawn, plain.paths_with_feedback(model, rows, future, 50, 1)[1].T.ravel(), atol=1e-7)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"features": [{"kind": "cycle", "columns": "x"}]}, "period: 'cycle' needs it"),
        ({"features": [{"kind": "cycle", "columns": "x", "period": "P1Y"}]}, "a duration takes dates"),
        ({"features": [{"kind": "cycle", "columns": "x", "period": "yearly"}]}, "ISO 8601"),
        ({"features": [SPLINE, {"kind": "lag", "columns": "x_spline"}]}, "is a curve"),
        ({"emission": {"always": ["x_spline"], "priors": {"x_spline": {"sd": 1}}}}, "has its own prior"),
    ],
)
def test_nonsense_is_refused(more, reason):
    with pytest.raises(asaem.InputError, match=reason):
        fitter_for(pl.DataFrame(wave(0)), ONE_CURVE | more)


YEARLY = {"kind": "cycle", "columns": "day", "period": "P1Y"}
ONE_CYCLE = ONE_CURVE | {"features": [YEARLY], "emission": {"always": ["day_cycle"]}}


def test_a_cycle_of_times_needs_a_duration():
    with pytest.raises(asaem.InputError, match="period: 'day' holds times"):
        asaem.select(seasons(0, 100), ONE_CYCLE | {"features": [YEARLY | {"period": 12}]})


@pytest.mark.parametrize(("n_rows", "has_note"), [(120, True), (400, False)])
def test_a_part_of_a_cycle_that_training_lacked_gets_a_note(n_rows, has_note):
    model = asaem.select(rows := seasons(0, n_rows), ONE_CYCLE)
    assert model.predict(rows).notes == []
    assert [
        "first row 2, 'day_cycle' is in a part" in note
        for note in model.forecast({"day": ["2021-02-01", "2021-08-01"]}).notes
    ] == [True] * has_note


def test_a_document_must_agree_with_itself_about_a_curve():
    document = asaem.select(seasons(0, 400), ONE_CYCLE).to_dict()
    with pytest.raises(asaem.InputError, match="cyclic: it must be true for a 'cycle'"):
        asaem.Model(document | {"curves": {"day_cycle": {"knots": document["curves"]["day_cycle"]["knots"]}}})
    document["parameters"]["emission"][0]["coefficients"] = {"day_cycle": 1.0}
    with pytest.raises(asaem.InputError, match="named by their knots"):
        asaem.Model(document)
