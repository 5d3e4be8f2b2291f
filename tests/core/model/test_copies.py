import copy
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest

import asaem
from tests.support.simulated import true_spec, two_regimes


@pytest.fixture(scope="module")
def fitted():
    table, spec, _ = two_regimes("student_t", 200)
    model = asaem.select(table, true_spec(spec), search={"threads": 1})
    return model, table, model.predict(table)


def test_a_copy_predicts_the_same(fitted, tmp_path):
    model, table, expected = fitted
    joblib.dump(model, tmp_path / "model")
    for other in (copy.deepcopy(model), copy.copy(model), joblib.load(tmp_path / "model")):
        assert np.array_equal(other.predict(table)["q0.05"], expected["q0.05"])
        assert other.to_dict() == model.to_dict()


@pytest.mark.slow
def test_a_pickle_opens_in_another_process(fitted):
    model, table, expected = fitted
    program = "import pickle, sys; m, t = pickle.load(sys.stdin.buffer); pickle.dump(m.predict(t), sys.stdout.buffer)"
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps((model, table)), capture_output=True, check=True
    )
    assert np.array_equal(pickle.loads(done.stdout)["q0.05"], expected["q0.05"])


def test_an_error_keeps_its_place_through_a_pickle():
    error = pickle.loads(pickle.dumps(asaem.InputError("wrong", column="x", row=3)))
    assert (str(error), error.column, error.row) == ("wrong", "x", 3)
