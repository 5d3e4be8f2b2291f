"""A JSON body as it was sent. A long one waits on disk, and is parsed where that cannot hold up other requests."""

import contextlib
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import Request

from asaem import InputError
from asaem.datasets import parse_json
from asaem.errors import TooLargeError
from asaem_service.computing.resources import Resources
from asaem_service.context import context_of

_SHORT_BYTES, _MOST_HELD_BYTES = 2**16, 2**20
_MOST_VALUES = 2_000_000


class JsonBody(NamedTuple):
    content: bytes | Path
    size: int

    @property
    def is_short(self) -> bool:
        """Whether it is short enough to be parsed in the event loop."""
        return self.size <= _SHORT_BYTES

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()

    def parsed(self, resources: Resources) -> dict[str, Any]:
        resources.require_light(self.size / 2)
        if not (text := self.read()) or text.isspace():
            raise InputError("The request needs a JSON body.")
        if not isinstance(parsed := parse_json(text, resources.limits), dict):
            raise InputError("The body must be a JSON object.")
        return parsed

    def parsed_without_table(self, resources: Resources) -> dict[str, Any]:
        resources.require_light(self.size / 2)
        if self.read().count(b",") > _MOST_VALUES:
            raise TooLargeError(f"The body has more than {_MOST_VALUES:,} values, the most that this route takes.")
        return self.parsed(resources)


@contextlib.asynccontextmanager
async def received(request: Request) -> AsyncIterator[JsonBody]:
    held, chunks = bytearray(), request.stream()
    async for chunk in chunks:
        held += chunk
        if len(held) > _MOST_HELD_BYTES:
            break
    else:
        yield JsonBody(bytes(held), len(held))
        return
    with tempfile.TemporaryDirectory(prefix="asaem-", dir=context_of(request).scratch) as folder:
        with (path := Path(folder) / "body").open("wb") as file:
            file.write(held)
            async for chunk in chunks:
                file.write(chunk)
        del held
        yield JsonBody(path, path.stat().st_size)
