"""What a model's features must know of earlier rows, and how a cursor keeps it."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.errors import TooLargeError
from asaem.prediction.cursor import MOST_VALUES, SequenceEnd, damaged_cursor
from asaem.prediction.packed_memory import is_sound, packed, unpack_into
from asaem.spec import Feature
from asaem.tables.table import LARGEST, Table
from asaem.terms import feature_steps
from asaem.terms.feature_program import Memory, Program, Run

Before = dict[int, SequenceEnd]  # by the place of the sequence that goes on

# Of the values that features make, and of those that they read: so many in all, or else for each raw value.
_MOST_MADE, _MADE_FOR_EACH = 125_000_000, 10
_MOST_READ, _READ_FOR_EACH = 5_000_000_000, 5000


class Computed(NamedTuple):
    memory: Memory  # before the rows
    run: Run


class FeatureMemory:
    """Features that read a fixed number of rows keep those raw rows, as cursor v1 does. Others keep their memory."""

    def __init__(self, steps: list[Feature], wanted: list[str]) -> None:
        self.program = program = Program(steps, wanted)
        self.keeps_rows = all(step.is_in_format_1 for step in steps)
        self.lookback = feature_steps.lookback(steps)
        self.n_kept = self.lookback * len(program.raw_inputs) if self.keeps_rows else program.n_cells
        self.is_limited = True
        self.n_read = sum(map(feature_steps.n_values_read, steps))
        weighted = (place for step, place in zip(steps, program.layout, strict=True) if step.half_life)
        self._weight_cells = np.array([place.first_cell + 1 for place in weighted], dtype=np.int64)

    def fits(self, end: SequenceEnd) -> bool:
        lengths = {name: len(values) for name, values in end.history.items()}
        if self.keeps_rows:
            return lengths == dict.fromkeys(self.program.raw_inputs, self.lookback) and not (end.cells or end.memory)
        if end.memory:
            widths = [step.end - step.first_cell for step in self.program.layout]
            return not (lengths or end.cells) and list(map(len, end.memory)) == widths
        return not lengths and is_sound(end.cells, self.program.n_cells)

    def can_keep(self, n_sequences: int) -> bool:
        """Whether a cursor might hold so many."""
        return n_sequences * self.n_kept <= MOST_VALUES

    def with_features(self, table: Table, opens: Bools, before: Before, labels: list[str]) -> tuple[Table, Computed]:
        program = self.program
        self._require_proportion(table.n_rows, len(labels))
        # Where gaps cut a sequence, only its last piece goes on.
        lasts = {label: place for place, label in enumerate(labels)} if not self.keeps_rows else {}
        kept = list(lasts.values()) if self.can_keep(len(lasts)) else []
        memory = self._memory(before, len(labels))
        run = program.run(program.read(table), opens, memory, kept)
        return program.with_results(table, run), Computed(memory, run)

    def kept(self, computed: Computed | None, place: int, rows: slice, before: SequenceEnd | None) -> dict[str, Any]:
        """The fields of a `SequenceEnd`, for the sequence in this place and with these rows."""
        if computed is None:
            return {"history": {}, "cells": b"", "memory": []}
        if not self.keeps_rows:
            return {"history": {}, "cells": packed(computed.run.ends[computed.run.lines[place]]), "memory": []}
        last, history = slice(max(rows.start, rows.stop - self.lookback), rows.stop), {}
        for slot, name in enumerate(self.program.raw_inputs):
            earlier = before.history[name] if before else [None] * self.lookback
            history[name] = earlier[last.stop - last.start :] + _plain(computed.run.values[slot, last])
        return {"history": history, "cells": b"", "memory": []}

    def _require_proportion(self, n_rows: int, n_sequences: int, what: str = "rows") -> None:
        program, n_raw = self.program, n_rows * len(self.program.raw_inputs)
        n_made, n_read = n_rows * len(program.steps), n_rows * self.n_read + n_sequences * program.n_cells
        is_costly = n_made > max(_MOST_MADE, _MADE_FOR_EACH * n_raw) or n_read > max(_MOST_READ, _READ_FOR_EACH * n_raw)
        if is_costly and self.is_limited:
            raise TooLargeError(
                f"This model's {len(program.steps):,} features look back {self.lookback:,} rows, and cost too much "
                f"over {n_rows:,} {what} in {n_sequences:,} sequence(s). Send fewer at once."
            )

    def _memory(self, before: Before, n_sequences: int) -> Memory:
        program, memory = self.program, self.program.no_memory(n_sequences)
        if not (before and program.n_cells):
            return memory
        if self.keeps_rows:
            self._require_proportion(len(before) * self.lookback, len(before), "rows from a cursor")
            values = np.empty((program.n_slots, len(before) * self.lookback))
            for slot, name in enumerate(program.raw_inputs):
                values[slot] = list(chain.from_iterable(end.history[name] for end in before.values()))
            opens = np.zeros(values.shape[1], dtype=bool)
            opens[:: self.lookback] = True
            lines = program.run(values, opens, program.no_memory(len(before)), range(len(before))).ends
        else:
            lines = self._unpacked(before)
        for line, place in enumerate(before, start=1):
            memory.origins[place] = line
        return Memory(np.concatenate((program.blank, lines)), memory.origins)

    def _unpacked(self, before: Before) -> Floats:
        if not self.can_keep(len(before)):  # packed, they may have taken next to no room
            raise TooLargeError(
                f"This model goes on with at most {MOST_VALUES // self.n_kept:,} sequences at once. Send fewer."
            )
        lines = np.zeros((len(before), self.n_kept))
        for line, end in zip(lines, before.values(), strict=True):
            if end.memory:
                line[:] = list(chain.from_iterable(end.memory))
            else:
                unpack_into(line, end.cells)
        if not lines.take(self._weight_cells, axis=1).min(initial=0.0) >= 0:
            raise damaged_cursor()
        return lines


def _plain(values: Floats) -> list[float | None]:
    plain: list[float | None] = values.tolist()
    for index in (~(np.abs(values) <= LARGEST)).nonzero()[0].tolist():
        plain[index] = None
    return plain
