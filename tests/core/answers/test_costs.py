"""What makes a question costly is seen before it is answered."""

import numpy as np
import pytest

from asaem import Model
from asaem.halting import Halted, listening
from asaem.prediction.cursor import CursorState, SequenceEnd, encode_cursor, unpacked_size
from asaem_service.computing.resources import LIGHT
from tests.support import fitting

WINDOWS = range(941, 1001)


def question(rows, action="predict", options=None, state=None, **spec):
    parameters = {"initial": [1.0], "emission": [{"intercept": 0.0, **({"sd": 1.0} if state is None else state)}]}
    model = Model({"format_version": 2, "spec": {"response": "y", **spec}, "parameters": parameters})
    return fitting.question(model, action, rows, options)


@pytest.mark.parametrize(("length", "is_heavy"), [(1, True), (1000, False)])
def test_sequences_are_counted(length, is_heavy):
    assert (question({"s": np.arange(150_000) // length}, sequence="s").cost() > LIGHT) == is_heavy


def test_long_windows_are_heavy():
    features = [{"kind": "rolling_sd", "columns": "x", "window": window} for window in WINDOWS]
    state = {"sd": 1.0, "coefficients": {f"x_sd{window}": 1.0 for window in WINDOWS}}
    assert question({"x": np.zeros(40_000)}, "decode", state=state, features=features).cost() > LIGHT


def test_the_quantiles_of_counts_cost_more():
    asked = {"y": np.zeros(1000)}, "predict", {"quantiles": np.linspace(0.01, 0.99, 1000).tolist()}
    assert question(*asked).cost() < LIGHT < question(*asked, state={}, family="poisson").cost()


def test_a_cursor_whose_later_sequences_have_no_past_is_measured_whole():
    pasts = [*np.random.default_rng(0).random((3, 1000)).tolist(), *[[None] * 1000] * 100]
    ends = [SequenceEnd(filtered=[[0.0]], key=None, covariates={}, history={}, memory=[past]) for past in pasts]
    state = CursorState(model="", rising=False, sequences={str(index): end for index, end in enumerate(ends)})
    assert unpacked_size(encode_cursor(state)) == len(state.model_dump_json())


def test_transitions_can_be_halted():
    def halt(_):
        raise Halted

    with pytest.raises(Halted), listening(halt):
        question({"y": [0.0]}, "transitions").whole()
