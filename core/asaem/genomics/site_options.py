"""The reading options for sites on a genome: merging strands, keeping some, and adding annotations."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.genomics.overlaps import Places, plain_names
from asaem.genomics.strands import merge_strands
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.packing import by_label, distinct_labels
from asaem.reading.sheet import Sheet
from asaem.validation import listed

# From a file's path or a dataset's id to its name and its intervals. The service never opens a path for a caller.
IntervalLoader = Callable[[str], tuple[str, pl.DataFrame]]

_MOST_KINDS = 50
_WHOLE_CHROMOSOMES = ["chromosome", "region", "contig", "scaffold", "supercontig"]
_NEEDS = {
    "merge_strands": ("chrom", "pos", "methylated", "total", "strand"),
    "contexts": ("context",),
    "regions": ("chrom", "pos"),
    "within": ("chrom", "pos"),
    "min_coverage": ("total",),
    "annotations": ("chrom", "pos"),
}
NO_STRANDS = (
    " Without strands, a G cannot be told from the next CpG's C: use a cytosine report, or Bismark's --merge_CpG."
)


def with_site_options(sheet: Sheet, options: ReadOptions, load: IntervalLoader, limits: Limits) -> Sheet:
    given = [option for option in _NEEDS if getattr(options, option)]
    for option in given:
        _require_columns(sheet, option)
    if options.regions:
        _require_chromosomes(sheet, [_region(text)[0] for text in options.regions])
    if options.contexts:
        sheet = _kept(sheet, _in_contexts(sheet, options.contexts), "contexts")
    if options.merge_strands:
        sheet = merged_strands(sheet)
    if options.min_coverage:
        sheet = _kept(sheet, (sheet.columns["total"]() >= options.min_coverage).fill_null(False), "min_coverage")
    if options.regions:
        regions = pl.DataFrame(list(map(_region, options.regions)), ["chrom", "first", "last"], orient="row")
        sheet = _kept(sheet, pl.Series(Places(sheet, regions, "regions").inside(regions)), "regions")
    if options.within:
        intervals = _loaded(load, options.within, "within")[1]
        sheet = _kept(sheet, pl.Series(Places(sheet, intervals, "within").inside(intervals)), "within")
    for source in options.annotations:
        _annotate(sheet, source, load, limits)
    return sheet


def _require_columns(sheet: Sheet, option: str) -> None:
    for name in _NEEDS[option]:
        if name == "strand" and name in sheet.columns:  # it is empty where the strands are merged already
            continue
        if name not in sheet.columns or (series := sheet.columns[name]()).null_count() == sheet.n_rows:
            message = f"{option}: it needs the column {name!r}, which the file lacks.{NO_STRANDS * (name == 'strand')}"
            raise InputError(message, field=option)
        if name in ("pos", "methylated", "total") and not series.dtype.is_numeric():
            raise InputError(f"{option}: the column {name!r} must hold numbers.", field=option, column=name)


def _require_chromosomes(sheet: Sheet, wanted: list[str]) -> None:
    """Of the whole file, since the other options may leave a chromosome no site."""
    chroms = distinct_labels(sheet.columns["chrom"]()).drop_nulls()
    present = set(plain_names(chroms))
    if lacking := [
        name for name, plain in zip(wanted, plain_names(pl.Series(wanted)), strict=True) if plain not in present
    ]:
        message = f"regions: the file has no chromosome {listed(lacking, 3)}. Its sites are on {listed(chroms)}."
        raise InputError(message, field="regions")


def _kept(sheet: Sheet, wanted: pl.Series, option: str) -> Sheet:
    if not wanted.any():
        raise InputError(f"{option}: it leaves no site.", field=option)
    sheet.notes.append(f"`{option}` kept {int(wanted.sum()):,} of {sheet.n_rows:,} sites.")
    return sheet.rearranged(wanted.arg_true())


def spelled_contexts(contexts: pl.Series) -> pl.Series:
    return contexts.str.to_uppercase().replace("CPG", "CG")


def _in_contexts(sheet: Sheet, given: list[str]) -> pl.Series:
    wanted = [name.strip().upper().replace("CPG", "CG") for names in given for name in names.split(",")]
    contexts = sheet.columns["context"]()
    present = spelled_contexts(distinct_labels(contexts)).drop_nulls().unique().sort().to_list()
    if strange := [name for name in wanted if name not in (*present, "CG", "CHG", "CHH")]:
        raise InputError(f"contexts: the file has no {strange[0]!r}, only {listed(present)}.", field="contexts")
    return by_label(contexts, lambda labels: spelled_contexts(labels).is_in(wanted).fill_null(False))


def merged_strands(sheet: Sheet) -> Sheet:
    if not distinct_labels(sheet.columns["strand"]()).is_in(["+", "-"]).any():
        sheet.notes.append(
            "`merge_strands` did nothing: no site has the strand + or -, as when they are merged already."
        )
        return sheet
    has_contexts = "context" in sheet.columns
    is_cpg = _in_contexts(sheet, ["CG"]) if has_contexts else pl.repeat(True, sheet.n_rows, eager=True)
    merged = merge_strands(sheet, is_cpg.rechunk())
    taken = "" if has_contexts else " The file gives no contexts, so every site was taken for a CpG."
    merged.notes.append(f"Merging the strands of CpGs left {merged.n_rows:,} of {sheet.n_rows:,} sites.{taken}")
    return merged


def _region(text: str) -> tuple[str, int, int]:
    chrom, _, span = text.strip().rpartition(":")
    if not chrom:
        return span, 1, 2**62
    ends = re.fullmatch(r"(\d{1,18})-(\d{1,18})", span.replace(",", "").replace("_", ""))
    if not ends or int(ends[1]) > int(ends[2]):
        raise InputError(f"regions: give a chromosome, or one like chr1:1001-2000; not {text!r}.", field="regions")
    return chrom, int(ends[1]), int(ends[2])


def _loaded(load: IntervalLoader, source: str, option: str) -> tuple[str, pl.DataFrame]:
    try:
        return load(source)
    except InputError as error:
        raise type(error)(f"{option}: {error}", field=option) from None


def _annotate(sheet: Sheet, source: str, load: IntervalLoader, limits: Limits) -> None:
    named = re.fullmatch(r"([^=/\\]+)=(.+)", source)
    name, intervals = _loaded(load, named[2] if named else source, "annotations")
    intervals = intervals.filter(~pl.col("kind").cast(pl.String).is_in(_WHOLE_CHROMOSOMES).fill_null(False))
    kinds, places = intervals["kind"], Places(sheet, intervals, "annotations")
    are_labels = kinds.null_count() == 0 and kinds.n_unique() <= _MOST_KINDS
    if named or not are_labels or _are_numbered(kinds.cast(pl.String)):
        groups = {named[1] if named else name.partition(".")[0] or "annotation": intervals}
    else:
        groups = {str(kind): own for (kind,), own in intervals.group_by("kind", maintain_order=True)}
    limits.require_shape(sheet.n_rows, len(sheet.columns) + len(groups))
    for column, own in groups.items():
        if column in sheet.columns or len(column) > 500:
            message = (
                f"annotations: the name {column[:100]!r} is taken, or too long. Put another before it, as NAME=..."
            )
            raise InputError(message, field="annotations")
        sheet.columns[column] = partial(_flags, np.packbits(places.inside(own)), sheet.n_rows)
    sheet.notes.append(f"The annotations added {listed(groups)}: 1 inside an interval, and else 0.")


def _are_numbered(names: pl.Series) -> bool:
    """As "34", "CpG:_34" or a series "peak1", "peak2" is. The digits of "H3K4me3" or "L1" are part of a kind's name."""
    if 2 * names.str.contains(r"(?:^|[\W_])\d+$").sum() > len(names):
        return True
    stems = names.str.extract(r"^(\D+)\d+$")
    return len(names) > 1 and names.is_unique().all() and not stems.has_nulls() and stems.n_unique() == 1


def _flags(packed: np.ndarray, n_rows: int) -> pl.Series:
    return pl.Series(np.unpackbits(packed, count=n_rows), dtype=pl.Int64)
