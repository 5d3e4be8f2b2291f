"""One reply's notes and log-likelihood, from those of its portions."""

import math
import re
from collections.abc import Sequence
from typing import Any


def merged_fields(spans: Sequence[range], fields: Sequence[dict[str, Any]]) -> dict[str, Any]:
    if len(fields) == 1:
        return dict(fields[0])
    notes = _merged_notes(spans, [one["notes"] for one in fields])
    likelihoods = [one["log_likelihood"] for one in fields]
    return {"notes": notes, "log_likelihood": None if None in likelihoods else math.fsum(likelihoods), "cursor": None}


def _merged_notes(spans: Sequence[range], notes: list[list[str]]) -> list[str]:
    """A note's counts are its portion's, so it says which. Later ones that differ only in their values are counted."""
    alike: dict[str, list[tuple[range, str]]] = {}
    for rows, own in zip(spans, notes, strict=True):
        for note in own:
            alike.setdefault(re.sub(r"(?<!\w)-?\d[\d,.e+-]*|(?<=\(s\) )'.*'", "", note), []).append((rows, note))
    joined = []
    for (rows, note), *others in alike.values():
        if len(others) + 1 < len(spans) or any(other != note for _, other in others):
            later = f" The like holds of {len(others)} later run(s) of rows." * bool(others)
            note = f"In rows {rows.start + 1:,} to {rows.stop:,}: {note}{later}"
        joined.append(note)
    return joined
