"""Checks that two files number positions alike, by where their sites fall beside each other's."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from asaem.genomics.files.joining.integer_columns import EMPTY
from asaem.genomics.files.joining.sample_calls import LABELS, MINUS, PLUS
from asaem.genomics.files.joining.samples import SampleFile
from asaem.genomics.files.joining.windows import Window

_TOO_FEW, _FEW = 0.05, 0.5  # of the smaller file's sites; two assemblies share a CpG in fifty by chance
_MOST_DISAGREEING = 0.2


class WindowSites(NamedTuple):
    """A file's sites, among the places of a window."""

    has: np.ndarray
    labels: dict[str, np.ndarray]
    is_next: np.ndarray  # for each place but the last, whether the next is one base on
    pairs: np.ndarray  # likewise, whether the file has the two strands of a CpG there

    @classmethod
    def of(cls, window: Window, file: int) -> "WindowSites":
        has, is_next = window.has_places(file), np.diff(window.places) == 1
        labels = {name: window.labels_at_places(file, name) for name in LABELS}
        strands, both = labels["strand"], has[:-1] & has[1:] & is_next
        # Without strands, only two sites that stand alone are surely not the middle of CGCG.
        beside = np.pad(both, 1)
        is_alone = ~beside[:-2] & ~beside[2:] & (strands[:-1] <= EMPTY) & (strands[1:] <= EMPTY)
        return cls(has, labels, is_next, both & (is_alone | ((strands[:-1] == PLUS) & (strands[1:] == MINUS))))


class Agreement:
    """Tallies how well two samples, numbered 0 and 1, agree."""

    def __init__(self, first: SampleFile, second: SampleFile) -> None:
        self._samples = first, second
        self._shared = 0
        self._sides: tuple[Counter[str], Counter[str]] = Counter(), Counter()
        self._labelled: Counter[str] = Counter()
        self._disagreeing: Counter[str] = Counter()

    def add(self, first: WindowSites, second: WindowSites) -> None:
        self._shared += _count(first.has & second.has)
        for side, (own, other) in zip(self._sides, ((first, second), (second, first)), strict=True):
            side["sites"] += _count(own.has)
            side["pairs"] += _count(own.pairs)
            side["one higher"] += _count(own.has[1:] & other.has[:-1] & own.is_next)
            side["at the C"] += _count(own.has[:-1] & other.pairs)
            side["at the G"] += _count(own.has[1:] & other.pairs)
        for name in LABELS:
            is_known = (first.labels[name] > EMPTY) & (second.labels[name] > EMPTY)
            self._labelled[name] += _count(is_known)
            self._disagreeing[name] += _count(is_known & (first.labels[name] != second.labels[name]))

    def fault(self) -> str | None:
        """Returns why the samples should not be joined, and how to fix that."""
        for side in (1, 0):
            higher = self._sides[side]["one higher"]
            if higher > self._sides[1 - side]["one higher"] and _exceeds(higher, self._shared, 1.2, 2):
                return self._off_by_one(side, f"they share {self._shared:,} sites, and would share {higher:,}")
        for side in (1, 0):
            at_c, at_g = self._sides[side]["at the C"], self._sides[side]["at the G"]
            if _exceeds(max(at_c, at_g), min(at_c, at_g), 4, 4):
                return self._one_strand(side, at_c, at_g)
        for name in LABELS:
            if _exceeds(self._disagreeing[name], _MOST_DISAGREEING * self._labelled[name], 1, 1):
                return (
                    f"{self._both} give different {name}s for {self._disagreeing[name]:,} of their "
                    f"{self._labelled[name]:,} common positions. Are they of one assembly?"
                )
        if self._below(_TOO_FEW):
            return f"{self._overlap} Are they of one assembly, and of the same part of it?"
        return None

    def notes(self) -> list[str]:
        return [self._overlap] * self._below(_FEW) + [
            f"{self._both} give different {name}s at {count:,} position(s), which have a row for each."
            for name, count in self._disagreeing.items()
            if count
        ]

    @property
    def _both(self) -> str:
        return " and ".join(repr(sample.title) for sample in self._samples)

    @property
    def _overlap(self) -> str:
        first, second = (side["sites"] for side in self._sides)
        shared = f"only {self._shared:,}" if self._shared else "none"
        return f"{self._both} share {shared} of their {first:,} and {second:,} sites."

    def _below(self, share: float) -> bool:
        return self._shared < share * min(side["sites"] for side in self._sides)

    def _off_by_one(self, high: int, evidence: str) -> str:
        higher, lower = self._samples[high], self._samples[1 - high]
        return (
            f"The positions of {higher.title!r} are one higher than those of {lower.title!r}: {evidence}. "
            "If the first counts from 1, as Bismark's --merge_CpG does, set "
            f"`per_sample={higher.name}:zero_based=false`; if the second counts from 0, "
            f"`per_sample={lower.name}:zero_based=true`. That is for Bismark, bedGraph, dnmtools and DSS files; "
            "correct any other in the file."
        )

    def _one_strand(self, side: int, at_c: int, at_g: int) -> str:
        own, other = self._samples[side], self._samples[1 - side]
        evidence = f"where {other.title!r} has the C and the G of a CpG, {own.title!r} has {at_c:,} Cs and {at_g:,} Gs"
        if self._sides[side]["pairs"] > (at_c + at_g) / 10:  # so it is not merged itself
            return self._off_by_one(side if at_g > at_c else 1 - side, evidence)
        fix = "Set `merge_strands=true`, which needs strands, as a cytosine report has and a coverage file has not."
        if own.options.merge_strands:
            fix = f"{other.title!r} gives no strands to merge by: use a cytosine report, or Bismark's --merge_CpG."
        if at_g > at_c:
            fix += f" The merged sites are one too high besides: set `per_sample={own.name}:zero_based=false`."
        return f"One file has its strands merged, or only one strand, and another has both: {evidence}. {fix}"


def _count(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))


def _exceeds(more: float, fewer: float, ratio: float, n_errors: float) -> bool:
    """By this ratio, and by so many standard errors, so that a few sites prove nothing."""
    return more > ratio * fewer and more - fewer > n_errors * math.sqrt(more + fewer)
