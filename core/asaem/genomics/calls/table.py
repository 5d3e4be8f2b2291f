"""Calls in a file that is also a plain table. Its own columns are read just as format=csv reads them."""

from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.genomics.calls.fields import ANY, COUNT, Format, faults, text
from asaem.genomics.calls.recognition import Grid
from asaem.reading.cells import MISSING_NUMBERS
from asaem.reading.grid import read_grid
from asaem.reading.header import Source
from asaem.reading.lazy import is_blank
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.sheet import Sheet
from asaem.reading.spilling import spill
from asaem.reading.text import TextFile, choose_separator
from asaem.reading.typed import Typing, add_column


def read_with_table(
    file: TextFile, known: Format, grid: Grid, options: ReadOptions, scratch: Path, limits: Limits
) -> tuple[Sheet, Sheet | None]:
    """The table, and the calls in each of its rows. With a bad row it is only a table, unless `format` was given."""
    notes: list[str] = []
    separator = choose_separator(file.head, options, []) if options.separator else grid.separator
    found = {"skip_rows": grid.first_line, "header": grid.has_header}
    settled = options.model_copy(update={key: value for key, value in found.items() if getattr(options, key) is None})
    source = Source(separator, file.head, grid.has_row_names)
    header, frames = read_grid(file.rows(separator), source, settled, limits, notes)
    finder = _CallFinder(known, grid, options)
    sheet = spill(finder.beside(frames), scratch, limits, [])
    if finder.fault and options.format is not None:
        raise InputError(f"Row {finder.fault}. Correct it, or read it with format=csv.")
    if finder.fault:
        notes.append(f"The file looks like {known.title}, but was read as a plain table, since row {finder.fault}.")
    own: dict[str, Callable[[], pl.Series]] = {}
    for index, name in enumerate(header.names):
        read = sheet.columns[str(index)]
        if name or not is_blank(read):
            name = " ".join(name.split())
            # BSMAP names two columns NA when it does not look for variants.
            add_column(own, f"column_{index + 1}" if own and (not name or name == "NA") else name, read)
    is_reshaped = options.pivot is not None or options.values is not None
    has_calls = not finder.fault and not is_reshaped
    typing = Typing(options, limits, scratch, notes)
    decimal = {",": ".", ";": None}.get(separator, "")
    if not has_calls:
        return typing.typed(Sheet(sheet.n_rows, own), decimal, is_export=True), None
    # Columns that standard ones will replace need no converting, unless `text` may name them.
    replaceable = [] if options.text else ["chrom", "pos", "strand"]
    replaced = {name: own.pop(name) for name in replaceable if name in own and name in known.columns}
    table = typing.typed(Sheet(sheet.n_rows, own), decimal)
    table.columns |= replaced
    return table, Sheet(sheet.n_rows, {name: sheet.columns[name] for name in known.columns if name != "agrees"})


class _CallFinder:
    def __init__(self, known: Format, grid: Grid, options: ReadOptions) -> None:
        self._known, self._grid = known, grid
        self._missing = [*MISSING_NUMBERS, *(word.lower() for word in options.missing)]
        self._given_missing = options.missing
        self.fault: str | None = None

    def beside(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Each block of cells, with its calls as further columns until a row is wrong."""
        n_rows = 0
        for cells in frames:
            if self.fault is None and cells.width <= max(self._grid.places):
                self.fault = "1 has too few fields"
            if self.fault is None:
                fields = self._fields(cells)
                calls = fields.lazy().select(**self._known.columns).collect()
                if fault := faults(calls, self._known, self._fits(fields) & calls["pos"].is_not_null()):
                    row = " ".join(filter(None, cells.row(fault[0])))
                    self.fault = f"{n_rows + fault[0] + 1}, {row[:80]!r}, {fault[1]}"
            n_rows += cells.height
            yield cells if self.fault else cells.hstack(calls.drop("agrees", strict=False))

    def _fields(self, cells: pl.DataFrame) -> pl.DataFrame:
        fields = cells.select(text(self._grid.places[index]).alias(str(index)) for index in self._known.used_fields)
        if self._given_missing:
            fields = fields.select(pl.exclude(str(self._known.chrom)).replace(self._given_missing, None)).hstack(
                fields.select(text(self._known.chrom))
            )
        if self._grid.separator == ";":
            fields = fields.select(pl.all().str.replace(r"^(\d+),(\d+)$", "${1}.${2}"))
        return fields

    def _fits(self, fields: pl.DataFrame) -> pl.Series:
        """A table may have gaps, which a tool's own file does not."""
        fits = fields[str(self._known.chrom)].fill_null("") != ""
        for cells in fields:
            if (pattern := self._known.fields[int(cells.name)]) != ANY:
                ending = r"(?:\.0+)?" if pattern.startswith(COUNT) else ""
                if not (matches := cells.str.contains(f"^(?:{pattern}){ending}$")).all():
                    fits &= (matches | cells.str.to_lowercase().is_in(self._missing)).fill_null(True)
        return fits
