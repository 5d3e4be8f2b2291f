"""The order of sites along a genome."""

import re

import numpy as np
import polars as pl

from asaem.genomics.site_keys import SiteKeys
from asaem.reading.lazy import Read
from asaem.reading.packing import by_label

_DIGITS = re.compile(r"\d+")


def natural_key(name: str) -> str:
    """chr2 comes before chr10, and numbered chromosomes before lettered ones."""
    return _DIGITS.sub(lambda digits: f"\0{len(digits[0]):08}{digits[0]}", name)


def _ranks(names: pl.Series) -> pl.Series:
    keys = list(map(natural_key, names))
    return pl.Series(np.argsort(sorted(range(len(keys)), key=keys.__getitem__)), dtype=pl.UInt32)


def genome_order(read_chrom: Read, read_pos: Read) -> pl.Series | None:
    rows = SiteKeys(by_label(read_chrom(), _ranks).to_numpy(), read_pos).order()
    return None if rows is None else pl.Series(rows)
