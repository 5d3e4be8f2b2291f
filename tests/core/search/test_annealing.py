"""The loop and its adaptive distributions, against the paper's formulas."""

import collections
import math

import numpy as np
import pytest
from scipy import stats

from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.parts import EMISSION
from asaem.search.adaptation import Adaptation, Successes
from asaem.search.annealing import Position, Proposal, anneal
from asaem.search.homes import homes_of
from asaem.search.hyperparameters import choose_hyperparameters
from asaem.search.thread import SearchThread
from asaem.spec import Search
from tests.support.fitting import prepared
from tests.support.simulated import two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=120, n_columns=8)
SPACE = Space(prepared(TABLE, SPEC | {"transition": {"never": ["x7"]}})[0])


def adaptation_with(**given):
    generator = np.random.default_rng(0)
    settings = choose_hyperparameters(Search(method="paper", **given), SPACE, homes_of(0, 1, [2], 1), generator)
    return Adaptation(settings, SPACE, generator, Successes()), settings, generator


class Ladder:
    """Structures 0, 1 and 2, whose criteria are those numbers; each is proposed with equal chance."""

    def __init__(self, generator):
        self.generator = generator

    def start(self, epoch, iterations):
        return self.propose(None, epoch, iterations, 0).fit

    def propose(self, current, epoch, iterations, threshold):
        rung = int(self.generator.integers(3))
        return Proposal(Fit(SPACE.smallest(2).with_terms(EMISSION, rung), None, 0, 0, "", 0, None, float(rung)), [0])

    def abandons(self, current, share_done):
        return False


def test_at_one_temperature_the_chain_is_boltzmann_distributed():
    adaptation, settings, generator = adaptation_with(
        epochs=1, max_temperature=1.5, min_temperature=1.5, moves_prior=(3e7, 1e3)
    )
    at = Position()
    visits = collections.Counter(
        at.current.criterion for _ in anneal(at, Ladder(generator), adaptation, settings, generator)
    )
    expected = np.exp(-np.arange(3) / 1.5)
    assert [visits[rung] / visits.total() for rung in range(3)] == pytest.approx(expected / expected.sum(), abs=0.012)


def test_it_cools_exponentially_and_learns_only_when_cold_and_early():
    adaptation, settings, generator = adaptation_with(
        epochs=4, adaptation_epochs=2, max_temperature=20, min_temperature=0.1, cooling_rate=1.0
    )
    at, learned = Position(best=0.0), collections.Counter()
    for _ in anneal(at, Ladder(generator), adaptation, settings, generator):
        learned[at.epoch, settings.temperature(at.level)] += adaptation.successes.count - learned.total()
    assert sorted({temperature for _, temperature in learned}) == pytest.approx(
        [20 * math.exp(-level) for level in range(5, -1, -1)]
    )
    assert {(epoch, temperature < 1) for (epoch, temperature), count in learned.items() if count} == {
        (0, True),
        (1, True),
    }


def test_the_four_distributions_are_the_conjugate_predictives():
    adaptation, _, _ = adaptation_with(
        iterations_prior=(60, 2), moves_prior=(40, 3), neighbourhood_prior=(5, 15), inclusion_prior=[1, 2, 3, 4]
    )
    smallest = SPACE.smallest(2)
    adaptation.learn(10, 30, smallest.with_terms(EMISSION, 1), [0, 1, 2])
    adaptation.learn(14, 20, smallest.with_terms(EMISSION, 1), [0])
    for draw, law in (
        (adaptation.draw_iterations, stats.nbinom(60 + 24, 4 / 5)),
        (adaptation.draw_n_moves, stats.nbinom(40 + 50, 5 / 6)),
        (lambda: adaptation.draw_size(smallest), stats.betabinom(8, 5 + 4, 15 + 16 - 4)),
    ):
        drawn = np.sort([draw() for _ in range(10_000)])
        assert np.abs(np.searchsorted(drawn, np.arange(60), "right") / 10_000 - law.cdf(np.arange(60))).max() < 0.02
    placements = np.bincount([adaptation.placements.of(adaptation.redraw(smallest, [0]), 0) for _ in range(10_000)])
    assert placements / 10_000 == pytest.approx(np.array([1, 4, 3, 4]) / 12, abs=0.02)
    assert adaptation.placement_chances(smallest, 7) == pytest.approx([1 / 3, 2 / 3, 0, 0])


def test_table_one_is_drawn_for_each_thread_unless_set():
    training, selection = prepared(TABLE, SPEC, search={"method": "paper", "cooling_rate": 2.5})
    drawn = [SearchThread(training, selection, index).settings for index in range(30)]
    assert len({settings.max_temperature for settings in drawn}) == 30
    for settings in drawn:
        assert (settings.cooling_rate, settings.adaptation_epochs, settings.neighbourhood_prior) == (2.5, 3, (5, 15))
        values = (*settings.iterations_prior, *settings.moves_prior, settings.min_temperature, settings.max_temperature)
        assert (np.array([100, 1, 15, 2, 5e-7, 2e4]) <= values).all()
        assert (np.array([200, 10, 35, 2, 5e-2, 2e9]) >= values).all()
