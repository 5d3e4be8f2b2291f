"""Numbers as people write them: decimal commas, thousands separators, currency signs, percentages and K/M/B."""

from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.reading.cells import CURRENCY

_POWERS = {"K": "e3", "k": "e3", "M": "e6", "B": "e9", "T": "e12"}
_SUFFIX = r"[%KkMBT]$"
# Quick to rule out most labels, and true of every cell that `Written` can read.
MAY_BE_A_NUMBER = rf"^(?:[-+\u2212(.,\s]|{CURRENCY})*\d(?:[-+\u2212()\d.,'\u2019\seE%KkMBT]|{CURRENCY})*$"


class Written(NamedTuple):
    """A column of text, split into the digits and what stood around them."""

    digits: pl.Series
    suffixes: pl.Series

    @classmethod
    def of(cls, text: pl.Series) -> "Written":
        bare = (
            text.str.replace_all(rf"\s*(?:{CURRENCY})\s*", "")
            .str.replace("\u2212", "-")
            .str.replace(r"^\((.*)\)$", "-$1")
        )
        if bare.str.ends_with("-").any():  # as SAP and ledgers write it
            bare = bare.str.replace(r"^(.*[\d%])\s?-$", "-$1")
        return cls(bare.str.replace(rf"\s*{_SUFFIX}", ""), bare.str.extract(_SUFFIX, 0))

    def fits(self, decimal: str) -> pl.Series:
        """Which cells are numbers if this is the decimal mark. Thousands come in threes, or in Indian twos."""
        other = "," if decimal == "." else "."
        grouped = rf"[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
        number = rf"^[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"
        return self.digits.str.contains(number).fill_null(False)

    def values(self, decimal: str, percent: str) -> pl.Series:
        return parse_plain(self.plain(decimal, percent))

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
    """Whole numbers if all are, else doubles; null for what is neither, infinities included."""
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() == text.null_count():
        return whole
    doubles = text.cast(pl.Float64, strict=False)
    return doubles.set(~doubles.is_finite().fill_null(True), None)
