"""One reply's notes, log-likelihood and cursor, from those of its portions."""

import math
import re
from collections.abc import Sequence
from typing import Any

from asaem.model.model import Model, starting_state
from asaem.prediction.cursor import CURSOR_LIMIT, decode_cursor, encode_cursor


def joined_fields(
    model: Model, spans: Sequence[range], fields: Sequence[dict[str, Any]], options: dict[str, Any]
) -> dict[str, Any]:
    if len(fields) == 1:
        return dict(fields[0])
    likelihoods, cursors = ([one[name] for one in fields] for name in ("log_likelihood", "cursor"))
    notes, cursor = _joined_notes(spans, [one["notes"] for one in fields]), None
    if all(cursors) and (cursor := _joined_cursor(model, cursors, options)) is None:
        notes.append(f"There is no cursor, since {CURSOR_LIMIT}.")
    return {"notes": notes, "log_likelihood": None if None in likelihoods else math.fsum(likelihoods), "cursor": cursor}


def _joined_notes(spans: Sequence[range], notes: list[list[str]]) -> list[str]:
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


def _joined_cursor(model: Model, cursors: list[str], options: dict[str, Any]) -> str | None:
    """Each portion's also holds the sequences that it did not see, as they were before."""
    start = starting_state(model, options.get("cursor"), options.get("start"))
    before = start.sequences if start else {}
    ends = dict(before)
    for state in map(decode_cursor, cursors):
        ends |= {label: end for label, end in state.sequences.items() if end != before.get(label)}
    return encode_cursor(state.model_copy(update={"sequences": ends}))
