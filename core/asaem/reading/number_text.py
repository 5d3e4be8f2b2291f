"""Reads numbers as people write them: decimal commas, thousands separators, currency signs, % and K, M or B."""

from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.reading.cells import CURRENCY, FOOTNOTE_MARKS

_POWERS = {"K": "e3", "k": "e3", "M": "e6", "B": "e9", "T": "e12"}
_SUFFIX = r"[%KkMBT]$"
# Quick to rule out most labels, and true of every cell that `NumberText` can read.
MAY_BE_A_NUMBER = (
    rf"^(?:[-+\u2212(.,\s]|{CURRENCY})*\d(?:[-+\u2212()\d.,'\u2019\seE%KkMBT{FOOTNOTE_MARKS}]|{CURRENCY})*$"
)
FOOTNOTED = rf"^([-+]?[\d.,]*\d) ?[{FOOTNOTE_MARKS}]+$"
MAY_BE_THOUSANDS = r"^[-+]?(?:[1-9]\d{0,2}\.\d{3}|\d{1,4})$"  # such as 141.264. Spanish leaves 1412 as it is


class NumberText(NamedTuple):
    """A column of text, split into the digits and what stood around them."""

    digits: pl.Series
    suffixes: pl.Series

    @classmethod
    def of(cls, text: pl.Series) -> "NumberText":
        bare = text.str.replace_all(rf"\s*(?:{CURRENCY})\s*", "").str.replace("\u2212", "-")
        bare = bare.str.replace(r"^\((.*)\)$", "-$1")
        if bare.str.ends_with("-").any():  # as SAP and ledgers write it
            bare = bare.str.replace(r"^(.*[\d%])\s?-$", "-$1")
        return cls(bare.str.replace(rf"\s*{_SUFFIX}", ""), bare.str.extract(_SUFFIX, 0))

    def fits(self, decimal: str) -> pl.Series:
        """Which cells are numbers if this is the decimal mark. Thousands come in threes, or in Indian twos."""
        other = "," if decimal == "." else "."
        grouped = rf"[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
        number = rf"^[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"
        return self.digits.str.contains(number).fill_null(False)

    def plain(self, decimal: str, percent: str) -> pl.Series:
        """Null where a cell does not fit. A suffix becomes an exponent, so the result is the nearest double."""
        plain = self.digits.str.replace_all(rf"[^-+\deE{decimal}]", "").str.replace(",", ".", literal=True)
        powers = _POWERS | {"%": "e-2" if percent == "fraction" else ""}
        exponents = self.suffixes.replace_strict(powers, default="", return_dtype=pl.String)
        return (plain + exponents).set(~self.fits(decimal), None)

    def evidence(self) -> str | None:
        """The decimal mark, if some cell can only be read with it."""
        return str(evidence(self.fits(".").to_numpy(), self.fits(",").to_numpy())) or None

    def ambiguous(self) -> pl.Series:
        """Cells such as 1,234, which are a different number under each mark."""
        return self.fits(".") & self.fits(",") & self.digits.str.contains("[.,]").fill_null(False)


def evidence(point: Bools, comma: Bools) -> np.ndarray:
    """The decimal mark of each column, from which cells fit each mark; empty where none tells."""
    only_point, only_comma = (point & ~comma).sum(axis=-1), (comma & ~point).sum(axis=-1)
    return np.where(only_point + only_comma == 0, "", np.where(only_point >= only_comma, ".", ","))


def parse_plain(text: pl.Series) -> pl.Series:
    """Returns integers if all cells are, and else doubles."""
    whole = as_integers(text)
    return whole if whole.null_count() == text.null_count() else as_doubles(text)


def as_integers(text: pl.Series) -> pl.Series:
    return text.cast(pl.Int64, strict=False)


def as_doubles(text: pl.Series) -> pl.Series:
    """A cell that is no finite number becomes null."""
    doubles = text.cast(pl.Float64, strict=False)
    return doubles.set(~doubles.is_finite().fill_null(True), None)


def number_guesses(cells: pl.Series, written: NumberText, decimal: str, percent: str) -> dict[str, pl.Series]:
    """Maps the note for each guess to the cells that need the guess."""
    if decimal == ",":
        guesses = {"A comma is the decimal mark in {} (override with `decimal`).": written.digits.str.contains(",")}
        grouped = "A point separates thousands in {}: 1.234 is 1234 (override with `decimal`)."
        guesses[grouped] = written.digits.str.contains(".", literal=True)
    else:
        guesses = {"A comma separates thousands in {} (override with `decimal`).": written.digits.str.contains(",")}
    if percent == "fraction":
        guesses["Percentages are fractions in {}: 1.5% is 0.015 (override with `percent`)."] = written.suffixes == "%"
    resolved = "Currency signs, digit grouping and K, M, B or T were resolved in {} (override with `text`)."
    guesses[resolved] = cells.str.contains(r"[^-+.,%\deE]")
    guesses["A minus after a number makes it negative in {} (override with `text`)."] = cells.str.ends_with("-")
    return guesses


def marked_strays(cells: pl.Series, numbers: pl.Series, stray: pl.Series) -> pl.Series:
    """A stray that happens to parse, such as 1.5 among decimal commas, must not pass for a number later."""
    marked = cells.zip_with(parse_plain(cells).is_null(), cells + " (?)")
    return numbers.cast(pl.String).zip_with(~stray, marked)
