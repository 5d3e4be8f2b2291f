"""Decompresses files of one or more streams. Python's own readers stop silently at padding or at a damaged stream."""

import bz2
import io
import lzma
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ERRORS = lzma.LZMAError, zstd.ZstdError
_CHUNK_BYTES = 2**16
_SMALLEST_STREAM = 14  # in bytes. A shorter tail, such as a line end, cannot hold rows
_LONG_WINDOW: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}  # as `zstd --long` may write


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


# For each format: how a stream begins, and a decompressor for one stream.
CODECS: dict[str, tuple[bytes, Callable[[], Decompressor]]] = {
    "bzip2": (b"BZh", bz2.BZ2Decompressor),
    "xz": (b"\xfd7zXZ", lzma.LZMADecompressor),
    "zstd": (b"\x28\xb5\x2f\xfd", lambda: zstd.ZstdDecompressor(options=_LONG_WINDOW)),
}


class Streams(io.RawIOBase):
    """Whatever follows a stream must be zeros, or another whole stream."""

    def __init__(self, codec: str, path: Path) -> None:
        self._signature, self._new_decompressor = CODECS[codec]
        self._file, self._decompressor = path.open("rb"), self._new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        output = b""
        while not output:
            data = b""
            if self._decompressor.eof:
                if not (data := self._next_stream()):
                    return 0
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input and not (data := self._file.read(_CHUNK_BYTES)):
                raise EOFError
            output = self._decompressor.decompress(data, len(buffer))
        buffer[: len(output)] = output
        return len(output)

    def close(self) -> None:
        self._file.close()
        super().close()

    def _next_stream(self) -> bytes:
        """Returns its first bytes, or nothing at the file's end."""
        data = self._decompressor.unused_data.lstrip(b"\0")
        while len(data) < _SMALLEST_STREAM and (more := self._file.read(_CHUNK_BYTES)):
            data = (data + more).lstrip(b"\0")
        return data if len(data) >= _SMALLEST_STREAM or data.startswith(self._signature[:1]) else b""
