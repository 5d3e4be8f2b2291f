"""What is particular to angles. The tests of all families check the von Mises density and its derivatives."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import asaem
from tests.support.environment import outside_file
from tests.support.fitting import QUICK

SPEC = {"response": "y", "family": "von_mises"}
GRID = np.linspace(-np.pi, np.pi, 4000, endpoint=False) + np.pi / 4000


def model_of(*states, initial=(1.0,)):
    emission = [{"intercept": mean, "concentration": concentration} for mean, concentration in states]
    parameters = {
        "initial": initial,
        "emission": emission,
        "transition": [[{"intercept": 0}] * len(states)] * len(states),
    }
    return asaem.Model({"format_version": 3, "spec": SPEC, "parameters": parameters})


def turns(seed, n_rows=600):
    """Reversals around pi, and straight runs."""
    is_straight = np.arange(n_rows) // 30 % 2 == 1
    return np.random.default_rng(seed).vonmises(np.where(is_straight, 0.0, np.pi), np.where(is_straight, 9.0, 3.0))


def arcs(one, other):
    return np.abs(np.angle(np.exp(1j * (one - other))))


@pytest.mark.parametrize("concentration", [1e-6, 0.5, 19.9, 20.1, 3e4])
def test_the_density_and_the_draws_are_scipys(concentration):
    model, law = model_of((0.3, concentration)), stats.vonmises(concentration, 0.3)
    drawn = model.simulate(horizon=5000, seed=3)["response"]
    assert np.abs(drawn).max() <= np.pi
    assert stats.kstest(law.cdf(drawn) % 1, "uniform").pvalue > 0.001
    assert model.predict({"y": drawn}, quantiles=[])["log_density"] == pytest.approx(law.logpdf(drawn), abs=1e-9)


def test_a_forecast_across_the_end_of_the_range_is_circular():
    forecast = model_of((3.0, 8.0), (-2.7, 4.0), initial=(0.4, 0.6)).predict({"y": [np.nan]}, expected_shortfall=[0.1])
    chances = (0.4 * stats.vonmises.pdf(GRID, 8.0, 3.0) + 0.6 * stats.vonmises.pdf(GRID, 4.0, -2.7)) * np.pi / 2000
    resultant = chances @ np.exp(1j * GRID)
    assert [forecast["mean"][0], forecast["variance"][0]] == pytest.approx(
        [np.angle(resultant), 2 - 2 * abs(resultant)]
    )
    around = np.angle(resultant) + np.angle(np.exp(1j * GRID) / resultant)
    assert [chances[around < forecast[f"q{level}"][0]].sum() for level in (0.05, 0.95)] == pytest.approx(
        [0.05, 0.95], abs=1e-3
    )
    assert "es0.1" not in forecast


@pytest.mark.parametrize("least", [-np.pi, 0.0])
def test_either_range_gives_the_same_model(least):
    y = (turns(0) - least) % (2 * np.pi) + least
    model = asaem.select({"y": y}, SPEC, search=QUICK)
    intercepts = np.array([state["intercept"] for state in model.to_dict()["parameters"]["emission"]])
    assert np.sort(np.abs(intercepts)) == pytest.approx([0, np.pi], abs=0.1)
    assert np.abs(intercepts).max() <= np.pi
    assert [state["mean"] for state in model.states] == pytest.approx(intercepts)
    assert np.median(arcs(model.decode({"y": y})["fitted"], y)) < 0.4
    assert [axes.name for axes in model.plot(kind="angles")] == ["polar"] * 2
    with pytest.raises(asaem.InputError, match="no sum"):
        model.forecast(horizon=2, cumulative=True)


def test_a_backtest_measures_along_the_circle():
    y = np.random.default_rng(0).vonmises(np.pi, 6.0, 900)
    result = asaem.evaluate({"y": y}, SPEC | {"states": 1}, train={"rows": 400}, search=QUICK, intervals=[0.9])
    (scores,), others = result.to_dict()["scores"], np.random.default_rng(1).vonmises(np.pi, 6.0, (2, 2000))
    assert scores["rmse"] == pytest.approx(6**-0.5, rel=0.12)
    assert scores["coverage"]["0.9"] == pytest.approx(0.9, abs=0.04)
    assert scores["crps"] == pytest.approx(arcs(y[400:, None], others[0]).mean() - arcs(*others).mean() / 2, abs=0.01)


def test_degrees_are_refused():
    with pytest.raises(asaem.InputError, match="degrees"):
        asaem.select({"y": np.degrees(turns(0))}, SPEC)


def test_the_wild_haggis_has_movehmms_likelihood():
    responses = [{"column": "step", "family": "gamma"}, {"column": "angle", "family": "von_mises"}]
    spec = {"responses": responses, "sequence": "ID", "states": 2, "prior": "none"}
    model = asaem.select(pl.read_csv(outside_file("data/published/haggis.csv")), spec)
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(-3462.487, abs=1e-3), 11)
