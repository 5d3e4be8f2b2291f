"""The reading options for genomic files, and those of them that merge strands, filter sites and annotate."""

import os
import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field, field_validator

from asaem.errors import InputError, field_error
from asaem.genomics.files.chromosomes import plain_name
from asaem.genomics.files.intervals import SiteIndex
from asaem.genomics.files.strands import add_up_strands
from asaem.reading.chunking import by_label, distinct_labels
from asaem.reading.limits import Limits
from asaem.reading.options import TableFormat, TableOptions, Word
from asaem.reading.sheet import Sheet
from asaem.validation import listed

MethylationFormat = Literal[
    "bismark_coverage", "bismark_report", "bedmethyl", "methylkit", "allc", "cgmap", "methyldackel",
    "dnmtools", "biscuit", "pb_cpg_tools", "dss", "bsmap", "nanopolish",
]  # fmt: skip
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


class GenomicsOptions(TableOptions):
    format: Literal[TableFormat, "intervals"] | MethylationFormat | None = None
    """`csv` is any delimited text, and `intervals` is BED, GFF or GTF."""
    mod_code: Word | None = None
    """For bedMethyl: the modification to keep; by default the only one, else m."""
    zero_based: bool | None = None
    """For Bismark, dnmtools and DSS: whether positions count from 0. False for `--merge_CpG` files."""
    merge_strands: bool = False
    """Add the reads of a CpG's two strands, at the position of its C."""
    contexts: list[Word] = []
    """Keep only these, such as CG."""
    regions: list[Word] = []
    """Keep only the sites in these: chr1, or chr1:1001-2000, from 1 and inclusive."""
    within: Word | None = None
    """Keep only the sites in the intervals of a BED or GFF file. Over HTTP it is the id of a dataset of `intervals`."""
    min_coverage: Annotated[int, Field(ge=0, le=10**9)] = 0
    """Keep only the sites with this many reads, after merging."""
    annotations: Annotated[list[Word], Field(max_length=20)] = []
    """As `within`. Each adds a column of 0 and 1 for each kind of interval; or with NAME= before it, one for all."""
    samples: Annotated[list[Annotated[str, Field(max_length=20_000)]], Field(max_length=1000)] = []
    """For joined files of calls: a name for each, in their order. By default the file's, without its extensions."""
    per_sample: Annotated[list[Word], Field(max_length=1000)] = []
    """For joined files: an option of one alone, as SAMPLE:OPTION=VALUE, such as liver:zero_based=false."""
    force_join: bool = False
    """Join files whose sites do not seem to match, with a note in place of the refusal."""

    @field_validator("contexts", "regions", "annotations", "samples", "per_sample", mode="before")
    @classmethod
    def _one_value_is_a_list(cls, given: object) -> object:
        values = given if isinstance(given, list | tuple) else [given]
        return [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]

    @field_validator("within", mode="before")
    @classmethod
    def _a_path_is_text(cls, given: object) -> object:
        return os.fspath(given) if isinstance(given, os.PathLike) else given


def with_site_options(sheet: Sheet, options: GenomicsOptions, load: IntervalLoader, limits: Limits) -> Sheet:
    for option in _NEEDS:
        if getattr(options, option):
            _require_columns(sheet, option)
    if regions := list(map(_region, options.regions)):
        _require_chromosomes(sheet, [chrom for chrom, _, _ in regions])
    if options.contexts:
        sheet = _kept(sheet, _in_contexts(sheet, options.contexts), "contexts")
    if options.merge_strands:
        sheet = merged_strands(sheet)
    if options.min_coverage:
        sheet = _kept(sheet, (sheet.columns["total"]() >= options.min_coverage).fill_null(False), "min_coverage")
    if regions:
        sheet = _kept_inside(sheet, pl.DataFrame(regions, ["chrom", "first", "last"], orient="row"), "regions")
    if options.within:
        sheet = _kept_inside(sheet, _loaded(load, options.within, "within")[1], "within")
    for source in options.annotations:
        _annotate(sheet, source, load, limits)
    return sheet


