"""What a model's features must know of earlier rows, and how a cursor keeps it."""

from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.data import features
from asaem.data.program import Memory, Program, Run, Sequences
from asaem.model.prediction.cursor import SequenceEnd
from asaem.spec import Feature
from asaem.tables.table import Table

Before = dict[int, SequenceEnd]  # by the place of the sequence that goes on


class Computed(NamedTuple):
    run: Run
    rows: Ints | slice  # of the run: those that were given
    last: dict[str, Floats]  # for a cursor of raw rows: (sequences, lookback) of each column


class Past:
    """Features that read a fixed number of rows keep those raw rows, as cursor v1 does. Others keep their memory."""

    def __init__(self, steps: list[Feature]) -> None:
        self.program = Program(steps)
        self.keeps_rows = all(step.is_in_format_1 for step in steps)
        self.lookback = features.lookback(steps)
        self._widths = [line.shape[1] for line in self.program.blank_memory(1)]

    def fits(self, end: SequenceEnd) -> bool:
        lengths = {name: len(values) for name, values in end.history.items()}
        if self.keeps_rows:
            return lengths == dict.fromkeys(self.program.raw_inputs, self.lookback) and not end.memory
        weights = [
            line[1] for step, line in zip(self.program.steps, end.memory, strict=False) if step.half_life and line[1:]
        ]
        return (
            not lengths
            and list(map(len, end.memory)) == self._widths
            and all(one is not None and one >= 0 for one in weights)
        )

    def with_features(self, table: Table, opens: Bools, before: Before) -> tuple[Table, Computed]:
        raw, sequences = self.program.read(table), Sequences(opens)
        rows: Ints | slice = slice(None)
        last = {}
        if self.keeps_rows:
            for name, earlier in self._histories(before, sequences.count).items():
                raw[name], rows, last[name] = sequences.padded(raw[name], earlier)
            # No step reads past a sequence's own history, so they can run as one.
            run = self.program.run(raw, np.arange(len(opens) + self.lookback * sequences.count) == 0)
        else:
            run = self.program.run(raw, opens, self.memory(before, sequences.count))
        return self.program.with_results(table, run, rows), Computed(run, rows, last)

    def memory(self, before: Before, n_sequences: int) -> Memory:
        """Of each step, before the rows."""
        if self.keeps_rows and self.lookback:
            raw = {name: lines.ravel() for name, lines in self._histories(before, n_sequences).items()}
            return self.program.run(raw, np.arange(n_sequences * self.lookback) % self.lookback == 0).memory
        memory = self.program.blank_memory(n_sequences)
        for place, end in before.items():
            for lines, line in zip(memory, end.memory, strict=False):
                lines[place] = line
        return memory

    def kept(self, computed: Computed | None, place: int) -> dict[str, Any]:
        """The fields of a `SequenceEnd`."""
        if computed is None or self.keeps_rows:
            return {
                "history": {name: _plain(lines[place]) for name, lines in (computed.last if computed else {}).items()}
            }
        return {"history": {}, "memory": [_plain(lines[place]) for lines in computed.run.memory]}

    def _histories(self, before: Before, n_sequences: int) -> dict[str, Floats]:
        histories = {name: np.full((n_sequences, self.lookback), np.nan) for name in self.program.raw_inputs}
        for place, end in before.items():
            for name, lines in histories.items():
                lines[place] = end.history[name]
        return histories


def _plain(values: Floats) -> list[float | None]:
    return [value if abs(value) <= 1e100 else None for value in values.tolist()]
