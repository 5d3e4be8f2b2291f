"""A new kind of term needs only its columns and their prior."""

import dataclasses

import numpy as np
import pytest
from scipy import linalg

from asaem.estimation.rescaling import to_component
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.starts import best_of_fresh_starts
from asaem.parts import EMISSION
from asaem.tables.frames import as_table
from asaem.terms.term import Term
from tests.support.fitting import prepared

RNG = np.random.default_rng(0)
X, OTHER = RNG.uniform(0, 1, (2, 200))
KNOTS = np.linspace(0.1, 0.9, 6)
ROUGHNESS = np.diff(np.eye(6), axis=0).T @ np.diff(np.eye(6), axis=0) + 0.01 * np.eye(6)


class Bumps(Term):
    """Neighbouring bumps are expected to have similar heights."""

    @property
    def column_names(self):
        return [f"{self.name}[{index}]" for index in range(6)]

    def read(self, table):
        return list(np.exp(-50 * (table.numbers(self.name) - KNOTS[:, None]) ** 2))

    def prior_precision(self, scales):
        return 400 * ROUGHNESS / np.outer(scales, scales)


def fitter_with_bumps(rows, spec):
    training, _ = prepared(
        rows, spec | {"response": "y", "emission": {"always": ["x", "other"], **spec.get("emission", {})}}
    )
    bumps = dataclasses.replace(training.candidates[0], term=Bumps("x"))
    return Fitter(dataclasses.replace(training, candidates=[bumps, training.candidates[1]]))


def test_one_state_is_the_penalised_least_squares():
    y = np.sin(6 * X) + OTHER + 0.5 * RNG.standard_normal(200)
    fitter = fitter_with_bumps({"x": X, "other": OTHER, "y": y}, {"states": 1})
    fit = best_of_fresh_starts(fitter, fitter.space.smallest(1), 1, TO_CONVERGENCE)
    (margin,) = to_component(fitter, fit.structure, fit.parameters).margins

    columns = np.column_stack([*Bumps("x").read(as_table({"x": X})), OTHER])
    centred, weak = columns - columns.mean(axis=0), 1 / (2.5 * y.std()) ** 2
    penalty = weak * linalg.block_diag(400 * ROUGHNESS, OTHER.var()) * margin.shapes.item() ** 2
    expected = np.linalg.solve(centred.T @ centred + penalty, centred.T @ y)
    assert margin.columns(EMISSION) == [*Bumps("x").column_names, "other"]
    assert margin.parts[EMISSION].coefficients[0, 0, 1:] == pytest.approx(expected, abs=1e-5)
    assert np.abs(expected - np.linalg.lstsq(centred, y)[0]).max() > 0.1


@pytest.mark.parametrize("shared", [[], ["x"]])
def test_each_state_or_all_together_get_the_block(shared):
    rows = {"x": X, "other": OTHER, "y": RNG.standard_normal(200)}
    fitter = fitter_with_bumps(rows, {"states": 2, "emission": {"shared": shared}})
    precision = fitter.layouts.prior_precision(fitter.space.smallest(2), "own")
    block = Bumps("x").prior_precision(fitter.training.design.scales[1:7]) / 2.5**2
    for first in [4] if shared else [1, 9]:
        np.testing.assert_allclose(precision[first : first + 6, first : first + 6], block)
