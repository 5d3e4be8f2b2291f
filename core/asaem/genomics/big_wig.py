"""A bedGraph's lines as a bigWig file."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.validation import listed

_LONGEST = 2**32 - 1


def write_big_wig(
    frames: Callable[[], Iterable[pl.DataFrame]], path: Path, sizes: Mapping[str, int] | None = None
) -> None:
    """Without `sizes`, a chromosome ends at its last site. `path` must end in .bw."""
    import pybigtools

    ends: dict[str, int] = {}
    for lines in frames():
        ends.update(lines.group_by("chrom", maintain_order=True).agg(pl.col("end").max()).iter_rows())
    if not ends:
        raise InputError("No site has a value, and a bigWig cannot be empty.")
    if sizes is not None:
        _require_sizes(ends, sizes)
    if beyond := [chrom for chrom, end in ends.items() if end > _LONGEST]:
        raise InputError(f"The chromosome {beyond[0]!r} has a site at {ends[beyond[0]]:,}, past a bigWig's limit.")
    values = (line for lines in frames() for line in lines.cast({"value": pl.Float64}).iter_rows())
    pybigtools.open(str(path), "w").write(dict(sizes or ends), values)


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
