"""Sound fits are kept, and where fits are refused the message names the cause."""

import numpy as np
import pytest

import asaem

ROWS = np.arange(600)
STATES = ((ROWS // 50) % 4 == 1).astype(int)
SEARCH = {"threads": 2}


def beside_a_sparse_response(seed, step):
    rng = np.random.default_rng(seed)
    rare = np.where(ROWS % step == 60 % step, rng.normal(size=600), np.nan)
    return {"daily": 4.0 * STATES + rng.normal(size=600), "rare": rare}


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
@pytest.mark.parametrize("step", [5, 21, 63, 110])
def test_a_sparse_response_leaves_the_regimes_of_the_others(step, covariance):
    table = beside_a_sparse_response(step, step)
    model = asaem.select(table, {"responses": list(table), "covariance": covariance}, search=SEARCH)
    assert model.n_states == 2
    assert (model.decode(table)["state"] == STATES).mean() > 0.98


def test_a_response_that_misses_nearly_all_of_a_regime_leaves_it_too():
    table = beside_a_sparse_response(0, 1)
    table["rare"][np.flatnonzero(STATES)[1:]] = np.nan
    assert asaem.select(table, {"responses": list(table)}, search=SEARCH).n_states == 2


def test_without_a_prior_the_sparse_response_is_named_and_the_remedy_works():
    table, spec = beside_a_sparse_response(0, 110), {"responses": ["daily", "rare"], "prior": "none", "states": [1, 2]}
    assert any("'rare' has only 5 values, so" in note for note in asaem.select(table, spec, search=SEARCH).notes)
    spec["responses"][1] = {"column": "rare", "emission": {"shared": ["(sd)"]}}
    assert asaem.select(table, spec, search=SEARCH).n_states == 2


def test_a_rare_state_that_is_narrow_in_every_response_is_no_chance():
    rng, is_quiet = np.random.default_rng(0), ROWS % 20 == 0
    values = rng.standard_t(5, (6, 600)) * np.where(is_quiet, 0.02, 1.0)
    table = {f"y{place}": own for place, own in enumerate(values)}
    spec = {"responses": list(table), "family": "student_t", "covariance": "full", "states": [1, 2]}
    states = asaem.select(table, spec, search=SEARCH).decode(table)["state"]
    assert np.array_equal(states == states[0], is_quiet)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_outliers_do_not_defeat_a_multivariate_t(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((600, 5)) + 1.5 * (STATES * rng.standard_normal(600))[:, None]
    values *= np.sqrt(8 / rng.chisquare(8, (600, 1)))
    values[rng.choice(600, 4), rng.choice(5, 4)] = 40.0
    table = {f"y{place}": own for place, own in enumerate(values.T)}
    spec = {"responses": list(table), "family": "student_t", "covariance": "full", "states": 2}
    agreement = np.mean(asaem.select(table, spec, search=SEARCH).decode(table)["state"] == STATES)
    assert max(agreement, 1 - agreement) > 0.9


def told(table, spec):
    try:
        return " ".join(asaem.select(table, spec, search=SEARCH).notes)
    except asaem.SearchError as error:
        return str(error)


RNG = np.random.default_rng(0)
A, B = 3.0 * STATES + RNG.normal(size=600), RNG.normal(size=600)


@pytest.mark.parametrize(
    ("table", "spec", "cause"),
    [
        ({"y": np.round(0.3 * B)}, {"response": "y", "family": "student_t"}, "values of 'y' are exactly"),
        ({"y": np.round(0.5 * B)}, {"response": "y", "states": 2}, 'give "resolution": 1'),
        (
            {"a": A.round(2), "b": B.round(2), "total": (A + B).round(2)},
            {"responses": ["a", "b", "total"], "covariance": "full", "states": 2},
            "'total' is nearly a weighted sum of 'a', 'b'",
        ),
        ({"y": np.append(B, 1e4)}, {"response": "y", "states": 2}, "1 gross outlier(s), the worst on row 601"),
    ],
)
def test_the_cause_is_named_and_no_covariate_is_blamed(table, spec, cause):
    message = told(table, spec)
    assert (cause in message, "covariate" in message) == (True, False)


def test_covariates_that_give_the_response_away_are_named():
    table = {"y": A + 2 * B, "a": A, "b": B, "c": np.roll(B, 7)}
    message = told(table, {"response": "y", "emission": {"always": ["a", "b", "c"]}})
    assert "exact function of the covariate(s) 'a', 'b'." in message
