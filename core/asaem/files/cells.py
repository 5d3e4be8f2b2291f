"""What one cell of text may be."""

import re

# Missing in any column, and missing only among numbers or dates: "-" is also a strand, and "none" a level.
ALWAYS_MISSING = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "<na>", "\\n"])
MISSING_NUMBERS = ALWAYS_MISSING | {
    *(".", "-", "--", "\u2013", "\u2014", "?", "none", "nat", "nd", "n.a.", "n.d.", "-nan", "missing"),
    *("#n/a n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!", "#ref!"),
}

CURRENCY = r"US\$|R\$|[$\u20ac\u00a3\u00a5\u20b9]|USD|EUR|GBP|CHF"
_NUMBER = (
    rf"[-+\u2212(]?\s*({CURRENCY})?\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s*([%KMBT]|{CURRENCY})?\)?"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"([T ,]+\d{1,2}:\d\d[\d:.]*\s?([ap]m|z|utc|[-+][\d:]+)?)?"
_IN_DIGITS = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d"
DATE = rf"({_IN_DIGITS}|\d{{1,2}}[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} (\d{{1,2}},? )?\d{{4}}){_TIME}"
_DATA = re.compile(f"{_NUMBER}|(?i:{DATE})")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBERS


def looks_like_data(cell: str) -> bool:
    """A number or a date, in any of the spellings that are read."""
    return len(cell) < 100 and _DATA.fullmatch(cell) is not None
