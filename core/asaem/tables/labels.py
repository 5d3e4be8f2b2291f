"""Telling that two labels are one value, which a file, JSON and a frame each spell in their own way."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterable

import polars as pl

from asaem.tables.table import Table

_TRUTHS = {"true": "1", "false": "0"}


def respelled(labels: Iterable[str], known: Collection[str], *, were_numbers: bool) -> dict[str, str]:
    """The known label for each that is spelled otherwise, where just one fits.

    Numbers have lost their spelling, so 1 may be "01". As text, "1.10" is not "1.1".
    """
    if not (strange := [label for label in labels if label not in known]):
        return {}
    meanings = {label: _meaning(label, were_numbers) for label in known}
    counts = Counter(meanings.values())
    by_meaning = {meaning: label for label, meaning in meanings.items() if counts[meaning] == 1}
    found = {label: by_meaning.get(_meaning(label, were_numbers)) for label in strange}
    return {label: match for label, match in found.items() if match is not None}


def _meaning(label: str, as_number: bool) -> str:
    label = _TRUTHS.get(label.lower(), label)
    if re.match(r"\d{4}-\d\d-\d\d.", label):
        return str(Table({"": pl.Series([label])}, 1).labels("")[0])
    with contextlib.suppress(ValueError):
        if as_number and len(label) < 16:
            return repr(float(label))
    return label
