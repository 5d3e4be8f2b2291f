"""The fields beside a table, as headers that fit through a proxy. What does not fit is named, never just dropped."""

import json
from typing import Any

from asaem.answers import compressed_cursor

# The status line, the server's own headers, the request's id, and Asaem-Omitted.
_OTHER_HEADERS_BYTES = 512
_BEST_COMPRESSION = 20  # a longer cursor has no hope of fitting
_NO_CURSOR = 'The cursor is too long for a header. Ask with "cursor_column": true, or for JSON.'


def field_headers(fields: dict[str, Any], most_bytes: int) -> dict[str, str]:
    """`most_bytes` is for all of a reply's headers together. The cursor has the first claim on them, then notes."""
    given = {name: value for name, value in fields.items() if value not in (None, [])}
    cursor, notes = given.pop("cursor", None), given.pop("notes", [])
    headers: dict[str, str] = {}
    room = most_bytes - _OTHER_HEADERS_BYTES

    def add(name: str, value: Any) -> bool:
        header = {f"Asaem-{name.replace('_', '-').title()}": value if isinstance(value, str) else json.dumps(value)}
        fits = sum(len(f"{key}: {text}\r\n") for key, text in (headers | header).items()) <= room
        headers.update(header if fits else {})
        return fits

    omitted = [name for name, value in given.items() if not add(name, value)]
    if cursor and not (
        add("cursor", cursor) or (len(cursor) < _BEST_COMPRESSION * room and add("cursor", compressed_cursor(cursor)))
    ):
        omitted.append("cursor")
        notes = [_NO_CURSOR, *notes]
    if not all(add("notes", notes[:count]) for count in range(1, len(notes) + 1)):
        omitted.append("notes")
    return headers | ({"Asaem-Omitted": ", ".join(omitted)} if omitted else {})
