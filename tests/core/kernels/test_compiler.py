"""Numba's private interfaces are in one file, and the library runs without its compiler."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.support.environment import ROOT

ROWS = {"y": [0.1, -0.3, 0.2, 0.0, 0.4, -0.1] * 3 + [5.0, 5.3, 4.6, 5.1, 4.8, 5.2] * 3, "x": [0.0, 1.0, 3.0, 2.0] * 9}
SPEC = {"response": "y", "states": 2, "transition": {"always": ["x"]}}
SEARCH = {"threads": 1, "epochs": 1, "max_temperature": 1.0, "min_temperature": 1.0, "tolerance": 1e-4}
SCRIPT = f"""
import json, asaem
model = asaem.select({ROWS}, {SPEC}, search={SEARCH})
answers = model.decode({ROWS})["smoothed_0"], model.predict({ROWS})["q0.05"], model.simulate({ROWS})["response"]
print(json.dumps([model.log_likelihood, *(value for column in answers for value in column)]))
"""


def test_only_one_file_uses_numbas_private_interfaces():
    private = re.compile(r"numba\.core|\bextending\b|_nrt|\._cache\b|targetoptions|\bcontext\.make_array")
    sources = (ROOT / "core").rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text())] == ["numba_internals.py"]


@pytest.mark.slow
def test_without_the_jit_a_search_and_its_answers_are_the_same(tmp_path, capsys):
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "ASAEM_CACHE_DIR": str(tmp_path)}
    interpreted = subprocess.check_output([sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT], env=settings)
    exec(SCRIPT, {})
    np.testing.assert_allclose(json.loads(interpreted), json.loads(capsys.readouterr().out), atol=1e-3)
    assert not list(tmp_path.rglob("*.nbc"))
