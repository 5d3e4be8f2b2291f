"""Walks along the genome through all files at once, a bounded number of their rows at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from asaem.genomics.files.joining.integer_columns import EMPTY, NOT_GIVEN
from asaem.genomics.files.joining.sample_calls import LABELS, SampleCalls
from asaem.reading import chunking


class Window:
    """All files' rows in one stretch. A place is a position that any has, and a site is a row of the result."""

    def __init__(self, files: list[SampleCalls], spans: list[slice]) -> None:
        self._files, self._spans = files, spans
        ends = np.cumsum([0, *(span.stop - span.start for span in spans)])
        self._own = [slice(*pair) for pair in pairwise(ends)]
        self.places, self._place_of_row = _numbered(self._of_all("key"))
        self._labels = {name: self._of_all(name) for name in LABELS if any(name in one.labels for one in files)}
        self._site_of_row = self._place_of_row
        self.site_keys = self.places
        self.site_labels: dict[str, np.ndarray] = {}
        for name, codes in self._labels.items():
            self._split_by(name, codes)

    def labels_at_places(self, file: int, name: str) -> np.ndarray:
        codes = np.full(len(self.places), NOT_GIVEN, dtype=np.uint32)
        if name in self._files[file].labels:
            codes[self._place_of_row[self._own[file]]] = self._labels[name][self._own[file]]
        return codes

    def has_places(self, file: int) -> np.ndarray:
        return np.bincount(self._place_of_row[self._own[file]], minlength=len(self.places)) > 0

    def has_sites(self, file: int) -> np.ndarray:
        return np.bincount(self._site_of_row[self._own[file]], minlength=len(self.site_keys)) > 0

    def counts(self, file: int, name: str) -> np.ndarray:
        """Returns the count at each site. The rows of a site that a file repeats are added up."""
        sums = np.zeros(len(self.site_keys), dtype=np.int64)
        np.add.at(sums, self._site_of_row[self._own[file]], self._files[file].columns.read(name, self._spans[file]))
        return sums

    def _of_all(self, name: str) -> np.ndarray:
        values = np.full(self._own[-1].stop, NOT_GIVEN, dtype=np.int64 if name == "key" else np.uint32)
        for one, span, own in zip(self._files, self._spans, self._own, strict=True):
            if name == "key" or name in one.labels:
                values[own] = one.columns.read(name, span)
        return values

    def _split_by(self, name: str, codes: np.ndarray) -> None:
        """A row with no label takes another file's. Rows whose labels differ are different sites."""
        known = np.zeros(len(self.site_keys), dtype=np.uint32)
        np.maximum.at(known, self._site_of_row, codes)
        usual = known[self._site_of_row]
        if ((codes := np.where(codes > EMPTY, codes, usual)) != usual).any():
            most = int(known.max())
            pairs, self._site_of_row = _numbered(self._site_of_row * (most + 1) + (most - codes))  # + before -
            earlier, known = pairs // (most + 1), (most - pairs % (most + 1)).astype(np.uint32)
            self.site_keys = self.site_keys[earlier]
            self.site_labels = {other: labels[earlier] for other, labels in self.site_labels.items()}
        self.site_labels[name] = known


def windows(files: list[SampleCalls], starts: np.ndarray) -> Iterator[Window]:
    """It sorts the files first. `starts` are the keys at which the chromosomes begin, by their codes."""
    step = max(chunking.PIECE_ROWS // (2 * len(files)), 1)
    marks = np.sort(np.concatenate([one.sort(starts, step) for one in files]))
    bounds = np.unique(marks[:: len(files)])
    cuts = [[*one.columns.search("key", bounds).tolist(), one.columns.n_rows] for one in files]
    for index in range(len(bounds)):
        yield Window(files, [slice(own[index], own[index + 1]) for own in cuts])


def _numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Has the result of np.unique with its inverse, but uses a sort that gains from sorted runs."""
    order = np.argsort(values, kind="stable")
    rising = values[order]
    is_new = np.append(True, rising[1:] != rising[:-1])
    numbers = np.empty(len(values), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return rising[is_new], numbers
