"""The formats of tools for nanopore and PacBio reads, and the bedMethyl that some of them extend."""

import re

import polars as pl

from asaem.genomics.files.calls.fields import (
    ANY,
    COUNT,
    SHARE,
    CallFormat,
    Rows,
    number,
    percent_agrees,
    share_of,
    text,
)

_PAIR_OF_CODES = r"[^\s,]+,[^\s,]+,[ACGT]"
_MODBAM2BED_NAMES = r"(?:[4-8][a-z]+[ACGTU]|Xao|mod[ACGTUN])"
_SITE = {"chrom": text(0), "pos": number(1) + 1, "strand": text(5).replace(".", None)}


def _bed(name: str = ANY, colour: str = r"[\d,]+") -> tuple[str, ...]:
    return (ANY, COUNT, COUNT, name, COUNT, r"[-+.]", COUNT, COUNT, colour, COUNT, SHARE)


def _scores_are_shares(rows: Rows) -> bool:
    """ENCODE's score is the coverage, capped at 1000. modbam2bed's is 0 only where no read has a call."""
    is_unset = any(float(row[4]) == 0 and float(row[9]) < 1000 and row[10].strip("0.-naNA") for row in rows)
    return not is_unset and any(float(row[4]) != min(float(row[9]), 1000) for row in rows)


def _modbam2bed(counts: int, total: pl.Expr) -> CallFormat:
    methylated = number(12) if counts else share_of(total, 10, 100)
    # Past 1000 reads the score is too coarse to give their number exactly.
    agrees = percent_agrees(10, methylated, total) | (number(9) >= 1000)
    columns = {**_SITE, "methylated": methylated, "total": total, "label": text(3), "agrees": agrees}
    known = CallFormat(
        "bedmethyl", "bedMethyl, as modbam2bed writes it", (*_bed(), *[COUNT] * counts), columns,
        {11: "unmethylated", 12: "methylated"} if counts else {9: "total", 10: "share"}, to_sites="modifications",
        note="Reads with no confident call, which its coverage includes, are left out of `total`.",
    )  # fmt: skip
    if counts:
        return known
    return known._replace(fields=_bed(_MODBAM2BED_NAMES, "0,0,0"), is_plausible=_scores_are_shares)


# modbam2bed's score is the thousandths of the coverage that have a call, rounded down.
_CALLED = ((number(4) + 0.5) * number(9) / 1000 + 0.499).cast(pl.Int64, strict=False).clip(upper_bound=number(9))
# With --bedrmod, modkit's coverage includes the failed calls, and only its score does not.
_VALID = pl.when(number(9) == number(4) + number(15)).then(number(4)).otherwise(number(9))
_PB_CPG_TOOLS = CallFormat(
    "pb_cpg_tools", "a pb-CpG-tools file", (ANY, COUNT, COUNT, SHARE, r"(?:Total|hap\d)", COUNT, COUNT, COUNT),
    {"chrom": text(0), "pos": number(1) + 1, "methylated": number(6), "total": number(5), "label": text(4),
     "agrees": (number(6) + number(7) - number(5)).abs() <= 1},
    {5: "total", 6: "methylated", 7: "unmethylated"}, to_sites="haplotypes",
)  # fmt: skip
# Where a line fits several, the first is taken.
FORMATS = (
    CallFormat(
        "bedmethyl", "bedMethyl, as modkit writes it", (*_bed(), *[COUNT] * 7),
        {**_SITE, "methylated": number(11), "total": _VALID, "label": text(3)},
        {9: "total", 11: "methylated"}, lambda rows: not re.fullmatch(_PAIR_OF_CODES, rows[0][3]),
        to_sites="modifications", drops_header=True,
    ),
    CallFormat(
        "bedmethyl", "bedMethyl, as modkit pileup-hemi writes it", (*_bed(_PAIR_OF_CODES), *[COUNT] * 7),
        {**_SITE, "methylated": number(11), "total": number(9), "label": text(3)},
        {}, to_sites="patterns", drops_header=True,
    ),
    _modbam2bed(0, _CALLED),
    _modbam2bed(3, number(11) + number(12)),
    _modbam2bed(4, number(11) + number(12)),
    _modbam2bed(5, number(11) + number(12) + number(15)),  # the last counts other modifications
    CallFormat(
        "bedmethyl", "bedMethyl, as ENCODE defines it", (*_bed()[:-1], SHARE + r"(?:\s+[A-Z]\S*){0,2}(?:\s+\d+)?"),
        {**_SITE, "methylated": share_of(number(9), 10, 100), "total": number(9)},
        {9: "total"}, drops_header=True,
    ),
    _PB_CPG_TOOLS._replace(
        fields=(*_PB_CPG_TOOLS.fields, SHARE), note="In model mode, `methylated` is the tool's estimate, not a count."
    ),
    _PB_CPG_TOOLS._replace(fields=(*_PB_CPG_TOOLS.fields, SHARE, SHARE)),
    _PB_CPG_TOOLS,
    CallFormat(
        "nanopolish", "nanopolish's frequencies", (ANY, *[COUNT] * 5, SHARE, "(?:[ACGTMN]{2,}|split-group)"),
        # A read is counted once for each site of its group.
        {"chrom": text(0), "pos": number(1) + 1, "methylated": number(5) // number(3), "total": number(4) // number(3),
         "n_sites": number(3), "span": number(2) - number(1), "bases": pl.when(number(3) > 1).then(text(7)),
         "agrees": (number(3) > 0) & (number(4) % number(3) == 0) & (number(5) % number(3) == 0)},
        {4: "total", 5: "methylated"}, to_sites="groups",
    ),
)  # fmt: skip
