"""The formats of tools for bisulfite reads."""

import re
from itertools import pairwise

import polars as pl

from asaem.genomics.files.calls.column_names import CHROM_NAME, are_chromosomes
from asaem.genomics.files.calls.fields import (
    ANY,
    COUNT,
    SHARE,
    CallFormat,
    Role,
    Rows,
    context_of,
    number,
    percent_agrees,
    real,
    share_of,
    text,
)

_BASES = r"[A-Z]*(?:\s+[A-Z]+){0,3}"  # three around the site, and with --ffs four, five and six
_LEVEL = r"(?:-0\.0+|0(?:\.\d+)?|1(?:\.0+)?|\d(?:\.\d+)?e-\d+|\.|NA|-?nan)"
_READS = rf"{COUNT}(?:\s+{_LEVEL}\s+{_LEVEL})?"  # counts-nano adds the levels of 5hmC and 5mC
_STRAND_OF_BASE = {"C": "+", "G": "-"}
_DNMTOOLS_CONTEXTS = {"CpG": "CG", "CXG": "CHG", "CCG": "CHG", "CHH": "CHH"}


def _are_single_sites(rows: Rows) -> bool:
    is_over_100 = re.compile(r"(10[1-9]|1[1-9]\d|[2-9]\d\d|\d{4,})\b").match
    return all(0 <= float(row[2]) - float(row[1]) <= 3 and not is_over_100(row[3]) for row in rows[:20])


def _is_whole_reads(level: str, total: str) -> bool:
    """Within the rounding of the level, to no fewer than two decimals. Zeros at its end may be padding."""
    if not level[0].isdigit():
        return float(total) == 0
    reads, decimals = float(level) * float(total), max(len(level.partition(".")[2].rstrip("0")), 2)
    return abs((reads + 0.5) % 1 - 0.5) <= float(total) * 0.51 * 10.0 ** -min(decimals, 4)


def _are_biscuit_sites(rows: Rows) -> bool:
    """A table of rates by age or by bin has this shape too, but no gaps between its rows."""
    is_tiled = len(rows) > 2 and all(one[2] == two[1] for one, two in pairwise(rows) if one[0] == two[0])
    return (
        are_chromosomes([row[0] for row in rows])
        and (not is_tiled or rows[0][0].lower().startswith("chr"))
        and any("." in row[3] for row in rows)
        and all(float(row[2]) - float(row[1]) in (1, 2) and _is_whole_reads(row[3], row[4]) for row in rows[:20])
    )


def _are_methylkit_sites(rows: Rows) -> bool:
    return all(row[1] == row[2] and 0 <= float(row[4]) - float(row[5]) - float(row[6]) <= 1 for row in rows)


def _has_dnmtools_contexts(rows: Rows) -> bool:
    """ALLC spells its contexts out, so the two share only CCG."""
    return any(row[3] != "CCG" or "." in row[4] for row in rows)


def _has_intervals(rows: Rows) -> bool:
    """BSMAP ends with the bounds of its ratio, where a long ALLC line has counts."""
    return any("." in row[-1] + row[-2] for row in rows)


def _biscuit(has_context: bool, has_counts: bool) -> CallFormat:
    """vcf2bed adds the context with -e, and writes both counts with -c. mergecg adds each strand's own level."""
    fields, at = [ANY, COUNT, COUNT], 7 if has_context else 3
    columns = {"chrom": text(0), "pos": number(1) + 1}
    if has_context:
        fields += ["[CG]", "[A-Z]{2,4}", "[A-Z]{2}", "[A-Z]{5}"]
        # NOMe-seq marks open chromatin at GC, so those sites keep their own contexts.
        nome = pl.when(text(4).is_in(["GCG", "GCH"])).then(text(4))
        context = pl.coalesce(nome, context_of(text(4)), context_of(text(6).str.slice(2)))
        columns |= {"strand": text(3).replace(_STRAND_OF_BASE), "context": context}
    roles: dict[int, Role]
    if has_counts:
        fields += [SHARE, COUNT, COUNT]
        total = number(at + 1) + number(at + 2)
        columns |= {"methylated": number(at + 1), "total": total, "agrees": percent_agrees(at, number(at + 1), total)}
        roles = {at: "share", at + 1: "methylated", at + 2: "unmethylated"}
    else:
        fields += [_LEVEL, COUNT]
        columns |= {"methylated": share_of(number(at + 1), at, 1), "total": number(at + 1)}
        roles = {at: "share", at + 1: "total"}
    fields[-1] += r"(?:\s+C:\S+,G:\S+)?"

    def is_plausible(rows: Rows) -> bool:
        return has_context or rows[0][-1].startswith("C:") or (not has_counts and _are_biscuit_sites(rows))

    note = None if has_counts else "`methylated` is the level times the coverage, rounded."
    return CallFormat("biscuit", "a biscuit BED file", tuple(fields), columns, roles, is_plausible, note=note)


def _bsmap(fields: tuple[str, ...], methylated: int, total: int, names: tuple[str, ...] = ()) -> CallFormat:
    # Older versions give five bases of the forward strand, with the site in the middle.
    bases = text(3).str.to_uppercase()
    opposite = bases.str.head(3).str.reverse().str.replace_many(list("ACGT"), list("TGCA"))
    onward = pl.when(bases.str.len_bytes() != 5).then(bases).when(bases.str.slice(2, 1) == "G").then(opposite)
    return CallFormat(
        "bsmap", "BSMAP's methratio", (ANY, COUNT, "[-+]", "[A-Za-z]{2,5}", *fields),
        {"chrom": text(0), "pos": number(1), "methylated": number(methylated), "total": number(total),
         "strand": text(2), "context": context_of(onward.otherwise(bases.str.slice(2)))},
        {methylated: "methylated", total: "total"}, lambda rows: bool(names) or _has_intervals(rows), names=names,
        note="The counts are those of the reads, without BSMAP's correction for C/T variants.",
    )  # fmt: skip


