"""Some columns of a dataset as Parquet. Each is named by its place, since polars gives some names meaning.

Parquet costs as much for a column as for two thousand cells. So many short columns of one type lie end to end, cut
into as many arrays as there are rows, and named by all their places.
"""

import io
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from asaem.tables import by_type, end_to_end, split_evenly

_FEWEST_STACKED = 16
_FEWEST_ROWS_FOR_ZSTD = 1000  # it starts afresh for each column, which is most of the time that a short one takes


def write_chunks(columns: dict[int, pl.Series], packed: Sequence[int], most_rows: int) -> Iterator[tuple[bytes, int]]:
    """Yields each chunk and its size in memory. The places that are `packed` are stored as plain text."""
    frame = pl.DataFrame(list(_named(columns, most_rows)))
    texts = [pl.col(str(place)).cast(pl.String) for place in packed]
    for piece in frame.iter_slices(most_rows):
        rows, buffer = piece.with_columns(texts) if texts else piece, io.BytesIO()
        if frame.height < _FEWEST_ROWS_FOR_ZSTD:
            rows.write_parquet(buffer, compression="lz4", statistics=False)
        else:
            rows.write_parquet(buffer, compression_level=1, statistics=False)
        yield buffer.getvalue(), int(rows.estimated_size())


def read_chunks(chunks: Sequence[bytes], start: int, count: int) -> dict[int, pl.Series]:
    """Some rows of chunks that follow one another, by place."""
    frame = pl.concat([pl.read_parquet(io.BytesIO(chunk)) for chunk in chunks], rechunk=True)
    rows = np.arange(min(start, frame.height), min(start + count, frame.height))
    columns: dict[int, pl.Series] = {}
    for column in frame.get_columns():
        places = list(map(int, column.name.split()))
        if len(places) > 1:
            stack = column.reshape((-1,))
            if len(rows) < frame.height:
                stack = stack.gather(np.add.outer(frame.height * np.arange(len(places)), rows).ravel())
            columns |= dict(zip(places, split_evenly(stack, len(places)), strict=True))
        else:  # a slice would keep the whole chunk in memory
            columns[places[0]] = column.gather(rows) if 2 * len(rows) < frame.height else column.slice(start, count)
    return dict(sorted(columns.items()))


def _named(columns: dict[int, pl.Series], most_rows: int) -> Iterator[pl.Series]:
    for dtype, places in by_type(columns).items():
        n_rows, is_plain = len(columns[places[0]]), dtype.is_numeric() or dtype.is_temporal() or dtype == pl.String
        if is_plain and len(places) >= _FEWEST_STACKED and n_rows <= most_rows:
            stack = end_to_end([columns[place] for place in places])
            yield stack.reshape((n_rows, len(places))).alias(" ".join(map(str, places)))
        else:
            yield from (columns[place].alias(str(place)) for place in places)
