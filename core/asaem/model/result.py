"""What a model answers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from asaem.tables.frames import like


@dataclass
class Result:
    """A model's answer. `result["mean"]` is one column, as an array with NaN where there is no value."""

    columns: dict[str, np.ndarray]
    _given: Any = field(repr=False)
    log_likelihood: float | None = None
    cursor: str | None = None
    notes: list[str] = field(default_factory=list)
    _n_passes: int = field(default=1, repr=False)  # through the rows given; none for segments and regions

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    @cached_property
    def table(self) -> Any:
        """The columns as the kind of table that was given: a pandas frame, a polars frame or a dict."""
        return like(self._given, self.columns, self._n_passes)
