"""Reads BED, GFF and GTF files, and finds which sites lie inside their intervals."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.errors import InputError, field_error
from asaem.genomics.files.calls.fields import REMARK
from asaem.genomics.files.chromosomes import plain_name
from asaem.genomics.files.site_keys import SiteKeys
from asaem.reading.chunking import by_label, distinct_labels
from asaem.reading.options import ReadContext
from asaem.reading.scratch_files import sheet_from_blocks
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile
from asaem.validation import listed

_GFF = r"^(?P<chrom>[^\t]+)\t[^\t]*\t(?P<kind>[^\t]+)\t(?P<first>\d+)\t(?P<last>\d+)\t[^\t]+\t[-+.?]\t[.012](?:\t|$)"
_BED = r"^\s*(?P<chrom>\S+)\s+(?P<first>\d+)\s+(?P<last>\d+)(?:\t(?P<kind>[^\t]*)| +(?P<word>\S+)|\s*$)"


def declares_intervals(head: list[str]) -> bool:
    return bool(head) and head[0].startswith("##gff-version")


def read_intervals(file: TextFile, context: ReadContext) -> Sheet:
    """The columns are `chrom`, `first` and `last` (from 1, inclusive), and `kind`."""
    lines = (line for line in file.head if not re.match(REMARK, line))
    is_gff = declares_intervals(file.head) or re.match(_GFF, next(lines, "")[:5000]) is not None
    note = f"The file was read as {'GFF' if is_gff else 'BED'}. `first` and `last` count from 1, and are inclusive."
    return replace(sheet_from_blocks(_blocks(file, is_gff), context), notes=[note])


def _blocks(file: TextFile, is_gff: bool) -> Iterator[pl.DataFrame]:
    n_lines = 0
    for block in file.blocks():
        block, sequences, _ = f"\n{block}".partition("\n##FASTA")
        lines = pl.Series("text", block.split("\n")[1:]).to_frame().with_row_index("line", n_lines + 1)
        n_lines += lines.height - 1
        lines = lines.filter(~pl.col("text").cast(pl.String).str.contains(REMARK))
        fields = lines["text"].cast(pl.String).str.extract_groups(_GFF if is_gff else _BED).struct.unnest()
        intervals = fields.select(
            "chrom",
            pl.col("first").cast(pl.Int64, strict=False) + int(not is_gff),
            pl.col("last").cast(pl.Int64, strict=False),
            pl.coalesce(pl.exclude("chrom", "first", "last")).replace(["", "."], None).alias("kind"),
        )
        if (wrong := (intervals["first"] > intervals["last"] + 1).fill_null(True)).any():
            line, text = lines.row(wrong.arg_true()[0])
            raise InputError(f"Line {line}, {text[:80]!r}, is not an interval of a {'GFF' if is_gff else 'BED'} file.")
        yield intervals
        if sequences:
            return


class SiteIndex:
    """The sites of a sheet, sorted so that intervals can be looked up in them."""

    def __init__(self, sheet: Sheet, intervals: pl.DataFrame, option: str) -> None:
        chroms = sheet.columns["chrom"]()
        ours, theirs = distinct_labels(chroms), distinct_labels(intervals["chrom"])
        self._known = {name: number for number, name in enumerate(dict.fromkeys(map(plain_name, ours)))}
        if self._known.keys().isdisjoint(map(plain_name, theirs)):
            message = f"it names the chromosomes {listed(theirs, 3)}, and the sites are on {listed(ours, 3)}."
            raise field_error(option, message)
        numbers = by_label(chroms, self._numbers).to_numpy()
        del chroms
        self._sites = SiteKeys(numbers, sheet.columns["pos"])
        del numbers
        self._order = self._sites.order()
        if self._order is not None:
            self._sites.keys.sort()

    def inside(self, intervals: pl.DataFrame) -> Bools:
        known = intervals.with_columns(by_label(intervals["chrom"], self._numbers).alias("chrom")).drop_nulls("chrom")
        chroms = known["chrom"].to_numpy()
        firsts, lasts = (self._sites.of(chroms, known[end].to_numpy().astype(float)) for end in ("first", "last"))
        starts, stops = self._sites.keys.searchsorted(firsts), self._sites.keys.searchsorted(lasts, "right")
        flags = _covered(starts, stops, len(self._sites.keys))
        if self._order is not None:
            flags[self._order] = flags.copy()
        return flags

    def _numbers(self, chroms: pl.Series) -> pl.Series:
        return pl.Series([self._known.get(plain_name(chrom)) for chrom in chroms], dtype=pl.UInt32)


def _covered(starts: np.ndarray, stops: np.ndarray, n_sites: int) -> Bools:
    """The stretches may overlap. They are cut so that none does, and then laid out in turn with the gaps between."""
    order = np.argsort(starts)
    stops = np.maximum.accumulate(np.maximum(starts, stops)[order])
    starts = np.maximum(starts[order], np.append(0, stops)[:-1])
    edges = np.concatenate([[0], np.column_stack([starts, stops]).ravel(), [n_sites]])
    return np.repeat(np.arange(len(edges) - 1) % 2 == 1, np.diff(edges))
