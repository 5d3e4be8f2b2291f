"""Searches over dispersion, shared and initial terms, and under constraints."""

import json

import numpy as np
import pytest
from scipy import special

import asaem
from asaem.search.conclusion import conclude
from asaem.search.thread import SearchThread
from asaem.search.thread_state import ThreadState
from tests.support.fitting import QUICK, every_structure, name_of, prepared, searched
from tests.support.simulated import two_regimes
from tests.support.wide import PANEL_SPEC, SEARCHING_ALL, is_three_kinds, panel, three_kinds

TABLE, SPEC, STATES = two_regimes(n_rows=300)
ONE_THREAD = {"threads": 1}


def faint():
    """Weak effects, so that many structures are plausible."""
    rng = np.random.default_rng(0)
    x, states = rng.standard_normal((2, 160)), np.arange(160) // 20 % 2
    y = 4 * states + (0.15 + 0.25 * states) * x[0] + np.exp(0.15 * x[1]) * rng.standard_normal(160)
    spec = SEARCHING_ALL | {"states": 2, "transition": {"never": ["x0", "x1"]}}
    return {"x0": x[0], "x1": x[1], "y": y}, spec


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.slow
def test_it_finds_the_optimum_of_trying_every_structure(method):
    table, spec = faint()
    scores = every_structure(table, spec, criterion="aic")
    model = asaem.select(table, spec, criterion="aic", search={"method": method, "threads": 1})
    assert len(scores) == (3 * 2) ** 2
    assert (name_of(model), model.criteria["aic"]) == (
        min(scores, key=scores.get),
        pytest.approx(min(scores.values()), abs=0.02),
    )


