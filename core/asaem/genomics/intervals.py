"""BED, GFF and GTF files, as `chrom`, `first` and `last` (from 1, inclusive), and `kind`."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.reading.options import Limits
from asaem.reading.sheet import Sheet
from asaem.reading.spilling import spill
from asaem.reading.text import TextFile

COLUMNS = ("chrom", "first", "last", "kind")
_PREAMBLE = r"^\s*(?:$|#|track\s|browser\s)"
_GFF = r"^(?P<chrom>[^\t]+)\t[^\t]*\t(?P<kind>[^\t]+)\t(?P<first>\d+)\t(?P<last>\d+)\t[^\t]+\t[-+.?]\t[.012](?:\t|$)"
_BED = r"^\s*(?P<chrom>\S+)\s+(?P<first>\d+)\s+(?P<last>\d+)(?:\t(?P<kind>[^\t]*)| +(?P<word>\S+)|\s*$)"


def declares_intervals(head: list[str]) -> bool:
    return bool(head) and head[0].startswith("##gff-version")


def read_intervals(file: TextFile, scratch: Path, limits: Limits) -> Sheet:
    lines = (line for line in file.head if not re.match(_PREAMBLE, line))
    is_gff = declares_intervals(file.head) or re.match(_GFF, next(lines, "")[:5000]) is not None
    note = f"The file was read as {'GFF' if is_gff else 'BED'}. `first` and `last` count from 1, and are inclusive."
    return spill(_blocks(file, is_gff), scratch, limits, [note])


def _blocks(file: TextFile, is_gff: bool) -> Iterator[pl.DataFrame]:
    n_lines = 0
    for block in file.blocks():
        block, sequences, _ = f"\n{block}".partition("\n##FASTA")
        lines = pl.Series("text", block.split("\n")[1:]).to_frame().with_row_index("line", n_lines + 1)
        n_lines += lines.height - 1
        lines = lines.filter(~pl.col("text").cast(pl.String).str.contains(_PREAMBLE))
        fields = lines["text"].cast(pl.String).str.extract_groups(_GFF if is_gff else _BED).struct.unnest()
        intervals = fields.select(
            "chrom",
            pl.col("first").cast(pl.Int64, strict=False) + int(not is_gff),
            pl.col("last").cast(pl.Int64, strict=False),
            pl.coalesce(pl.exclude(COLUMNS[:3])).replace(["", "."], None).alias("kind"),
        )
        if (wrong := (intervals["first"] > intervals["last"] + 1).fill_null(True)).any():
            line, text = lines.row(wrong.arg_true()[0])
            raise InputError(f"Line {line}, {text[:80]!r}, is not an interval of a {'GFF' if is_gff else 'BED'} file.")
        yield intervals
        if sequences:
            return
