"""Methylation calls from the usual tools, all as `chrom`, `pos` (from 1), `methylated` and `total`."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from asaem.errors import InputError
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet, spill
from asaem.files.text import TextFile
from asaem.validation import listed

_COUNT = r"\d+(?:(?:\.\d+)?e\+\d+)?"  # R writes 100000 as 1e+05
_SHARE, _ANY = r"(?:[\d.]+(?:[eE]-?\d+)?|NaN|nan|NA|na)?", r"\S+"
_PREAMBLE = r"^\s*(?:$|#|track\s|browser\s|chrBase\s+chr\s+base\s+strand\s+coverage\s+freqC\s+freqT\s*$)"


def _number(index: int) -> pl.Expr:
    return _text(index).cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)


def _text(index: int) -> pl.Expr:
    return pl.col(str(index))


def _percent(index: int) -> pl.Expr:
    return _text(index).cast(pl.Float64, strict=False).fill_nan(None)


def _from_percent(percent: int, total: int) -> pl.Expr:
    """A site with no reads needs no percentage."""
    reads = (_percent(percent) * _number(total) / 100 + 0.5).cast(pl.Int64, strict=False)
    return pl.when(_number(total) == 0).then(0).otherwise(reads)


def _context_of(bases: pl.Expr) -> pl.Expr:
    known = (
        pl.when(bases.str.contains("^CG")).then(pl.lit("CG")).when(bases.str.contains("^C[ACTH]G")).then(pl.lit("CHG"))
    )
    return known.when(bases.str.contains("^C[ACTH][ACTH]")).then(pl.lit("CHH"))


class Format(NamedTuple):
    name: str
    title: str
    fields: tuple[str, ...]  # a pattern for each
    columns: dict[str, pl.Expr]

    @property
    def pattern(self) -> str:
        return r"^\s*" + r"[\t ]+".join(self.fields) + r"\s*$"


# Bismark writes start = end, from 1. MethylDackel, and Bismark's --zero_based, write half-open intervals from 0.
_COVERAGE = (_ANY, _COUNT, _COUNT, _SHARE, _COUNT, _COUNT)
_COVERAGE_COLUMNS = {
    "chrom": _text(0),
    "pos": _number(1) + (_number(2) > _number(1)),
    "methylated": _number(4),
    "total": _number(4) + _number(5),
    # The percentage, which MethylDackel cuts to a whole number, shows that the last count is the unmethylated reads.
    "agrees": (_percent(3) - 100 * _number(4) / (_number(4) + _number(5))).abs().fill_nan(None) <= 1.001,
}
_BED = (_ANY, _COUNT, _COUNT, _ANY, _COUNT, r"[-+.]", _COUNT, _COUNT, r"[\d,]+", _COUNT, _SHARE)
_BED_COLUMNS = {"chrom": _text(0), "pos": _number(1) + 1, "total": _number(9), "strand": _text(5).replace(".", None)}
_FORMATS = (
    Format("bismark_coverage", "a Bismark coverage file", _COVERAGE, _COVERAGE_COLUMNS),
    Format("methyldackel", "a MethylDackel bedGraph", _COVERAGE, _COVERAGE_COLUMNS),
    Format(
        "bismark_report", "a Bismark cytosine report",
        (_ANY, _COUNT, "[-+]", _COUNT, _COUNT, "(?:CG|CHG|CHH)", "[A-Z]*"),
        {"chrom": _text(0), "pos": _number(1), "methylated": _number(3), "total": _number(3) + _number(4),
         "strand": _text(2), "context": _text(5)},
    ),
    Format(
        "allc", "an ALLC file", (_ANY, _COUNT, "[-+]", "C[A-Z]+", _COUNT, _COUNT + r"(?:\s+\S+)*"),
        {"chrom": _text(0), "pos": _number(1), "methylated": _number(4), "total": _number(5),
         "strand": _text(2), "context": _context_of(_text(3))},
    ),
    Format(
        "cgmap", "a CGmap file", (_ANY, "[CG]", _COUNT, "(?:CG|CHG|CHH|--)", r"[-A-Z]{2}", _SHARE, _COUNT, _COUNT),
        {"chrom": _text(0), "pos": _number(2), "methylated": _number(6), "total": _number(7),
         "strand": _text(1).replace({"C": "+", "G": "-"}), "context": _text(3).replace("--", None)},
    ),
    Format(
        "methylkit", "a methylKit file", (_ANY, _ANY, _COUNT, "[-+FR]", _COUNT, _SHARE, _SHARE),
        {"chrom": _text(1), "pos": _number(2), "methylated": _from_percent(5, 4), "total": _number(4),
         "strand": _text(3).replace({"F": "+", "R": "-"}),
         "agrees": (_number(4) == 0) | (_percent(5) + _percent(6)).is_between(1.5, 100.5)},
    ),
    Format(
        "bedmethyl", "bedMethyl, as modkit writes it", (*_BED, *[_COUNT] * 7),
        {**_BED_COLUMNS, "methylated": _number(11), "code": _text(3).str.replace(",.*", "")},
    ),
    Format(
        "bedmethyl", "bedMethyl, as ENCODE defines it", (*_BED[:-1], _SHARE + r"(?:\s+[A-Z]\S*){0,2}(?:\s+\d+)?"),
        {**_BED_COLUMNS, "methylated": _from_percent(10, 9)},
    ),
)  # fmt: skip
_ORDER = ("chrom", "pos", "methylated", "total", "strand", "context")


def recognise(head: list[str], wanted: str | None) -> Format | None:
    """By the shape of the first lines; a bad line further on is reported when it is read."""
    head = [line.replace('"', "") for line in head]
    lines = [line for line in head if not re.match(_PREAMBLE, line)][:20]
    has_track = any(line.startswith("track") for line in head[:3])
    candidates = [known for known in _FORMATS if known.name == wanted] or [
        known for known in _FORMATS if known.name != ("bismark_coverage" if has_track else "methyldackel")
    ]
    for known in candidates:
        matching = [line for line in lines if len(line) < 2000 and re.match(known.pattern, line)]
        fits = bool(lines) and lines[0] in matching and 2 * len(matching) >= len(lines)
        if fits and (wanted or known.fields != _COVERAGE or all(map(_is_one_site, matching))):
            return known
    return candidates[0] if wanted else None


def _is_one_site(line: str) -> bool:
    _, start, end, percent, *_ = line.split()
    return 0 <= float(end) - float(start) <= 3 and not re.match(r"(10[1-9]|1[1-9]\d|[2-9]\d\d|\d{4,})\b", percent)


def read_calls(file: TextFile, known: Format, options: ReadOptions, scratch: Path, limits: Limits) -> Sheet:
    notes = [
        f"The file was read as {known.title} (override with `format`). `pos` counts from 1, and `total` is all reads."
    ]
    codes: set[str] = set()
    if known.fields == _COVERAGE and options.zero_based is not None:
        known = known._replace(columns=known.columns | {"pos": _number(1) + int(options.zero_based)})
    elif options.zero_based is not None:
        raise InputError(f"zero_based: {known.title} leaves no doubt, so leave it out.", field="zero_based")
    elif known.name == "bismark_coverage":
        notes += _doubt_about_starts(file.head)
    sheet = spill(_blocks(file, known, options.mod_code or "m", codes), scratch, limits, notes)
    if codes:
        code = options.mod_code or "m"
        if code not in codes:
            raise InputError(
                f"mod_code: the file has no calls for {code!r}, only for {listed(sorted(codes))}.", field="mod_code"
            )
        notes.append(f"Only the modification {code!r} was kept, of {listed(sorted(codes))} (override with `mod_code`).")
    sheet.columns = {name: sheet.columns[name] for name in _ORDER if name in sheet.columns}
    if (
        sheet.n_rows == 0
        or options.keep_order
        or (rows := _genome_order(sheet.columns["chrom"], sheet.columns["pos"])) is None
    ):
        return sheet
    notes.append("The rows were put in genome order (override with `keep_order`).")
    return sheet.rearranged(rows)


def _doubt_about_starts(head: list[str]) -> list[str]:
    """Bismark's --zero_based and --merge_CpG both end one after they start. Only the first has sites side by side."""
    fields = [line.replace('"', "").split() for line in head if not re.match(_PREAMBLE, line)]
    spans = [
        (float(line[1]), float(line[2])) for line in fields if re.fullmatch(f"{_COUNT} {_COUNT}", " ".join(line[1:3]))
    ]
    if any(end - start != 1 for start, end in spans):
        return []
    has_neighbours = any(earlier[1] == later[0] for earlier, later in pairwise(spans))
    likelier = "" if has_neighbours else ", as seems likely since no two sites are side by side,"
    return [
        "Each end is one after its start, so the starts were taken to count from 0. If Bismark's --merge_CpG wrote the "
        f"file{likelier} they count from 1, and `pos` is one too high (override with `zero_based=false`)."
    ]


