"""Reads calls from a file that is also a plain table. Its own columns are read as format=csv reads them."""

from collections.abc import Iterator

import polars as pl

from asaem.errors import InputError
from asaem.genomics.files.calls.fields import ANY, COUNT, CallFormat, faults, text
from asaem.genomics.files.calls.recognition import TableLayout
from asaem.reading.cells import MISSING_NUMBERS
from asaem.reading.conversion.converter import convert_sheet
from asaem.reading.grid import named_columns, read_grid
from asaem.reading.header import RowSource
from asaem.reading.options import ReadContext, TableOptions
from asaem.reading.scratch_files import sheet_from_blocks
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile, choose_separator


def read_with_table(
    file: TextFile, known: CallFormat, grid: TableLayout, context: ReadContext
) -> tuple[Sheet, Sheet | None]:
    """Returns the table and its calls. A table with a bad row has no calls, or is refused if `format` was given."""
    options, notes = context.options, context.notes
    separator = choose_separator(file.head, options, []) if options.separator else grid.separator
    found = {"skip_rows": grid.first_line, "header": grid.has_header}
    settled = options.model_copy(update={key: value for key, value in found.items() if getattr(options, key) is None})
    source = RowSource(separator, file.head, grid.has_row_names)
    header, frames, lines = read_grid(file.rows(separator), source, context._replace(options=settled))
    finder = _CallFinder(known, grid, options)
    sheet = sheet_from_blocks(finder.beside(frames), context)
    if finder.fault and options.format is not None:
        raise InputError(f"Row {finder.fault}. Correct it, or read it with format=csv.")
    if finder.fault:
        notes.append(f"The file looks like {known.title}, but was read as a plain table, since row {finder.fault}.")
    # BSMAP names two columns NA when it does not look for variants.
    own = named_columns(sheet, header, lines, no_names=("", "NA"))
    if finder.fault or options.pivot is not None or options.values is not None:
        return convert_sheet(own, context, source.usual_decimal, is_export=True), None
    # Columns that standard ones will replace need no converting, unless `text` may name them.
    replaceable = [] if options.text else ["chrom", "pos", "strand"]
    replaced = {name: own.columns.pop(name) for name in replaceable if name in own.columns and name in known.columns}
    table = convert_sheet(own, context, source.usual_decimal)
    table.columns |= replaced
    return table, Sheet(sheet.n_rows, {name: sheet.columns[name] for name in known.columns if name != "agrees"})


class _CallFinder:
    def __init__(self, known: CallFormat, grid: TableLayout, options: TableOptions) -> None:
        self._known, self._grid = known, grid
        self._missing = [*MISSING_NUMBERS, *(word.lower() for word in options.missing)]
        self._given_missing = options.missing
        self.fault: str | None = None

    def beside(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yields each block of cells, with its calls as further columns until a row is wrong."""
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
            fields = fields.with_columns(pl.exclude(str(self._known.chrom)).replace(self._given_missing, None))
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
