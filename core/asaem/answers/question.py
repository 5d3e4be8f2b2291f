"""What every question to a model has. Long rows are answered a portion at a time, each of whole sequences."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np
import polars as pl
from pydantic import create_model

from asaem.answers.formats import TABLE_FORMATS, Format, Reply
from asaem.answers.options import Continuing, Options, RowsRequest
from asaem.errors import InputError
from asaem.genomics.sites import chromosome_column
from asaem.genomics.track import key_columns
from asaem.prediction.cursor import unpacked_size
from asaem.prediction.fitted_model import FittedModel
from asaem.spec.sequences import entries_of
from asaem.tables import MissingColumnError, Table, to_frame
from asaem.tables.columns import to_series
from asaem.tables.portions import portions

OwnOptions = TypeVar("OwnOptions", bound=Options)
FramesOf = Callable[[int], Iterator[pl.DataFrame]]  # a portion's piece, by its place

_FEW_ROWS, _MOST_COUNTED_ROWS, _UNCOUNTED_ROWS = 100_000, 2_000_000, 100


class Piece(NamedTuple):
    """The answer to one portion of the rows."""

    columns: Mapping[str, Any]
    notes: list[str]
    log_likelihood: float | None = None
    cursor: str | None = None

    @property
    def fields(self) -> dict[str, Any]:
        return {"notes": self.notes, "log_likelihood": self.log_likelihood, "cursor": self.cursor}

    def frame(self) -> pl.DataFrame:
        """Labels stay text, whatever this portion's happen to look like."""
        return pl.DataFrame({name: _as_series(name, values) for name, values in self.columns.items()})


