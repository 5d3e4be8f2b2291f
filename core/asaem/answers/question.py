"""One request to a model. Long rows are answered a portion at a time, each of whole sequences."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from asaem.answers.formats import BED, JSON, TRACKS, Reply
from asaem.answers.merged_fields import joined_fields
from asaem.errors import InputError
from asaem.genomics.region_calling import RegionOptions, find_regions, regions_bed
from asaem.genomics.site_summaries import chosen_context, require_reads, site_summaries
from asaem.genomics.sites import chromosome_column
from asaem.genomics.track import key_columns
from asaem.model.model import Model, decoded_rows, decoded_track
from asaem.model.result import Result
from asaem.spec.sequences import entries_of
from asaem.tables.columns import to_series
from asaem.tables.frames import to_frame
from asaem.tables.portions import portions
from asaem.tables.table import MissingColumnError, Table

_NOT_THE_LIBRARYS = ("keys", "segments", "value", "cursor_column")


class Piece(NamedTuple):
    """Of the answer. For regions it is the portion's sites, since a region is judged against all of them."""

    columns: Mapping[str, Any]
    fields: dict[str, Any]

    def frame(self) -> pl.DataFrame:
        """Labels stay text, whatever this portion's happen to look like."""
        return pl.DataFrame({name: _as_series(name, values) for name, values in self.columns.items()})


class Question:
    def __init__(self, model: Model, action: str, table: Table | None, options: dict[str, Any], form: str) -> None:
        """`options` are the fields of the action's request."""
        self.model, self.action, self.table, self.options, self.form = model, action, table, options, form
        self.n_rows: int = table.n_rows if table else options.get("horizon") or 1
        if action == "regions":
            require_reads(model.spec)

    def require_columns(self) -> None:
        """What one row can tell of the rest. Rows that go on from earlier ones need no terms of the first state."""
        if self.table is not None and self.table.n_rows == 0:
            raise InputError("The data has no rows.")
        if self.table is not None and not (self.options.get("cursor") or self.options.get("start") == "after_training"):
            try:
                Question(self.model, self.action, self.table.window(range(1)), {}, JSON).piece(range(1))
            except MissingColumnError:
                raise
            except InputError:
                return

    def portions(self) -> list[range]:
        spec = self.model.spec
        if self.table is None or self.action in ("forecast", "simulate") or spec.sequence is None:
            return [range(self.n_rows)]
        column = chromosome_column(self.table, spec)
        always_apart = [self.table.find(entry) for entry in entries_of(spec.sequence) if isinstance(entry, str)]
        return portions(self.table, column if column in always_apart else None)

    def piece(self, rows: range) -> Piece:
        model, options = self.model, self.options
        table = self.table and self.table.window(rows)
        if self.action == "regions":
            assert table is not None
            decoded = decoded_rows(model, table, None)
            sites = site_summaries(table, model.spec, decoded, self._context[0])
            return Piece(sites.to_dict(), _fields(decoded) | {"log_likelihood": None})
        if self.form in TRACKS:
            assert table is not None
            track, decoded = decoded_track(model, table, options.get("seed", 0), rows.start)
            lines = track.bed() if self.form == BED else track.bed_graph(options.get("value"))
            return Piece(lines.to_dict(), _fields(decoded))
        if options.get("segments"):
            result = model.segments(table)
            return Piece(result.columns, _fields(result))
        if self.action == "decode":
            assert table is not None
            result = decoded_rows(model, table, options.get("seed", 0), rows.start)
        else:
            own = {name: value for name, value in options.items() if name not in _NOT_THE_LIBRARYS}
            result = getattr(model, self.action)(table, **own)
        keys = key_columns(table, model.spec) if options.get("keys") and table else {}
        return Piece(keys | result.columns, _fields(result))

    def whole(self) -> Reply:
        """All at once, for rows that are one portion."""
        piece = self.piece(rows := range(self.n_rows))
        frame = piece.frame() if self.action == "regions" or self.form in TRACKS else to_frame(piece.columns)
        return self.joined([rows], [piece.fields], frame.height * frame.width, lambda _: iter([frame]))

    def joined(
        self,
        spans: Sequence[range],
        fields: Sequence[dict[str, Any]],
        n_cells: int,
        frames_of: Callable[[int], Iterator[pl.DataFrame]],
    ) -> Reply:
        """From each portion's piece."""
        own = joined_fields(self.model, spans, fields, self.options)
        if self.action != "regions":
            reply = Reply(own, n_cells, lambda: (frame for index in range(len(spans)) for frame in frames_of(index)))
            return (
                reply._replace(frames=partial(self._with_cursor, reply)) if self.options.get("cursor_column") else reply
            )
        options = RegionOptions.parse({name: value for name, value in self.options.items() if name != "keys"})
        sites = [partial(_stacked, frames_of, index) for index in range(len(spans))]
        regions, notes = find_regions(sites, self.model.spec, options)
        own["notes"] = [*own["notes"], *self._context[1], *notes]
        return Reply.of(regions_bed(regions, options.kind) if self.form == BED else regions, own)

    def _with_cursor(self, reply: Reply) -> Iterator[pl.DataFrame]:
        n_left = self.n_rows
        for frame in reply.frames():
            is_last, n_left = pl.int_range(1, frame.height + 1) == n_left, n_left - frame.height
            yield frame.with_columns(cursor=pl.when(is_last).then(pl.lit(reply.fields["cursor"], pl.String)))

    @cached_property
    def _context(self) -> tuple[str | None, list[str]]:
        assert self.table is not None
        return chosen_context(self.table, self.options.get("context"))


def _fields(result: Result) -> dict[str, Any]:
    return {"notes": result.notes, "log_likelihood": result.log_likelihood, "cursor": result.cursor}


def _stacked(frames_of: Callable[[int], Iterator[pl.DataFrame]], index: int) -> pl.DataFrame:
    return pl.concat(frames_of(index))


def _as_series(name: str, values: np.ndarray | pl.Series) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    return pl.Series(values.tolist(), dtype=pl.String) if values.dtype.kind in "OU" else to_series(name, values)
