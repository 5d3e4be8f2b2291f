"""Splits a text file into rows of fields: it finds the encoding, the line ends and the separator."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from asaem.errors import InputError, field_error
from asaem.reading.cells import looks_like_data
from asaem.reading.encodings import chunks_of, detect_encoding, looks_binary
from asaem.reading.options import TableOptions
from asaem.reading.signatures import start_of

BLOCK_BYTES = 8 * 2**20
SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")  # the likelier first, where several fit
_SAMPLE_LINES = 300
_FIELDS_IN_A_BLOCK = 2**20
_LONG_LINE, _FEW_CHARACTERS = 500_000, 64 * 2**20  # hundreds of lines are held at once, several times over
_JOIN = "\x1f"
_BINARY = "This is not a table in a known format: it holds binary data."


class TextFile:
    def __init__(self, path: Path, options: TableOptions, notes: list[str], *, sample: bool) -> None:
        self._path = path
        self.encoding = options.encoding or detect_encoding(path)
        if not options.encoding and self.encoding != "utf-8":
            guess = "is not UTF-8, and was read" if not self.encoding.startswith("utf") else "was read"
            notes.append(f"The file {guess} as {self.encoding} (override with `encoding`).")
        lines = (line for block in self.blocks() for line in block[:-1].split("\n"))
        self.head = list(itertools.islice(lines, _SAMPLE_LINES + (options.skip_rows or 0))) if sample else []

    def blocks(self) -> Iterator[str]:
        """Yields blocks of whole lines, each ended by a newline."""
        rest, is_first = "", True
        n_characters = n_lines = 0
        try:
            with self._path.open(encoding=self.encoding, newline=None) as file:
                while chunk := file.read(2**16 if is_first else BLOCK_BYTES):
                    if "\0" in chunk:
                        raise InputError(_BINARY)
                    whole, newline, rest = (rest + (chunk.lstrip("\ufeff") if is_first else chunk)).rpartition("\n")
                    if len(rest) > 2 * BLOCK_BYTES:
                        raise InputError(f"A line is longer than {2 * BLOCK_BYTES:,} characters. Is this a table?")
                    n_characters, n_lines = n_characters + len(chunk), n_lines + chunk.count("\n")
                    if n_characters > max(_FEW_CHARACTERS, _LONG_LINE * n_lines):
                        raise InputError(f"The lines average more than {_LONG_LINE:,} characters. Is this a table?")
                    is_first = False
                    if newline:
                        yield whole + newline
        except UnicodeError:
            raise self._wrong_encoding() from None
        if rest := rest.rstrip("\x1a"):
            yield rest + "\n"

    def count_lines(self) -> int:
        return sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in chunks_of(self._path))

    def read(self, n_characters: int = -1) -> str:
        try:
            with self._path.open(encoding=self.encoding) as file:
                return file.read(n_characters).lstrip("\ufeff")
        except UnicodeError:
            raise self._wrong_encoding() from None

    def rows(self, separator: str) -> Iterator[pl.Series]:
        """Yields blocks of rows, each a list of fields. Until a quote appears, polars splits them."""
        blocks, n_lines = self.blocks(), 0
        for block in blocks:
            if '"' in block:
                yield from _quoted_rows(itertools.chain([block], blocks), separator, n_lines)
                return
            lines = pl.Series(block[:-1].split("\n"), dtype=pl.String)
            n_lines += len(lines)
            # Memory goes by the field, and a block of empty ones has eight million.
            step = max(len(lines) * _FIELDS_IN_A_BLOCK // (len(lines) + block.count(separator)), 1)
            step = len(lines) if 2 * step > len(lines) else step
            for part in (lines.slice(start, step) for start in range(0, len(lines), step)):
                yield part.str.extract_all(r"\S+") if separator == SPACES else part.str.split(separator)

    def _wrong_encoding(self) -> InputError:
        if not self.encoding.startswith(("utf-16", "utf-32")) and looks_binary(start_of(self._path)):
            return InputError(_BINARY)
        return field_error("encoding", f"the file is not valid {self.encoding}. Name the right one.")


def as_block(rows: list[str]) -> pl.Series:
    """Each row's fields are joined by `_JOIN`. Splitting them here is far quicker than passing lists of lists."""
    return pl.Series(rows, dtype=pl.String).str.split(_JOIN)


