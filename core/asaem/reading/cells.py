"""Tells whether cells of text are missing, numbers or times."""

import re

import polars as pl

from asaem.times.spellings import DATE

# Missing in any column, and missing only among numbers or dates: "-" is also a strand, and "none" a level.
ALWAYS_MISSING = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"])
MISSING_NUMBERS = ALWAYS_MISSING | {
    *(".", "-", "--", "---", "\u2013", "\u2014", "?", "none", "nat", "nd", "n.a.", "n.d.", "-nan", "missing"),
    *("#n/a n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"),
    *("..", "...", "\u2026", ":", "[x]", "#n/a field not applicable", "#n/a invalid security"),
}

FLAGGED = r"^([-+]?[\d.,]+|:) +[a-zA-Z@]{1,4}$"  # as Eurostat writes 7.5 p for a provisional figure
MOST_NOTED_WORDS = 5
_ENOUGH = 40

CURRENCY = r"US\$|R\$|[$\u20ac\u00a3\u00a5\u20b9]|USD|EUR|GBP|CHF"
_NUMBER = (
    rf"[-+\u2212(]?\s*({CURRENCY})?\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s*([%KMBT]|{CURRENCY})?[-)]?"
)
FOOTNOTE_MARKS = "*#\u2020\u2021"
_DATA = re.compile(f"{_NUMBER}[{FOOTNOTE_MARKS}]?|(?i:{DATE})")
_STARTS_WITH_A_TIME = re.compile(rf"({DATE}|\d\d?:\d\d)(?![^\W_tz])", re.IGNORECASE)


def some_of(row: list[str]) -> list[str]:
    """Enough of a very wide row to tell what kind of row it is: its ends, and cells evenly spread between."""
    if len(filled := list(filter(None, row))) <= 3 * _ENOUGH:
        return filled
    return filled[:_ENOUGH] + filled[_ENOUGH : -_ENOUGH : len(filled) // _ENOUGH | 1] + filled[-_ENOUGH:]


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBERS


def nulled(text: pl.Series, words: frozenset[str]) -> pl.Series:
    is_word = text.str.to_lowercase().is_in(list(words)).fill_null(False)
    return text.set(is_word, None) if is_word.any() else text


def missing_labels(*, has_signs: bool) -> frozenset[str]:
    return ALWAYS_MISSING if has_signs else ALWAYS_MISSING | {"-", "."}


def missing_words(before: pl.Series, after: pl.Series) -> list[str]:
    if after.null_count() == before.null_count():
        return []
    return before.filter(after.is_null()).drop_nulls().unique(maintain_order=True).head(MOST_NOTED_WORDS).to_list()


def looks_like_data(cell: str) -> bool:
    """A number or a date, in any of the spellings that are read."""
    return len(cell) < 100 and _DATA.fullmatch(cell) is not None


def looks_like_period(cell: str) -> bool:
    """Also a year, which elsewhere may be any number."""
    return looks_like_time(cell) or re.fullmatch(r"(1[6-9]|20)\d\d", cell) is not None


def looks_like_time(cell: str) -> bool:
    """It begins with a date, a period or a time of day. This is for telling rows apart, so it is lenient."""
    return len(cell) < 50 and _STARTS_WITH_A_TIME.match(cell) is not None
