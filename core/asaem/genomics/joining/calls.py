"""One file's calls: checked, put on disk, and sorted as the join needs them."""

import hashlib
from pathlib import Path

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.genomics.joining.stash import EMPTY, Codes, Stash
from asaem.genomics.site_options import merged_strands, spelled_contexts
from asaem.reading.lazy import Read, pieces_of, spans
from asaem.reading.packing import by_label
from asaem.reading.sheet import Sheet
from asaem.validation import listed

COUNTS = ("methylated", "total")
LABELS = ("strand", "context")
MINUS, PLUS = EMPTY + 1, EMPTY + 2
CG = EMPTY + 1
_NEEDED = ("chrom", "pos", *COUNTS)
_LARGEST = 10**12  # of a position or a count, so that keys and sums fit in 64 bits
_MISSING = -1


def new_codes() -> dict[str, Codes]:
    return {"chrom": Codes(), "strand": Codes("-", "+"), "context": Codes("CG")}


class Calls:
    def __init__(self, sheet: Sheet, codes: dict[str, Codes], scratch: Path) -> None:
        _require_calls(sheet)
        self._codes, self._scratch = codes, scratch
        self.notes = list(sheet.notes)
        self.labels = [name for name in LABELS if name in sheet.columns]
        self.chroms: dict[int, None] = {}  # their codes, in the file's order
        self.last_pos = 0
        self.fingerprint = b""  # once sorted
        if others := [name for name in sheet.columns if name not in (*_NEEDED, *LABELS)]:
            self.notes.append(f"The join leaves out the column(s) {listed(others)}.")
        self.stash = self._stashed(sheet)
        self._check_counts()

    def merge_strands(self) -> None:
        columns = {name: self.stash.text(name, self._codes[name].labels) for name in ("chrom", *self.labels)}
        columns |= {name: self.stash.numbers(name) for name in ("pos", *COUNTS)}
        merged = self._stashed(merged_strands(Sheet(self.stash.n_rows, columns, self.notes)))
        self.stash.discard()
        self.stash = merged

    def sort(self, starts: np.ndarray, step: int) -> np.ndarray:
        """`chrom` and `pos` become `key`: the position past its chromosome's start. Returns one key in `step`."""
        old, new, n_rows = self.stash, Stash(self._scratch), self.stash.n_rows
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
        self.stash, self.fingerprint = new, digest.digest()
        return marks

    def _stashed(self, sheet: Sheet) -> Stash:
        """A column at a time, since the sheet may hold each whole while it is read."""
        stash = Stash(self._scratch)
        for name in ("chrom", *self.labels):
            self._stash_labels(stash, name, sheet.columns[name])
        for name in ("pos", *COUNTS):
            self._stash_numbers(stash, name, sheet.columns[name])
        return stash

    def _stash_labels(self, stash: Stash, name: str, read: Read) -> None:
        def coded(labels: pl.Series) -> pl.Series:
            if name == "chrom":
                self.chroms |= dict.fromkeys(codes := self._codes[name].of(labels))
                return codes
            spelled = spelled_contexts(labels) if name == "context" else labels.replace([".", "*"], None)
            return self._codes[name].of(spelled)

        n_rows = 0
        for piece in filter(len, pieces_of(read)):
            if name == "chrom":
                _refuse_any(piece.is_null().to_numpy(), n_rows, name, "has no chromosome")
            stash.write(name, by_label(piece, coded).to_numpy())
            n_rows += len(piece)

    def _stash_numbers(self, stash: Stash, name: str, read: Read) -> None:
        n_rows = 0
        for piece in filter(len, pieces_of(read)):
            if not piece.dtype.is_numeric() and piece.null_count() < len(piece):
                raise InputError(f"The column {name!r} must hold numbers.", column=name)
            values = piece.cast(pl.Float64).to_numpy()
            is_missing = np.isnan(values)
            is_sound = (values >= 0) & (values <= _LARGEST) & (values == np.floor(values))
            complaint = f"needs a whole number from 0 to {_LARGEST:,} as {name!r}"
            _refuse_any(~(is_sound if name == "pos" else is_sound | is_missing), n_rows, name, complaint)
            stash.write(name, np.where(is_missing, _MISSING, values).astype(np.int64))
            if name == "pos":
                self.last_pos = max(self.last_pos, int(values.max()))
            n_rows += len(piece)

    def _check_counts(self) -> None:
        n_missing = 0
        for span in spans(self.stash.n_rows):
            methylated, total = counts = [self.stash.read(name, span) for name in COUNTS]
            is_missing = (methylated == _MISSING) | (total == _MISSING)
            _refuse_any(
                (methylated > total) & ~is_missing, span.start, "methylated", "has more methylated reads than reads"
            )
            if is_missing.any():
                n_missing += int(is_missing.sum())
                for name, values in zip(COUNTS, counts, strict=True):
                    self.stash.write(name, np.where(is_missing, 0, values), span.start)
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
