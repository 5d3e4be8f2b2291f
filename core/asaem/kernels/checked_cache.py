"""Numba's cache of machine code, with a checksum on every file. What is damaged is compiled again.

Numba trusts its files: an empty one raises on every call, and a changed byte of code can crash the process.
"""

import contextlib
import hashlib
import io
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from asaem.kernels.compile_locks import end_turn, take_turn

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_logger = logging.getLogger(__name__)


class CheckedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The folder's name stands for the sources, whose times an image's layers or a new install would change.
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp=None)
        self._turn = Path(self.cache_path) / f"{self._impl.filename_base}.lock"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """After None, Numba compiles and saves. Other processes wait for that, and then load it."""
        if (compiled := super().load_overload(signature, context)) is None:
            take_turn(self._turn)
            if (compiled := super().load_overload(signature, context)) is not None:
                end_turn(self._turn)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk the code still runs, and the next start compiles it again
            super().save_overload(signature, compiled)
        end_turn(self._turn)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """The checksum comes last, where Numba's own reader ignores it."""

    def save(self, key: Any, code: Any) -> None:
        # A new index hands out the old file names again, so each file says what it holds.
        super().save(key, ((numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        label, code = super().load(key) or (None, None)
        return code if label == (numba.__version__, key) else None

    def _load_index(self) -> Any:
        return super()._load_index() if _keep_if_whole(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _keep_if_whole(Path(self._data_path(name))) else None

    @contextlib.contextmanager
    def _open_for_write(self, path: str) -> Iterator[IO[bytes]]:
        buffer = io.BytesIO()
        yield buffer
        with super()._open_for_write(path) as file:
            file.write(buffer.getvalue() + _checksum(Path(path), buffer.getvalue()))


def _keep_if_whole(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    if content[-_CHECKSUM_BYTES:] == _checksum(path, content[:-_CHECKSUM_BYTES]):
        return True
    _logger.warning("The kernel cache file %s is damaged, so its code is compiled again.", path)
    with contextlib.suppress(OSError):
        path.unlink()
    return False


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
