"""A chain with more inner states than regimes, against enumerating every path."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import special

import asaem
from asaem.chain.chain import Chain
from asaem.chain.trellis import StateFilter, Trellis
from asaem.data.model_rows import ModelRows
from asaem.terms.linear import Linear
from tests.support import oracles

RNG = np.random.default_rng(0)
N_ROWS, REGIMES = 6, np.array([0, 0, 1, 1])
X, LOG_DENSITIES = RNG.standard_normal(N_ROWS), RNG.standard_normal((N_ROWS, 2))
ROWS = ModelRows([], np.arange(N_ROWS) == 0, {"x": X})


def with_a_minimum_stay():
    """Of two rows: a regime is entered at its first inner state, which leads only to its second."""
    logits = np.zeros((4, 4, 2))
    logits[:, :, 0] = -np.inf
    logits[0, 1], logits[2, 3] = 0.0, 0.0
    logits[1, 1], logits[1, 2], logits[3, 0], logits[3, 3] = 0.0, (-0.5, 1.0), 0.0, (0.8, -0.6)
    return Chain(Linear(["x"], logits), np.array([0.6, 0.0, 0.4, 0.0]), REGIMES)


def every_path(chain, n_seen):
    """The paths of regimes, and the probability of each given the first `n_seen` rows."""
    moves = special.softmax(chain.transition.coefficients @ [np.ones(N_ROWS), X], axis=1)
    inner = np.array(list(itertools.product(range(4), repeat=N_ROWS)))
    chances = chain.initial[inner[:, 0]] * moves[inner[:, :-1], inner[:, 1:], range(1, N_ROWS)].prod(axis=1)
    return REGIMES[inner], chances * np.exp(LOG_DENSITIES[range(N_ROWS), REGIMES[inner]][:, :n_seen].sum(axis=1))


def shares(paths, chances, row):
    return np.bincount(paths[:, row], chances) / chances.sum()


def test_every_inference_is_by_regime():
    chain = with_a_minimum_stay()
    states, (paths, chances) = StateFilter(Trellis(chain, ROWS, {}), LOG_DENSITIES), every_path(chain, N_ROWS)
    assert (chain.n_states, chain.n_inner) == (2, 4)
    assert states.log_evidence.sum() == pytest.approx(np.log(chances.sum()))
    for row in range(N_ROWS):
        assert np.exp(states.log_predicted[row]) == pytest.approx(shares(*every_path(chain, row), row))
        assert np.exp(states.log_filtered[row]) == pytest.approx(shares(*every_path(chain, row + 1), row))
        assert states.smoothed[row] == pytest.approx(shares(paths, chances, row))
    assert states.most_likely_path().tolist() == paths[chances.argmax()].tolist()
    assert states.path_entropy() == pytest.approx(special.entr(chances / chances.sum()).sum())


def test_a_filter_resumes_from_its_inner_states():
    chain = with_a_minimum_stay()
    whole = StateFilter(Trellis(chain, ROWS, {}), LOG_DENSITIES)
    later = ModelRows([], ROWS.opens[:3], {"x": X[3:]})
    resumed = StateFilter(Trellis(chain, later, {0: whole.log_inner[2].tolist()}), LOG_DENSITIES[3:])
    np.testing.assert_allclose(resumed.log_filtered, whole.log_filtered[3:])


def test_drawn_paths_follow_the_chain():
    chain = with_a_minimum_stay()
    drawn = Trellis(chain, ROWS, {}).sample(RNG.random((N_ROWS, 20_000)))
    assert drawn.mean(axis=1) == pytest.approx(
        [shares(*every_path(chain, 0), row)[1] for row in range(N_ROWS)], abs=0.015
    )
    assert not ((drawn[1:-1] != drawn[:-2]) & (drawn[1:-1] != drawn[2:])).any()


def test_the_moves_between_regimes_give_the_mean_stays():
    chain, at_zero = with_a_minimum_stay(), {"x": np.zeros(1)}
    stays = 1 + 1 / special.expit([-0.5, -0.8])
    assert 1 / (1 - chain.moves(at_zero, 1)[0].diagonal()) == pytest.approx(stays)
    assert chain.long_run(at_zero, 1)[0] == pytest.approx(stays / stays.sum())


@pytest.mark.parametrize("feeds_back", [False, True])
def test_a_model_whose_regime_is_split_in_two_answers_as_before(feeds_back):
    features = [{"kind": "lag", "columns": "y", "name": "x0"}] * feeds_back
    document = oracles.random_document(np.random.default_rng(1), "gaussian", 2, {"sd": 1.0}, features=features)
    plain, split = asaem.Model(document), asaem.Model(document)
    components, regimes = split._fitted.reader.components, np.array([0, 1, 1])
    chain, halves = components[0].chain, np.array([1.0, 0.5, 0.5])
    logits = chain.transition.coefficients[regimes][:, regimes].copy()
    logits[:, :, 0] += np.log(halves)
    inner = Chain(chain.transition._replace(coefficients=logits), chain.initial[regimes] * halves, regimes)
    components[0] = dataclasses.replace(components[0], chain=inner)

    rows = {name: RNG.standard_normal(8) for name in ("y", "x1", "x2", *["x0"] * (not feeds_back))}
    for ask in (
        lambda model: model.predict(rows, cursor=model.predict(rows).cursor),
        lambda model: model.simulate(rows, paths=5, cursor=model.predict(rows).cursor),
        lambda model: model.transitions(rows),
    ):
        expected, found = ask(plain), ask(split)
        assert list(found) == list(expected)
        np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=1e-9)
