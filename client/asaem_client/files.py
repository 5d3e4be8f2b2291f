"""Files as a request's body, streamed from disk each time that it is sent."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


def paths_in(data: Any) -> list[Path]:
    """The paths that the data names. There are none if it is a table."""
    items = data if isinstance(data, list | tuple) else [data]
    return list(map(Path, items)) if all(isinstance(item, str | os.PathLike) for item in items) else []


def files_body(paths: list[Path]) -> tuple[Callable[[], Iterator[bytes]], dict[str, str]]:
    """The body and its headers. One file is sent as it is, and several as a form."""
    parts: list[bytes | Path] = [*paths]
    headers = {}
    if len(paths) > 1:
        boundary, parts = uuid.uuid4().hex, []
        headers["Content-Type"] = f"multipart/form-data; boundary={boundary}"
        for path in paths:
            name = re.sub(r'["\\\x00-\x1f\ud800-\udfff]', "_", path.name)
            head = f'--{boundary}\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n'
            parts += [head.encode(), path, b"\r\n"]
        parts.append(f"--{boundary}--\r\n".encode())
    size = sum(len(part) if isinstance(part, bytes) else part.stat().st_size for part in parts)

    def pieces() -> Iterator[bytes]:
        for part in parts:
            yield from [part] if isinstance(part, bytes) else _blocks(part)

    return pieces, headers | {"Content-Length": str(size)}


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(2**20), b"")
