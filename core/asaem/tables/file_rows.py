"""Where a table's rows stood in its file, so that a message names a row as the user would find it."""

import bisect
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from asaem.arrays import Ints
from asaem.errors import InputError

_MOST_RUNS = 1000
_NOT_THE_FILES = "Rows are counted in the table as it was read, which is not in the file's order."


@dataclass
class Runs:
    """A long list of numbers that mostly go up, or down, by one. If there are too many runs it is forgotten."""

    runs: list[list[int]] | None = field(default_factory=list)  # each one's first place, first number and step
    length: int = 0

    def extend(self, numbers: Ints) -> None:
        if self.runs is None or not len(numbers):
            return
        steps = np.diff(numbers.astype(np.int64))
        step = -1 if len(steps) and (steps == -1).all() else 1
        starts = np.append(0, np.flatnonzero(steps != step) + 1)
        if len(self.runs) + len(starts) > _MOST_RUNS:
            self.runs = None
            return
        self.runs += [[self.length + start, int(numbers[start]), step] for start in starts.tolist()]
        self.length += len(numbers)

    def at(self, place: int) -> int | None:
        if not self.runs or place >= self.length:
            return None
        start, first, step = self.runs[bisect.bisect_right(self.runs, place, key=lambda run: run[0]) - 1]
        return first + step * (place - start)


@dataclass(frozen=True)
class FileRows:
    moves: tuple[Runs, ...] = ()  # for each time that the rows were rearranged, the places that they came from
    lines: Runs = field(default_factory=Runs)  # of the file's rows, if it has lines

    @classmethod
    def unknown(cls) -> Self:
        """For rows that were made of several, as by a pivot or a join."""
        return cls((Runs(None),))

    def moved(self, sources: Runs) -> Self:
        return replace(self, moves=(*self.moves, sources))

    def row(self, number: int) -> int | None:
        """The table's row among the file's rows of data. Both count from 1."""
        place: int | None = number - 1
        for move in reversed(self.moves):
            place = None if place is None else move.at(place)
        return None if place is None else place + 1

    def located(self, error: InputError) -> InputError:
        """Renumbers an error about a row of the table. It adds the line, unless that simply follows a header."""
        if error.row is None:
            return error
        row, message = self.row(error.row), str(error)
        if row is None:
            message = f"{message} {_NOT_THE_FILES}"
        else:
            message = message.replace(f"row {error.row}:", f"row {row}:", 1)
            if (line := self.lines.at(row - 1)) not in (None, row + 1):
                message = f"{message} That row is on line {line} of the file."
        return type(error)(message, field=error.field, column=error.column, row=row or error.row)

    def to_plain(self) -> list[dict[str, Any]]:
        return [vars(runs) for runs in (self.lines, *self.moves)]

    @classmethod
    def from_plain(cls, plain: list[dict[str, Any]] | None) -> Self:
        lines, *moves = (Runs(**runs) for runs in plain or [{}])
        return cls(tuple(moves), lines)
