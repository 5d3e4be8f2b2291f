"""The one interface for reading files. It combines the general reader with the genomic formats and options."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from asaem.errors import field_error
from asaem.genomics.files.joining.join import Join
from asaem.genomics.files.joining.samples import MOST_SAMPLES, samples_of
from asaem.genomics.files.site_options import GenomicsOptions, IntervalLoader, with_site_options
from asaem.genomics.files.text_formats import read_genomic_text
from asaem.reading.json_files import parse_json
from asaem.reading.limits import Limits
from asaem.reading.options import ReadContext
from asaem.reading.reader import read_file
from asaem.reading.sheet import Sheet
from asaem.tables import Table, kind_of
from asaem.tables.portions import PORTION_ROWS

__all__ = [
    "MOST_SAMPLES", "FileTable", "Input", "Limits", "ReadOptions", "Sheet", "open_sheet", "open_table", "parse_json",
    "read_table",
]  # fmt: skip

FilePath = str | os.PathLike[str]
OptionValue = FilePath | bool | float | Sequence[FilePath | float] | None


class ReadOptions(GenomicsOptions):
    """Everything left out is recognised from the content."""


class FileTable(NamedTuple):
    """A table that `read_table` has read.

    Attributes:
        frame: The table as a polars frame of numbers, text and times.
        notes: A sentence for each guess that was made, with the option that overrides it.
    """

    frame: pl.DataFrame
    notes: list[str]


class Input(NamedTuple):
    """One of the things to read: a file, or calls that were read earlier."""

    name: str
    content: Path | Sheet

    @classmethod
    def of(cls, path: FilePath) -> "Input":
        return cls(Path(path).name, Path(path))


def read_table(path: FilePath | Iterable[FilePath], **options: OptionValue) -> FileTable:
    """Read a data file as the service does, or join several files of methylation calls by site.

    The format is recognised from the content: delimited text, Parquet, Arrow, a workbook, JSON or methylation calls.
    The file may be compressed, or be in an archive.

    Args:
        path: The path of a file, or the paths of several files of methylation calls.
        **options: Overrides for what would be guessed, such as `separator=";"`, `day_first=True` or
            `missing=["-99"]`. They are the query parameters of `POST /v1/datasets`. Each is described in
            docs/formats.md, and beside its field in `asaem.datasets.ReadOptions` and its base classes.

    Returns:
        The table as a polars frame, and a note for each guess that was made.

    Raises:
        InputError: An option is unknown or invalid, or the file is not a table, is ambiguous or is too large. The
            message names the cause, and the option that settles it if there is one.
        OSError: A file cannot be opened.
    """
    inputs = list(map(Input.of, [path] if isinstance(path, str | os.PathLike) else path))
    with open_sheet(inputs, ReadOptions.parse(options), Limits(), _interval_file) as sheet:
        columns = [sheet.column(name).alias(name) for name in sheet.columns]
        return FileTable(pl.DataFrame(columns), sheet.notes)


@contextmanager
def open_sheet(
    source: Path | Sequence[Input],
    options: ReadOptions,
    limits: Limits,
    load_intervals: IntervalLoader,
    scratch_parent: Path | None = None,
) -> Iterator[Sheet]:
    """Opens the files for reading column by column. Every check is done on entry, and the columns last until exit."""
    inputs, sizes = [Input.of(source)] if isinstance(source, Path) else source, list[int]()

    def read(content: Path | Sheet, own: GenomicsOptions, scratch: Path) -> Sheet:
        if isinstance(content, Sheet):
            return content
        return read_file(content, ReadContext(own, limits, scratch, []), partial(read_genomic_text, own), sizes)

    with tempfile.TemporaryDirectory(prefix="asaem-", dir=scratch_parent) as folder:
        if len(inputs) == 1 and not options.samples and isinstance(path := inputs[0].content, Path):
            if options.per_sample:
                raise field_error("per_sample", "it is for joined files. Give one file its options plainly.")
            yield with_site_options(read(path, options, Path(folder)), options, load_intervals, limits)
            return
        samples = samples_of([one.name for one in inputs], options)
        for one in inputs:
            if isinstance(one.content, Path):
                one.content.stat()  # a wrong path is refused before a genome is read
        join = Join(options, limits, Path(folder))
        for one, sample in zip(inputs, samples, strict=True):
            join.add(sample, partial(read, one.content, sample.options))
        yield join.sheet(load_intervals)


@contextmanager
def open_table(source: Path | Sequence[Input], options: ReadOptions) -> Iterator[tuple[Table, list[str]]]:
    """Yields the table and the notes on reading it. The columns of a long table stay on disk until they are used."""
    with tempfile.TemporaryDirectory(prefix="asaem-") as folder:
        with open_sheet(source, options, Limits(), _interval_file) as sheet:
            n_rows, notes, file_rows, kinds = sheet.n_rows, sheet.notes, sheet.file_rows, {}
            if n_rows <= PORTION_ROWS:
                columns = {name: sheet.column(name).alias(name) for name in sheet.columns}
                yield Table(columns, n_rows).of_file(file_rows), notes
                return
            packed = set(filter(sheet.is_encoded, sheet.columns))
            paths = {name: Path(folder) / f"{index}.parquet" for index, name in enumerate(sheet.columns)}
            for name, read in sheet.columns.items():
                kinds[name] = kind_of(values := read())
                values.to_frame("values").write_parquet(paths[name], compression="lz4", row_group_size=PORTION_ROWS)
                del values
        del sheet

        def load(name: str, rows: range) -> list[pl.Series]:
            scan = pl.scan_parquet(paths[name], glob=False).cast({"values": pl.String} if name in packed else {})
            return [scan.slice(rows.start, len(rows)).collect().to_series().rechunk().alias(name)]

        yield Table.lazy(kinds, load, n_rows).of_file(file_rows), notes


def _interval_file(path: str) -> tuple[str, pl.DataFrame]:
    return Path(path).name, read_table(path, format="intervals").frame