@pytest.mark.parametrize("gap", [pytest.param(0.0, marks=pytest.mark.slow), 2.75])
@pytest.mark.slow
def test_the_posterior_matches_enumeration(gap):
    table, spec = faint()
    table["y"] = table["y"] - gap * (np.arange(160) // 20 % 2)
    spec |= {"states": [1, 2], "emission": {"shared": "search"}, "initial": "uniform"}
    scores = every_structure(table, spec, n_starts=8)
    exact = dict(zip(scores, special.softmax(-np.array(list(scores.values())) / 2), strict=True))
    posterior = searched(table, spec, search={"method": "posterior", "threads": 2, "samples": 20_000}).ranking.posterior
    assert max(exact.values()) < 0.8
    assert not gap or 0.1 < posterior.n_states[1] < 0.9
    for one in posterior.models:
        assert one.probability == pytest.approx(exact[name_of(one)], abs=0.03)
    for one in posterior.inclusion:
        expected = [sum(chance for key, chance in exact.items() if one.term in key[place]) for place in (3, 5)]
        assert [one.dispersion, one.emission_shared] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("criterion", ["icl", "mlik", "pmp", "cv", "dic", "fic"])
def test_every_criterion_tells_the_three_kinds_apart(criterion):
    table, shared, switching, spread = three_kinds(0, n_rows=600, n_columns=3)
    spec = SEARCHING_ALL | {"states": 2, "transition": {"never": ["x0", "x1", "x2"]}, "initial": "stationary"}
    focus = {"focus": {"coefficient": shared}} if criterion == "fic" else {}
    model = asaem.select(table, spec, criterion=criterion, search={"threads": 1, "epochs": 2}, **focus)
    assert shared in model.emission_terms
    if criterion in ("icl", "mlik", "pmp"):
        assert is_three_kinds(model.to_dict(), shared, switching, spread)
    elif criterion != "fic":  # these two let in more than the truth
        assert (spread in model.dispersion_terms, switching in model.shared_terms) == (True, False)


def test_the_marginal_likelihood_counts_only_the_relabellings_that_the_rules_allow():
    y = 30.0 * STATES + np.random.default_rng(0).standard_normal(300)
    spec = {"response": "y", "states": 2}
    free, labelled = (
        asaem.select({"y": y, "label": STATES}, spec | more, criterion="mlik", search=QUICK).criteria["mlik"]
        for more in ({}, {"known_state": "label"})
    )
    assert labelled - free == pytest.approx(2 * np.log(2), abs=1e-3)


def test_a_search_resumes_from_its_checkpoints():
    table = three_kinds(1, n_rows=400, n_columns=4)[0]
    spec = SEARCHING_ALL | {"dispersion": {"candidates": "all", "shared": "search"}}
    training, selection = prepared(
        table, spec, search={"threads": 1, "epochs": 4, "method": "posterior", "samples": 200}
    )
    whole, state = SearchThread(training, selection, 0), ThreadState.new(selection)
    whole.run()
    while not state.finished:
        thread = SearchThread(training, selection, 0, state)
        for _ in range(25):
            thread.run(until=0)
        state = ThreadState.from_plain(json.loads(json.dumps(thread.state.to_plain())))
    resumed, unbroken = (conclude(training, selection, [one]).model.document for one in (state, whole.state))
    assert resumed == unbroken


def test_it_finds_the_terms_of_every_part():
    table = panel(0) | {"noise": np.random.default_rng(0).standard_normal(2000)}
    spec = PANEL_SPEC | {"states": [1, 2], "candidates": ["x0", "x1", "noise"], "transition": {}}
    spec |= {"emission": {"shared": "search"}, "dispersion": {"candidates": ["x0", "x1", "noise"]}}
    model = asaem.select(table, spec | {"initial": {"candidates": ["age", "noise"]}}, search=ONE_THREAD)
    assert name_of(model) == (2, ("x0",), ("x1",), ("x1",), ("age",), ("x0",))


def test_a_family_with_no_width_competes_without_dispersion_terms():
    rng = np.random.default_rng(0)
    v = rng.standard_normal(800)
    spec = {
        "response": "y",
        "family": ["poisson", "negative_binomial"],
        "states": 1,
        "dispersion": {"candidates": ["v"]},
    }
    for y, expected in (
        (rng.poisson(9, 800), ("poisson", [])),
        (rng.negative_binomial(3 * np.exp(v), 1 / (1 + 3 / np.exp(v))), ("negative_binomial", ["v"])),
    ):
        model = asaem.select({"y": y, "v": v}, spec, search=QUICK | {"epochs": 2})
        assert (model.spec.family, model.dispersion_terms) == expected


def test_extra_zeros_no_longer_cost_a_state():
    rng = np.random.default_rng(0)
    table, spec = {"y": rng.poisson(6, 500) * (rng.random(500) > 0.3)}, {"response": "y", "family": "poisson"}
    assert [asaem.select(table, spec | {"zero_inflated": flag}, search=QUICK).n_states for flag in (False, True)] == [
        2,
        1,
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_left_to_right_model_finds_the_change_points_in_their_order(seed):
    rng = np.random.default_rng(seed)
    states = np.repeat(np.arange(5), rng.integers(40, 200, 5))
    y = np.array([3.0, 0.0, 3.0, 6.0, -2.0])[states] + rng.standard_normal(len(states))
    spec = {"response": "y", "states": [3, 4, 5, 6], "transition": {"forbid": "backward"}}
    model = asaem.select({"y": y}, spec, search=ONE_THREAD)
    assert (model.decode({"y": y})["state"] == states).mean() > 0.98


@pytest.mark.slow
def test_change_points_are_found_whatever_number_of_states_a_thread_starts_with():
    y = np.repeat([0, 3, 0, 3, -2], [100, 40, 200, 30, 130]) + np.random.default_rng(1).standard_normal(500)
    spec = {"response": "y", "transition": {"forbid": "backward"}, "emission": {"shared": ["(sd)"]}}
    for seed in range(4):
        assert (
            asaem.select({"y": y}, spec | {"states": list(range(1, 7))}, search={"threads": 1, "seed": seed}).n_states
            == 5
        )
    states = np.arange(600) // 60
    y = np.array([0, 4, 0, -4, 0, 4, 8, 4, 0, 4])[states] + np.random.default_rng(2).standard_normal(600)
    assert (
        asaem.select({"y": y}, spec | {"states": 10}, search={"threads": 1}).decode({"y": y})["state"] == states
    ).mean() > 0.98


def test_states_that_only_a_term_can_tell_apart():
    rng = np.random.default_rng(1)
    states, (x, w) = np.cumsum(rng.random(600) > 0.9) % 2, rng.standard_normal((2, 600))
    table = {"y": np.where(states, 2, -2) * x + rng.standard_normal(600), "x": x, "w": w}
    spec = {"response": "y", "candidates": "all", "states": 2, "emission": {"shared": ["(intercept)", "(sd)"]}}
    for seed in range(6):
        assert asaem.select(table, spec, search={"threads": 1, "seed": seed}).emission_terms == ["x"]


def test_no_feature_changes_a_known_state_or_gives_it_away():
    features = [{"kind": "difference", "columns": "all"}, {"kind": "rolling_mean", "columns": "label", "window": 2}]
    spec = {"response": "y", "known_state": "label", "features": features, "candidates": "all"}
    training, _ = prepared(TABLE | {"label": STATES}, spec)
    assert (training.known.tolist(), training.column_names) == (STATES.tolist(), ["", "x0", "x1", "x2"])


def test_only_first_rows_matter_to_an_initial_term():
    table, slopes = panel(0), []
    for age in (table["age"], np.repeat(table["age"][::10], 10), table["age"] + 50):
        model = asaem.select(
            table | {"age": age}, PANEL_SPEC | {"missing_covariates": "zero"}, search={"threads": 1, "epochs": 1}
        )
        slopes.append(model.to_dict()["parameters"]["initial_logits"][1]["coefficients"]["age"])
    assert slopes == pytest.approx([slopes[0]] * 3, abs=1e-3)


def test_a_few_known_states_fix_the_numbering():
    labels = np.full(300, np.nan)
    labels[[np.argmax(STATES), np.argmin(STATES)]] = [0, 1]
    model = asaem.select(TABLE | {"label": labels}, SPEC | {"candidates": "all", "known_state": "label"}, search=QUICK)
    assert (model.decode(TABLE)["state"] == 1 - STATES).mean() > 0.9
    assert model.notes == ["The known states do not fit 1 state(s), so these were not searched."]
    unlabelled = asaem.refit(model, TABLE)
    assert (unlabelled.decode(TABLE)["state"] == 1 - STATES).mean() > 0.9
    assert "no known states" in unlabelled.notes[0]


def test_states_that_the_rules_cannot_tell_apart_are_ordered_by_their_means():
    rng = np.random.default_rng(0)
    y = 4.0 * np.tile(np.repeat([0, 1, 2, 1], 15), 6) + rng.standard_normal(360)
    for seed in range(4):
        spec = {"response": "y", "states": 3, "transition": {"forbid": [[0, 2], [2, 0]]}}
        states = asaem.select({"y": y}, spec, search=ONE_THREAD | {"seed": seed}).to_dict()["states"]
        assert [state["mean"] for state in states] == pytest.approx([0, 4, 8], abs=0.3)


def test_a_dispersion_term_cannot_collapse_onto_tied_rows():
    rng = np.random.default_rng(0)
    closed = (np.arange(400) % 20 == 0) * 1.0
    table = {"y": rng.standard_normal(400) * (1 - closed), "closed": closed}
    for prior in ("weak", "none"):
        model = asaem.select(
            table, {"response": "y", "prior": prior, "dispersion": {"candidates": "all"}}, search=QUICK
        )
        assert model.predict(table)["variance"].min() > 1e-3


LABELS = {"label": np.where(np.arange(300) == 5, 1.0, np.where(np.arange(300) == 9, 0.0, np.nan))}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"family": "poisson", "dispersion": {"candidates": ["x0"]}}, "'poisson' has no dispersion.*negative_binomial"),
        ({"family": ["poisson", "negative_binomial"], "dispersion": {"always": ["x0"]}}, "'poisson' has no dispersion"),
        ({"dispersion": {"candidates": ["x9"]}}, "spec.dispersion.candidates: the data has no column 'x9'"),
        ({"dispersion": {"always": ["y"]}}, "cannot also be a covariate"),
        ({"dispersion": {"shared": ["x0"]}}, "'x0' cannot enter the dispersion"),
        ({"emission": {"shared": ["x0"], "never": ["x0"]}}, "'x0' cannot enter the emission"),
        ({"emission": {"shared": ["(df)"]}}, r"has no '\(df\)'.*'\(sd\)'"),
        ({"emission": {"shared": "all"}}, 'a list of names or "search"'),
        ({"emission": {"shared": ["(intercept)", "(sd)", "x0", "x1", "x2"]}}, "the states cannot differ"),
        ({"transition": {"shared": ["x0"]}}, "transition.shared: there is no such field"),
        ({"transition": {"forbid": [[3, 0]]}}, "it needs at least 4 states"),
        ({"transition": {"forbid": [[1, 0], [1, 1]]}}, "leaves state 1 no move"),
        ({"transition": {"forbid": [1, 0]}}, r"\[from, to\] pairs"),
        ({"transition": {"forbid": "backward"}, "initial": "stationary"}, "no way from state 1 to state 0"),
        ({"transition": {"forbid": "backward"}, "known_state": "label"}, "'label', row 10: state 0 cannot be reached"),
        ({"emission": {"priors": {"x0": {"sd": 1}}}, "prior": "none"}, "priors: they need spec.prior 'weak'"),
        ({"dispersion": {"priors": {"x0": {"sd": 1}}}}, "priors: 'x0' cannot enter the dispersion"),
        ({"dispersion": {"priors": {"(df)": {"mean": 5, "sd": 1}}}}, "cannot take '.df.'"),
        ({"dispersion": {"priors": {"(sd)": {"sd": 1}}}}, "must be between 0 and inf"),
        ({"initial": "steady"}, 'initial: expected "estimated"'),
        ({"initial": {"candidate": []}}, "initial.candidate: there is no such field"),
        ({"initial": {"candidates": ["x0"]}}, "need at least 4 sequences, and there are 1"),
        ({"known_state": "label", "states": 1}, "'label', row 6: 1 is no state"),
        ({"known_state": "x0"}, "'x0', row 1: .* is no state|known state 'x0' cannot also"),
        ({"known_state": "words"}, "'words', row 1: states are given by number"),
        ({"known_state": "from_one"}, "none is in state 0. States are numbered from 0"),
        ({"dispersion": {"candidates": ["label"]}}, "too few rows.*298 rows lack a value of 'label'"),
        ({"known_state": "empty"}, "empty on every training row"),
        ({"zero_inflated": True}, "nothing special to 'gaussian'"),
        ({"zero_inflated": True, "family": "bernoulli"}, "needs spec.trials"),
        ({"response": "flag", "family": "gamma"}, "0 is not positive.*zero_inflated"),
        ({"response": "flag", "family": "gamma", "zero_inflated": True}, "two different values besides its zeros"),
    ],
)
def test_what_makes_no_sense_is_refused_before_any_fitting(more, message):
    table = TABLE | LABELS | {"words": ["bull"] * 300, "empty": [None] * 300, "flag": STATES, "from_one": STATES + 1}
    with pytest.raises(asaem.InputError, match=message):
        prepared(table, SPEC | more)
