"""A table read one column at a time, so that a long file never has to fit in memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from asaem.files.options import Limits


@dataclass
class Sheet:
    n_rows: int
    columns: dict[str, Callable[[], pl.Series]]
    notes: list[str] = field(default_factory=list)
    name: str | None = None

    @classmethod
    def of(cls, frame: pl.DataFrame, notes: list[str]) -> "Sheet":
        return cls(frame.height, {series.name: series.clone for series in frame}, notes)

    def rearranged(self, rows: pl.Series) -> "Sheet":
        def picked(read: Callable[[], pl.Series]) -> Callable[[], pl.Series]:
            return lambda: read().gather(rows)

        return Sheet(len(rows), {name: picked(read) for name, read in self.columns.items()}, self.notes)


def spill(blocks: Iterable[pl.DataFrame], scratch: Path, limits: Limits, notes: list[str]) -> Sheet:
    """Gather blocks of text columns; all but the first wait on disk. A column that a block lacks is empty there."""
    parts: list[tuple[pl.DataFrame | Path, set[str], int]] = []
    names: dict[str, None] = {}
    n_rows = 0
    for block in blocks:
        names |= dict.fromkeys(block.columns)
        n_rows += block.height
        limits.require_shape(n_rows, len(names))
        path = scratch / f"block-{len(parts)}.parquet"
        if parts:
            with path.open("wb") as file:
                block.write_parquet(file, compression="lz4", statistics=False)
        parts.append((path if parts else block, set(block.columns), block.height))

    def piece(name: str, source: pl.DataFrame | Path, held: set[str], height: int) -> pl.Series:
        if name not in held:
            return pl.repeat(None, height, dtype=pl.String, eager=True)
        return source[name] if isinstance(source, pl.DataFrame) else read_parquet_column(source, name)

    def reader(name: str) -> Callable[[], pl.Series]:
        return lambda: pl.concat([piece(name, *part) for part in parts]).alias(name)

    return Sheet(n_rows, {name: reader(name) for name in names}, notes)


def read_parquet_column(path: Path, name: str) -> pl.Series:
    """By position, since polars would take a name such as * or ^a$ for a pattern."""
    scan = pl.scan_parquet(path, glob=False)
    return scan.select(pl.nth(scan.collect_schema().names().index(name))).collect().to_series()
