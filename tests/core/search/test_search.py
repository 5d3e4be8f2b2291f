import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special

import asaem
from asaem.search.averaging import best_mixture
from asaem.search.conclusion import conclude
from asaem.search.thread import SearchThread
from asaem.search.thread_state import ThreadState
from tests.support.environment import outside_file
from tests.support.fitting import QUICK, every_structure, name_of, prepared, searched
from tests.support.simulated import METHYLATION_SPEC, methylation, sparse_regimes, two_regimes


def faint(n_rows=130, n_columns=4, seed=1):
    """Few rows and near copies, so that many structures are plausible."""
    table, spec, _ = two_regimes(n_rows=n_rows, n_columns=n_columns, seed=seed)
    table["x2"], table["x3"] = table["x0"] + 0.35 * table["x2"], table["x1"] + 0.5 * table["x3"]
    return table, spec


@pytest.mark.parametrize("criterion", [pytest.param("aic", marks=pytest.mark.slow), "bic"])
@pytest.mark.slow
def test_it_finds_the_optimum_of_trying_every_structure(criterion):
    table, spec = faint(300)
    spec |= {"states": [1, 2]}
    scores = every_structure(table, spec, criterion=criterion)
    for method in ("tuned", "paper"):
        model = asaem.select(table, spec, criterion=criterion, search={"method": method, "threads": 4})
        assert name_of(model) == min(scores, key=scores.get), method
        assert model.criteria[criterion] == pytest.approx(min(scores.values()), abs=0.02), method


def test_it_finds_the_truth_among_thirty_candidates():
    table, emission, transition = sparse_regimes(100, 30)
    model, ranking, _, _ = searched(table, {"response": "y", "candidates": "all"}, search=QUICK)
    assert (model.n_states, model.emission_terms, model.transition_terms) == (2, emission, transition)
    assert ranking.threads_agreeing == 2
    criteria = np.array([one.criterion for one in ranking.models])
    assert (np.diff(criteria) >= 0).all()
    assert [one.weight / ranking.models[0].weight for one in ranking.models] == pytest.approx(
        np.exp((criteria[0] - criteria) / 2)
    )
    assert [one.term for one in ranking.inclusion if one.transition > 0.5] == transition


def test_noise_has_one_state():
    table = {name: np.random.default_rng(index).standard_normal(1000) for index, name in enumerate("yabcdef")}
    assert asaem.select(table, {"response": "y", "candidates": "all"}, search=QUICK).n_states == 1


def test_always_and_never_hold_in_every_ranked_model():
    table, spec = faint(300)
    spec |= {"emission": {"always": ["x3"], "never": ["x0"]}, "transition": {"never": ["x1"]}}
    for one in searched(table, spec, search=QUICK).ranking.models:
        assert ("x3" in one.emission_terms, "x0" in one.emission_terms, "x1" in one.transition_terms) == (
            True,
            False,
            False,
        )


@pytest.mark.parametrize(
    ("fields", "long"),
    [({"search": {"method": method, "epochs": 4}}, False) for method in ("tuned", "paper")]
    + [
        ({"search": {"method": "posterior", "samples": 300}}, False),
        ({"criterion": "cv", "search": {"epochs": 2}}, False),
    ]
    + [({"search": {"epochs": 2}}, True)],
)
def test_a_thread_gives_the_same_bits_however_it_is_sliced(fields, long):
    table, spec = faint(51_000 if long else 200)
    training, selection = prepared(table, spec | {"states": [2] if long else [2, 3]}, **fields)

    def run(n_steps):
        state, trace = None, []
        while state is None or not state.finished:
            thread = SearchThread(training, selection, 1, state)
            for _ in range(n_steps):
                trace += [point._replace(cpu_seconds=0) for point in thread.run(until=0 if n_steps > 1 else math.inf)]
            thread.state.cpu_seconds = 0
            state = ThreadState.from_plain(json.loads(json.dumps(thread.state.to_plain(), allow_nan=False)))
        return state.to_plain(), trace

    whole, sliced = run(1), run(7)
    assert whole == sliced
    assert len({point.step for point in whole[1]}) == len(whole[1]) > 3


def test_a_seed_decides_the_search():
    table, spec = faint()
    first, again, other = (
        searched(table, spec, search={"threads": 2, "epochs": 4, "seed": seed}) for seed in (1, 1, 2)
    )
    assert (first.model.to_json(), first.ranking) == (again.model.to_json(), again.ranking)
    assert first.ranking != other.ranking


def test_a_time_limit_keeps_the_best_so_far():
    table, spec = faint()
    model = asaem.select(table, spec, search={"epochs": 10_000, "max_seconds": 0.3})
    assert math.isfinite(model.criteria["bic"])
    assert any("stopped early" in note for note in model.notes)


