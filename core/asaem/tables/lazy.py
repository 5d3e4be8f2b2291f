"""Columns that stay where they are stored until they are used, so that a few rows of a long table cost little."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import polars as pl

# Some rows of one column. It may give those that are stored beside it too.
Loader = Callable[[str, range], Sequence[pl.Series]]


class LazyColumns(Mapping[str, pl.Series]):
    def __init__(self, names: Collection[str], load: Loader, spans: Sequence[range]) -> None:
        self._names, self._load, self._spans = names, load, spans
        self._loaded: dict[str, pl.Series] = {}

    def within(self, spans: Sequence[range]) -> "LazyColumns":
        return LazyColumns(self._names, self._load, spans)

    def __getitem__(self, name: str) -> pl.Series:
        if name not in self._loaded:
            for pieces in zip(*(self._load(name, span) for span in self._spans), strict=True):
                self._loaded[pieces[0].name] = pieces[0] if len(pieces) == 1 else pl.concat(pieces, rechunk=True)
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
