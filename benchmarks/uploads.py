"""Reading and storing a file: wide against tall, and the memory that a genome takes. Needs Linux."""

import contextlib
import json
import re
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl

from asaem.datasets import ReadOptions, open_sheet
from asaem.reading.limits import Limits
from asaem_store.store import Store
from benchmarks.genome import write_bismark_coverage

TALL_COLUMNS = 10
SHAPES = ((500, 2000), (200, 5000), (2000, 5000))


def _cells(n_rows, n_columns, spelled=None):
    """Returns to five decimals, or what `spelled` makes of them and of a uniform number for each."""
    rng, n_cells = np.random.default_rng(0), n_rows * n_columns
    cells = pl.Series(rng.normal(0, 1, n_cells).round(5))
    cells = cells if spelled is None else spelled(cells.cast(pl.String), pl.Series(rng.random(n_cells)))
    return pl.DataFrame([cells.slice(index * n_rows, n_rows).alias(f"s{index}") for index in range(n_columns)])


def _csv(spelled, path, *shape, separator=","):
    _cells(*shape, spelled).write_csv(path, separator=separator)


def _xlsx(path, *shape):
    book, frame = openpyxl.Workbook(write_only=True), _cells(*shape)
    sheet = book.create_sheet()
    for row in (frame.columns, *frame.iter_rows()):
        sheet.append(row)
    book.save(path)


def _newest_first(path, n_rows, n_columns):
    days = pl.int_range(n_rows, 0, -1).cast(pl.Date)
    _cells(n_rows, n_columns - 1).select(days.alias("date"), pl.all()).write_parquet(path)


def _long_form(path, n_rows, n_columns):
    frame = _cells(n_rows, n_columns - 1).with_columns(date=pl.int_range(n_rows).cast(pl.Datetime("ms")))
    frame.unpivot(index="date").write_csv(path)


WRITERS = {
    "numbers": partial(_csv, None),
    "short integers": partial(_csv, lambda _, chance: (100 * chance).cast(int)),
    "missing words": partial(_csv, lambda cells, chance: cells.set(chance < 0.05, "NA")),
    "text": partial(_csv, lambda _, chance: pl.Series(["low", "mid", "high", "k1"]).gather((4 * chance).cast(int))),
    "decimal commas": partial(_csv, lambda cells, _: cells.str.replace(".", ",", literal=True), separator=";"),
    "Parquet": lambda path, *shape: _cells(*shape).write_parquet(path),
    "Parquet, newest first": _newest_first,
    "Arrow": lambda path, *shape: _cells(*shape).write_ipc(path),
    "xlsx": _xlsx,
    "JSON columns": lambda path, *shape: path.write_text(json.dumps(_cells(*shape).to_dict(as_series=False))),
    "JSON records": lambda path, *shape: _cells(*shape).write_json(path),
    "JSON Lines": lambda path, *shape: _cells(*shape).write_ndjson(path),
    "pivot": _long_form,
}
OPTIONS = {"pivot": {"pivot": "variable", "values": "value"}}
# A JSON document of ten million cells is over the limit, and such a workbook takes minutes to write.
SMALL_ONLY = ("xlsx", "JSON columns", "JSON records")


@contextlib.contextmanager
def fresh_store():
    with tempfile.TemporaryDirectory() as folder:
        store = Store(f"sqlite:///{folder}/asaem.db")
        with contextlib.closing(store.database):
            store.database.migrate()
            yield store


def upload_seconds(path, **options):
    """The CPU time of reading and storing, with that of the process that reads a workbook."""

    def clock():
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    with fresh_store() as store:
        started = clock()
        with open_sheet(path, ReadOptions(**options), Limits(), None) as sheet:
            store.datasets.create("default", None, sheet)
        return clock() - started


def wide_over_tall(way, shape, folder):
    """Each is the best of three, taken in turns."""
    paths = (folder / "wide", folder / "tall")
    WRITERS[way](paths[0], *shape)
    WRITERS[way](paths[1], shape[0] * shape[1] // TALL_COLUMNS, TALL_COLUMNS)
    wide, tall = np.min([[upload_seconds(path, **OPTIONS.get(way, {})) for path in paths] for _ in range(3)], axis=0)
    return wide / tall


def _upload_gigabytes(path):
    upload_seconds(path)
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def run(bench):
    with tempfile.TemporaryDirectory() as folder:
        for shape in SHAPES:
            ways = [way for way in WRITERS if shape[0] * shape[1] <= 10**6 or way not in SMALL_ONLY]
            ratios = {way: wide_over_tall(way, shape, Path(folder)) for way in ways}
            bench.row(
                f"{shape[0]:,} rows by {shape[1]:,} columns, over the same cells in {TALL_COLUMNS}",
                ", ".join(f"{way} {ratio:.1f}" for way, ratio in ratios.items()),
                "at most 3",
            )
        write_bismark_coverage(path := Path(folder) / "genome.cov")
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            peak = process.submit(_upload_gigabytes, path).result()
        bench.row("28 million CpGs in a Bismark coverage file, out of order", f"{peak:.2f} GB", "2 GB")
