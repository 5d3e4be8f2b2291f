"""Keeps the parts of a large table in temporary files: blocks of rows as read, and columns once converted."""

import itertools
import tempfile
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import polars as pl

from asaem.reading import chunking
from asaem.reading.chunking import Loader, Pieces, banded, is_long, sliced
from asaem.reading.limits import require_short_text
from asaem.reading.options import ReadContext
from asaem.reading.sheet import Sheet
from asaem.tables.stacking import by_type, end_to_end, frame_of, split_evenly

_BYTES_A_CELL = 32  # of usual text in memory
_BYTES_A_NUMBER = 8
_CELLS_IN_A_ROW_GROUP = 2**14
_BYTES_IN_A_LONG_ROW = 500


def sheet_from_blocks(blocks: Iterable[pl.DataFrame], context: ReadContext) -> Sheet:
    """All but the first few blocks are written to disk. A column that a block lacks is empty in its rows."""
    folder = Path(tempfile.mkdtemp(dir=context.scratch))
    parts: list[_Block] = []
    places: dict[str, int] = {}
    text_bytes: Counter[str] = Counter()
    n_rows = n_cells = 0
    for block in blocks:
        columns = {places.setdefault(column.name, len(places)): column for column in block.get_columns()}
        n_rows += block.height
        context.limits.require_shape(n_rows, len(places))
        n_bytes = int(block.estimated_size())
        if n_bytes > _BYTES_IN_A_LONG_ROW * max(block.height, block.height * block.width // 100):
            for place, column in columns.items():
                text_bytes[column.name] += int(column.estimated_size())
                require_short_text(f"Column {place + 1}", text_bytes[column.name], n_rows)
        n_cells += max(block.height * block.width, n_bytes // _BYTES_A_CELL)
        is_held = n_cells <= 2 * chunking.BAND_CELLS
        parts.append(_Block(columns, block.height, None if is_held else folder / str(len(parts))))

    def pieces(place: int) -> Iterator[pl.Series]:
        return (part.columns(range(place, place + 1))[0] for part in parts)

    def load(band: range) -> list[pl.Series]:
        if len(parts) == 1:
            return parts[0].columns(band)
        return list(map(pl.concat, zip(*(part.columns(band) for part in parts), strict=True)))

    if is_long(n_rows):
        return Sheet.from_pieces(n_rows, places, pieces)
    reads = banded(len(places), max(n_rows, n_cells // max(len(places), 1)), load)
    return Sheet(n_rows, dict(zip(places, reads, strict=True)))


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
            stack = end_to_end([columns[place] for place in places])
            _write(own, [stack], row_group_size=height * max(_CELLS_IN_A_ROW_GROUP // height, 1))
            is_run = places[-1] - places[0] == len(places) - 1
            self._stacks.append((own, range(places[0], places[-1] + 1) if is_run else places))

    def columns(self, band: range) -> list[pl.Series]:
        found = {place: self._held[place] for place in band if place in self._held}
        for path, places in self._stacks:
            if wanted := places[(first := bisect_left(places, band.start)) : bisect_left(places, band.stop)]:
                scan = pl.scan_parquet(path, glob=False).slice(first * self._height, len(wanted) * self._height)
                found |= zip(wanted, split_evenly(scan.collect().to_series(), len(wanted)), strict=True)
        if len(found) < len(band):
            empty = pl.Series(dtype=pl.String).clear(self._height)
            return [found.get(place, empty).clone() for place in band]
        return [found[place] for place in band]


class ColumnCache:
    """Holds converted columns until they are loaded. The first few bands stay in memory, and the rest go to disk."""

    def __init__(self, scratch: Path) -> None:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        self._paths = (folder / str(number) for number in itertools.count())
        self._n_bytes = 0
        self._band = lru_cache(maxsize=1)(_read)

    def keep(self, columns: list[pl.Series]) -> list[Loader]:
        if columns and is_long(len(columns[0])):
            return list(map(self._keep_long, columns))
        self._n_bytes += sum(int(column.estimated_size()) for column in columns)
        if not columns or self._n_bytes <= 4 * chunking.BAND_CELLS * _BYTES_A_NUMBER:
            return [column.clone for column in columns]
        path = _write(next(self._paths), columns)
        return [partial(lambda place: self._band(path)[place], index) for index in range(len(columns))]

    def _keep_long(self, column: pl.Series) -> Loader:
        dtype = column.dtype
        on_disk = pl.String() if isinstance(dtype, pl.Categorical) else dtype  # or each piece would hold every label
        paths = [_write(next(self._paths), [piece.cast(on_disk)]) for piece in sliced(column)]
        return Pieces(lambda: (_read(path)[0].cast(dtype) for path in paths))


def _write(path: Path, columns: list[pl.Series], row_group_size: int | None = None) -> Path:
    with path.open("wb") as file:
        frame_of(columns).write_parquet(file, compression="lz4", statistics=False, row_group_size=row_group_size)
    return path


def _read(path: Path) -> list[pl.Series]:
    return pl.read_parquet(path, glob=False).get_columns()
