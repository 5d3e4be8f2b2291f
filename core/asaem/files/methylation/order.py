"""The order of sites along a genome."""

import re
from collections.abc import Callable

import polars as pl


def _natural_key(name: str) -> list[tuple[bool, int, str]]:
    """chr2 comes before chr10, and numbered chromosomes before lettered ones."""
    return [(not piece.isdigit(), len(piece) * piece.isdigit(), piece) for piece in re.findall(r"\d+|\D", name)]


def genome_order(read_chrom: Callable[[], pl.Series], read_pos: Callable[[], pl.Series]) -> pl.Series | None:
    chrom = read_chrom()
    names = sorted(chrom.unique(), key=_natural_key)
    keys = pl.DataFrame({"chrom": chrom.replace_strict(names, range(len(names))), "pos": read_pos()})
    rows = keys.select(pl.arg_sort_by("chrom", "pos", maintain_order=True)).to_series()
    return None if rows.is_sorted() else rows
