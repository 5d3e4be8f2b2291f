"""A bedGraph's lines as a bigWig file."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from asaem.errors import InputError

_LONGEST = 2**32 - 1


def write_big_wig(lines: pl.DataFrame, path: Path, sizes: Mapping[str, int] | None = None) -> None:
    """Without `sizes`, a chromosome ends at its last site. `path` must end in .bw."""
    import pybigtools

    if lines.is_empty():
        raise InputError("No site has a value, and a bigWig cannot be empty.")
    ends = dict(lines.group_by("chrom").agg(pl.col("end").max()).iter_rows())
    for chrom, end in ends.items():
        if end > min(_LONGEST, _LONGEST if sizes is None else sizes.get(chrom, 0)):
            limit = "a bigWig's limit" if end > _LONGEST else "its size, or has none"
            raise InputError(f"The chromosome {chrom!r} has a site at {end:,}, which is past {limit}.")
    values = lines.with_columns(pl.col("value").cast(pl.Float64)).sort("chrom", maintain_order=True)
    pybigtools.open(str(path), "w").write(dict(sizes or ends), values.iter_rows())
