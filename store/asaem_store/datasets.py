"""Datasets, stored as Parquet chunks of a bounded number of cells.

A long table has chunks of one column each, so a job loads only what it uses. A short one has several columns to
a chunk, so it loads in one go.
"""

import contextlib
from typing import Any

import polars as pl
import sqlalchemy as sa

from asaem.datasets import Sheet
from asaem.tables import FileRows, Table, kind_of
from asaem_store.database import DB_NOW, Repository, checked_id, new_id
from asaem_store.dataset_chunks import read_chunks, write_chunks
from asaem_store.errors import ConflictError, NotFoundError
from asaem_store.tables import dataset_chunks, datasets, jobs

CHUNK_CELLS = 250_000
_BYTES_PER_COMMIT = 8 * 2**20  # a long write would keep SQLite's other writers waiting
_ABANDONED_SECONDS = 3600
_IS_COMPLETE = datasets.c.description.is_not(None)

Description = dict[str, Any]


class Datasets(Repository):
    def create(self, workspace: str, name: str | None, sheet: Sheet) -> Description:
        """Nobody sees it until it is whole, and a failure leaves nothing."""
        dataset_id = new_id("ds")
        self._database.execute(datasets.insert().values(id=dataset_id, workspace=workspace, created_at=DB_NOW))
        try:
            width = max(CHUNK_CELLS // sheet.n_rows, 1)
            columns, n_bytes = self._store_columns(dataset_id, sheet, width)
            layout = {"chunk_rows": CHUNK_CELLS, "chunk_columns": width, "n_bytes": n_bytes}
            description = {"name": name, "n_rows": sheet.n_rows, **layout, "columns": columns, "notes": sheet.notes}
            description["file_rows"] = sheet.file_rows.to_plain()
            self._database.execute(datasets.update().where(datasets.c.id == dataset_id).values(description=description))
        except BaseException:
            with contextlib.suppress(sa.exc.SQLAlchemyError), self._database.deleting() as connection:  # or swept
                connection.execute(datasets.delete().where(datasets.c.id == dataset_id))
            raise
        return self.get(workspace, dataset_id)

    def get(self, workspace: str, dataset_id: str) -> Description:
        with self._database.read() as connection:
            return _described(lock_dataset(connection, workspace, dataset_id, None)._asdict())

    def page(self, workspace: str, size: int, before: str | None) -> tuple[list[Description], int]:
        query = sa.select(datasets).where(datasets.c.workspace == workspace, _IS_COMPLETE)
        rows, size = self._database.page(query, datasets.c.id, datasets.c.description, size, before)
        return list(map(_described, rows)), size

    def delete(self, workspace: str, dataset_id: str) -> None:
        with self._database.deleting() as connection:
            lock_dataset(connection, workspace, dataset_id, "update")
            users = sa.select(jobs.c.id).where(jobs.c.dataset_id == dataset_id, jobs.c.finished_at.is_(None))
            if user := connection.scalar(users.limit(1)):
                raise ConflictError(f"The job {user!r} needs this dataset. Cancel it, or wait for it to end.")
            connection.execute(datasets.delete().where(datasets.c.id == dataset_id))

    def table(self, workspace: str, dataset_id: str) -> Table:
        """Each column is fetched on first use, and then kept."""
        description = self.get(workspace, dataset_id)
        kinds = {column["name"]: column["type"] for column in description["columns"]}
        places, n_rows = {name: index for index, name in enumerate(kinds)}, description["n_rows"]

        def load(name: str, rows: range) -> list[pl.Series]:
            first = places[name] - places[name] % description["chunk_columns"]
            return self.columns_from(description, first, rows.start, len(rows))

        return Table.lazy(kinds, load, n_rows).of_file(FileRows.from_plain(description.get("file_rows")))

    def rows(self, description: Description, start: int, count: int) -> pl.DataFrame:
        firsts = range(0, len(description["columns"]), description["chunk_columns"])
        return pl.DataFrame([one for first in firsts for one in self.columns_from(description, first, start, count)])

    def columns_from(self, description: Description, first: int, start: int, count: int) -> list[pl.Series]:
        """Some rows of the columns whose chunks begin with column `first`."""
        size, last_row, chunks = description["chunk_rows"], description["n_rows"] - 1, dataset_chunks.c
        lowest, highest = min(start, last_row) // size, min(start + max(count - 1, 0), last_row) // size
        wanted = chunks.column_index == first, chunks.chunk_index.between(lowest, highest)
        query = sa.select(chunks.parquet).where(chunks.dataset_id == description["id"], *wanted)
        blobs = [blob for (blob,) in self._database.rows(query.order_by(chunks.chunk_index))]
        if not blobs:
            raise NotFoundError("dataset", description["id"])
        columns = read_chunks(blobs, start - lowest * size, count)
        return [one.alias(description["columns"][place]["name"]) for place, one in columns.items()]

    def discard_abandoned(self) -> None:
        """Delete the uploads whose process died halfway."""
        is_old = datasets.c.created_at < DB_NOW - _ABANDONED_SECONDS
        with self._database.deleting() as connection:
            connection.execute(datasets.delete().where(~_IS_COMPLETE, is_old))

    def _store_columns(self, dataset_id: str, sheet: Sheet, width: int) -> tuple[list[dict[str, Any]], int]:
        """Returns the columns' descriptions, and their size in memory."""
        names, n_bytes = list(sheet.columns), 0
        columns: list[dict[str, Any]] = []
        waiting: list[dict[str, Any]] = []
        for first in range(0, len(names), width):
            group = {place: sheet.columns[name]() for place, name in enumerate(names[first : first + width], first)}
            columns += [
                {"name": names[place], "type": kind_of(one), "n_missing": one.null_count()}
                for place, one in group.items()
            ]
            packed = [place for place in group if sheet.is_encoded(names[place])]
            for chunk, (parquet, size) in enumerate(write_chunks(group, packed, CHUNK_CELLS)):
                n_bytes += size
                key = {"dataset_id": dataset_id, "column_index": first, "chunk_index": chunk}
                waiting.append(key | {"parquet": parquet})
                if sum(len(one["parquet"]) for one in waiting) > _BYTES_PER_COMMIT:
                    self._insert(waiting)
            del group  # before the next is read, since each may be a genome long
        self._insert(waiting)
        return columns, n_bytes

    def _insert(self, chunks: list[Any]) -> None:
        if chunks:
            with self._database.write() as connection:
                connection.execute(dataset_chunks.insert(), chunks)
            chunks.clear()


def lock_dataset(connection: sa.Connection, workspace: str, dataset_id: str, mode: str | None) -> sa.Row[Any]:
    """`mode` is "share", "update" or None."""
    is_named = datasets.c.id == checked_id("dataset", dataset_id), datasets.c.workspace == workspace
    query = sa.select(datasets).where(*is_named, _IS_COMPLETE)
    row = connection.execute(query.with_for_update(read=mode == "share") if mode else query).first()
    if row is None:
        raise NotFoundError("dataset", dataset_id)
    return row


def _described(row: dict[str, Any]) -> Description:
    return {"id": row["id"], **row["description"], "created_at": row["created_at"]}
