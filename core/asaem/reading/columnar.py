"""Reads Parquet files, and Arrow IPC files (Feather) and streams."""

import mmap
import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.reading.chunking import banded, is_long, spans
from asaem.reading.limits import Limits
from asaem.reading.sheet import Sheet

_UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
_FILE_MARK = b"ARROW1"
_BYTES_AT_ONCE = 256 * 2**20
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_DAMAGED = "The Arrow file is damaged or cut short, or has a type that cannot be read."


def read_parquet(path: Path, limits: Limits) -> Sheet:
    try:
        scan = pl.scan_parquet(path, glob=False)
        names = scan.head(0).collect().columns  # a schema takes twice as long to make
        n_rows = scan.select(pl.len()).collect().item()
    except _UNREADABLE:
        raise InputError("The Parquet file is damaged or cut short.") from None
    limits.require_shape(n_rows, len(names))

    def load(band: range, rows: pl.LazyFrame = scan) -> list[pl.Series]:
        """It selects by position, since polars would take a name such as * or ^a$ for a pattern."""
        try:
            return (rows if len(band) == len(names) else rows.select(pl.nth(list(band)))).collect().get_columns()
        except _UNREADABLE:
            if (half := len(band) // 2) > 0:  # to find which it is
                return load(band[:half]) + load(band[half:])
            name = names[band[0]]
            raise InputError(f"The Parquet file's column {name!r} is damaged.", column=name) from None

    def pieces(index: int) -> Iterator[pl.Series]:
        return (load(range(index, index + 1), scan[span])[0] for span in spans(n_rows))

    if is_long(n_rows):
        return Sheet.from_pieces(n_rows, map(_index_unnamed, names), pieces)
    return Sheet(n_rows, dict(zip(map(_index_unnamed, names), banded(len(names), n_rows, load), strict=True)))


def read_arrow(path: Path, limits: Limits) -> Sheet:
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            is_file = data[:6] == _FILE_MARK
            n_rows, n_columns, n_bytes = _measured(data, is_file)
    except (struct.error, ValueError, OverflowError):
        raise InputError(_DAMAGED) from None
    limits.require_shape(n_rows, n_columns)
    limits.require("max_file_bytes", n_bytes, "bytes after decompression")
    # Each read passes over the whole file, so it takes as many columns as fit.
    step = max(1, n_columns * _BYTES_AT_ONCE // max(n_bytes, 1))

    @lru_cache(maxsize=1)
    def group(first: int) -> list[pl.Series]:
        columns = None if step >= n_columns else list(range(first, min(first + step, n_columns)))
        try:
            with path.open("rb") as file:
                frame = (pl.read_ipc if is_file else pl.read_ipc_stream)(file, columns=columns)
        except _UNREADABLE:
            raise InputError(_DAMAGED) from None
        if frame.shape != (n_rows, min(step, n_columns - first)):
            raise InputError(_DAMAGED)
        return frame.get_columns()

    def column(index: int) -> pl.Series:
        return group(index - index % step)[index % step]

    return Sheet(n_rows, {_index_unnamed(column(index).name): partial(column, index) for index in range(n_columns)})


def _index_unnamed(name: str) -> str:
    return "" if name == "__index_level_0__" else name


class _FlatBuffer:
    """A FlatBuffers table. Fields go by their number in Arrow's Message.fbs, File.fbs and Schema.fbs."""

    def __init__(self, data: mmap.mmap, pointer: int) -> None:
        self._data = data
        self._start = pointer + _number(data, "I", pointer)

    def place(self, field: int) -> int | None:
        layout = self._start - _number(self._data, "i", self._start)
        slot = 4 + 2 * field
        offset = _number(self._data, "H", layout + slot) if slot < _number(self._data, "H", layout) else 0
        return self._start + offset if offset else None

    def number(self, field: int, code: str) -> int:
        return 0 if (place := self.place(field)) is None else _number(self._data, code, place)

    def table(self, field: int) -> "_FlatBuffer":
        if (place := self.place(field)) is None:
            raise ValueError
        return _FlatBuffer(self._data, place)

    def items(self, field: int, item_bytes: int) -> range:
        """Where each item of a vector starts."""
        if (place := self.place(field)) is None:
            return range(0)
        start = place + _number(self._data, "I", place) + 4
        return range(start, start + item_bytes * _number(self._data, "I", start - 4), item_bytes)


def _number(data: mmap.mmap, code: str, place: int) -> int:
    return int(struct.unpack_from(f"<{code}", data, place)[0])


def _measured(data: mmap.mmap, is_file: bool) -> tuple[int, int, int]:
    """Counts rows, columns and uncompressed bytes from the headers. Polars would decompress the file first."""
    messages: Iterator[tuple[_FlatBuffer, int]]
    if is_file:
        footer = _FlatBuffer(data, len(data) - 10 - _number(data, "I", len(data) - 10))
        schema = footer.table(1)
        messages = (_message(data, _number(data, "Q", block)) for field in (2, 3) for block in footer.items(field, 24))
    else:
        schema, messages = _message(data, 0)[0].table(2), _in_sequence(data)
    n_rows = n_bytes = 0
    for message, body in messages:
        if (kind := message.number(1, "B")) not in (_DICTIONARY_BATCH, _RECORD_BATCH):
            continue
        batch = message.table(2) if kind == _RECORD_BATCH else message.table(2).table(1)
        n_rows += batch.number(0, "Q") if kind == _RECORD_BATCH else 0
        is_compressed = batch.place(3) is not None
        for buffer in batch.items(2, 16):
            start, size = body + _number(data, "Q", buffer), _number(data, "Q", buffer + 8)
            if start + size > len(data):
                raise ValueError
            n_bytes += max(size, _number(data, "q", start)) if is_compressed and size else size
    return n_rows, len(schema.items(1, 4)), n_bytes


def _message(data: mmap.mmap, place: int) -> tuple[_FlatBuffer, int]:
    """The message, and where its body starts."""
    place += 4 * (_number(data, "i", place) == -1)
    if (body := place + 4 + _number(data, "I", place)) > len(data):
        raise ValueError
    return _FlatBuffer(data, place + 4), body


def _in_sequence(data: mmap.mmap) -> Iterator[tuple[_FlatBuffer, int]]:
    place = 0
    while place != len(data) and data[place : place + 8] not in (b"\xff\xff\xff\xff\0\0\0\0", b"\0\0\0\0"):
        message, body = _message(data, place)
        yield message, body
        place = body + message.number(3, "Q")
