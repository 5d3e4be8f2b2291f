"""The weak prior gives one model one fit, however its columns are centred or combined."""

import numpy as np
import pytest
from scipy import special

import asaem
from tests.support.simulated import state_path

SEARCH = {"threads": 2}


def simulated(seed, n_rows=1500):
    """The chance of a move has its peak at an x of 20, far from zero."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(10, 30, n_rows), rng.standard_normal(n_rows)
    logits = np.zeros((n_rows, 2, 2))
    logits[:, 0, 1], logits[:, 1, 1] = -0.04 * (x - 20) ** 2, 1.0
    y = 5.0 * state_path(rng, logits) + 0.02 * (x - 20) ** 2 + z + rng.standard_normal(n_rows)
    return {"y": y, "x": x, "z": z, "square": x**2, "s": np.arange(n_rows) // 10}


BOTH = {"always": ["x", "square"]}


@pytest.mark.parametrize(
    "spec",
    [
        {"transition": BOTH},
        {"transition": BOTH, "transition_lag": 1},
        {"emission": BOTH},
        {"emission": BOTH | {"shared": ["square"]}},
        {"emission": {"always": ["x", "square", "z"], "priors": {"z": {"mean": 0, "sd": 0.1}}}},
        {"dispersion": BOTH},
        {"initial": BOTH, "sequence": "s"},
    ],
    ids=str,
)
def test_centring_a_square_changes_nothing(spec):
    rows, spec = simulated(0), {"response": "y", "states": 2} | spec
    raw, centred = (
        asaem.select(rows | {"square": square}, spec, criterion="mlik", search=SEARCH)
        for square in (rows["square"], 3 - (rows["x"] - 20) ** 2)
    )
    assert raw.log_likelihood == pytest.approx(centred.log_likelihood, abs=1e-3)
    assert raw.criteria["mlik"] == pytest.approx(centred.criteria["mlik"], abs=0.05)


def test_a_year_and_its_square_fit_as_they_do_from_zero():
    rows, spec = simulated(1), {"response": "y", "states": 2, "emission": BOTH, "transition": BOTH}
    years = rows | {"x": rows["x"] + 1990, "square": (rows["x"] + 1990) ** 2}
    assert asaem.select(years, spec).log_likelihood == pytest.approx(asaem.select(rows, spec).log_likelihood, abs=0.01)


def test_the_reference_level_changes_nothing():
    rows, spec = simulated(2, 300), {"response": "y", "states": 2, "transition": {"always": ["band"]}}
    bands = np.digitize(rows["x"], [12, 18, 24])
    first, last = (
        asaem.select(rows | {"band": np.array(list(names))[bands]}, spec, search=SEARCH) for names in ("abcd", "dcba")
    )
    assert first.log_likelihood == pytest.approx(last.log_likelihood, abs=1e-3)


def test_a_column_that_is_a_sum_of_others_adds_nothing_and_is_not_identified():
    rows = simulated(3, 300)
    rows["sum"] = rows["x"] + rows["z"]
    two, three = (
        asaem.select(rows, {"response": "y", "states": 2, "emission": {"always": terms}}, search=SEARCH)
        for terms in (["x", "z"], ["x", "z", "sum"])
    )
    assert three.log_likelihood == pytest.approx(two.log_likelihood, abs=1e-3)
    assert [one["standard_error"] for one in three.to_dict()["estimates"] if one["name"] == "sum"] == [None, None]
    assert not two.notes
    assert "The terms 'x', 'z', 'sum' are collinear" in three.notes[0]


@pytest.mark.parametrize("prior", ["weak", "none"])
@pytest.mark.parametrize("degree", [3, 4, 5])
def test_the_powers_of_a_year_get_the_centred_interval_or_a_note(prior, degree):
    rows, names = simulated(4, 400), list("abcde"[:degree])
    spec = {"response": "y", "states": 2, "prior": prior, "emission": {"always": names}}
    raw, centred = (
        asaem.select(rows | {name: x ** (power + 1) for power, name in enumerate(names)}, spec, search=SEARCH)
        for x in (2 * rows["x"] + 1960, 2 * rows["x"] - 40)
    )
    assert ("collinear" in " ".join(raw.notes)) == (degree > 3)
    if degree == 3:
        found, expected = (
            [one[end] for one in model.to_dict()["estimates"] if one["name"] == "c" for end in ("lower", "upper")]
            for model in (raw, centred)
        )
        assert found == pytest.approx(expected, abs=0.01 * (expected[1] - expected[0]))


@pytest.mark.slow
def test_the_intervals_of_a_quadratic_cover_the_truth():
    spec = {"response": "y", "states": 2, "transition": BOTH, "emission": {"always": ["x", "square", "z"]}}
    n_covered = 0
    for seed in range(40):
        estimates = asaem.select(simulated(seed), spec, search={"threads": 1}).to_dict()["estimates"]
        own = next(one for one in estimates if (one["part"], one["name"]) == ("transition", "square"))
        n_covered += own["lower"] < -0.04 < own["upper"]
    assert n_covered >= special.bdtrik(0.005, 40, 0.95)
