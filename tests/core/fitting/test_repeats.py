"""Rows that repeat are fitted by kind. That must give what row after row gives."""

import numpy as np
import pytest

from asaem.fitting import kernel_rows
from asaem.fitting.fitter import Effort
from asaem.fitting.setup import setup_of
from asaem.fitting.term_statistics import term_statistics
from tests.support.fitting import fitter_for

N_ROWS = 5000
READS = {"response": "y", "trials": "n", "family": "beta_binomial", "sequence": "chrom", "order": "pos"}
TERMS = {"emission": {"always": ["context"]}, "dispersion": {"always": ["flag"]}, "candidates": ["near"]}
SPECS = {
    "no terms": {},
    "terms": TERMS | {"transition": {"always": ["flag"]}},
    "a lag": TERMS | {"transition": {"always": ["flag"]}, "transition_lag": 1},
    "decay": {"transition": {"always": ["near"], "decay": True}},
    "stationary": {"transition": {"always": ["flag"]}, "initial": "stationary"},
    "initial terms": {"initial": {"always": ["flag"]}},
    "extra zeros": {"zero_inflated": True},
    "two responses": {"response": "", "responses": ["y", {"column": "context", "family": "categorical"}]},
}


def calls():
    rng = np.random.default_rng(0)
    trials, steps = rng.poisson(4, N_ROWS), rng.geometric(0.1, N_ROWS)
    successes = rng.binomial(trials, np.where(np.arange(N_ROWS) // 30 % 3, 0.8, 0.1)).astype(float)
    successes[rng.random(N_ROWS) < 0.1] = np.nan
    table = {"chrom": np.arange(N_ROWS) // 50, "pos": steps.cumsum(), "n": trials, "y": successes}
    return table | {
        "context": rng.choice(["CG", "CH"], N_ROWS),
        "flag": rng.integers(2, size=N_ROWS),
        "near": steps < 5,
    }


def both_ways(spec, monkeypatch):
    spec = {name: value for name, value in (READS | spec).items() if value != ""}
    by_kind, starts = fitter_for(calls(), spec)
    monkeypatch.setattr(kernel_rows, "LEAST_FOR_REPEATS", N_ROWS + 1)
    by_row = fitter_for(calls(), spec)[0]
    assert [len(setup_of(one.training).rows.repeats.kinds) for one in (by_kind, by_row)] == [N_ROWS, 0]
    return by_kind, by_row, starts


@pytest.mark.parametrize("n_states", [1, 2, 3, 8])
@pytest.mark.parametrize("name", SPECS)
def test_the_likelihood_and_its_gradient_are_the_same(name, n_states, monkeypatch):
    *fitters, starts = both_ways(SPECS[name] | {"states": n_states}, monkeypatch)
    structure, found = fitters[0].space.smallest(n_states), []
    start = starts.fresh(structure)
    for fitter in fitters:
        layout = fitter.layouts.of(structure)
        vector = layout.vector(start)
        vector += np.random.default_rng(1).normal(0, 0.3, len(vector))
        log_likelihood, gradient, work, _ = fitter.evaluate(structure, layout, vector, start.initial)
        found.append([log_likelihood, *gradient, *work.occupancy, *work.openings[1:]])
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("known", [None, np.arange(N_ROWS) // 30 % 3 - 1])
def test_so_are_the_steps_and_the_score_tests(known, monkeypatch):
    *fitters, starts = both_ways(SPECS["terms"] | SPECS["decay"] | {"states": 2}, monkeypatch)
    structure = fitters[0].space.smallest(2)
    start = starts.fresh(structure)
    fits = [fitter.fit(structure, start, Effort(5, 0.0), known) for fitter in fitters]
    assert fits[0].objective == pytest.approx(fits[1].objective, rel=1e-9)
    assert term_statistics(fitters[0], fits[0]) == pytest.approx(term_statistics(fitters[1], fits[0]), rel=1e-6)


def test_rows_that_hardly_repeat_are_taken_one_by_one():
    table = calls() | {"x": np.random.default_rng(0).standard_normal(N_ROWS)}
    fitter = fitter_for(table, READS | {"candidates": ["x"]})[0]
    assert not len(setup_of(fitter.training).rows.repeats.kinds)