def test_few_agreeing_threads_get_a_note():
    table = {f"x{index}": values for index, values in enumerate(np.random.default_rng(0).standard_normal((12, 300)))}
    model = asaem.select(
        table, {"response": "x0", "candidates": "all", "states": 3}, criterion="aic", search={"threads": 4, "epochs": 1}
    )
    assert any("Only 1 of 4 threads agreed" in note for note in model.notes)


def test_a_response_that_a_covariate_gives_away_is_an_error():
    x, z = np.random.default_rng(0).standard_normal((2, 100))
    with pytest.raises(asaem.SearchError, match="exact function"):
        asaem.select(
            {"y": x + z, "x": x, "z": z}, {"response": "y", "emission": {"always": ["x", "z"]}}, search={"threads": 1}
        )


@pytest.mark.slow
@pytest.mark.parametrize(("states", "gap"), [(2, 0.0), ([1, 2], 1.3)])
def test_the_posterior_matches_enumeration(states, gap):
    table, spec = faint()
    table["y"] = table["y"] - gap * two_regimes(n_rows=130, n_columns=4, seed=1)[2]
    scores = every_structure(table, spec | {"states": states}, n_starts=6)
    exact = dict(zip(scores, special.softmax(-np.array(list(scores.values())) / 2), strict=True))
    posterior = searched(
        table, spec | {"states": states}, search={"method": "posterior", "threads": 4}
    ).ranking.posterior
    assert max(exact.values()) < 0.8
    for one in posterior.models:
        assert one.probability == pytest.approx(exact[name_of(one)], abs=0.03)
    for one in posterior.inclusion:
        expected = [sum(chance for key, chance in exact.items() if one.term in key[part]) for part in (1, 2)]
        assert [one.emission, one.transition] == pytest.approx(expected, abs=0.03)
    assert posterior.n_states[2] == pytest.approx(sum(chance for key, chance in exact.items() if key[0] == 2), abs=0.03)
    assert 1 <= posterior.r_hat < 1.05


def test_stacking_maximises_the_mixtures_score():
    logs = np.random.default_rng(0).normal(0, 1, (2, 200)) + np.array([[0.3], [0.0]])
    best = optimize.minimize_scalar(
        lambda w: -np.log([w, 1 - w] @ np.exp(logs)).sum() - np.log(w * (1 - w)), bounds=(0, 1)
    )
    assert best_mixture(logs)[0] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.slow
def test_long_data_is_searched_on_blocks_and_scored_on_all_rows():
    table, emission, transition = methylation(150_000)
    # An effect too faint for the blocks to see.
    table["score0"] = table["score0"] + 0.025 * table["methylated"]
    table = pl.DataFrame(table)
    training, selection = prepared(table, METHYLATION_SPEC | {"states": [1, 2]}, search={"threads": 1, "epochs": 3})
    thread = SearchThread(training, selection, 0)
    trace = thread.run(until=0)
    stopped = conclude(training, selection, [ThreadState.from_plain(thread.state.to_plain())]).model
    trace += thread.run()
    model, ranking, _, _ = conclude(training, selection, [thread.state])
    stopped, model = asaem.Model(stopped.document), asaem.Model(model.document)
    assert (model.n_states, model.emission_terms, model.transition_terms) == (2, [*emission, "score0"], transition)
    for one in (stopped, model):
        assert one.criteria["bic"] == pytest.approx(
            -2 * one.decode(table).log_likelihood + one.n_parameters * math.log(one.n_observations)
        )
    reported = [one.criterion for one in ranking.models] + [point.criterion for point in trace if point.criterion]
    assert min(reported) == pytest.approx(model.criteria["bic"])


def test_the_papers_table_2():
    frame = pl.read_csv(outside_file("data/arabidopsis.csv"), infer_schema_length=None).with_columns(
        both=pl.col("total") + pl.col("methylated")
    )
    spec = {"response": "methylated", "family": "binomial", "states": 2, "prior": "none", "transition_lag": 1}
    spec |= {"emission": {"always": ["CG", "CHG"]}, "transition": {"always": ["Ma", "EXPR"]}}
    model = asaem.select(frame, spec | {"trials": "both"}, search=QUICK)
    methylated = model.to_dict()["parameters"]["emission"][1]
    assert (model.n_parameters, model.criteria["bic"]) == (13, pytest.approx(1481.75, abs=0.01))
    assert [methylated["intercept"], *methylated["coefficients"].values()] == pytest.approx(
        [-2.303, 2.152, 1.714], abs=0.002
    )
    assert asaem.select(frame, spec | {"trials": "total"}, search=QUICK).criteria["bic"] == pytest.approx(
        1601.89, abs=0.01
    )