def _require_columns(sheet: Sheet, option: str) -> None:
    for name in _NEEDS[option]:
        if name == "strand" and name in sheet.columns:  # it is empty where the strands are merged already
            continue
        if name not in sheet.columns or (series := sheet.columns[name]()).null_count() == sheet.n_rows:
            hint = NO_STRANDS if name == "strand" else ""
            raise field_error(option, f"it needs the column {name!r}, which the file lacks.{hint}")
        if name in ("pos", "methylated", "total") and not series.dtype.is_numeric():
            raise field_error(option, f"the column {name!r} must hold numbers.", name)


def _require_chromosomes(sheet: Sheet, wanted: list[str]) -> None:
    """It checks the whole file, since the other options may leave a chromosome no site."""
    chroms = distinct_labels(sheet.columns["chrom"]()).drop_nulls()
    present = set(map(plain_name, chroms))
    if lacking := [name for name in wanted if plain_name(name) not in present]:
        message = f"the file has no chromosome {listed(lacking, 3)}. Its sites are on {listed(chroms)}."
        raise field_error("regions", message)


def _kept(sheet: Sheet, wanted: pl.Series, option: str) -> Sheet:
    if not wanted.any():
        raise field_error(option, "it leaves no site.")
    sheet.notes.append(f"`{option}` kept {int(wanted.sum()):,} of {sheet.n_rows:,} sites.")
    return sheet.rearranged(wanted.arg_true())


def _kept_inside(sheet: Sheet, intervals: pl.DataFrame, option: str) -> Sheet:
    return _kept(sheet, pl.Series(SiteIndex(sheet, intervals, option).inside(intervals)), option)


def spelled_contexts(contexts: pl.Series) -> pl.Series:
    return contexts.str.to_uppercase().replace("CPG", "CG")


def _in_contexts(sheet: Sheet, given: list[str]) -> pl.Series:
    wanted = [name.strip().upper().replace("CPG", "CG") for names in given for name in names.split(",")]
    contexts = sheet.columns["context"]()
    present = spelled_contexts(distinct_labels(contexts)).drop_nulls().unique().sort().to_list()
    if strange := [name for name in wanted if name not in (*present, "CG", "CHG", "CHH")]:
        raise field_error("contexts", f"the file has no {strange[0]!r}, only {listed(present)}.")
    return by_label(contexts, lambda labels: spelled_contexts(labels).is_in(wanted).fill_null(False))


def merged_strands(sheet: Sheet) -> Sheet:
    if not distinct_labels(sheet.columns["strand"]()).is_in(["+", "-"]).any():
        note = "`merge_strands` did nothing: no site has the strand + or -, as when they are merged already."
        sheet.notes.append(note)
        return sheet
    has_contexts = "context" in sheet.columns
    is_cpg = _in_contexts(sheet, ["CG"]) if has_contexts else pl.repeat(True, sheet.n_rows, eager=True)
    merged = add_up_strands(sheet, is_cpg.rechunk())
    taken = "" if has_contexts else " The file gives no contexts, so every site was taken for a CpG."
    merged.notes.append(f"Merging the strands of CpGs left {merged.n_rows:,} of {sheet.n_rows:,} sites.{taken}")
    return merged


def _region(text: str) -> tuple[str, int, int]:
    chrom, _, span = text.strip().rpartition(":")
    if not chrom:
        return span, 1, 2**62
    ends = re.fullmatch(r"(\d{1,18})-(\d{1,18})", span.replace(",", "").replace("_", ""))
    if not ends or int(ends[1]) > int(ends[2]):
        raise field_error("regions", f"give a chromosome, or one like chr1:1001-2000; not {text!r}.")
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
    kinds, places = intervals["kind"], SiteIndex(sheet, intervals, "annotations")
    are_labels = kinds.null_count() == 0 and kinds.n_unique() <= _MOST_KINDS
    if named or not are_labels or _are_numbered(kinds.cast(pl.String)):
        groups = {named[1] if named else name.partition(".")[0] or "annotation": intervals}
    else:
        groups = {str(kind): own for (kind,), own in intervals.group_by("kind", maintain_order=True)}
    limits.require_shape(sheet.n_rows, len(sheet.columns) + len(groups))
    for column, own in groups.items():
        if column in sheet.columns or len(column) > 500:
            message = f"the name {column[:100]!r} is taken, or too long. Put another before it, as NAME=..."
            raise field_error("annotations", message)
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
