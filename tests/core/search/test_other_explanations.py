"""Autoregression, dwell times and random effects, from the search to every answer."""

import json
from functools import cache

import numpy as np
import pytest

import asaem
from tests.support import dynamics
from tests.support.figures import without_layout
from tests.support.fitting import QUICK

RNG = np.random.default_rng(0)
STATES, (X, NOISE) = dynamics.stays(RNG, 600, [8, 14], size=8.0), RNG.standard_normal((2, 600))
PLAIN = 3 * STATES + 0.5 * X
COLUMNS = {"x": X, "noise": RNG.standard_normal(600), "site": np.repeat(list("abcdef"), 100)}
# Each is a response, what the spec offers, and what the search should choose of that.
CASES = {
    "autoregression": (PLAIN + dynamics.autoregressive(RNG, 600, [0.6]), [0, 1, 2], 1),
    "dwell": (PLAIN + NOISE, ["geometric", "negative_binomial"], "negative_binomial"),
    "random_effects": (
        PLAIN + NOISE + RNG.normal(size=6).repeat(100),
        {"group": "site", "parts": "search"},
        ["emission"],
    ),
}


def request(name):
    y, offered, _ = CASES[name]
    return COLUMNS | {"y": y}, {"response": "y", "states": [1, 2], "candidates": ["x", "noise"], name: offered}


@cache
def found(name):
    return asaem.select(*request(name), search=QUICK | {"epochs": 1}, average=3)


@pytest.mark.parametrize("name", CASES)
def test_the_search_chooses_it_and_the_report_says_so(name, tmp_path):
    model, best = found(name), found(name).ranking().row(0, named=True)
    assert (best[name], model.n_states, model.emission_terms, model.transition_terms) == (CASES[name][2], 2, ["x"], [])
    assert not set(CASES).difference([name]).intersection(best)
    with without_layout():
        assert f">{name.replace('_', ' ').capitalize()}<" in model.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", CASES)
def test_a_stored_average_goes_on_from_training_and_can_be_refitted(name):
    table, model = request(name)[0], asaem.Model.from_json(found(name).to_json())
    assert json.loads(model.to_json())["format_version"] == 3
    longer = {column: np.append(values, values[-3:]) for column, values in table.items()}
    longer["y"][600:] = np.nan
    future = {column: values[600:] for column, values in longer.items() if column != "y"}
    assert model.forecast(future, start="after_training")["mean"] == pytest.approx(model.predict(longer)["mean"][600:])
    shifted = asaem.refit(model, table | {"y": table["y"] + 1}).to_dict()["parameters"]["emission"]
    for before, after in zip(model.to_dict()["parameters"]["emission"], shifted, strict=True):
        assert after["intercept"] == pytest.approx(before["intercept"] + 1, abs=0.02)


def test_all_orders_are_scored_on_the_same_rows():
    table, spec = {"y": dynamics.autoregressive(np.random.default_rng(1), 300, [0.7])}, {"prior": "none"}
    model = asaem.select(table, spec | {"response": "y", "states": [1, 2], "autoregression": [0, 1, 3]}, search=QUICK)
    assert (model.n_states, model.spec.autoregression, model.n_observations) == (1, 1, 297)
    y, one_state = table["y"], model.ranking().filter(n_states=1)
    assert one_state.height == 3
    for order, log_likelihood in one_state.select("autoregression", "log_likelihood").rows():
        design = np.column_stack([np.ones(297), *(y[3 - lag : -lag] for lag in range(1, order + 1))])
        variance = np.linalg.lstsq(design, y[3:])[1][0] / 297
        assert log_likelihood == pytest.approx(-297 / 2 * (np.log(2 * np.pi * variance) + 1), abs=1e-3)


@pytest.mark.parametrize("criterion", ["cv", "mlik"])
@pytest.mark.parametrize("name", CASES)
def test_other_criteria_prefer_it_too(name, criterion):
    table, spec = request(name)
    spec |= {"states": 2, "candidates": [], "emission": {"always": ["x"]}}
    model = asaem.select(table, spec, criterion=criterion, search={"threads": 1, "epochs": 1})
    assert model.ranking()[name].to_list()[0] not in (0, "geometric", [])


@pytest.mark.parametrize("name", CASES)
def test_a_backtest_never_looks_ahead(name):
    table, spec = request(name)
    changed = table | {"y": np.where(np.arange(600) < 560, table["y"], 0.5 * table["y"])}
    fields = {"train": {"rows": 450}, "search": {"threads": 1, "epochs": 1}, "walk_forward": {"every": 75}}
    one, other = (asaem.evaluate(own, spec | {"states": 2, "candidates": []}, **fields) for own in (table, changed))
    one, other = (result.forecasts["model.point"].to_numpy() for result in (one, other))
    assert one[:111].tolist() == other[:111].tolist()
    assert one[111] != other[111]


TWO = {"response": "", "responses": ["y", "x"]}


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"autoregression": 1, "family": "gamma"}, "autoregression: its errors add to the mean"),
        ({"autoregression": 1, "resolution": 0.1}, "does not go with a `resolution`"),
        ({"autoregression": 1} | TWO, "for one response"),
        ({"autoregression": 12}, "8,192 histories"),
        ({"autoregression": -1}, "autoregression"),
        ({"min_dwell": 2, "order": "x", "transition": {"decay": True}}, "transition.decay"),
        ({"min_dwell": 2, "transition": {"forbid": "backward"}}, "min_dwell: .* every state must recur"),
        ({"min_dwell": 3, "known_state": "label"}, "row 6.*shorter than spec.min_dwell"),
        ({"dwell": "poisson"}, "negative_binomial"),
        ({"random_effects": {}}, "random_effects.group"),
        ({"random_effects": {"group": "sight"}}, "Did you mean 'site'"),
        ({"random_effects": {"group": "site"}, "covariance": "full"} | TWO, "under a covariance"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_reason(more, reason):
    labels = np.append([0, np.nan, np.nan, 0, 1, 0], np.full(594, np.nan))
    with pytest.raises(asaem.InputError, match=reason):
        asaem.select(COLUMNS | {"y": np.exp(NOISE), "label": labels}, {"response": "y", "states": 2} | more)


def without_terms(spec, parameters):
    emission = [{"intercept": 0.0, "sd": 1.0}, {"intercept": 3.0, "sd": 2.0}]
    transition = [[{"intercept": 0}, {"intercept": logit}] for logit in (-2, 2)]
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": transition} | parameters
    return asaem.Model({"format_version": 3, "spec": {"response": "y"} | spec, "parameters": parameters})


GROUPED = {"random_effects": {"group": "site"}}


@pytest.mark.parametrize(
    ("spec", "parameters"),
    [
        ({"autoregression": 1}, {"autoregression": [0.5]}),
        ({"min_dwell": 3}, {}),
        (GROUPED, {"random_effects": [{"part": "emission", "sd": 1.0}]}),
    ],
)
def test_a_model_without_terms_draws_paths(spec, parameters):
    model = without_terms(spec, parameters)
    drawn, forecast = model.simulate(horizon=4, paths=4000), model.forecast(horizon=4, cumulative=True)
    assert drawn["response"].reshape(-1, 4).mean(axis=0) == pytest.approx(forecast["mean"], abs=0.15)
    assert any("No group is given" in note for note in drawn.notes) == (spec is GROUPED)


def test_paths_are_refused_where_random_effects_overflow():
    model = without_terms(GROUPED, {"random_effects": [{"part": "transition", "sd": 1e6}]})
    with pytest.raises(asaem.InputError, match="too extreme"):
        model.simulate(horizon=4)
