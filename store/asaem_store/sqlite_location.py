"""Where the embedded database of a data folder is."""

import contextlib
import sqlite3
from pathlib import Path


def sqlite_url(folder: Path) -> str:
    """Escaped, so that a % or ? in a folder's name is only a character."""
    path = folder.resolve() / "asaem.db"
    # An earlier release cut the path at its first ?, and what it stored there must still open.
    misplaced = Path(str(path).partition("?")[0])
    if misplaced != path and not path.exists() and _is_ours(misplaced):
        path = misplaced
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F")  # `quote` fails on a name not in UTF-8


def _is_ours(path: Path) -> bool:
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as connection,
    ):
        return bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'trace_points'").fetchall())
    return False
