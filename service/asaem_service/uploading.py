"""Stores a dataset from uploaded files, or by joining stored methylation calls."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from asaem import InputError
from asaem.datasets import Input, ReadOptions, Sheet, open_sheet
from asaem_service.computing.resources import Resources
from asaem_store.datasets import Description
from asaem_store.errors import NotFoundError

_INTERVAL_COLUMNS = [("chrom", False), ("first", True), ("last", True), ("kind", False)]
_COST_OF_A_BYTE = 1.0
_COST_OF_A_JOINED_FILE = 30_000.0


def read_and_store(
    resources: Resources, workspace: str, files: list[tuple[str, Path]], name: str | None, options: ReadOptions
) -> Description:
    """Each file comes with the name that it was sent under."""
    resources.require_light(sum(_cost(path, options) for _, path in files) + (len(files) - 1) * _COST_OF_A_JOINED_FILE)
    return _store(resources, workspace, [Input(*file) for file in files], name, options)


def join_and_store(
    resources: Resources, workspace: str, dataset_ids: list[str], name: str | None, options: ReadOptions
) -> Description:
    resources.require_light(math.inf)
    found = [resources.store.datasets.get(workspace, dataset_id) for dataset_id in dataset_ids]
    inputs = [Input(one["name"] or one["id"], _sheet(resources, one)) for one in found]
    return _store(resources, workspace, inputs, name, options)


def _store(
    resources: Resources, workspace: str, inputs: list[Input], name: str | None, options: ReadOptions
) -> Description:
    intervals = partial(_intervals, resources, workspace)
    with open_sheet(inputs, options, resources.limits, intervals, resources.scratch) as sheet:
        name = name or ", ".join(one.name for one in inputs if one.name) or sheet.name or ""
        return resources.store.datasets.create(workspace, name[:500] or None, sheet)


def _sheet(resources: Resources, dataset: Description) -> Sheet:
    def pieces(index: int) -> Iterator[pl.Series]:
        place, size = index % dataset["chunk_columns"], dataset["chunk_rows"]
        for start in range(0, dataset["n_rows"], size):
            yield resources.store.datasets.columns_from(dataset, index - place, start, size)[place]

    names = [column["name"] for column in dataset["columns"]]
    return Sheet.from_pieces(dataset["n_rows"], names, pieces)


def _cost(path: Path, options: ReadOptions) -> float:
    """A file's size tells the cost of reading it only if it is plain text."""
    with path.open("rb") as file:
        is_packed = re.search(rb"[\0-\x08]|^BZh", file.read(1024)) is not None
    may_grow = is_packed or options.pivot or options.annotations or options.within
    return math.inf if may_grow else path.stat().st_size * _COST_OF_A_BYTE


def _intervals(resources: Resources, workspace: str, dataset_id: str) -> tuple[str, pl.DataFrame]:
    advice = "Upload the BED or GFF file with format=intervals, and give that dataset's id."
    try:
        found = resources.store.datasets.get(workspace, dataset_id)
    except NotFoundError:
        raise InputError(f"there is no dataset {dataset_id[:100]!r}. {advice}") from None
    if [(column["name"], column["type"] == "number") for column in found["columns"]][:4] != _INTERVAL_COLUMNS:
        raise InputError(f"the dataset {dataset_id!r} holds no intervals. {advice}")
    rows = resources.store.datasets.rows(found, 0, found["n_rows"])
    return found["name"] or "", rows.drop_nulls(["chrom", "first", "last"])
