"""Numbers as people write them: decimal commas, thousands separators, currency signs, percentages and K/M/B."""

from typing import NamedTuple

import polars as pl

from asaem.files.cells import CURRENCY

_POWERS = {"K": "e3", "k": "e3", "M": "e6", "B": "e9", "T": "e12"}
_SUFFIX = r"[%KkMBT]$"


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
        """Null where a cell does not fit. A suffix becomes an exponent, so the result is the nearest double."""
        plain = self.digits.str.replace_all(rf"[^-+\deE{decimal}]", "").str.replace(",", ".", literal=True)
        powers = _POWERS | {"%": "e-2" if percent == "fraction" else ""}
        exponents = self.suffixes.replace_strict(powers, default="", return_dtype=pl.String)
        return parse_plain((plain + exponents).set(~self.fits(decimal), None))

    def evidence(self) -> str | None:
        """The decimal mark, if some cell can only be read with it."""
        point, comma = self.fits("."), self.fits(",")
        only_point, only_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
        return None if only_point == only_comma == 0 else "." if only_point >= only_comma else ","

    def ambiguous(self) -> pl.Series:
        """Cells such as 1,234, which are a different number under each mark."""
        return self.fits(".") & self.fits(",") & self.digits.str.contains("[.,]").fill_null(False)


def parse_plain(text: pl.Series) -> pl.Series:
    """Whole numbers if all are, else doubles; null for what is neither, infinities included."""
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() == text.null_count():
        return whole
    doubles = text.cast(pl.Float64, strict=False)
    return doubles.set(~doubles.is_finite().fill_null(True), None)
