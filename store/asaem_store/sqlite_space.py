"""Returns the space of deleted rows to the disk, even when the disk is full.

A delete must itself be written, so a reserve file beside the database holds room for it. The file then shrinks a
few megabytes at a time, which needs little room and never keeps other writers waiting for long.
"""

import contextlib
import logging
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_MIB = 2**20
_PIECE_BYTES = 2**18
_INCREMENTAL = 2  # a value of PRAGMA auto_vacuum
_MOST_PAGES, _FEWEST_PAGES = 1024, 8  # moved in one step
_WAIT_SECONDS = 5.0
_LOCK_SECONDS, _LOCK_ATTEMPTS = 0.25, 8  # a checkpoint that waits for a reader holds up the writers
_MOST_REWRITTEN_WHILE_SERVING = 256 * _MIB
_logger = logging.getLogger(__name__)


class SqliteSpace:
    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._log, self._reserve = Path(f"{self._path}-wal"), Path(f"{self._path}-reserve")
        self._released_bytes = 0
        self._shrinking = threading.Lock()

    def prepare(self) -> None:
        """At start, when a rewrite of any size holds nobody up."""
        self._attempt(self._rewrite_once)
        self._restore_reserve()

    @contextlib.contextmanager
    def reclaiming(self) -> Iterator[None]:
        """Around a delete's transaction. Shrinking that takes more than a few seconds goes on in the background."""
        self._attempt(self._empty_log_if_cramped)
        try:
            yield
        except BaseException:
            self._restore_reserve()
            raise
        thread = threading.Thread(target=self._shrink_in_turn, name="shrink", daemon=True)
        thread.start()
        thread.join(_WAIT_SECONDS)

    def keep_reserve(self) -> None:
        """It grows with the database, but never into the last of the disk."""
        missing = self._wanted_reserve() - _size(self._reserve)
        with contextlib.suppress(OSError):
            if missing >= _MIB and self._free_bytes() > 2 * missing:
                self._grow_reserve(missing)

    def release_reserve(self) -> None:
        with contextlib.suppress(OSError):
            size = self._reserve.stat().st_size
            self._reserve.unlink()
            self._released_bytes = max(self._released_bytes, size)

    def _restore_reserve(self) -> None:
        """What was released is taken back even on a full disk, or the next delete would find nothing."""
        released, self._released_bytes = self._released_bytes, 0
        with contextlib.suppress(OSError):
            self._grow_reserve(min(released, self._wanted_reserve()) - _size(self._reserve))
        self.keep_reserve()

    def _wanted_reserve(self) -> int:
        """Room to finish a commit that the full disk cut short, and to list every page as free."""
        stored = _size(self._path) + _size(self._log)
        return _MIB + min(stored // 2, 16 * _MIB) + stored // 256

    def _grow_reserve(self, n_bytes: int) -> None:
        """In pieces, so that most of it stays if the disk runs out."""
        for start in range(0, n_bytes, _PIECE_BYTES):
            size = min(_PIECE_BYTES, n_bytes - start)
            with self._reserve.open("ab") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), file.tell(), size)
                else:
                    file.write(os.urandom(size))  # zeros might be compressed away

    def _empty_log_if_cramped(self, connection: sqlite3.Connection) -> None:
        if self._free_bytes() < _size(self._log):
            _checkpoint(connection)

    def _shrink_in_turn(self) -> None:
        with self._shrinking:
            self._attempt(self._shrink)
            self._restore_reserve()

    def _shrink(self, connection: sqlite3.Connection) -> None:
        if _live_bytes(connection) <= _MOST_REWRITTEN_WHILE_SERVING:
            self._rewrite_once(connection)
        if _can_shrink(connection) and _pragma(connection, "freelist_count"):
            self._drop_free_pages(connection)

    def _drop_free_pages(self, connection: sqlite3.Connection) -> None:
        pages, refusals = _MOST_PAGES, 0
        # Under a long reader, such as a backup, the log cannot be emptied, and would grow by all that is moved.
        while _checkpoint(connection) and _pragma(connection, "freelist_count") and refusals < _LOCK_ATTEMPTS:
            started = time.monotonic()
            self.release_reserve()
            try:
                connection.executescript(f"PRAGMA incremental_vacuum({pages})")  # `execute` would move one page
                refusals = 0
            except sqlite3.OperationalError as error:
                refusals += 1
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    pages = max(pages // 4, _FEWEST_PAGES)
            time.sleep((time.monotonic() - started) / 2)  # other writers poll for the lock

    def _rewrite_once(self, connection: sqlite3.Connection) -> None:
        """A file can shrink in steps only once it has been written anew: to a temporary copy, and then to the log."""
        if _can_shrink(connection):
            return
        needed = 2 * _live_bytes(connection) + _MIB
        if self._free_bytes() + _size(self._reserve) < needed:
            _logger.warning(
                "The database cannot give disk back until it is rewritten once, which needs %d MiB free. "
                "Until then, new data takes the place of what is deleted.",
                needed // _MIB + 1,
            )
            return
        self.release_reserve()
        connection.executescript(
            f"PRAGMA busy_timeout = {_WAIT_SECONDS * 1000:.0f}; PRAGMA auto_vacuum = {_INCREMENTAL}; VACUUM; "
            f"PRAGMA busy_timeout = {_LOCK_SECONDS * 1000:.0f}"
        )
        _checkpoint(connection)

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._path.parent).free

    def _attempt(self, chore: Callable[[sqlite3.Connection], None]) -> None:
        """No failure here harms what is stored, and the next delete or start tries again."""
        address = f"{self._path.as_uri()}?mode=rw"
        try:
            with contextlib.closing(sqlite3.connect(address, _LOCK_SECONDS, isolation_level=None, uri=True)) as own:
                own.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = FAST")
                chore(own)
        except (sqlite3.Error, OSError) as error:
            _logger.warning("The database could not give disk back this time: %s", error)


def _can_shrink(connection: sqlite3.Connection) -> bool:
    return _pragma(connection, "auto_vacuum") == _INCREMENTAL


def _checkpoint(connection: sqlite3.Connection) -> bool:
    """Moves the log into the database, which is when either file gets shorter. False if others are in the way."""
    for _ in range(_LOCK_ATTEMPTS):
        try:
            if not _pragma(connection, "wal_checkpoint(TRUNCATE)"):
                return True
        except sqlite3.OperationalError:
            return True  # the database has no room to grow, which dropping its free pages will fix
        time.sleep(_LOCK_SECONDS / 2)  # for the writers, or for another checkpoint
    return False


def _live_bytes(connection: sqlite3.Connection) -> int:
    pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
    return pages * _pragma(connection, "page_size")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchall()[0][0])


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
