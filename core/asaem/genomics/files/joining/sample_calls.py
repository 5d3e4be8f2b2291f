"""One sample's calls: checked, written to disk, and sorted as the join needs them."""

import hashlib
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.genomics.files.joining.integer_columns import EMPTY, IntegerColumns, LabelCodes
from asaem.genomics.files.joining.samples import SampleFile
from asaem.genomics.files.site_options import merged_strands, spelled_contexts
from asaem.reading.chunking import by_label, pieces_of, spans
from asaem.reading.sheet import Sheet
from asaem.validation import listed

COUNTS = ("methylated", "total")
LABELS = ("strand", "context")
MINUS, PLUS = EMPTY + 1, EMPTY + 2
CG = EMPTY + 1
_NEEDED = ("chrom", "pos", *COUNTS)
_LARGEST = 10**12  # of a position or a count, so that keys and sums fit in 64 bits
_MISSING = -1


class SampleCalls:
    def __init__(self, sample: SampleFile, sheet: Sheet, codes: dict[str, LabelCodes], scratch: Path) -> None:
        _require_calls(sheet)
        self._codes, self._scratch = codes, scratch
        self.sample, self.notes = sample, list(sheet.notes)
        self.tally: Counter[str] = Counter()  # of its sites, as the join counts them
        self.labels = [name for name in LABELS if name in sheet.columns]
        self.chroms: dict[int, None] = {}  # their codes, in the file's order
        self.last_pos = 0
        self.fingerprint = b""  # once sorted
        if others := [name for name in sheet.columns if name not in (*_NEEDED, *LABELS)]:
            self.notes.append(f"The join leaves out the column(s) {listed(others)}.")
        self.columns = self._stored(sheet)
        self._check_counts()

    def merge_strands(self) -> None:
        columns = {name: self.columns.text(name, self._codes[name].labels) for name in ("chrom", *self.labels)}
        columns |= {name: self.columns.numbers(name) for name in ("pos", *COUNTS)}
        merged = self._stored(merged_strands(Sheet(self.columns.n_rows, columns, self.notes)))
        self.columns.discard()
        self.columns = merged

    def sort(self, starts: np.ndarray, step: int) -> np.ndarray:
        """`chrom` and `pos` become `key`: the position past its chromosome's start. Returns one key in `step`."""
        old, new, n_rows = self.columns, IntegerColumns(self._scratch), self.columns.n_rows
        keys = old.read("pos", slice(0, n_rows))
        for span in spans(n_rows):
            keys[span] += starts[old.read("chrom", span)]
        order = None if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
        digest = hashlib.sha256()

        def write(name: str, column: np.ndarray) -> None:
            for span in spans(n_rows):
                new.write(name, piece := column[span if order is None else order[span]])
                if name not in LABELS:
                    digest.update(piece.data)

        write("key", keys)
        marks = (keys[::step] if order is None else keys[order[::step]]).copy()
        del keys
        for name in (*COUNTS, *self.labels):
            write(name, old.read(name, slice(0, n_rows)))
        old.discard()
        self.columns, self.fingerprint = new, digest.digest()
        return marks

    def _stored(self, sheet: Sheet) -> IntegerColumns:
        """Copies a column at a time, since the sheet may hold each whole while it is read."""
        stored = IntegerColumns(self._scratch)
        for name in ("chrom", *self.labels, "pos", *COUNTS):
            encode, n_before = self._numbers if name in ("pos", *COUNTS) else self._label_codes, 0
            for piece in filter(len, pieces_of(sheet.columns[name])):
                stored.write(name, encode(name, piece, n_before))
                n_before += len(piece)
                del piece  # it may keep the whole column in memory
        return stored

    def _label_codes(self, name: str, piece: pl.Series, n_before: int) -> np.ndarray:
        def coded(labels: pl.Series) -> pl.Series:
            if name == "chrom":
                self.chroms |= dict.fromkeys(codes := self._codes[name].of(labels))
                return codes
            spelled = spelled_contexts(labels) if name == "context" else labels.replace([".", "*"], None)
            return self._codes[name].of(spelled)

        if name == "chrom":
            _refuse_any(piece.is_null().to_numpy(), n_before, name, "has no chromosome")
        return by_label(piece, coded).to_numpy()

    def _numbers(self, name: str, piece: pl.Series, n_before: int) -> np.ndarray:
        if not piece.dtype.is_numeric() and piece.null_count() < len(piece):
            raise InputError(f"The column {name!r} must hold numbers.", column=name)
        values = piece.cast(pl.Float64).to_numpy()
        is_missing = np.isnan(values)
        is_sound = (values >= 0) & (values <= _LARGEST) & (values == np.floor(values))
        complaint = f"needs a whole number from 0 to {_LARGEST:,} as {name!r}"
        _refuse_any(~(is_sound if name == "pos" else is_sound | is_missing), n_before, name, complaint)
        if name == "pos":
            self.last_pos = max(self.last_pos, int(values.max()))
        return np.where(is_missing, _MISSING, values).astype(np.int64)

    def _check_counts(self) -> None:
        n_missing = 0
        for span in spans(self.columns.n_rows):
            methylated, total = counts = [self.columns.read(name, span) for name in COUNTS]
            is_missing = (methylated == _MISSING) | (total == _MISSING)
            is_wrong = (methylated > total) & ~is_missing
            _refuse_any(is_wrong, span.start, "methylated", "has more methylated reads than reads")
            if is_missing.any():
                n_missing += int(is_missing.sum())
                for name, values in zip(COUNTS, counts, strict=True):
                    self.columns.write(name, np.where(is_missing, 0, values), span.start)
        if n_missing:
            self.notes.append(f"{n_missing:,} site(s) that lack a count were taken to have no reads.")


def _require_calls(sheet: Sheet) -> None:
    if not (lacking := [name for name in _NEEDED if name not in sheet.columns]):
        return
    if lacking == list(COUNTS) and any(name.startswith("methylated_") for name in sheet.columns):
        raise InputError("It holds joined samples already. Join all of their own files at once.")
    why = "".join(f" {note}" for note in sheet.notes if note.startswith("The file looks like"))
    raise InputError(
        f"Only methylation calls can be joined, and this is a table of {listed(sheet.columns, 6)}, "
        f"with no {listed(lacking)}.{why}"
    )


def _refuse_any(is_wrong: np.ndarray, n_before: int, column: str, complaint: str) -> None:
    if is_wrong.any():
        row = n_before + int(is_wrong.argmax()) + 1
        raise InputError(f"Row {row} {complaint}.", column=column, row=row)
