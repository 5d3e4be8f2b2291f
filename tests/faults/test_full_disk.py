"""SQLite on a small disk that really fills: a tmpfs in a mount namespace of the test's own."""

import contextlib
import io
import shutil
import sqlite3
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from asaem.reading.sheet import Sheet
from asaem_store.store import Store
from tests.support.deployment import ASAEM, Deployment
from tests.support.environment import unavailable
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow_fault
MIB = 2**20
FRAME = pl.DataFrame({"y": np.random.default_rng(0).random(3 * MIB)})  # 24 MiB that do not compress


@pytest.fixture
def disk(tmp_path):
    """A folder of 160 MiB as the test sees it, and a service that has it as its data folder."""
    inside = tmp_path / "disk"
    inside.mkdir()
    mounting = ["sh", "-c", 'mount -t tmpfs -o size=160m none "$0" && echo mounted && exec cat', inside]
    if shutil.which("unshare") is None:
        unavailable("unshare is not installed")
    with subprocess.Popen(["unshare", "-rm", *mounting], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            unavailable("this system allows no mount in a user namespace")
        command = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials", *ASAEM]
        with Deployment(tmp_path, command, data_dir=inside, workers=1) as service:
            yield Path(f"/proc/{holder.pid}/root{inside}"), service


def fill(folder, leaving=0):
    with (folder / "filler").open("ab", buffering=0) as file, contextlib.suppress(OSError):
        while (left := shutil.disk_usage(folder).free - leaving) > 0:
            file.write(bytes(min(left, MIB)))


def room(folder):
    """With the reserve, which may take a part of what is freed."""
    return shutil.disk_usage(folder).free + sum(path.stat().st_size for path in folder.glob("*-reserve"))


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def last_value(service, dataset_id):
    reply = service.http.get(f"/v1/datasets/{dataset_id}/rows", headers={"Accept": "application/vnd.apache.parquet"})
    return pl.read_parquet(reply.raise_for_status().content)["y"][-1]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_disk_with_no_byte_left_is_cleared_by_deleting(disk, restarts):
    folder, service = disk
    service.start()
    stored = []
    while (response := service.http.post("/v1/datasets", content=parquet(FRAME))).status_code == 201:
        stored.append(response.json()["id"])
    assert (response.status_code, len(stored) >= 3) == (507, True)
    if restarts:
        service.api.terminate()
        service.api.wait(20)
    fill(folder)
    if restarts:
        service.start_api()
    service.refused("DELETE", "/datasets/ds_none", 404)  # which must not use up the reserve
    fill(folder)
    for dataset_id in stored[:-1]:
        before = room(folder)
        service.call("DELETE", f"/datasets/{dataset_id}", 204)
        wait_until(lambda before=before: room(folder) > before + 20 * MIB, 30, "free disk")
    assert last_value(service, stored[-1]) == FRAME["y"][-1]
    service.upload(parquet(FRAME[:MIB]))


def test_a_released_database_on_a_nearly_full_disk_shrinks_once_it_can(disk, tmp_path):
    folder, service = disk
    store = Store(f"sqlite:///{tmp_path}/old.db")
    with contextlib.closing(store.database):
        store.database.migrate()
        large, small = (store.datasets.create("default", None, Sheet.of(rows, [])) for rows in (FRAME, FRAME[:100_000]))
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript("PRAGMA auto_vacuum = NONE; VACUUM")  # as the last release made it
    shutil.copy(tmp_path / "old.db", folder / "asaem.db")
    fill(folder, leaving=4 * MIB)
    service.start()
    assert "cannot give disk back until it is rewritten" in service.log_text()
    service.call("DELETE", f"/datasets/{large['id']}", 204)
    wait_until(lambda: shutil.disk_usage(folder).free > 20 * MIB, 30, "free disk")
    assert last_value(service, small["id"]) == FRAME["y"][99_999]
