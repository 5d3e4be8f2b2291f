"""A model with made terms in use, against the same model given those terms as plain columns."""

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.document.schema import ModelDocument
from asaem.parts import EMISSION, TRANSITION
from asaem.prediction.row_reader import RowReader
from asaem.report.effects import Effects
from asaem.tables.frames import as_table
from tests.support.bent import BRIEF, NONLINEAR, bent_regimes, evaluated, made_steps

ROWS, _, PLACES = bent_regimes(0, 6, 700)
TRAINING, NEW = pl.DataFrame(ROWS)[:600], pl.DataFrame(ROWS)[600:]


@pytest.fixture(scope="module")
def model():
    return asaem.Model.from_json(asaem.select(TRAINING, NONLINEAR, search=BRIEF).to_json())


def with_plain_columns(model, rows):
    """The model without its features, and the rows with them."""
    document = model.to_dict()
    held = {name: rows[name].clip(TRAINING[name].min(), TRAINING[name].max()).to_numpy() for name in rows.columns}
    columns = {step.name: evaluated(step.name, held) for step in made_steps(model)}
    plain = {"format_version": 1, "spec": {"response": "y"}, "parameters": document["parameters"]}
    return asaem.Model(plain), rows.with_columns(**columns)


@pytest.mark.parametrize("stretch", [1.0, 1e6])
def test_made_terms_are_computed_from_raw_rows_and_held_beyond_their_range(model, stretch):
    rows = NEW.with_columns(pl.col(PLACES["bent"], *PLACES["factors"]) * stretch)
    plain, wide = with_plain_columns(model, rows)
    predicted = model.predict(rows)
    assert (len(made_steps(model)), model.to_dict()["format_version"]) == (2, 2)
    assert predicted["log_density"] == pytest.approx(plain.predict(wide)["log_density"])
    assert model.forecast(rows, start="initial")["mean"] == pytest.approx(plain.forecast(wide, start="initial")["mean"])
    assert model.simulate(rows)["response"] == pytest.approx(plain.simulate(wide)["response"])
    assert any(f"{PLACES['bent']!r}" in note and "far outside" in note for note in predicted.notes) == (stretch > 1)


def test_a_feed_gives_the_batch(model):
    cursor, means = None, []
    for row in NEW[:5].iter_slices(1):
        cursor = (reply := model.predict(row, cursor=cursor)).cursor
        means += reply["mean"].tolist()
    assert means == pytest.approx(model.predict(NEW[:5])["mean"])


def test_paths_feed_a_made_term_of_their_own_past():
    noise, y = np.random.default_rng(0).standard_normal(800), [0.0]
    for shock in noise:
        y.append(1 - 0.9 * abs(y[-1]) + 0.5 * shock)
    spec = NONLINEAR | {"states": 1, "features": [{"kind": "lag", "columns": "y", "name": "last"}]}
    model = asaem.select({"y": y}, spec, search=BRIEF)
    (name,), (state,) = model.emission_terms, model.to_dict()["parameters"]["emission"]
    path = model.simulate(horizon=4000, start="after_training")["response"]
    shocks = path[1:] - state["intercept"] - state["coefficients"][name] * evaluated(name, {"last": path[:-1]})
    assert name.startswith("abs(last")
    assert (shocks.mean(), shocks.std()) == pytest.approx((0, state["sd"]), abs=0.03)


def test_a_refit_keeps_the_terms(model):
    refitted = asaem.refit(model, pl.DataFrame(ROWS))
    assert (made_steps(refitted), refitted.n_observations) == (made_steps(model), 700)


def test_a_refit_leaves_out_averaged_models_whose_knots_it_cannot_tell_apart():
    knots = {"x>0": 0, "x>0.1": 0.1}
    features = [
        {"kind": "threshold", "columns": "x", "origins": [knot], "bounds": [[-3, 3]], "name": name}
        for name, knot in knots.items()
    ]
    sets = [{"initial": [1], "emission": [{"intercept": 0, "coefficients": {name: 1}, "sd": 1}]} for name in knots]
    average = [{"weight": 0.5, "family": "gaussian", "parameters": one} for one in sets]
    spec = {"response": "y", "features": features}
    model = asaem.Model({"format_version": 2, "spec": spec, "parameters": sets[0], "average": average})
    refitted = asaem.refit(model, NEW.rename({"x0": "x"}).filter(pl.col("x").abs() > 0.2))
    assert (refitted.emission_terms, refitted.to_dict()["average"]) == (["x>0"], [])
    assert any("were left out" in note for note in refitted.notes)


def test_a_backtest_searches_each_window_on_its_own_rows():
    walk = {"every": 60, "update": "search"}
    result = asaem.evaluate(ROWS, spec=NONLINEAR, train={"rows": 600}, search=BRIEF, walk_forward=walk, rivals=[])
    assert result.model.to_dict() == asaem.select(ROWS, NONLINEAR, train={"rows": 660}, search=BRIEF).to_dict()


def test_effects_are_the_curves_that_the_parameters_give():
    features = [
        {"kind": "positive_part", "columns": "a", "origins": [0.5], "bounds": [[-1, 1]], "name": "bend"},
        {"kind": "product", "columns": ["bend", "b"], "bounds": [[0, 9], [0, 9]], "name": "both"},
        {"kind": "threshold", "columns": "a", "bounds": [[-1, 1]], "name": "above"},
    ]
    emission = [{"intercept": state, "coefficients": {"a": 1, "both": 2 + state}, "sd": 1} for state in (0, 1)]
    transition = [[{"intercept": 0}, {"intercept": 0, "coefficients": {"above": np.log(3)}}]] * 2
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": transition}
    document = {"format_version": 2, "spec": {"response": "y", "features": features}, "parameters": parameters}
    table = {"a": np.linspace(-2, 2, 100), "b": np.arange(100) % 2 * 3, "y": np.zeros(100)}
    parsed = ModelDocument.parse(document)
    reader = RowReader(parsed)
    found = Effects(reader, reader.read(as_table(table))).by_part(9)
    effects = {one.part: one.first for one in found}
    (of_a, of_b), (of_moves,) = effects[EMISSION], effects[TRANSITION]
    assert (of_a.covariate, of_a.partners, of_b.grid.tolist()) == ("a", {"b": [0, 3]}, [0, 3])
    assert of_a.values[0, :, 1, 0] == pytest.approx(1 + of_a.grid)
    assert of_a.values[1, :, 1, 0] == pytest.approx(1 + of_a.grid + 9 * (of_a.grid - 0.5).clip(0, 0.5))
    assert of_moves.values[0, :, 0, 1] == pytest.approx(np.where(of_moves.grid > 0, 0.75, 0.5))


@pytest.mark.parametrize(
    "feature",
    [
        {"kind": "abs", "columns": "all", "origins": [1]},
        {"kind": "abs", "columns": "x0", "bounds": [[1, 0]]},
        {"kind": "product", "columns": ["x0", "x1"], "origins": [1]},
        {"kind": "lag", "columns": "x0", "origins": [1]},
    ],
)
def test_bounds_and_origins_must_suit_their_feature(feature):
    with pytest.raises(asaem.InputError, match=r"origins|bounds"):
        asaem.select(ROWS, {"response": "y", "features": [feature]})
