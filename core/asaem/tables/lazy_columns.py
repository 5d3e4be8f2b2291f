"""Columns that are loaded or converted only when they are used."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

# Loads some rows of one column. It may also return the columns that are stored beside it.
RowLoader = Callable[[str, range], Sequence[pl.Series]]


class LazyMapping(Mapping[str, Any]):
    """Lists its names without loading their values."""

    _names: Collection[str]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class LazyColumns(LazyMapping):
    """Some ranges of the rows of stored columns."""

    def __init__(self, names: Collection[str], load: RowLoader, spans: Sequence[range]) -> None:
        self._names, self._load, self._spans = names, load, spans
        self._loaded: dict[str, pl.Series] = {}

    def within(self, spans: Sequence[range]) -> "LazyColumns":
        return LazyColumns(self._names, self._load, spans)

    def __getitem__(self, name: str) -> pl.Series:
        if name not in self._loaded:
            for pieces in zip(*(self._load(name, span) for span in self._spans), strict=True):
                self._loaded[pieces[0].name] = pieces[0] if len(pieces) == 1 else pl.concat(pieces, rechunk=True)
        return self._loaded[name]
