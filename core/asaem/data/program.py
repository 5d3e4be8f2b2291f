"""Runs a list of feature steps.

Each step remembers a fixed amount about each sequence, so no step reaches into another sequence, and rows fed one
at a time get the values of one batch.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from asaem.arrays import Bools, Floats, Ints
from asaem.data import features
from asaem.kernels.smoothing import weighted_means
from asaem.spec import Feature
from asaem.tables.table import Table

Memory = list[Floats]  # for each step, (sequences, its width)

_WINDOW_CELLS = 1 << 20
_DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_FIRST_DAY = 3  # 1970 began on a Thursday


class Run(NamedTuple):
    inputs: list[list[Floats]]  # of each step
    results: dict[str, Floats]  # by name; a level is given by its index
    memory: Memory  # after the rows


class Sequences:
    """Where the rows stand once each sequence has some earlier ones before it."""

    def __init__(self, opens: Bools) -> None:
        self.opens = opens

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.opens))

    @cached_property
    def _numbers(self) -> Ints:
        return np.cumsum(self.opens)

    @cached_property
    def _firsts(self) -> Ints:
        return np.flatnonzero(self.opens)

    def padded(self, values: Floats, earlier: Floats) -> tuple[Floats, Ints | slice, Floats]:
        """The values, each sequence after its line of `earlier`; where they now stand; and as many last of each."""
        length, n_rows = earlier.shape[1], len(values)
        if self.count == 1:
            joined = np.concatenate((earlier[0], values))
            return joined, slice(length, None), joined[None, n_rows:]
        if self.count == n_rows:
            lines = np.column_stack((earlier, values))
            return lines.ravel(), slice(length, None, length + 1), lines[:, 1:]
        places, joined = np.arange(n_rows) + length * self._numbers, np.empty(n_rows + length * self.count)
        starts = places[self._firsts, None] - length + np.arange(length)
        joined[places], joined[starts] = values, earlier
        return joined, places, joined[np.vstack((starts[1:], len(joined) + np.arange(length))) - length]


class Program:
    def __init__(self, steps: list[Feature]) -> None:
        self.steps = steps
        self.raw_inputs = features.raw_inputs(steps)
        self._dates, self._timed = features.calendar_columns(steps), set(features.timed_inputs(steps))
        self._last_steps = {str(step.name): step for step in steps}

    def blank_memory(self, n_sequences: int) -> Memory:
        return [line.repeat(n_sequences, axis=0) for line in self._blank]

    @cached_property
    def _blank(self) -> Memory:
        return [np.array([_blank_line(step)]).reshape(1, -1) for step in self.steps]

    def read(self, table: Table) -> dict[str, Floats]:
        def is_in_days(name: str) -> bool:
            return name in self._dates or (name in self._timed and table.kind(name) != "number")

        return {name: table.keys(name) if is_in_days(name) else table.numbers(name) for name in self.raw_inputs}

    @np.errstate(all="ignore")
    def run(self, raw: Mapping[str, Floats], opens: Bools, memory: Memory | None = None) -> Run:
        sequences, values = Sequences(opens), dict(raw)
        run = Run([], values, [])
        for step, remembered in zip(self.steps, memory or self.blank_memory(sequences.count), strict=True):
            run.inputs.append([values[name] for name in step.columns])
            values[str(step.name)], after = compute(step, run.inputs[-1], sequences, remembered)
            run.memory.append(after)
        return run

    def with_results(self, table: Table, run: Run, rows: Ints | slice = slice(None)) -> Table:
        """The table is these `rows` of the run."""
        for step, inputs in zip(self.steps, run.inputs, strict=True):
            if step.kind in ("log", "log_return") and (wrong := inputs[0][rows] <= -(step.shift or 0.0)).any():
                complaint = (
                    f"it is not positive, so {step.kind!r} cannot take its logarithm. If it is missing, leave it empty."
                )
                raise table.problem(step.columns[0], int(wrong.argmax()), complaint)
        return table.with_columns(
            {name: _as_column(step, run.results[name][rows]) for name, step in self._last_steps.items()}
        )


def with_features(table: Table, steps: list[Feature], opens: Bools) -> Table:
    """The table with the steps' results, from no history."""
    if not steps:
        return table
    program = Program(steps)
    return program.with_results(table, program.run(program.read(table), opens))


def level_labels(step: Feature) -> list[str] | None:
    """For a step whose result is text."""
    if step.edges is None:
        return _DAYS if step.kind == "day_of_week" else None
    bounds = [f"{edge:.12g}" for edge in step.edges]
    return [f"<={bounds[0]}", *(f"({low},{high}]" for low, high in pairwise(bounds)), f">{bounds[-1]}"]


