"""Searches with `spec.nonlinear`, against the truth that made their rows."""

import json
import math

import numpy as np
import pytest

import asaem
from asaem.jobs.plans import EndedTask, plan_job, ranked_model
from asaem.search import subsampling
from asaem.search.thread import SearchThread
from asaem.search.thread_state import ThreadState
from asaem.tables.frames import as_table
from tests.support.bent import BRIEF, NONLINEAR, bent_regimes, made_steps, threshold_regimes
from tests.support.fitting import prepared, searched
from tests.support.simulated import sparse_regimes


def test_a_product_and_a_hinge_are_found_and_charged():
    table, _, places = bent_regimes(0, 6)
    model, ranking, _, _ = searched(table, NONLINEAR, search=BRIEF | {"threads": 2})
    hinge, product = sorted(made_steps(model), key=lambda step: step.kind)
    assert (product.columns, hinge.columns) == (places["factors"], [places["bent"]])
    assert hinge.origins[0] == pytest.approx(places["knot"], abs=0.2)
    assert set(model.emission_terms) == {places["plain"], hinge.name, product.name}
    assert (model.transition_terms, ranking.threads_agreeing) == ([places["driver"]], 2)
    charges = 2 * np.log([7 * 6 * 91, 7 * math.comb(6, 2)])  # seven kinds; six columns and their knots, or pairs
    assert [ranking.charges[step.name] for step in (hinge, product)] == pytest.approx(charges, abs=0.1)
    plain = -2 * model.log_likelihood + model.n_parameters * math.log(2000)
    assert model.criteria["bic"] == pytest.approx(plain + charges.sum(), abs=0.1)


def test_a_threshold_in_the_transitions_is_found():
    table, driver, knot = threshold_regimes(0, 8)
    model = asaem.select(table, NONLINEAR, search=BRIEF)
    (step,) = made_steps(model)
    assert (step.kind, step.columns, model.transition_terms) == ("threshold", [driver], [step.name])
    assert step.origins[0] == pytest.approx(knot, abs=0.1)


def test_a_linear_truth_gets_the_linear_model_in_the_first_format():
    table, emission, transition = sparse_regimes(0, 6)
    model = asaem.select(table, NONLINEAR, search=BRIEF)
    assert (model.emission_terms, model.transition_terms) == (emission, transition)
    assert (model.to_dict()["format_version"], "nonlinear" in model.to_dict()["spec"]) == (1, False)
    assert any("the best model has none" in note for note in model.notes)


@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (lambda a, b, c: np.log(c), "log(c)"),
        (lambda a, b, c: a**2, "a^2"),
        (lambda a, b, c: b * (a > 0), "b*(a>0)"),
        (lambda a, b, c: a * b * c, "a*b*c"),
    ],
)
def test_each_form_gets_its_name(truth, name):
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.standard_normal((4, 600))
    table = {"a": a, "b": b, "c": np.exp(c)}
    table["y"] = truth(*table.values()) + 0.3 * noise
    assert asaem.select(table, NONLINEAR | {"states": 1}, search=BRIEF).emission_terms == [name]


def test_a_made_term_goes_only_where_its_columns_may():
    a, b, noise = np.random.default_rng(0).standard_normal((3, 800))
    table = {"a": a, "b": b, "y": a * b + np.exp(0.8 * (a > 0)) * noise}
    spec = NONLINEAR | {"states": 1, "emission": {"never": ["b"]}, "dispersion": {"candidates": ["a"]}}
    model = asaem.select(table, spec, search=BRIEF)
    assert model.dispersion_terms
    assert all(step.columns != ["a", "b"] for step in made_steps(model))
    free = asaem.select(table, spec | {"emission": {}}, search=BRIEF)
    assert (free.emission_terms, [name[:2] for name in free.dispersion_terms]) == (["a*b"], ["a>"])


