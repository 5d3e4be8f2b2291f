"""Calls whose cost would be out of proportion to their rows are bounded, or refused with the cause."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

import asaem
from asaem.families import FAMILIES, summaries
from asaem.families.base import Law
from asaem.prediction import feedback, simulation


def looking_back(n_steps, kind="lag", **spec):
    """Each step adds 1,000 rows."""
    options = {"lag": 1000} if kind == "lag" else {"window": 1000, "lag": 1}
    names = ["y", *(f"x{index}" for index in range(n_steps))]
    features = [
        {"kind": kind, "columns": names[index], "name": names[index + 1], **options} for index in range(n_steps)
    ]
    emission = {"intercept": 0.0, "coefficients": dict.fromkeys(names[1:][-1:], 0.5), "sd": 1.0}
    spec = {"response": "y", "features": features, "missing_covariates": "zero", **spec}
    return asaem.Model({"format_version": 1, "spec": spec, "parameters": {"initial": [1.0], "emission": [emission]}})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: looking_back(0).forecast(horizon=200_000, quantiles=[0.5] * 1000), "at most 100,000 rows"),
        (lambda: looking_back(100).simulate(horizon=1_000_000), "so many features"),
        (lambda: looking_back(20, "rolling_sd").simulate(horizon=1000, paths=4000), "computed row by row"),
        (lambda: looking_back(20, "rolling_sd").predict(np.zeros(200_000)), "cost too much over 200,000 rows"),
        (lambda: (one := looking_back(60, "rolling_sd")).predict([0], cursor=one.predict([0]).cursor), "from a cursor"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(asaem.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: looking_back(1, sequence="s").predict({"s": np.arange(20_000), "y": np.zeros(20_000)}),
        lambda: looking_back(2).simulate(horizon=2, paths=20_000),
    ],
)
def test_memory_does_not_grow_with_the_lag_times_the_sequences_or_paths(call):
    """That product is 160 MB and 320 MB."""
    looking_back(1).simulate(horizon=2)  # compiling takes memory too
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6


def test_paths_drawn_in_groups_each_keep_their_own_past(monkeypatch):
    monkeypatch.setattr(feedback, "_MOST_CELLS", 7000)
    drawn = looking_back(1).simulate(horizon=2000, paths=20)["response"].reshape(20, 2, 1000)
    slopes = (drawn[:, 0] * drawn[:, 1]).mean(axis=1)
    assert slopes == pytest.approx(0.5, abs=0.15)
    assert len(set(slopes)) == 20


def test_summaries_of_paths_are_numpys_whatever_the_stretches(monkeypatch):
    model, levels = looking_back(0), [0.001, 0.07, 0.5, 0.999]
    drawn = model.simulate(horizon=9, paths=100)["response"].reshape(100, 9)
    for module in (summaries, simulation):
        monkeypatch.setattr(module, "_CELLS_AT_ONCE", 30)
    found = model.forecast(horizon=9, paths=100, cumulative=True, quantiles=levels)
    expected = np.quantile(drawn.cumsum(axis=1), levels, axis=0, method="inverted_cdf")
    np.testing.assert_array_equal([found[f"cumulative_q{level}"] for level in levels], expected)
    model = looking_back(1)
    lowest = np.sort(model.simulate(horizon=9, paths=100)["response"].reshape(100, 9), axis=0)[:5]
    found = model.forecast(horizon=9, paths=100, expected_shortfall=0.05)
    assert found["es0.05"][1:] == pytest.approx(lowest.mean(axis=0)[1:])


def test_the_binomial_cdf_of_very_many_trials():
    trials, rate = np.array([[2e10], [40.0]]), 0.1
    values = np.round(trials * rate + np.sqrt(trials * rate * (1 - rate)) * [-5, -1, 0, 3])
    found = FAMILIES["binomial"].cdf(values, Law(np.full((2, 1), special.logit(rate)), (), trials))
    np.testing.assert_allclose(found, stats.binom.cdf(values, trials, rate), rtol=1e-6)
