"""Parses vendors' column names, such as "Adj Close", "<HIGH>", "Volume_AAPL" and "AAPL.Low"."""

import re
from typing import NamedTuple

_FIELDS = {
    "open": "open opening erster eröffnung ouverture apertura",
    "high": "high hi highest hoch haut máximo",
    "low": "low lo lowest tief bas mínimo",
    "volume": "volume vol volumen umsatz stücke",
    "close": "close closing last price adjclose settle schluss schlusskurs kurs dernier clôture último cierre",
    "other": "change chg openint interest dividend dividends split splits gains vwap bid ask trades turnover marketcap",
}
_FIELD_OF = {word: name for name, words in _FIELDS.items() for word in words.split()}
_FILLERS = {"adj", "adjusted", "px", "stock", "capital", "pct", "percent"}


class ColumnName(NamedTuple):
    field: str | None  # of a day's bar. LOW alone may be a ticker, so the values have the last word
    asset: str  # the rest of the name
    is_adjusted: bool


def parse_name(name: str) -> ColumnName:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    fields, is_adjusted = [_FIELD_OF[word] for word in words if word in _FIELD_OF], "adj" in name.casefold()
    if not fields:
        return ColumnName(None, " ".join(words), is_adjusted)
    field = "other" if "other" in fields else next((one for one in fields if one != "close"), "close")
    asset = " ".join(word for word in words if word not in _FIELD_OF and word not in _FILLERS)
    return ColumnName(field, asset, is_adjusted)


def likeliest_close(names: list[str]) -> str:
    """Prefers an adjusted close, then a close, then the first column that is no other field of a bar."""

    def rank(name: str) -> tuple[bool, ...]:
        field, _, is_adjusted = parse_name(name)
        return field != "close", bool(field), not is_adjusted

    return min(names, key=rank)