class Question(ABC, Generic[OwnOptions]):
    """One request to a model. A subclass's docstring describes its route."""

    options_type: type[OwnOptions]
    formats: ClassVar[tuple[Format, ...]] = TABLE_FORMATS
    needs_merging: ClassVar[bool] = False  # whether even one portion's piece is not yet the answer
    example: ClassVar[dict[str, Any]] = {"data": {"columns": {"x": [0.3, -1.2, 0.8], "y": [0.1, 3.9, None]}}}

    def __init__(
        self, model: FittedModel, table: Table | None, options: OwnOptions, form: Format = Format.JSON
    ) -> None:
        self.model, self.reader, self.table, self.options, self.form = model, model.reader, table, options, form
        self.n_rows: int = table.n_rows if table else getattr(options, "horizon", None) or 1

    @classmethod
    @cache
    def request_type(cls) -> type[RowsRequest]:
        """The body of its route."""
        bases, own = (cls.options_type, RowsRequest), cls.options_type.__doc__
        return cast(type[RowsRequest], create_model(f"{cls.__name__}Request", __base__=bases, __doc__=own))

    @classmethod
    def from_request(cls, model: FittedModel, table: Table | None, body: RowsRequest, form: Format) -> Self:
        """It keeps none of the body's rows, which can be large."""
        return cls(model, table, cast(OwnOptions, body.model_copy(update={"data": None})), form)

    @abstractmethod
    def answer(self, table: Table | None, first_row: int) -> Piece:
        """For the portion of the rows that begins at `first_row`."""

    @abstractmethod
    def n_cells(self) -> int:
        """The least that the reply will have, or zero if that is known only afterwards."""

    @property
    def n_passes(self) -> int:
        """How many times the reply goes through the rows: zero if its rows are not theirs."""
        return 1

    def cost(self) -> float:
        """Very roughly, in microseconds. This much is for reading and filtering the rows."""
        size, spec = self.model.size, self.model.spec
        each_row = size.n_mixed * (1 + 4 * spec.has_reads) + (size.n_values + size.n_inner) / 20 + size.n_read / 1000
        cost = self.n_rows * each_row + 10 * size.n_values + self._cost_of_trials()
        cost += (size.cursor_bytes + unpacked_size(getattr(self.options, "cursor", None))) / 5
        return cost + (0 if spec.sequence is None else self._n_sequences() * (20 + size.n_mixed + size.n_kept / 3))

    def split(self) -> list[range]:
        """The portions. A question whose rows cannot be answered apart returns one."""
        spec = self.model.spec
        if self.table is None or spec.sequence is None:
            return [range(self.n_rows)]
        column = chromosome_column(self.table, spec)
        always_apart = [self.table.find(entry) for entry in entries_of(spec.sequence) if isinstance(entry, str)]
        return portions(self.table, column if column in always_apart else None)

    def merge(self, spans: Sequence[range], fields: Sequence[dict[str, Any]], n_cells: int, frames: FramesOf) -> Reply:
        """The reply, from each portion's piece."""
        merged = merged_fields(spans, fields)
        return Reply(merged, n_cells, lambda: (frame for index in range(len(spans)) for frame in frames(index)))

    def piece(self, rows: range) -> Piece:
        """`answer`, after the rows' keys if they were asked for."""
        table = self.table if self.table is None or len(rows) == self.n_rows else self.table.window(rows)
        with np.errstate(all="ignore"):
            piece = self.answer(table, rows.start)
        if not (getattr(self.options, "keys", False) and table and self.n_passes == 1):
            return piece
        return piece._replace(columns={**key_columns(table, self.model.spec), **piece.columns})

    def whole(self) -> Piece:
        """The answer to all the rows at once, as arrays."""
        if not self.needs_merging:
            return self.piece(range(self.n_rows))
        reply = self.reply()
        return Piece({one.name: one.to_numpy() for one in pl.concat(reply.frames())}, **reply.fields)

    def reply(self) -> Reply:
        """The same, ready to be written."""
        piece = self.piece(rows := range(self.n_rows))
        frame = to_frame(piece.columns) if self.form in TABLE_FORMATS else piece.frame()
        return self.merge([rows], [piece.fields], frame.height * frame.width, lambda _: iter([frame]))

    def require_columns(self) -> None:
        """Refuses at once what one row can tell of the rest."""
        if self.table is None:
            return
        self.table.require_rows()
        # Rows that go on from earlier ones need no terms of the first state.
        goes_on = isinstance(own := self.options, Continuing) and (own.cursor or own.start == "after_training")
        if not goes_on:
            try:
                type(self)(self.model, self.table.window(range(1)), self.options_type()).piece(range(1))
            except MissingColumnError:
                raise
            except InputError:
                return

    def _cost_of_paths(self, n_paths: int) -> float:
        size = self.model.size
        each_step = len(self.reader.families) / 2 + (size.n_values + size.n_inner) / 200 + size.n_read / 1000
        return n_paths * (self.n_rows + size.lookback / 20) * each_step

    def _cost_of_trials(self) -> float:
        """A beta-binomial's cdf is a sum over them. Many rows are costly anyway, so theirs are not loaded."""
        table, names = self.table, [one.trials for one in self.reader.singles if one.trials]
        if table is None or table.n_rows > _FEW_ROWS:
            return 0.0
        try:
            n_trials = sum(np.nansum(np.abs(table.numbers(name))) for name in names if table.find(name))
        except InputError:  # raised again by the answer
            return 0.0
        return float(n_trials * self.model.size.n_mixed / 20)

    def _n_sequences(self) -> int:
        """At most. Very many rows are costly anyway, so theirs are not counted."""
        if (table := self.table) is None:
            return 1
        if not _UNCOUNTED_ROWS < table.n_rows <= _MOST_COUNTED_ROWS:
            return table.n_rows
        columns = filter(None, map(table.find, self.model.spec.sequence_columns))
        try:
            return min(math.prod(table.labels(name).n_unique() for name in columns), table.n_rows)
        except InputError:  # raised again by the answer
            return 1


def _as_series(name: str, values: np.ndarray | pl.Series) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    return pl.Series(values.tolist(), dtype=pl.String) if values.dtype.kind in "OU" else to_series(name, values)


def merged_fields(spans: Sequence[range], fields: Sequence[dict[str, Any]]) -> dict[str, Any]:
    if len(fields) == 1:
        return dict(fields[0])
    notes = _merged_notes(spans, [one["notes"] for one in fields])
    likelihoods = [one["log_likelihood"] for one in fields]
    return {"notes": notes, "log_likelihood": None if None in likelihoods else math.fsum(likelihoods), "cursor": None}


def _merged_notes(spans: Sequence[range], notes: list[list[str]]) -> list[str]:
    """A note's counts are its portion's, so it says which. Later ones that differ only in their values are counted."""
    alike: dict[str, list[tuple[range, str]]] = {}
    for rows, own in zip(spans, notes, strict=True):
        for note in own:
            alike.setdefault(re.sub(r"(?<!\w)-?\d[\d,.e+-]*|(?<=\(s\) )'.*'", "", note), []).append((rows, note))
    joined = []
    for (rows, note), *others in alike.values():
        if len(others) + 1 < len(spans) or any(other != note for _, other in others):
            later = f" The like holds of {len(others)} later run(s) of rows." * bool(others)
            note = f"In rows {rows.start + 1:,} to {rows.stop:,}: {note}{later}"
        joined.append(note)
    return joined
