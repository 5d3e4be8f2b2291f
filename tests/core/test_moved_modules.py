"""What release 7de3c80 pickled still loads. The fixture holds each public kind of object, from simulated rows."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import asaem
from tests.support.environment import FIXTURES

PICKLE = FIXTURES / "pickles" / "7de3c80.pickle"


def test_each_public_object_loads_and_answers_as_it_did():
    old = pickle.loads(PICKLE.read_bytes())
    now = old["model"].predict(old["rows"])
    assert list(now) == list(old["result"])
    for name, values in old["result"].items():
        np.testing.assert_allclose(now[name], values, rtol=1e-9, atol=1e-12)
    assert old["model"].predict({"x": [0.0], "y": [1.0]}, cursor=old["result"].cursor).notes == []
    assert asaem.select(old["rows"], old["spec"], search={"threads": 1}).criteria == pytest.approx(
        old["model"].criteria
    )
    assert old["search"] == asaem.Search(seed=3)
    assert old["backtest"].to_dict()["scores"][0]["risk"][0]["level"] == 0.01
    assert old["estimator"].predict([[0.5]]).shape == (1,)
    assert old["table"].frame["b"].to_list() == [2, 4]
    assert all(isinstance(error, asaem.InputError) for error in old["errors"])


@pytest.mark.slow
def test_a_moved_class_is_found_before_the_library_was_imported():
    code = r"import pickle; print(pickle.loads(b'casaem.files.reader\nFileTable\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "FileTable\n"
