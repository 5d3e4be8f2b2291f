"""From blocks of rows to columns, by way of the disk."""

import tempfile
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from asaem.reading import lazy
from asaem.reading.lazy import Pieces, Read, banded, bands, by_type, is_long, stacked, unstacked
from asaem.reading.long_text import require_short_text
from asaem.reading.options import Limits
from asaem.reading.sheet import Sheet

_BYTES_A_CELL = 32  # of usual text in memory
_CELLS_IN_A_ROW_GROUP = 2**14
_BYTES_IN_A_LONG_ROW = 500


def spill(blocks: Iterable[pl.DataFrame], scratch: Path, limits: Limits, notes: list[str]) -> Sheet:
    """All but the first few blocks wait on disk. A column that a block lacks is empty there."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    parts: list[_Block] = []
    places: dict[str, int] = {}
    text_bytes: Counter[str] = Counter()
    n_rows = n_cells = 0
    for block in blocks:
        columns = {places.setdefault(column.name, len(places)): column for column in block.get_columns()}
        n_rows += block.height
        limits.require_shape(n_rows, len(places))
        n_bytes = int(block.estimated_size())
        if n_bytes > _BYTES_IN_A_LONG_ROW * max(block.height, block.height * block.width // 100):
            for place, column in columns.items():
                text_bytes[column.name] += int(column.estimated_size())
                require_short_text(f"Column {place + 1}", text_bytes[column.name], n_rows)
        n_cells += max(block.height * block.width, n_bytes // _BYTES_A_CELL)
        is_held = n_cells <= 2 * lazy.BAND_CELLS
        parts.append(_Block(columns, block.height, None if is_held else folder / str(len(parts))))

    def pieces(place: int) -> Iterator[pl.Series]:
        return (part.columns(range(place, place + 1))[0] for part in parts)

    def load(band: range) -> list[pl.Series]:
        if len(parts) == 1:
            return parts[0].columns(band)
        return list(map(pl.concat, zip(*(part.columns(band) for part in parts), strict=True)))

    if is_long(n_rows):
        reads: list[Read] = [Pieces(partial(pieces, place)) for place in places.values()]
    else:
        reads = banded(bands(len(places), max(n_rows, n_cells // max(len(places), 1))), load)
    return Sheet(n_rows, dict(zip(places, reads, strict=True)), notes)


class _Block:
    """On disk the columns of each type lie end to end, so reading a few does not cost more where there are many."""

    def __init__(self, columns: dict[int, pl.Series], height: int, path: Path | None) -> None:
        self._height = height
        self._held = columns if path is None or not height else {}
        self._stacks: list[tuple[Path, Sequence[int]]] = []
        if path is None or not height:
            return
        for places in map(sorted, by_type(columns).values()):
            own = path.with_suffix(f".{len(self._stacks)}")
            with own.open("wb") as file:
                stacked([columns[place] for place in places]).to_frame("cells").write_parquet(
                    file,
                    compression="lz4",
                    statistics=False,
                    row_group_size=height * max(_CELLS_IN_A_ROW_GROUP // height, 1),
                )
            is_run = places[-1] - places[0] == len(places) - 1
            self._stacks.append((own, range(places[0], places[-1] + 1) if is_run else places))

    def columns(self, band: range) -> list[pl.Series]:
        found = {place: self._held[place] for place in band if place in self._held}
        for path, places in self._stacks:
            if wanted := places[(first := bisect_left(places, band.start)) : bisect_left(places, band.stop)]:
                scan = pl.scan_parquet(path, glob=False).slice(first * self._height, len(wanted) * self._height)
                found |= zip(wanted, unstacked(scan.collect().to_series(), len(wanted)), strict=True)
        if len(found) < len(band):
            empty = pl.Series(dtype=pl.String).clear(self._height)
            return [found.get(place, empty).clone() for place in band]
        return [found[place] for place in band]
