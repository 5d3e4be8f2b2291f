"""Where the embedded database is, and how much disk it takes."""

import contextlib
import shutil
import sqlite3
import sys

import numpy as np
import polars as pl
import pytest

from asaem.reading.sheet import Sheet
from asaem_store import sqlite_space
from asaem_worker.settings import Settings
from tests.support.snapshot import FOLDER

MIB = 2**20
NOT_UTF_8 = ["caf\udce9"] if sys.platform == "linux" else []
FRAME = pl.DataFrame({"y": np.random.default_rng(0).random(MIB)})  # 8 MiB that do not compress


@contextlib.contextmanager
def opened(folder):
    store = Settings(data_dir=folder).open_store()
    with contextlib.closing(store.database):
        store.database.migrate()
        yield store


def stored_bytes(folder):
    return sum((folder / name).stat().st_size for name in ("asaem.db", "asaem.db-wal"))


@pytest.mark.parametrize("is_released", [False, True])
def test_deleting_gives_the_disk_back(tmp_path, is_released):
    if is_released:
        shutil.copy(FOLDER / "0001/asaem.db", tmp_path)
    with opened(tmp_path) as store:
        first, second = (store.datasets.create("w", None, Sheet.of(FRAME, [])) for _ in range(2))
        assert stored_bytes(tmp_path) > 14 * MIB
        store.datasets.delete("w", first["id"])
        assert stored_bytes(tmp_path) < 9 * MIB
        assert store.datasets.rows(second, 0, MIB).equals(FRAME)


def test_under_a_backup_a_delete_needs_little_disk_and_the_next_sweep_shrinks_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_space, "_LOCK_SECONDS", 0.01)
    with opened(tmp_path) as store, contextlib.closing(sqlite3.connect(tmp_path / "asaem.db")) as backup:
        dataset = store.datasets.create("w", None, Sheet.of(FRAME, []))
        backup.executescript("PRAGMA wal_checkpoint(TRUNCATE); BEGIN; SELECT * FROM datasets")
        store.datasets.delete("w", dataset["id"])
        assert (tmp_path / "asaem.db-wal").stat().st_size < MIB < stored_bytes(tmp_path)
        backup.rollback()
        store.datasets.discard_abandoned()
        assert stored_bytes(tmp_path) < MIB


@pytest.mark.parametrize("name", ["100%", "a%20b", "what?", "a?mode=ro", "#1", "my data", "é:@[x]*", *NOT_UTF_8])
def test_any_folder_holds_its_own_database(tmp_path, name):
    with opened(tmp_path / name) as store:
        store.datasets.delete("w", store.datasets.create("w", None, Sheet.of(FRAME[:300_000], []))["id"])
        assert stored_bytes(tmp_path / name) < MIB
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_database_that_an_earlier_release_misplaced_still_opens(tmp_path):
    shutil.copy(FOLDER / "0001/asaem.db", tmp_path / "what")
    with opened(tmp_path / "what?now") as store:
        assert store.keys.any_exist()
    (tmp_path / "why").write_text("Someone else's file.")
    with opened(tmp_path / "why?now"):
        assert (tmp_path / "why?now/asaem.db").exists()
