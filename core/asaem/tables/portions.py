"""Splits a long table into runs of rows that share no value of a column, reading a window at a time."""

import polars as pl

from asaem.tables.table import Table

PORTION_ROWS = 250_000


def label_spans(table: Table, column: str) -> pl.DataFrame:
    """Each `label`, with the `start` and `stop` of the rows between which it occurs, as they first appear."""
    bounds = {"start": pl.col("start").min(), "stop": pl.col("stop").max()}
    found = []
    for start in range(0, table.n_rows, PORTION_ROWS):
        labels = table.window(range(start, min(start + PORTION_ROWS, table.n_rows))).labels(column)
        rows = labels.to_frame("label").with_row_index("start", start).with_columns(stop=pl.col("start") + 1)
        found.append(rows.group_by("label").agg(**bounds))
    return pl.concat(found).group_by("label").agg(**bounds).sort("start")


def portions(table: Table, column: str | None) -> list[range]:
    """Runs of rows that share no value of the column. One is only longer than `PORTION_ROWS` where it cannot be cut."""
    if column is None or table.n_rows <= PORTION_ROWS:
        return [range(table.n_rows)]
    spans = label_spans(table, column).with_columns(pl.col("stop").cum_max())
    stops = spans.filter(pl.col("stop") == pl.col("start").shift(-1, fill_value=table.n_rows))["stop"]
    found: list[range] = []
    for stop in stops:
        if found and stop - found[-1].start <= PORTION_ROWS:
            found[-1] = range(found[-1].start, stop)
        else:
            found.append(range(found[-1].stop if found else 0, stop))
    return found
