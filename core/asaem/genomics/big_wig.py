"""A bedGraph's lines as a bigWig file, whose format is that of Kent and others (2010), Bioinformatics 26, 2204."""

import shutil
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from asaem.arrays import Floats, Ints
from asaem.errors import InputError
from asaem.genomics.big_wig_indexes import Block, write_chromosome_index, write_range_index
from asaem.validation import listed

_LONGEST = 2**32 - 1
_MAGIC, _VERSION, _BEDGRAPH_BLOCK = 0x888FFC26, 4, 1
_HEADER, _ZOOM_HEADER, _SUMMARY, _BLOCK_HEADER = map(struct.Struct, ("<IHHQQQHHQQIQ", "<IIQQ", "<Qdddd", "<5IBBH"))
_LINE = np.dtype([("start", "<u4"), ("end", "<u4"), ("value", "<f4")])
_BIN = np.dtype([("place", "<u4", 3), ("n_bases", "<u4"), ("moments", "<f4", 4)])
_IN_A_BLOCK = 1024
_MOST_ZOOMS, _ZOOM_FACTOR, _LINES_IN_A_FINEST_BIN = 10, 4, 16


def write_big_wig(
    frames: Callable[[], Iterable[pl.DataFrame]],
    file: IO[bytes],
    scratch: Path | None,
    sizes: Mapping[str, int] | None = None,
) -> None:
    """The lines must be sorted, with each chromosome's together. Without `sizes`, one ends at its last site."""
    ends: dict[str, int] = {}
    n_lines = 0
    for lines in frames():
        spans = lines.group_by("chrom", maintain_order=True).agg(pl.col("start").min(), pl.col("end").max())
        for chrom, start, end in spans.iter_rows():
            if chrom in ends and (start < ends[chrom] or chrom != next(reversed(ends))):
                raise InputError(f"A bigWig needs the sites of {chrom!r} together and in order. Sort the rows.")
            ends[chrom] = end
        n_lines += lines.height
    if not ends:
        raise InputError("No site has a value, and a bigWig cannot be empty.")
    if sizes is not None:
        _require_sizes(ends, sizes)
    lengths = {chrom: (sizes or ends)[chrom] for chrom in ends}
    if beyond := [chrom for chrom, end in lengths.items() if end > _LONGEST]:
        raise InputError(f"The chromosome {beyond[0]!r} reaches {lengths[beyond[0]]:,}, past a bigWig's limit.")
    finest = min(_LINES_IN_A_FINEST_BIN * sum(ends.values()) // n_lines, max(ends.values()))
    widths = [width for zoom in range(_MOST_ZOOMS) if (width := finest * _ZOOM_FACTOR**zoom) <= max(ends.values())]
    with ExitStack() as stack:
        zooms = [_Blocks(stack.enter_context(tempfile.TemporaryFile(dir=scratch))) for _ in widths]
        _write(frames(), file, lengths, dict(zip(widths, zooms, strict=True)))


class _Blocks:
    """Compresses records into blocks, and remembers which bases each block covers."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.n_records = file, 0
        self.blocks: list[Block] = []

    def add(self, content: bytes, n_records: int, first: tuple[int, int], last: tuple[int, int]) -> None:
        self.n_records += n_records
        self.blocks.append((*first, *last, self.file.tell(), self.file.write(zlib.compress(content, 1))))


def _write(frames: Iterable[pl.DataFrame], file: IO[bytes], lengths: dict[str, int], zooms: dict[int, _Blocks]) -> None:
    """The header holds the places of everything else, so it is written last."""
    file.seek(summary_at := _HEADER.size + len(zooms) * _ZOOM_HEADER.size)
    file.write(bytes(_SUMMARY.size))
    chromosomes_at, numbers = file.tell(), {chrom: number for number, chrom in enumerate(lengths)}
    write_chromosome_index(file, lengths)
    data_at, data, totals = file.tell(), _Blocks(file), []
    file.write(bytes(8))
    for frame in frames:
        if frame.height:
            chroms = frame["chrom"].cast(pl.String).replace_strict(numbers).to_numpy()
            lines = np.rec.fromarrays([frame[name].to_numpy() for name in ("start", "end", "value")], dtype=_LINE)
            _add_lines(data, chroms, lines)
            totals.append(_summed(_moments(lines), [0])[0])
            for width, zoom in zooms.items():
                _add_bins(zoom, chroms, lines, width)
    index_at, zoom_headers = file.tell(), []
    write_range_index(file, data.blocks, _IN_A_BLOCK)
    for width, zoom in zooms.items():
        start = file.tell()
        file.write(struct.pack("<I", zoom.n_records))
        zoom.file.seek(0)
        shutil.copyfileobj(zoom.file, file)
        zoom_headers.append(_ZOOM_HEADER.pack(width, 0, start, file.tell()))
        write_range_index(file, [(*block[:4], start + 4 + block[4], block[5]) for block in zoom.blocks], _IN_A_BLOCK)
    file.write(struct.pack("<I", _MAGIC))
    file.seek(data_at)
    file.write(struct.pack("<Q", len(data.blocks)))
    file.seek(0)
    places, (n_bases, *moments) = (chromosomes_at, data_at, index_at), _summed(np.array(totals), [0])[0]
    file.write(_HEADER.pack(_MAGIC, _VERSION, len(zooms), *places, 0, 0, 0, summary_at, _IN_A_BLOCK * _BIN.itemsize, 0))
    file.write(b"".join(zoom_headers) + _SUMMARY.pack(int(n_bases), *moments))


def _add_lines(data: _Blocks, chroms: np.ndarray, lines: np.ndarray) -> None:
    """A block holds lines of one chromosome."""
    for first, last in pairwise([*np.flatnonzero(np.diff(chroms, prepend=-1)).tolist(), len(chroms)]):
        for start in range(first, last, _IN_A_BLOCK):
            own, chrom = lines[start : min(start + _IN_A_BLOCK, last)], int(chroms[first])
            span = int(own["start"][0]), int(own["end"][-1])
            header = _BLOCK_HEADER.pack(chrom, *span, 0, 0, _BEDGRAPH_BLOCK, 0, len(own))
            data.add(header + own.tobytes(), len(own), (chrom, span[0]), (chrom, span[1]))


@np.errstate(over="ignore")  # of a sum of squares, in single precision
def _add_bins(zoom: _Blocks, chroms: np.ndarray, lines: np.ndarray, width: int) -> None:
    """A browser that shows a long stretch reads these summaries in place of the lines."""
    is_first = np.diff(chroms, prepend=-1) | np.diff(lines["start"].astype(np.int64) // width, prepend=-1)
    firsts = np.flatnonzero(is_first)
    bins, sums = np.empty(len(firsts), _BIN), _summed(_moments(lines), firsts)
    bins["place"] = np.column_stack([chroms[firsts], lines["start"][firsts], lines["end"][np.roll(firsts, -1) - 1]])
    bins["n_bases"], bins["moments"] = sums[:, 0], sums[:, 1:]
    for start in range(0, len(bins), _IN_A_BLOCK):
        own = bins[start : start + _IN_A_BLOCK]
        first, last = own["place"][[0, -1]].tolist()
        zoom.add(own.tobytes(), len(own), (first[0], first[1]), (last[0], last[2]))


def _moments(lines: np.ndarray) -> Floats:
    """For each line: its bases, their least and greatest value, their sum, and the sum of their squares."""
    n_bases, values = (lines["end"] - lines["start"]).astype(float), lines["value"].astype(float)
    return np.column_stack([n_bases, values, values, n_bases * values, n_bases * values**2])


def _summed(moments: Floats, firsts: Ints | list[int]) -> Floats:
    """The moments of each run of lines, from the runs' first places."""
    ways = np.add, np.minimum, np.maximum, np.add, np.add
    return np.column_stack([way.reduceat(own, firsts) for way, own in zip(ways, moments.T, strict=True)])


def _require_sizes(ends: Mapping[str, int], sizes: Mapping[str, int]) -> None:
    if lacking := [chrom for chrom in ends if chrom not in sizes]:
        by_plain_name = {name.casefold().removeprefix("chr"): name for name in sizes}
        hint = f"They name {listed(sizes, 3) or 'none'}."
        if other := by_plain_name.get(lacking[0].casefold().removeprefix("chr")):
            hint = f"They have {other!r} for {lacking[0]!r}: the names must match, with or without the prefix 'chr'."
        raise InputError(f"The chromosome sizes lack {listed(lacking, 3)}. {hint}")
    for chrom, end in ends.items():
        if end > sizes[chrom]:
            raise InputError(
                f"The chromosome {chrom!r} has a site at {end:,}, which is past its size of {sizes[chrom]:,}. "
                "Are the sizes of another assembly?"
            )
