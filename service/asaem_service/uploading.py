"""From an uploaded file to a stored dataset."""

import math
import re
from functools import partial
from pathlib import Path

import polars as pl

from asaem import InputError
from asaem.inner import ReadOptions, open_sheet
from asaem_service.computing.desk import Desk
from asaem_store.datasets import Description
from asaem_store.errors import NotFoundError

_INTERVAL_COLUMNS = [("chrom", False), ("first", True), ("last", True), ("kind", False)]
_COST_OF_A_BYTE = 1.0


def read_and_store(desk: Desk, workspace: str, path: Path, name: str | None, options: ReadOptions) -> Description:
    desk.require_light(_cost(path, options))
    with open_sheet(path, options, desk.limits, partial(_intervals, desk, workspace), desk.scratch) as sheet:
        return desk.store.datasets.create(workspace, (name or sheet.name or "")[:500] or None, sheet)


def _cost(path: Path, options: ReadOptions) -> float:
    """Only of plain text does the size tell how much there is."""
    with path.open("rb") as file:
        is_packed = re.search(rb"[\0-\x08]|^BZh", file.read(1024)) is not None
    may_grow = is_packed or options.pivot or options.annotations or options.within
    return math.inf if may_grow else path.stat().st_size * _COST_OF_A_BYTE


def _intervals(desk: Desk, workspace: str, dataset_id: str) -> tuple[str, pl.DataFrame]:
    mend = "Upload the BED or GFF file with format=intervals, and give that dataset's id."
    try:
        found = desk.store.datasets.get(workspace, dataset_id)
    except NotFoundError:
        raise InputError(f"there is no dataset {dataset_id[:100]!r}. {mend}") from None
    if [(column["name"], column["type"] == "number") for column in found["columns"]][:4] != _INTERVAL_COLUMNS:
        raise InputError(f"the dataset {dataset_id!r} holds no intervals. {mend}")
    rows = desk.store.datasets.rows(found, 0, found["n_rows"])
    return found["name"] or "", rows.drop_nulls(["chrom", "first", "last"])
