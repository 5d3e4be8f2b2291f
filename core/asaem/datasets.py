"""A file as a table whose columns wait on disk if they are long."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from asaem.reading.options import Limits, ReadOptions
from asaem.reading.reader import Input, interval_file, open_sheet
from asaem.tables.columns import kind_of
from asaem.tables.lazy import LazyColumns
from asaem.tables.portions import PORTION_ROWS
from asaem.tables.table import Table


@contextmanager
def open_table(source: Path | Sequence[Input], options: ReadOptions) -> Iterator[tuple[Table, list[str]]]:
    """With the notes on reading it."""
    with tempfile.TemporaryDirectory(prefix="asaem-") as folder:
        with open_sheet(source, options, Limits(), interval_file) as sheet:
            n_rows, notes, kinds = sheet.n_rows, sheet.notes, {}
            if n_rows <= PORTION_ROWS:
                yield Table({name: sheet.unpacked(name).alias(name) for name in sheet.columns}, n_rows), notes
                return
            packed = set(filter(sheet.is_packed, sheet.columns))
            paths = {name: Path(folder) / f"{index}.parquet" for index, name in enumerate(sheet.columns)}
            for name, read in sheet.columns.items():
                kinds[name] = kind_of(values := read())
                values.to_frame("values").write_parquet(paths[name], compression="lz4", row_group_size=PORTION_ROWS)
                del values
        del sheet

        def load(name: str, rows: range) -> list[pl.Series]:
            scan = pl.scan_parquet(paths[name], glob=False).cast({"values": pl.String} if name in packed else {})
            return [scan.slice(rows.start, len(rows)).collect().to_series().rechunk().alias(name)]

        yield Table(LazyColumns(paths, load, [range(n_rows)]), n_rows, kinds), notes