def choose_separator(head: list[str], options: TableOptions, notes: list[str]) -> str:
    if options.separator is not None:
        return {"tab": "\t", "space": SPACES}.get(options.separator, options.separator)
    if declared := re.fullmatch(r'"?sep=([^"])"?', head[0].strip(" ") if head else ""):
        return declared[1]
    lines = [line for line in head[options.skip_rows or 0 :] if line.strip() and not line.startswith("#")]
    n_numbers = sum(re.fullmatch(r"-?\d+(,\d+)?([eE].?\d+)?", line) is not None for line in lines[1:])
    if lines and not any(mark in lines[0] for mark in " ".join(_SEPARATORS)) and 2 * n_numbers >= len(lines):
        return ";"  # one column, with decimal commas
    shares = {separator: _regularity(lines, separator) for separator in _SEPARATORS}
    best = max(shares, key=lambda separator: shares[separator])
    if shares[best] < 0.5 and _are_unseparated(lines):
        raise InputError(
            "The fields have fixed widths, and nothing between them. Split them with the layout of the "
            "file's publisher, and save the table as CSV. With `separator` set, the lines are read as they are."
        )
    is_doubtful = shares[best] < 0.5 or (best == "," and _are_commas_in_numbers(lines))
    if is_doubtful and (_regularity(lines, SPACES) > 0.9 or (shares[best] < 0.5 and _are_aligned_numbers(lines))):
        best = SPACES
    elif shares[best] == 0:
        return ","
    if best != ",":
        name = {"\t": "tabs", SPACES: "spaces"}.get(best, repr(best))
        notes.append(f"Fields are separated by {name} (override with `separator`).")
    return best


def _are_commas_in_numbers(lines: list[str]) -> bool:
    """Whether the header has none, and every other is a decimal mark."""
    cells = (cell for line in lines for cell in line.split() if "," in cell)
    return "," not in lines[0] and all(cell.count(",") == 1 and looks_like_data(cell) for cell in cells)


def _are_unseparated(lines: list[str]) -> bool:
    """Lines of one length, in which numbers have run together."""
    n_joined = sum(re.search(r"\d{40}", line) is not None for line in lines)
    return len(lines) > 2 and len(set(map(len, lines))) == 1 and 2 * n_joined > len(lines)


def _are_aligned_numbers(lines: list[str]) -> bool:
    """Whether most lines are several numbers between spaces, whatever prose stands above or beside them."""
    rows = (line[:2000].split() for line in lines)
    return 2 * sum(sum(map(looks_like_data, row)) >= max(3, len(row) / 2) for row in rows) > len(lines)


def _regularity(lines: list[str], separator: str) -> float:
    """The share of lines with the usual number of fields, if that is above one."""
    try:
        if separator != SPACES and not any('"' in line for line in lines):
            widths = Counter(line.count(separator) + 1 for line in lines)
        else:
            widths = Counter(map(len, _csv_reader(lines, separator)))
    except csv.Error:
        return 0.0
    usual = [count for width, count in widths.items() if width > 1]
    return max(usual, default=0) / max(len(lines), 1)


def _csv_reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _quoted_rows(blocks: Iterator[str], separator: str, lines_before: int) -> Iterator[pl.Series]:
    n_lines = 0

    def lines() -> Iterator[str]:
        nonlocal n_lines
        for block in blocks:
            for line in io.StringIO(block.replace(_JOIN, " ")):
                n_lines += 1
                yield line

    reader, batch, n_fields, seen = _csv_reader(lines(), separator), [], 0, 0
    try:
        for row in reader:
            # A stray quote swallows the rows after it into one field.
            if n_lines - seen > 1 and any("\n" in cell and cell.count(separator) >= max(len(row), 2) for cell in row):
                raise csv.Error
            seen, n_fields = n_lines, n_fields + len(row) + 1
            batch.append(_JOIN.join(row))
            if n_fields > BLOCK_BYTES // 8:
                yield as_block(batch)
                batch, n_fields = [], 0
    except csv.Error as error:
        cause = "so the rows after it run together"
        if "field limit" in str(error):
            cause = f"or a field there is longer than {csv.field_size_limit():,} characters"
        raise InputError(f'A quotation mark (") on line {lines_before + seen + 1} is not closed, {cause}.') from None
    if batch:
        yield as_block(batch)
