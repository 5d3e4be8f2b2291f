"""Runs a list of feature steps.

Each step remembers a fixed amount about each sequence, so no step reaches into another sequence, and rows fed one
at a time get the values of one batch.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels import feature_interpreter as interpreter
from asaem.kernels.feature_interpreter import Code, Step
from asaem.spec import Feature
from asaem.spec.periods import length_of
from asaem.tables import Table
from asaem.terms import feature_steps

_DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class Memory(NamedTuple):
    """What the steps remember before each sequence. Many sequences may share a line."""

    starts: Floats  # (lines, cells)
    origins: Ints  # each sequence's line


class Run(NamedTuple):
    values: Floats  # (slots, rows): the raw inputs, then each step's result. A level is given by its index
    ends: Floats  # (lines, cells) of memory after the rows
    lines: Ints  # each sequence's, or -1
    refused: tuple[int, int]  # the first step and row that lack a logarithm, or -1 twice


class Program:
    def __init__(self, steps: list[Feature], wanted: Collection[str] | None = None) -> None:
        """Only the results that are `wanted`, by default all, become columns."""
        self.steps = steps
        self.raw_inputs = feature_steps.raw_inputs(steps)
        self.raw_slots = {name: slot for slot, name in enumerate(self.raw_inputs)}
        self.slots = dict(self.raw_slots)  # where each name ends up
        self.n_slots = len(self.raw_inputs) + len(steps)
        self.inputs: list[list[int]] = []  # the slots that each step reads
        self.layout: list[Step] = []
        self._dates, self._timed = feature_steps.calendar_columns(steps), feature_steps.timed_inputs(steps)
        self._untimed = [name for name in self.raw_inputs if name not in self._timed]
        self._untimed_slots = np.array([self.raw_slots[name] for name in self._untimed], dtype=np.int64)
        self.labels = {str(step.name): level_labels(step) for step in steps}
        sources: list[int] = []
        constants: list[float] = []
        self.n_cells = 0
        for slot, step in enumerate(steps, start=len(self.raw_inputs)):
            self.inputs.append([self.slots[name] for name in step.columns])
            own, ring = _constants(step), self.n_cells + 2 * (step.kind == "ewm_mean")
            cells = self.n_cells, ring, ring + step.rows_back + (step.window or 1) - 1
            places = len(sources), len(step.columns), len(constants), len(own)
            first_hold = len(constants) + len(own) if step.holds else -1
            self.layout.append(Step(_kind(step), slot, *places, step.rows_back, *cells, first_hold))
            sources += self.inputs[-1]
            constants += own + [number for hold in step.holds for number in hold]
            self.slots[str(step.name)], self.n_cells = slot, cells[-1]
        lines = np.array(self.layout, dtype=np.int64).reshape(-1, len(Step._fields))
        self.code: Code = lines, np.array(sources, dtype=np.int64), np.array(constants, dtype=float)
        self._shown = {name: self.slots[name] for name in self.labels if wanted is None or name in wanted}
        self._texts = {name: _Levels(labels) for name in self._shown if (labels := self.labels[name])}

    @cached_property
    def blank(self) -> Floats:
        """(1, cells): the memory of no rows."""
        line = np.full(self.n_cells, np.nan)
        for step, place in zip(self.steps, self.layout, strict=True):
            if step.initial is not None:
                line[place.first_cell : place.end] = step.initial
            if step.kind == "ewm_mean":
                line[place.first_cell + 1] = 0.0 if step.initial is None else 1 / (1 - _constants(step)[0])
        return line[None]

    def no_memory(self, n_sequences: int) -> Memory:
        return Memory(self.blank, np.zeros(n_sequences, dtype=np.int64))

    def read(self, table: Table) -> Floats:
        """(slots, rows), with the raw inputs filled in."""
        values = np.empty((self.n_slots, table.n_rows))
        timed = {name for name in self._timed if table.is_one_day(name) or table.kind(name) != "number"} | self._dates
        unread = self.raw_inputs
        if (row := table.only_row(self._untimed)) is not None:
            values[self._untimed_slots, 0], unread = row, self._timed
        for name in unread:
            values[self.raw_slots[name]] = table.keys(name) if name in timed else table.numbers(name)
        return values

    def run(self, values: Floats, opens: Bools, memory: Memory, kept: Sequence[int] = ()) -> Run:
        """Fills in the results. Only the sequences that are `kept` leave their memory."""
        ends, scratch = np.empty((len(kept), self.n_cells)), np.empty((self.n_cells, 1))
        lines = np.full(len(memory.origins), -1)
        for line, sequence in enumerate(kept):
            lines[sequence] = line
        return Run(values, ends, lines, interpreter.run_steps(self.code, opens, *memory, values, scratch, ends, lines))

    def with_results(self, table: Table, run: Run) -> Table:
        index, row = run.refused
        if index >= 0:
            step = self.steps[index]
            complaint = f"it is not positive, so {step.kind!r} cannot take its logarithm."
            raise table.problem(step.columns[0], row, f"{complaint} If it is missing, leave it empty.")
        columns = {name: run.values[slot] for name, slot in self._shown.items()}
        return table.with_columns(columns | {name: text.column(columns[name]) for name, text in self._texts.items()})


class _Levels:
    """Turns a result's indices into text."""

    def __init__(self, labels: list[str]) -> None:
        self._labels = pl.Series(labels, dtype=pl.Enum(labels))

    def column(self, indices: Floats) -> pl.Series:
        if len(indices) == 1 and indices[0] >= 0:  # a live feed's row
            return self._labels.slice(int(indices[0]), 1)
        return self._labels.gather(pl.Series(indices).fill_nan(None).cast(pl.UInt32))


def with_features(table: Table, steps: list[Feature], opens: Bools) -> Table:
    """The table with the steps' results, from no history."""
    if not steps:
        return table
    program = Program(steps)
    memory = program.no_memory(int(np.count_nonzero(opens)))
    return program.with_results(table, program.run(program.read(table), opens, memory))


def level_labels(step: Feature) -> list[str] | None:
    """For a step whose result is text."""
    if step.edges is None:
        return _DAYS if step.kind == "day_of_week" else None
    bounds = [f"{edge:.12g}" for edge in step.edges]
    return [f"<={bounds[0]}", *(f"({low},{high}]" for low, high in pairwise(bounds)), f">{bounds[-1]}"]


def _kind(step: Feature) -> int:
    return interpreter.RETURN_OVER_GAPS if step.over_gaps else int(getattr(interpreter, step.kind.upper()))


def _constants(step: Feature) -> list[float]:
    if step.half_life is not None:
        return [0.5 ** (1 / step.half_life)]
    if step.period is not None:
        return list(map(float, length_of(step.period)))
    if step.kind in ("log", "log_return"):
        return [step.shift or 0.0]
    return step.edges or step.weights or [1.0] * len(step.columns)
