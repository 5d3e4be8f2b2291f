"""A question's options are stated once. The library checks them as the routes do."""

import inspect

import numpy as np
import pandas as pd
import pytest

import asaem
from asaem.questions import QUESTIONS

Y = np.random.default_rng(0).normal(size=300)
OF_THE_REPLY = {"keys", "cursor_column", "segments", "value", "browser"}  # the library has frames, and `Model.segments`


@pytest.fixture(scope="module")
def model():
    return asaem.select(Y, {"states": 1})


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_has_a_method_with_its_options_and_their_defaults(name):
    arguments = dict(inspect.signature(getattr(asaem.Model, name)).parameters)
    fields = {own: field for own, field in QUESTIONS[name].options_type.model_fields.items() if own not in OF_THE_REPLY}
    assert set(arguments) == {"self", "data", *fields}
    assert (arguments["data"].default is None) == bool(QUESTIONS[name].options_type.without_rows)
    for own, field in fields.items():
        assert np.array_equal(arguments[own].default, field.default), own
        assert field.description, own


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("forecast", "price", "close"), ("forecast", "price", -1), ("forecast", "price", np.nan),
        ("forecast", "cumulative", "never"), ("forecast", "horizon", 2.5), ("forecast", "horizon", 0),
        ("forecast", "paths", 0), ("simulate", "paths", 2.5), ("simulate", "seed", -1), ("simulate", "start", "now"),
        ("decode", "seed", "x"), ("predict", "cursor", 3), ("predict", "point", "median"),
        ("predict", "quantiles", [0.5, 1]), ("predict", "quantiles", "low"), ("predict", "quantiles", [1e-20]),
        ("predict", "expected_shortfall", [[0.1], 0.2]), ("transitions", "intervals", "sometimes"),
    ],
)  # fmt: skip
def test_a_wrong_option_is_named(model, name, option, value):
    rows = {"horizon": 2} if name in ("forecast", "simulate") else {"data": Y}
    with pytest.raises(asaem.InputError, match=option) as refusal:
        getattr(model, name)(**rows | {option: value})
    assert refusal.value.field == option


@pytest.mark.parametrize(
    ("option", "value", "same_as"),
    [
        ("quantiles", 0.1, [0.1]), ("quantiles", None, []), ("quantiles", np.array([[0.1], [0.2]]), [0.1, 0.2]),
        ("quantiles", pd.Series([0.1]), [0.1]), ("quantiles", [np.float32(0.25)], [0.25]), ("horizon", np.int64(2), 2),
        ("cumulative", np.True_, True), ("cumulative", 1, True), ("cumulative", None, False),
        ("price", np.int32(5), 5.0), ("seed", np.uint64(2**63), 2**63), ("paths", np.int16(7), 7),
    ],
)  # fmt: skip
def test_numpys_values_are_taken_as_pythons(model, option, value, same_as):
    found, expected = (
        model.forecast(**{"horizon": 3, "price": 9, "paths": 9} | {option: one}) for one in (value, same_as)
    )
    np.testing.assert_equal(dict(found), dict(expected))


def test_a_result_is_a_mapping(model):
    result = model.decode(Y)
    assert ("state" in result, "mean" in result, result.get("mean"), len(result)) == (True, False, None, 5)
    assert list(dict(result)) == list(result.columns)


def test_evaluate_takes_a_bare_array():
    bare, named = (
        asaem.evaluate(Y, {"states": 1}, train={"rows": 200}),
        asaem.evaluate({"y": Y}, {"response": "y", "states": 1}, train={"rows": 200}),
    )
    assert bare.to_dict() == named.to_dict()
