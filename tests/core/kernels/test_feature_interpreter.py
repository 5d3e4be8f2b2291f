from typing import get_args

import numpy as np

from asaem.spec.features import Feature, KindName
from asaem.tables.frames import as_table
from asaem.terms.feature_program import Memory, Program
from tests.support import plain

OPTIONS = {
    "log_return": [{"lag": 2}, {"over_gaps": True}],
    "log": [{}, {"shift": 0.5}, {"bounds": [[-1, 3]], "origins": [-2]}],
    "rolling_mean": [{"window": 4}, {"window": 2, "lag": 3}],
    "rolling_sd": [{"window": 9}, {"window": 3, "lag": 1}],
    "ewm_mean": [{"half_life": 2}, {"half_life": 5, "lag": 3, "initial": 0.2}],
    "cycle": [{"period": 2.5}],
    "bins": [{"edges": [-1, 0, 1]}],
    **{kind: [{"lag": 3}] for kind in ("lag", "difference", "distance")},
    **{kind: [{"columns": ["a", "b"]}] for kind in ("ratio", "range")},
    "product": [{"columns": ["a", "b"]}, {"columns": ["a", "b"], "bounds": [[-1, 2], [0, 4]], "origins": [0.5, 1]}],
    **{
        kind: [{}, {"origins": [1]}, {"bounds": [[-1, 2]]}, {"bounds": [[-1, 2]], "origins": [0.5]}]
        for kind in ("abs", "square", "positive_part", "negative_part", "threshold")
    },
    **{kind: [{"columns": ["a", "b"], "weights": [2, 0.5]}] for kind in ("sum", "mean", "fallback")},
}
STEPS = [
    Feature.parse({"kind": kind, "columns": ["a"], "name": f"{kind}{index}"} | options)
    for kind in get_args(KindName)
    for index, options in enumerate(OPTIONS.get(kind, [{}]))
]


def test_every_kind_is_its_plain_version_in_a_batch_and_row_by_row():
    rng, program, opens = np.random.default_rng(0), Program(STEPS), np.isin(np.arange(90), [0, 1, 30])
    raw = {name: np.where(rng.random(90) < 0.1, np.nan, rng.normal(1, 2, 90).round()) for name in "ab"}
    batch = program.run(program.read(as_table(raw)), opens, program.no_memory(3)).values
    for rows in (slice(1), slice(1, 30), slice(30, None)):
        expected = plain.results(STEPS, {name: values[rows, None] for name, values in raw.items()})
        for name, slot in program.slots.items():
            np.testing.assert_allclose(batch[slot, rows], expected[name][:, 0], atol=1e-12, err_msg=name)
    memory = program.no_memory(1)
    for row in range(30, 90):
        table = as_table({name: [float(values[row])] for name, values in raw.items()})
        run = program.run(program.read(table), opens[:1], memory, [0])
        np.testing.assert_array_equal(run.values[:, 0], batch[:, row])
        memory = Memory(run.ends, memory.origins)