def _blocks(file: TextFile, known: Format, code: str, codes: set[str]) -> Iterator[pl.DataFrame]:
    n_lines = 0
    for block in file.blocks():
        lines = (
            pl.Series("text", block[:-1].replace('"', "").split("\n")).to_frame().with_row_index("line", n_lines + 1)
        )
        n_lines += lines.height
        lines = lines.filter(~pl.col("text").str.contains(_PREAMBLE))
        fields = pl.col("text").str.replace_all("\t\t", "\tNA\t", literal=True).str.extract_all(r"\S+")
        split = lines.with_columns(fields=fields).with_columns(
            pl.col("fields").list.get(index, null_on_oob=True).alias(str(index)) for index in range(12)
        )
        calls = split.select(**known.columns)
        fits = (
            lines["text"].str.contains(known.pattern) & calls["pos"].is_not_null() & calls["methylated"].is_not_null()
        )
        faults = {
            f"is not a line of {known.title}": ~fits,
            "has more methylated reads than reads": calls["methylated"] > calls["total"],
        }
        if "agrees" in calls.columns:
            faults[f"has a percentage that does not fit its counts in {known.title}"] = ~calls.drop_in_place("agrees")
        for complaint, wrong in faults.items():
            if wrong.any():
                line, text = lines.row(wrong.arg_true()[0])
                raise InputError(f"Line {line}, {text[:80]!r}, {complaint}. Correct it, or read it with format=csv.")
        if "code" in calls.columns:
            codes.update(calls["code"].unique().head(100))
            calls = calls.filter(pl.col("code") == code).drop("code")
        yield calls


def _natural_key(name: str) -> list[tuple[bool, int, str]]:
    """chr2 comes before chr10, and numbered chromosomes before lettered ones."""
    return [(not piece.isdigit(), len(piece) * piece.isdigit(), piece) for piece in re.findall(r"\d+|\D", name)]


def _genome_order(read_chrom: Callable[[], pl.Series], read_pos: Callable[[], pl.Series]) -> pl.Series | None:
    chrom = read_chrom()
    names = sorted(chrom.unique(), key=_natural_key)
    keys = pl.DataFrame({"chrom": chrom.replace_strict(names, range(len(names))), "pos": read_pos()})
    rows = keys.select(pl.arg_sort_by("chrom", "pos", maintain_order=True)).to_series()
    return None if rows.is_sorted() else rows
