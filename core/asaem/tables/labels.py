"""Matches labels that mean one value, which a file, JSON and a frame each spell in their own way."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice

import polars as pl

from asaem.errors import InputError
from asaem.tables.table import Table
from asaem.times.numbers import read_numbers, unit_of
from asaem.times.spellings import looks_like_dates, read_spelled

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_MOST_TIMES = 2000  # each is read by itself
_TRUTHS = {"true": "1", "false": "0"}


def respelled(labels: Iterable[str], known: Collection[str], *, were_numbers: bool) -> dict[str, str]:
    """The known label for each that is spelled otherwise, where just one fits.

    Numbers have lost their spelling, so 1 may be "01". As text, "1.10" is not "1.1".
    """
    if not (strange := [label for label in labels if label not in known]):
        return {}
    has_times = any(_ISO_DAY.match(label) for label in (strange[0], *islice(known, 1)))
    has_times &= len(strange) + len(known) <= _MOST_TIMES
    meanings = {label: _meaning(label, were_numbers, has_times) for label in known}
    counts = Counter(meanings.values())
    by_meaning = {meaning: label for label, meaning in meanings.items() if counts[meaning] == 1}
    found = {label: by_meaning.get(_meaning(label, were_numbers, has_times)) for label in strange}
    return {label: match for label, match in found.items() if match is not None}


def _meaning(label: str, as_number: bool, as_time: bool) -> str:
    label = _TRUTHS.get(label.lower(), label)
    if as_time and not _ISO_DAY.match(label):  # a file's 2024Q1 and its epochs are read as times, and JSON's are not
        label = _in_iso(label) or label
    if re.match(r"\d{4}-\d\d-\d\d.", label):
        return str(Table({"": pl.Series([label])}, 1).labels("")[0])
    with contextlib.suppress(ValueError):
        if as_number and len(label) < 16:
            return repr(float(label))
    return label


def _in_iso(label: str) -> str | None:
    cell = pl.Series([label])
    with contextlib.suppress(InputError):
        if looks_like_dates(cell):
            return str(read_spelled("", cell, None).timestamps.settled(True)[0])
    number = cell.cast(pl.Float64, strict=False)
    return str(read_numbers(number, unit)[0]) if (unit := unit_of(number)) else None
