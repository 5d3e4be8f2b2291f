"""Adds up the reads of each CpG's two strands."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from asaem.genomics.files.site_keys import parts_by_position
from asaem.reading.chunking import EncodedText, Loader, Pieces, by_label, sliced, spans
from asaem.reading.sheet import Sheet


def add_up_strands(sheet: Sheet, is_cpg: pl.Series) -> Sheet:
    """A site takes the place of its first row. Rows of other contexts stay as they are."""
    read = sheet.columns
    is_reverse = is_cpg & by_label(read["strand"](), lambda strands: strands == "-").fill_null(False)
    at_the_c = _paired(read["pos"], is_reverse, lambda positions, steps: positions - steps.cast(pl.Int64))
    firsts = _first_rows(read["chrom"], at_the_c, is_cpg)
    is_first = np.concatenate([firsts[span] == np.arange(span.start, span.stop) for span in spans(len(firsts))])
    rows, later = pl.Series(is_first).arg_true(), pl.Series(~is_first)
    sites = np.searchsorted(rows.to_numpy(), firsts[~is_first]).astype(np.uint32)
    del firsts
    # The column stays even if it is now empty, since a model of all contexts reads it.
    strands = EncodedText(_paired(read["strand"], is_cpg, lambda piece, cpgs: piece.cast(pl.String).set(cpgs, None)))
    merged = sheet.with_columns(read | {"pos": at_the_c, "strand": strands}).rearranged(rows)
    merged.columns |= {name: partial(_sums, read[name], later, sites) for name in ("methylated", "total")}
    return merged


def _paired(read: Loader, flags: pl.Series, change: Callable[[pl.Series, pl.Series], pl.Series]) -> Pieces:
    return Pieces(lambda: map(change, sliced(read()), sliced(flags)))


def _first_rows(read_chrom: Loader, read_pos: Loader, is_cpg: pl.Series) -> np.ndarray:
    """For each row, the first of its site."""
    chroms, positions = read_chrom().rechunk(), read_pos().rechunk()
    firsts = np.arange(len(positions), dtype=np.uint32)
    for part in parts_by_position(positions):
        rows = part.filter(is_cpg.gather(part))
        calls = pl.DataFrame({"row": rows, "chrom": chroms.gather(rows), "pos": positions.gather(rows)})
        firsts[rows.to_numpy()] = calls.select(pl.col("row").first().over("chrom", "pos")).to_series().to_numpy()
    return firsts


def _sums(read: Loader, later: pl.Series, sites: np.ndarray) -> pl.Series:
    """`sites` are where the `later` rows belong."""
    counts = read().fill_null(0)
    sums = counts.filter(~later).to_numpy(writable=True)
    np.add.at(sums, sites, counts.filter(later).to_numpy())
    return pl.Series(sums)
