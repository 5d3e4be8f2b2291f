"""Lists come in pages. A token names the last item seen, so items added meanwhile shift nothing."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field

from asaem.errors import InputError, field_error

Item = TypeVar("Item")

PageSize = Annotated[int, Query(ge=1, le=10_000, description="The most items in the reply.")]
PageToken = Annotated[
    str | None, Query(pattern=r"^[A-Za-z0-9._-]{1,100}$", description="The `next_page_token` of the previous reply.")
]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_page_token: str | None = Field(description="Null on the last page.")


def paged(rows: Sequence[Any], size: int, token_of: Callable[[Any], str] = itemgetter("id")) -> dict[str, Any]:
    """A page's reply, from `rows` that were fetched with a limit of `size + 1`."""
    return {"items": rows[:size], "next_page_token": token_of(rows[size - 1]) if len(rows) > size else None}


def id_token(token: str | None, prefix: str) -> str | None:
    if token is not None and not token.startswith(prefix):
        raise _foreign_token()
    return token


def number_token(token: str, count: int) -> list[int]:
    parts = token.split(".")
    if len(parts) != count or not all(part.isdigit() and int(part) < 2**31 for part in parts):
        raise _foreign_token()
    return list(map(int, parts))


def _foreign_token() -> InputError:
    return field_error("page_token", "it is not one that this list gave.")
