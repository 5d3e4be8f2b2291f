"""Outliers, many states, large panels and many features."""

import numpy as np
import pytest

import asaem
from tests.support.simulated import state_path

QUICK = {"threads": 1}


def regimes(n_states, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    states = state_path(rng, np.broadcast_to(np.log(9 * n_states) * np.eye(n_states), (n_rows, n_states, n_states)))
    return 8.0 * states + rng.standard_normal(n_rows), states


def test_a_gross_outlier_is_named_and_its_remedy_works():
    y, states = regimes(2, 400)
    assert not any("outlier" in note for note in asaem.select(y, {"states": 2}, search=QUICK).notes)
    y[137] = 1e4
    note, *_ = (note for note in asaem.select(y, search=QUICK).notes if "outlier" in note)
    assert "row(s) 138" in note
    assert "student_t" in note
    model = asaem.select(y, {"family": "student_t", "states": [1, 2]}, search=QUICK)
    assert (model.decode(y)["state"] == states).mean() > 0.99


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.slow
def test_twelve_separated_states_are_found(seed):
    y, states = regimes(12, 2400, seed)
    assert (asaem.select(y, {"states": 12}, search=QUICK).decode(y)["state"] == states).mean() > 0.99


def test_a_forecast_remembers_every_sequence_of_a_large_panel():
    rng, n_customers = np.random.default_rng(0), 3000
    levels = 8.0 * rng.integers(0, 2, n_customers)
    table = {"id": np.repeat(np.arange(n_customers), 3), "y": np.repeat(levels, 3) + rng.normal(size=3 * n_customers)}
    model = asaem.select(table, {"response": "y", "sequence": "id", "states": 2}, search=QUICK)
    assert asaem.Model(model.to_dict()).forecast({"id": np.arange(n_customers)})["mean"] == pytest.approx(
        levels, abs=0.2
    )


def test_sequences_of_one_row_are_a_mixture():
    y, _ = regimes(2, 300)
    model = asaem.select({"id": np.arange(300), "y": y}, {"response": "y", "sequence": "id", "states": 2}, search=QUICK)
    assert model.n_parameters == 5  # two means, two sds and a share


def test_all_is_the_tables_own_columns_and_a_named_compound_is_still_made():
    x = np.random.default_rng(0).standard_normal(300)
    table = {"x": x, "y": 3 * np.roll(x, 14) + 0.1 * x}
    spec = {
        "response": "y",
        "states": 1,
        "features": [{"kind": "lag", "columns": "all", "lag": lag} for lag in range(1, 13)],
    }
    assert len(asaem.select(table, spec, search=QUICK).spec.features) <= 24
    model = asaem.select(table, spec | {"emission": {"always": ["x_lag2_lag12"]}}, search=QUICK)
    assert model.to_dict()["parameters"]["emission"][0]["coefficients"]["x_lag2_lag12"] == pytest.approx(3, abs=0.05)


def test_the_results_of_features_are_limited():
    table = {f"x{index}": np.arange(40.0) for index in range(1001)}
    features = [{"kind": "lag", "columns": "all", "lag": lag} for lag in range(1, 22)]
    with pytest.raises(asaem.InputError, match="20,000"):
        asaem.select(table, {"response": "x0", "features": features})


@pytest.mark.parametrize("chances", [(0.05, 0.8), (0.1, 0.5, 0.9)])
def test_states_that_take_turns_are_found_on_every_seed(chances):
    rng, n_states = np.random.default_rng(0), len(chances)
    states = np.cumsum(rng.random(600) < 0.95) % n_states
    y, spec = rng.random(600) < np.take(chances, states), {"family": "bernoulli", "states": n_states}
    known = asaem.select({"y": y, "s": states}, spec | {"response": "y", "known_state": "s"}, search=QUICK).to_dict()
    truth = asaem.Model({"format_version": 1, "spec": spec | {"response": "y"}, "parameters": known["parameters"]})
    found = [asaem.select(y, spec, search={"seed": seed}).log_likelihood for seed in range(6)]
    assert min(found) > truth.decode(y).log_likelihood - 1


@pytest.mark.parametrize("threads", [1, 2])
def test_few_threads_and_epochs_still_try_every_number_of_states(threads):
    y, _ = regimes(4, 600)
    assert asaem.select(y, {"states": [1, 2, 3, 4]}, search={"threads": threads, "epochs": 1}).n_states == 4
