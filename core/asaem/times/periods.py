"""Reads quarters, months and weeks in their usual spellings. Each stands for its first day."""

import datetime
import re

import polars as pl

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?)\.?"
)
_YEAR, _SHORT = r"(?P<year>(?:1[6-9]|2[01])\d\d)", r"(?P<year>(?:1[6-9]|2[01])\d\d|\d\d)"
_FORMS = (
    rf"{_YEAR}[-:/._ ]*(?P<unit>[qtkhsmw])[- ]?(?P<count>\d\d?)",
    rf"{_YEAR}[-, ]*(?P<unit>[qm])(?:uarter |tr ?|m)(?P<count>\d\d?)",
    rf"(?P<unit>[qt])(?:uarter )?(?P<count>\d)[-, ]+{_YEAR}",
    rf"{_YEAR}[- ]+(?P<count>\d)(?P<unit>q)",
    rf"(?P<unit>[qh])(?P<count>\d)[-/.' ]+{_SHORT}",
    rf"(?P<unit>q)(?P<count>\d){_YEAR}",
    rf"(?P<count>\d)(?P<unit>[qh])[-/' ]*{_SHORT}",
    rf"{_YEAR}[-/:](?P<count>\d\d?)",
    rf"(?P<count>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}(?:-|,? )?(?P<name>{MONTH})",
    rf"(?P<name>{MONTH})[-/,' ]*{_SHORT}",
)
PERIOD = "|".join(re.sub(r"\?P<\w+>", "?:", form) for form in _FORMS)
_MONTHS_IN = {"q": 3, "t": 3, "k": 3, "h": 6, "s": 6, "m": 1}
_MOST_DISTINCT = 50_000


def read_periods(text: pl.Series) -> pl.Series:
    """Returns null where a cell is not a period."""
    distinct = text.drop_nulls().unique().head(_MOST_DISTINCT)
    return text.replace_strict(distinct, list(map(_first_day, distinct)), default=None, return_dtype=pl.Date)


def frequency_of(cell: str) -> str | None:
    """Names the frequency of a period or a year, such as "quarters"."""
    if (fields := _fields(cell)) is None:
        return "years" if re.fullmatch(_YEAR, cell) else None
    return {1: "months", 3: "quarters", 6: "half years"}.get(_MONTHS_IN.get(fields.get("unit", "m"), 0), "weeks")


def last_day(cell: str) -> datetime.date | None:
    """Returns None unless the cell is a period."""
    if (fields := _fields(cell)) is None or (first := _first_day(cell)) is None:
        return None
    if (n_months := _MONTHS_IN.get(fields.get("unit", "m"))) is None:
        return first + datetime.timedelta(days=6)
    return (first + datetime.timedelta(days=31 * n_months)).replace(day=1) - datetime.timedelta(days=1)


def from_ordinals(ordinals: pl.Series, frequency: str) -> pl.Series | None:
    """pandas' periods as Arrow and Parquet keep them: counted from 1970. None for a frequency that is not known."""
    unit, _, anchor = frequency.partition("-")
    if (n_months := {"Y": 12, "A": 12, "Q": 3, "M": 1}.get(unit)) and anchor.lower() in ("", *MONTHS):
        months = ordinals * n_months + MONTHS.index(anchor.lower() or "dec") - 11
        return pl.select(pl.date(pl.lit(1970 + months // 12), pl.lit(1 + months % 12), 1)).to_series()
    if frequency in ("D", "W-SUN"):
        return (ordinals if frequency == "D" else 7 * ordinals - 10).cast(pl.Date)
    seconds = {"h": 3600, "H": 3600, "min": 60, "T": 60, "s": 1, "S": 1}.get(frequency)
    return None if seconds is None else (ordinals * (seconds * 10**6)).cast(pl.Datetime("us"))


def _fields(cell: str) -> dict[str, str] | None:
    return next((found.groupdict() for form in _FORMS if (found := re.fullmatch(form, cell.lower()))), None)


def _first_day(cell: str) -> datetime.date | None:
    if (fields := _fields(cell)) is None:
        return None
    year, unit = int(fields["year"]), fields.get("unit", "m")
    year += 0 if year > 99 else 2000 if year < 50 else 1900
    count = MONTHS.index(fields["name"][:3]) + 1 if "name" in fields else int(fields["count"])
    try:
        if unit == "w":
            return datetime.date.fromisocalendar(year, count, 1)
        return datetime.date(year, 1 + (count - 1) * _MONTHS_IN[unit], 1)
    except ValueError:
        return None