# Bismark writes start = end, from 1. MethylDackel, and Bismark's --zero_based, write half-open intervals from 0.
COVERAGE = CallFormat(
    "bismark_coverage", "a Bismark coverage file", (ANY, COUNT, COUNT, SHARE, COUNT, COUNT),
    {"chrom": text(0), "pos": number(1) + (number(2) > number(1)), "methylated": number(4),
     "total": number(4) + number(5), "agrees": percent_agrees(3, number(4), number(4) + number(5))},
    {3: "share", 4: "methylated", 5: "unmethylated"}, _are_single_sites, start=1, drops_header=True,
)  # fmt: skip
DNMTOOLS = CallFormat(
    "dnmtools", "dnmtools counts", (ANY, COUNT, "[-+]", "(?:CpG|CXG|CCG|CHH|N)x?", _LEVEL, _READS),
    {"chrom": text(0), "pos": number(1) + 1, "methylated": share_of(number(5), 4, 1), "total": number(5),
     "strand": text(2), "context": text(3).str.strip_suffix("x").replace_strict(_DNMTOOLS_CONTEXTS, default=None)},
    {4: "share", 5: "total"}, _has_dnmtools_contexts, start=1,
)  # fmt: skip
ALLC = CallFormat(
    "allc", "an ALLC file", (ANY, COUNT, "[-+]", "C[A-Z]+", COUNT, COUNT + r"(?:\s+\S+)*"),
    {"chrom": text(0), "pos": number(1), "methylated": number(4), "total": number(5),
     "strand": text(2), "context": context_of(text(3))},
    {4: "methylated", 5: "total"}, drops_header=True,
)  # fmt: skip
METHYLKIT_SITES = CallFormat(
    "methylkit", "a table of methylKit's sites", (ANY, COUNT, COUNT, "[-+*]", COUNT, COUNT, COUNT),
    {"chrom": text(0), "pos": number(1), "methylated": number(5), "total": number(4),
     "strand": text(3).replace("*", None), "agrees": number(5) + number(6) <= number(4) + 1},
    {}, lambda rows: all(row[1] == row[2] for row in rows),
    names=(CHROM_NAME, "start", "end", "strand", "coverage", "numcs", "numts"),
)  # fmt: skip

# Where a line fits several, the first is taken.
FORMATS = (
    COVERAGE,
    COVERAGE._replace(name="methyldackel", title="a MethylDackel bedGraph"),
    CallFormat(
        "bismark_report", "a Bismark cytosine report", (ANY, COUNT, "[-+]", COUNT, COUNT, "(?:CG|CHG|CHH)", _BASES),
        {"chrom": text(0), "pos": number(1), "methylated": number(3), "total": number(3) + number(4),
         "strand": text(2), "context": text(5)},
        {3: "methylated", 4: "unmethylated"}, start=1, drops_header=True,
        start_note="The report is taken to count from 1. If it was made with --zero_based, set `zero_based=true`.",
    ),
    _bsmap((_LEVEL, SHARE, COUNT, COUNT, SHARE, SHARE, _LEVEL, _LEVEL), 6, 7),
    _bsmap((_LEVEL, COUNT, COUNT, _LEVEL, _LEVEL), 6, 5),
    _bsmap((COUNT, COUNT), 4, 5, (CHROM_NAME, "pos", "strand", "context", "c_count|methy_c", "ct_count|total_c")),
    DNMTOOLS,
    ALLC,
    CallFormat(
        "cgmap", "a CGmap file", (ANY, "[CG]", COUNT, "(?:CG|CHG|CHH|--)", r"[-A-Z]{2}", SHARE, COUNT, COUNT),
        {"chrom": text(0), "pos": number(2), "methylated": number(6), "total": number(7),
         "strand": text(1).replace(_STRAND_OF_BASE), "context": text(3).replace("--", None)},
        {6: "methylated", 7: "total"}, drops_header=True,
    ),
    CallFormat(
        "methylkit", "a methylKit file", (ANY, ANY, COUNT, "[-+*FR]", COUNT, SHARE, SHARE),
        {"chrom": text(1), "pos": number(2), "methylated": share_of(number(4), 5, 100), "total": number(4),
         "strand": text(3).replace({"F": "+", "R": "-", "*": None}),
         "agrees": (number(4) == 0) | (real(5) + real(6)).is_between(1.5, 100.5)},
        {4: "total", 5: "share", 6: "share"}, lambda rows: any(row[1] != row[2] for row in rows),
        chrom=1, drops_header=True,
    ),
    METHYLKIT_SITES,
    METHYLKIT_SITES._replace(names=(), is_plausible=_are_methylkit_sites),  # its tabix files have no header
    *(_biscuit(has_context, has_counts) for has_context in (False, True) for has_counts in (False, True)),
    CallFormat(
        "dss", "DSS's counts", (ANY, COUNT, COUNT, COUNT),
        {"chrom": text(0), "pos": number(1), "methylated": number(3), "total": number(2)},
        {2: "total", 3: "methylated"}, names=(CHROM_NAME, "pos|position", "n", "x"), start=1,
        start_note="DSS leaves open where positions start; 1 is assumed (override with `zero_based`).",
    ),
)  # fmt: skip