def test_a_term_is_made_for_the_first_state():
    rng = np.random.default_rng(0)
    age = rng.standard_normal(300)
    states = (np.abs(age) + 0.15 * rng.logistic(size=300) > 0.7).repeat(3)
    table = {"subject": np.arange(900) // 3, "y": 4.0 * states + rng.standard_normal(900)}
    table["age"] = np.where(np.arange(900) % 3, np.nan, age.repeat(3))
    spec = NONLINEAR | {"sequence": "subject", "candidates": [], "initial": {"candidates": ["age"]}}
    model = asaem.select(table, spec, search=BRIEF)
    chances = model.predict({"subject": [0, 1, 2], "age": [-2.0, 0.0, 2.0], "y": [None] * 3})["predicted_1"]
    assert chances == pytest.approx([1, 0, 1], abs=0.1)


def test_a_shared_column_stays_shared_in_its_made_terms():
    table, _, places = bent_regimes(0, 6, 500)
    model = asaem.select(table, NONLINEAR | {"emission": {"shared": [places["bent"]]}}, search=BRIEF)
    own = [step.name for step in made_steps(model) if places["bent"] in step.columns]
    assert own
    assert set(own) <= set(model.shared_terms)


def test_later_rows_do_not_reach_the_knots():
    table = bent_regimes(0, 6, 500)[0]
    altered = {name: np.append(values[:400], 50 * values[400:]) for name, values in table.items()}
    first, second = (asaem.select(rows, NONLINEAR, train={"rows": 400}, search=BRIEF) for rows in (table, altered))
    assert made_steps(first)
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize("is_long", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.slow
def test_a_thread_gives_the_same_bits_however_it_is_sliced(is_long, monkeypatch):
    if is_long:
        monkeypatch.setattr(subsampling, "LONG", 100)
        monkeypatch.setattr(subsampling, "_BLOCK_OBSERVATIONS", 20)
    spec = NONLINEAR | {"states": [2] if is_long else [1, 2]}
    search = BRIEF | {"epochs": 2, "moves_prior": [10, 10]}
    training, selection = prepared(bent_regimes(0, 5, 500)[0], spec, search=search)

    def run(until):
        state, trace = None, []
        while state is None or not state.finished:
            thread = SearchThread(training, selection, 1, state)
            trace += [point._replace(cpu_seconds=0) for point in thread.run(until)]
            thread.state.cpu_seconds = 0
            state = ThreadState.from_plain(json.loads(json.dumps(thread.state.to_plain(), allow_nan=False)))
        return state.to_plain(), trace, thread.summary()

    whole = run(math.inf)
    assert whole == run(0)
    assert whole[0]["population"]["annealed"]
    assert len({point.step for point in whole[1]}) == len(whole[1])


def test_a_job_that_is_stopped_anywhere_ends_with_true_figures():
    table, halt = bent_regimes(0, 5, 300)[0], np.zeros(1, dtype=np.int64)
    request = {"spec": NONLINEAR, "search": BRIEF | {"threads": 2}}
    plan = plan_job("search", as_table(table), request, {})
    tasks = [plan.start(position, None, halt) for position in range(2)]
    tasks[0].run(math.inf)
    while not tasks[1].finished:
        for _ in range(25):
            tasks[1].run(0)
        outcome = plan.finish([EndedTask("cancelled", task.checkpoint().data, None) for task in tasks], halt)
        ranked = outcome.result["models"][4]
        model = asaem.Model(ranked_model(as_table(table), request, outcome.attachment, 5).document)
        assert model.emission_terms == ranked["emission_terms"]
        assert model.decode(table).log_likelihood == pytest.approx(ranked["log_likelihood"])


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"criterion": "cv"}, "criterion"),
        ({"criterion": "fic", "focus": {"coefficient": "x"}}, "criterion"),
        ({"search": {"method": "paper"}}, "search.method"),
        ({"search": {"method": "posterior"}}, "search.method"),
        ({"spec": NONLINEAR | {"candidates": ["kind"]}}, "spec.nonlinear"),
        ({"spec": NONLINEAR | {"nonlinear": "very"}}, "spec.nonlinear"),
    ],
)
def test_what_cannot_work_is_refused(fields, field):
    x, y = np.random.default_rng(0).standard_normal((2, 60))
    with pytest.raises(asaem.InputError) as refusal:
        asaem.select({"x": x, "kind": ["a", "b"] * 30, "y": y}, **{"spec": NONLINEAR} | fields)
    assert refusal.value.field == field


def test_each_of_several_responses_gets_its_own_made_terms():
    rng = np.random.default_rng(0)
    (a, b, c), noise, states = rng.standard_normal((3, 800)), rng.standard_normal((2, 800)), np.arange(800) // 40 % 2
    table = {"a": a, "b": b, "c": c, "y": 3 * states + a * b + noise[0], "z": b - 3 * states + c**2 + noise[1]}
    spec = {"responses": ["y", "z"], "candidates": "all", "states": 2, "nonlinear": True}
    model = asaem.select(table, spec, search=BRIEF)
    terms = {name: own["emission_terms"] for name, own in model.to_dict()["response_terms"].items()}
    assert (terms, model.transition_terms) == ({"y": ["a*b"], "z": ["b", "c^2"]}, [])
    assert np.std(model.predict(table)["mean_z"] - table["z"]) < 1.4
