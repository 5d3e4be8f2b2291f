"""The reading options for sites on a genome: merging strands, keeping some, and adding annotations."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.errors import InputError
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet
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
_NO_STRANDS = (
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
        sheet = _merged(sheet)
    if options.min_coverage:
        sheet = _kept(sheet, (sheet.columns["total"]() >= options.min_coverage).fill_null(False), "min_coverage")
    if options.regions:
        regions = pl.DataFrame(list(map(_region, options.regions)), ["chrom", "first", "last"], orient="row")
        sheet = _kept(sheet, pl.Series(_Places(sheet, regions, "regions").inside(regions)), "regions")
    if options.within:
        intervals = _loaded(load, options.within, "within")[1]
        sheet = _kept(sheet, pl.Series(_Places(sheet, intervals, "within").inside(intervals)), "within")
    for source in options.annotations:
        _annotate(sheet, source, load, limits)
    return sheet


def _require_columns(sheet: Sheet, option: str) -> None:
    for name in _NEEDS[option]:
        if name == "strand" and name in sheet.columns:  # it is empty where the strands are merged already
            continue
        if name not in sheet.columns or (series := sheet.columns[name]()).null_count() == sheet.n_rows:
            message = f"{option}: it needs the column {name!r}, which the file lacks.{_NO_STRANDS * (name == 'strand')}"
            raise InputError(message, field=option)
        if name in ("pos", "methylated", "total") and not series.dtype.is_numeric():
            raise InputError(f"{option}: the column {name!r} must hold numbers.", field=option, column=name)


def _require_chromosomes(sheet: Sheet, wanted: list[str]) -> None:
    """Of the whole file, since the other options may leave a chromosome no site."""
    chroms = sheet.columns["chrom"]().cast(pl.String).drop_nulls().unique(maintain_order=True)
    present = set(_plain(chroms))
    if lacking := [name for name, plain in zip(wanted, _plain(pl.Series(wanted)), strict=True) if plain not in present]:
        message = f"regions: the file has no chromosome {listed(lacking, 3)}. Its sites are on {listed(chroms)}."
        raise InputError(message, field="regions")


def _kept(sheet: Sheet, wanted: pl.Series, option: str) -> Sheet:
    if not wanted.any():
        raise InputError(f"{option}: it leaves no site.", field=option)
    sheet.notes.append(f"`{option}` kept {int(wanted.sum()):,} of {sheet.n_rows:,} sites.")
    return sheet.rearranged(wanted.arg_true())


def _contexts(sheet: Sheet) -> pl.Series:
    return sheet.columns["context"]().cast(pl.String).str.to_uppercase().replace("CPG", "CG")


def _in_contexts(sheet: Sheet, given: list[str]) -> pl.Series:
    wanted = [name.strip().upper().replace("CPG", "CG") for names in given for name in names.split(",")]
    contexts = _contexts(sheet)
    present = contexts.drop_nulls().unique().sort().to_list()
    if strange := [name for name in wanted if name not in (*present, "CG", "CHG", "CHH")]:
        raise InputError(f"contexts: the file has no {strange[0]!r}, only {listed(present)}.", field="contexts")
    return contexts.is_in(wanted).fill_null(False)


def _merged(sheet: Sheet) -> Sheet:
    has_contexts, read = "context" in sheet.columns, sheet.columns
    is_cpg = (_contexts(sheet) == "CG").fill_null(False) if has_contexts else pl.repeat(True, sheet.n_rows, eager=True)
    strands = read["strand"]().cast(pl.String)
    if not strands.is_in(["+", "-"]).any():
        sheet.notes.append(
            "`merge_strands` did nothing: no site has the strand + or -, as when they are merged already."
        )
        return sheet
    calls = pl.DataFrame({name: read[name]() for name in ("chrom", "pos", "methylated", "total")}).with_row_index("row")
    sites = (
        calls.with_columns(
            pl.col("pos") - (is_cpg & (strands == "-")).fill_null(False).cast(pl.Int64),
            alone=pl.when(~is_cpg).then("row"),
        )
        .group_by("chrom", "pos", "alone", maintain_order=True)
        .agg(pl.col("row").first(), pl.col("methylated", "total").sum())
    )
    merged = sheet.rearranged(sites["row"])
    merged.columns |= {name: sites[name].clone for name in ("pos", "methylated", "total")}
    # The column stays even if it is now empty, since a model of all contexts reads it.
    merged.columns["strand"] = strands.set(is_cpg, None).gather(sites["row"]).clone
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
    kinds, places = intervals["kind"], _Places(sheet, intervals, "annotations")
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


class _Places:
    """The sites by chromosome. chr1, Chr1 and 1 are the same, as are M and MT."""

    def __init__(self, sheet: Sheet, intervals: pl.DataFrame, option: str) -> None:
        chroms = sheet.columns["chrom"]().cast(pl.String)
        grouped = _plain(chroms).to_frame("chrom").with_row_index().group_by("chrom").agg("index")
        self._rows = {chrom: rows.to_numpy() for chrom, rows in zip(grouped["chrom"], grouped["index"], strict=True)}
        self._positions = sheet.columns["pos"]().to_numpy()
        theirs = intervals["chrom"].cast(pl.String).unique(maintain_order=True)
        if self._rows.keys().isdisjoint(_plain(theirs)):
            ours = listed(chroms.unique(maintain_order=True), 3)
            message = f"{option}: it names the chromosomes {listed(theirs, 3)}, and the sites are on {ours}."
            raise InputError(message, field=option)

    def inside(self, intervals: pl.DataFrame) -> Bools:
        flags = np.zeros(len(self._positions), dtype=bool)
        for (chrom,), own in intervals.with_columns(_plain(intervals["chrom"])).sort("first").group_by("chrom"):
            if (rows := self._rows.get(chrom)) is not None:
                before = np.searchsorted(own["first"].to_numpy(), self._positions[rows], side="right")
                flags[rows] = np.append(-1, own["last"].cum_max())[before] >= self._positions[rows]
        return flags


def _plain(chroms: pl.Series) -> pl.Series:
    names = chroms.cast(pl.String).unique()
    plain = names.str.to_lowercase().str.strip_prefix("chr").replace("mt", "m")
    return chroms.cast(pl.String).replace_strict(names, plain)