def compute(step: Feature, inputs: list[Floats], sequences: Sequences, memory: Floats) -> tuple[Floats, Floats]:
    """One step's result, and its memory afterwards."""
    if not memory.shape[1]:
        return _within_row(step, inputs), memory
    values, lag = inputs[0], step.rows_back
    if step.kind == "ewm_mean":
        states, means = memory[:, :2].copy(), np.empty(len(values))
        weighted_means(np.array(values), sequences.opens, _decay(step), states, means)
        joined, places, last = sequences.padded(means, memory[:, 2:])
        return _shifted(joined, lag)[places], np.hstack((states, last))
    if step.over_gaps:
        states, known = np.column_stack((memory, np.zeros(len(memory)))), np.empty(len(values))
        weighted_means(np.array(values), sequences.opens, 0.0, states, known)  # with no decay: the last value
        joined, places, last = sequences.padded(known, memory)
        return np.log(values / _shifted(joined, 1)[places]), last
    joined, places, last = sequences.padded(values, memory)
    if step.window is not None:
        return _rolling(joined, places, step.window, lag, step.kind == "rolling_sd"), last
    earlier = _shifted(joined, lag)[places]
    match step.kind:
        case "log_return":
            return np.log(values / earlier), last
        case "difference":
            return values - earlier, last
        case "distance":
            return np.abs(values - earlier), last
        case _:
            return earlier, last


def _within_row(step: Feature, inputs: list[Floats]) -> Floats:
    values, weights = inputs[0], np.array(step.weights or [1.0] * len(inputs))[:, None]
    match step.kind:
        case "log":
            return np.log(values + (step.shift or 0.0))
        case "abs":
            return np.abs(values)
        case "square":
            return values * values
        case "positive_part":
            return np.maximum(values, 0.0)
        case "negative_part":
            return np.maximum(-values, 0.0)
        case "product":
            return np.asarray(np.prod(inputs, axis=0))
        case "sum":
            return np.asarray((weights * inputs).sum(axis=0))
        case "mean":
            return np.asarray(np.nansum(weights * inputs, axis=0) / (weights * ~np.isnan(inputs)).sum(axis=0))
        case "fallback":
            return np.asarray(np.where(np.isnan(values) | (values == 0), weights[1] * inputs[1], weights[0] * values))
        case "ratio":
            return np.where(inputs[1] == 0, np.nan, values / inputs[1])
        case "range":  # vendors write zeros where they have no high or low
            return np.where((values >= inputs[1]) & (inputs[1] > 0), np.log(values / inputs[1]), np.nan)
        case "day_of_week":
            return np.asarray((np.floor(values) + _FIRST_DAY) % len(_DAYS))
        case _:
            return np.where(np.isnan(values), np.nan, np.searchsorted(step.edges or [], values))


def _blank_line(step: Feature) -> list[float]:
    """A weighted mean keeps its value, its weight and its last results. Other steps keep their last inputs."""
    if step.kind != "ewm_mean":
        return [np.nan] * (step.rows_back + (step.window or 1) - 1)
    if step.initial is None:
        return [np.nan, 0.0, *[np.nan] * step.rows_back]
    return [step.initial, 1 / (1 - _decay(step)), *[step.initial] * step.rows_back]


def _decay(step: Feature) -> float:
    return float(0.5 ** (1 / (step.half_life or 1.0)))


def _shifted(values: Floats, lag: int) -> Floats:
    shifted = np.full(len(values), np.nan)
    shifted[lag:] = values[: max(len(values) - lag, 0)]
    return shifted


def _rolling(values: Floats, places: Ints | slice, window: int, lag: int, spread: bool) -> Floats:
    """Each window on its own: a running sum would make a row's value depend on where the batch began."""
    starts = (np.arange(*places.indices(len(values))) if isinstance(places, slice) else places) - lag - window + 1
    result, windows, stride = np.empty(len(starts)), sliding_window_view(values, window), _WINDOW_CELLS // window
    for first in range(0, len(starts), stride):
        own = windows[starts[first : first + stride]]
        result[first : first + stride] = own.std(axis=1, ddof=1) if spread else own.mean(axis=1)
    return result


def _as_column(step: Feature, values: Floats) -> Floats | pl.Series:
    if (labels := level_labels(step)) is None:
        return values
    return pl.Series(labels, dtype=pl.Enum(labels)).gather(pl.Series(values).fill_nan(None).cast(pl.UInt32))
