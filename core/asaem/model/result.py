"""What a model answers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from asaem.tables.frames import Frame, TableLike, like


@dataclass
class Result(Mapping[str, np.ndarray]):
    """A model's answer: a read-only mapping from column names to arrays, with NaN where there is no value.

    Attributes:
        columns: The same mapping, as a dict.
        log_likelihood: Of the rows' responses, from `decode`, `segments` and `predict`.
        cursor: From `predict`. Pass it with the next rows to go on where these ended.
        notes: What the caller should know about the answer, such as that it is an extrapolation.
    """

    columns: dict[str, np.ndarray]
    _given: TableLike | None = field(repr=False)
    log_likelihood: float | None = None
    cursor: str | None = None
    notes: list[str] = field(default_factory=list)
    _n_passes: int = field(default=1, repr=False)  # through the rows given; none for segments and regions

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    @cached_property
    def table(self) -> Frame:
        """The columns as the kind of table that was given: a pandas frame, a polars frame or a dict."""
        return like(self._given, self.columns, self._n_passes)
