"""The question that docs/architecture.md adds as its example works, whole and in portions."""

import re

import numpy as np
import pytest

import asaem
from asaem.answers.spooling import answered_here
from asaem.tables import portions
from asaem.tables.frames import as_table
from tests.support.environment import ROOT


@pytest.mark.parametrize("portion_rows", [30, 1000])
def test_the_example_counts_the_rows_of_each_state(portion_rows, monkeypatch):
    (code,), names = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text()), {}
    exec(code, names)
    rows = {"y": np.tile(np.repeat([0.0, 9.0], [20, 5]), 4) + np.sin(np.arange(100)), "s": np.arange(100) // 25}
    model = asaem.select(rows, {"response": "y", "sequence": "s", "states": 2}, search={"threads": 1})
    assert model._ask(names["Occupancy"], rows, least=0.5)["n_rows"].tolist() == [80]

    monkeypatch.setattr(portions, "PORTION_ROWS", portion_rows)
    question = names["Occupancy"](model._fitted, as_table(rows), names["OccupancyOptions"]())
    with answered_here(question) as reply:
        assert len(question.split()) == (4 if portion_rows == 30 else 1)
        assert next(reply.frames()).rows() == [(0, 80), (1, 20)]
