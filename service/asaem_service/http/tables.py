"""Which format a table is wanted in, and how the schema describes such a reply."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from fastapi import Request
from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException

from asaem.answers import TABLE_FORMATS, Format
from asaem_service.http.problems import documented

_ALIASES = dict.fromkeys(("*/*", "application/*", "text/html"), Format.JSON)
_ALIASES |= dict.fromkeys(("application/x-parquet", "application/parquet"), Format.PARQUET)


class TableReply(BaseModel):
    """In CSV and Parquet the other fields are headers, such as Asaem-Model-Id. Asaem-Omitted names any too long."""

    model_config = ConfigDict(use_attribute_docstrings=True, protected_namespaces=())

    columns: dict[str, list[float | str | None]]


def table_responses(offered: Iterable[Format] = TABLE_FORMATS) -> dict[int | str, dict[str, Any]]:
    formats = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in offered if kind != Format.JSON}
    return {
        200: {"description": "A table, in the format that Accept asks for.", "content": formats},
        **documented(406, 413),
    }


def wanted_format(request: Request, offered: tuple[Format, ...] = TABLE_FORMATS) -> Format:
    return _best_format(request.headers.get("accept") or Format.JSON, offered)


@lru_cache(maxsize=64)
def _best_format(accept: str, offered: tuple[Format, ...]) -> Format:
    wishes = []
    for entry in accept.lower().split(","):
        kind, _, parameters = entry.partition(";")
        weight = parameters.partition("q=")[2].split(";")[0].strip()
        if _ALIASES.get(kind.strip(), kind.strip()) in offered:
            wishes.append(
                (float(weight) if weight.replace(".", "", 1).isdecimal() else 1.0, "*" not in kind, kind.strip())
            )
    if not wishes:
        raise HTTPException(406, f"Accept must allow one of {', '.join(offered)}.")
    best = max(wishes, key=lambda wish: wish[:2])[2]
    return Format(_ALIASES.get(best, best))
