"""Describes a format of calls: a pattern for each field, and expressions over fields named by their position."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import polars as pl

ANY = r"\S+"
COUNT = r"\d+(?:(?:\.\d+)?e\+\d+)?"  # R writes 100000 as 1e+05
SHARE = r"(?:[\d.]+(?:[eE]-?\d+)?|NaN|-?nan|NA|na)?"
REMARK = r"^\s*(?:$|#|track\s|browser\s)"
PREAMBLE = REMARK + r"|^\s*chrBase\s+chr\s+base\s+strand\s+coverage\s+freqC\s+freqT\s*$"

Rows = list[list[str]]
Role = Literal["methylated", "unmethylated", "total", "share"]


class CallFormat(NamedTuple):
    name: str
    title: str
    fields: tuple[str, ...]  # a pattern for each
    columns: dict[str, pl.Expr]  # the standard ones, `agrees` to check a line, and what `to_sites` needs
    roles: dict[int, Role]  # a header that says otherwise shows that the file is something else
    is_plausible: Callable[[Rows], bool] = lambda rows: True  # for shapes that other tables have too
    to_sites: Literal["modifications", "patterns", "haplotypes", "groups"] | None = None
    names: tuple[str, ...] = ()  # a pattern for each field's name, if the shape alone says too little
    start: int | None = None  # the field that `zero_based` speaks of
    chrom: int = 0
    drops_header: bool = False  # under a '#' header it gives only the standard columns
    note: str | None = None
    start_note: str | None = None  # where the file cannot show whether it counts from 0

    @property
    def pattern(self) -> str:
        return r"^\s*" + r"[\t ]+".join(self.fields) + r"\s*$"

    @property
    def used_fields(self) -> list[int]:
        return sorted({int(name) for column in self.columns.values() for name in column.meta.root_names()})


def text(index: int) -> pl.Expr:
    return pl.col(str(index))


def real(index: int) -> pl.Expr:
    return text(index).cast(pl.Float64, strict=False).fill_nan(None)


def number(index: int) -> pl.Expr:
    return text(index).cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)


def share_of(total: pl.Expr, share: int, whole: int) -> pl.Expr:
    """The reads that a share out of `whole` stands for. A site with no reads needs no share."""
    reads = (real(share) * total / whole + 0.5).cast(pl.Int64, strict=False)
    return pl.when(total == 0).then(0).otherwise(reads)


def percent_agrees(percent: int, methylated: pl.Expr, total: pl.Expr) -> pl.Expr:
    """Some tools cut the percentage to a whole number."""
    return (real(percent) - 100 * methylated / total).abs().fill_nan(None) <= 1.001


def context_of(bases: pl.Expr) -> pl.Expr:
    """Names the context of a cytosine from it and the bases after it on its own strand."""
    patterns = {"CG": "^CG", "CHG": "^C[ACTH]G", "CHH": "^C[ACTH][ACTH]"}
    return pl.coalesce(pl.when(bases.str.contains(pattern)).then(pl.lit(name)) for name, pattern in patterns.items())


def faults(calls: pl.DataFrame, known: CallFormat, fits: pl.Series) -> tuple[int, str] | None:
    """Returns a row that cannot be right, and the reason."""
    wrong = {
        f"is not a line of {known.title}": ~fits,
        "has more methylated reads than reads": calls["methylated"] > calls["total"],
    }
    if "agrees" in calls.columns:
        wrong[f"has a percentage or a sum that does not fit its counts in {known.title}"] = ~calls["agrees"]
    return next(((rows.arg_true()[0], complaint) for complaint, rows in wrong.items() if rows.any()), None)
