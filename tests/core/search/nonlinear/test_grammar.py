"""Made terms by themselves: their knots, their names, and their score tests."""

import numpy as np
import pytest

from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.starts import best_of_fresh_starts
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.knots import profile_of
from asaem.search.nonlinear.offspring import Offspring
from asaem.search.nonlinear.term_tests import made_statistics
from tests.support.bent import NONLINEAR, evaluated
from tests.support.fitting import prepared


def training_of(n_rows=300, **columns):
    a, b, c, y = np.random.default_rng(0).standard_normal((4, n_rows))
    table = {"a": a - 3, "b": 1e4 * np.exp(b), "c": np.maximum(c, 0), "y": y} | columns
    return table, prepared(table, NONLINEAR | {"states": 1})[0]


def test_a_name_is_the_formula_of_its_term():
    table, training = training_of()
    grammar = Grammar(training)
    offspring = Offspring(grammar, np.random.default_rng(0))
    simple = offspring.simple([])
    terms = list(dict.fromkeys([*simple, *offspring.crosses(simple[::5])]))
    widened = grammar.widened(training, terms)
    assert {term.depth for term in terms} == {1, 2}
    for term in terms:
        assert widened.table.numbers(term.name) == pytest.approx(evaluated(term.name, table)), term.name


@pytest.mark.parametrize("n_rows", [60, 2000])
def test_knots_are_short_quantiles_with_rows_on_both_sides(n_rows):
    values = np.random.default_rng(0).standard_normal(n_rows)
    knots = np.array(profile_of(values, np.ones(n_rows, dtype=bool)).knots["threshold"])
    n_below = (values[:, None] <= knots).sum(axis=0)
    assert min(n_below[0], n_rows - n_below[-1]) >= max(10, 0.04 * n_rows)
    assert 0 < np.diff(n_below).min() <= np.diff(n_below).max() <= 2 + 0.02 * n_rows
    assert (knots == knots.round(4)).all()


def test_few_values_get_no_shape_that_repeats_another():
    two, three = (profile_of(np.arange(90.0) % count, np.ones(90, dtype=bool)) for count in (2, 3))
    assert not any(two.knots.values())
    assert three.knots == {"threshold": [0, 1], "abs": [1], "positive_part": [], "negative_part": []}


def test_a_name_that_is_taken_gets_a_prime():
    _, training = training_of(**{"A^2": np.arange(300.0)})
    assert Grammar(training).widened(training, [MadeTerm("square", ("a",), (0.0,))]).column_names[-1] == "a^2'"


def test_the_score_test_is_that_of_least_squares_and_refuses_one_row():
    table, training = training_of(spike=np.append(1e3, np.arange(299.0) % 7))
    fitter = Fitter(training)
    fit = best_of_fresh_starts(fitter, fitter.space.smallest(1), 1, TO_CONVERGENCE)
    terms = [
        MadeTerm("abs", ("a",), (-3.0,)),
        MadeTerm("product", ("a", "c"), (0.0, 0.0)),
        MadeTerm("square", ("spike",), (0.0,)),
    ]
    expected = [300 * np.corrcoef(evaluated(term.name, table), table["y"])[0, 1] ** 2 for term in terms[:2]]
    assert made_statistics(Grammar(training), fitter, fit, terms)[0] == pytest.approx([*expected, -np.inf], rel=0.01)
