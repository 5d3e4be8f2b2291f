"""Turns a table whose periods run across its columns into one with a row for each period."""

import re

import numpy as np
import polars as pl

from asaem.errors import field_error
from asaem.reading.cells import FLAGGED, looks_like_period
from asaem.reading.options import ReadContext
from asaem.reading.sheet import Sheet, require_name
from asaem.tables import end_to_end, split_evenly
from asaem.tables.file_rows import FileRows

_EUROSTAT = re.compile(r"(.*[\\/])?TIME(_.*)?|.*\\time")
_MOST_CELLS = 10_000_000


def transposed(sheet: Sheet, context: ReadContext) -> Sheet:
    """The columns before the first period name the series. Other columns, such as those of flags, are left out."""
    names, wanted = list(sheet.columns), context.options.transpose
    if wanted is False or not (wanted or looks_like_period(names[-1]) or _EUROSTAT.fullmatch(names[0])):
        return sheet
    periods = list(filter(looks_like_period, names))
    labels = names[: names.index(periods[0])] if periods else []
    if not wanted and (len(periods) < 3 or not labels):
        return sheet
    if not wanted and not (_EUROSTAT.fullmatch(labels[-1]) and sheet.n_rows < context.limits.max_columns):
        context.notes.append("The columns are named by periods. If each row is a series, set `transpose` to true.")
        return sheet
    if not labels:
        raise field_error("transpose", "it needs a column that names the series, and then columns named by periods.")
    context.limits.require_shape(len(periods), sheet.n_rows + 1)
    if len(periods) * sheet.n_rows > _MOST_CELLS:
        raise field_error("transpose", f"it takes at most {_MOST_CELLS:,} cells. Leave some series out.")
    cells = end_to_end([sheet.column(name).cast(pl.String) for name in periods]).str.strip_chars()
    by_series = cells.gather(np.arange(len(cells)).reshape(len(periods), -1).T.ravel()).str.replace(FLAGGED, "$1")
    columns = {"date": pl.Series(periods).clone}
    titles = zip(*(sheet.column(name).cast(pl.String) for name in labels), strict=True)
    for title, values in zip(titles, split_evenly(by_series, sheet.n_rows), strict=True):
        if (values != "").any():  # or it is a heading, or a line of a legend
            require_name(name := " ".join(filter(None, title)), name in columns)
            columns[name] = values.clone
    flags = ", and the flags after numbers were dropped" * bool(cells.str.contains(FLAGGED).any())
    context.notes.append(f"Each row became a column, with a row for each period{flags} (override with `transpose`).")
    return Sheet(len(periods), columns, sheet.notes, file_rows=FileRows.unknown())
