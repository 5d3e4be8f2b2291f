"""A decoding laid out along its sequences: as segments of one state, and for a genome browser."""

import numpy as np
import polars as pl

from asaem.arrays import Floats, Ints
from asaem.data.ordering import arrange, only_date_column
from asaem.errors import InputError
from asaem.model.result import Result
from asaem.spec import Spec
from asaem.tables.table import Table
from asaem.validation import listed


def key_columns(table: Table, spec: Spec) -> dict[str, pl.Series]:
    """The columns that say which row an answer belongs to."""
    return {name: table.series(name) for name in _key_names(table, spec) if name is not None}


def _key_names(table: Table, spec: Spec) -> tuple[str | None, str | None]:
    """Where the model names no sequence or order, the columns `chrom` and `pos` serve."""
    sequence = table.find(spec.sequence or "chrom")
    return sequence, table.find(spec.order or "pos") or only_date_column(table, sequence)


class Track:
    def __init__(self, table: Table, spec: Spec, decoded: Result) -> None:
        self._sequence, self._position = _key_names(table, spec)
        self._arranged = arrange(table, self._sequence, self._position)
        self._decoded = decoded

    def segments(self) -> dict[str, np.ndarray]:
        """`start` and `end` are the first and last row's order values, or their row numbers from 1."""
        table, opens, states = self._arranged.table, self._arranged.opens, self._column("state")
        firsts = np.flatnonzero(opens | (np.diff(states, prepend=-1) != 0))
        lengths = np.diff(firsts, append=len(states))
        rows = np.arange(len(states)) if self._arranged.positions is None else self._arranged.positions
        places = pl.Series(rows + 1) if self._position is None else table.series(self._position)
        columns = {} if self._sequence is None else {"sequence": table.labels(self._sequence)[firsts].to_numpy()}
        columns |= {"start": places[firsts].to_numpy(), "end": places[firsts + lengths - 1].to_numpy()}
        columns |= {"n_rows": lengths, "state": states[firsts]}
        certainty = np.zeros(len(states))
        for state in range(states.max() + 1):
            np.copyto(certainty, self._column(f"smoothed_{state}"), where=states == state)
        averaged = {"probability": certainty} | {
            name: self._column(name) for name in self._numbers() if name in ("fitted", "rate")
        }
        return columns | {name: np.add.reduceat(values, firsts) / lengths for name, values in averaged.items()}

    def bed(self) -> pl.DataFrame:
        """One line for each segment, from 0 and half-open, scored by its mean probability out of 1000."""
        self._sites()
        runs = self.segments()
        return pl.DataFrame(
            {
                "chrom": pl.Series(runs["sequence"], dtype=pl.String),
                "start": runs["start"].astype(float).astype(np.int64) - 1,
                "end": runs["end"].astype(float).astype(np.int64),
                "name": "state_" + pl.Series(runs["state"]).cast(pl.String),
                "score": np.rint(1000 * runs["probability"]).astype(np.int64),
            }
        )

    def bed_graph(self, value: str | None) -> pl.DataFrame:
        """One line for each site that has the value: by default its `rate`, or else `fitted`."""
        numbers = self._numbers()
        value = value or next(name for name in ("rate", "fitted", "state") if name in numbers)
        if value not in numbers:
            raise InputError(f"value: give one of {listed(numbers)}.", field="value")
        chrom, positions = self._sites()
        sites = pl.DataFrame({"chrom": chrom, "start": positions - 1, "end": positions, "value": self._column(value)})
        return sites.drop_nans("value")

    def _numbers(self) -> list[str]:
        return [name for name, values in self._decoded.columns.items() if values.dtype.kind in "if"]

    def _column(self, name: str) -> np.ndarray:
        values, positions = self._decoded[name], self._arranged.positions
        return values if positions is None else values[positions]

    def _sites(self) -> tuple[pl.Series, Ints]:
        table, keys = self._arranged.table, self._arranged.keys
        if self._sequence is None or self._position is None or keys is None or table.kind(self._position) == "date":
            raise InputError(
                "BED and bedGraph need chromosomes and positions: spec.sequence and spec.order, or `chrom` and `pos`."
            )
        positions: Floats = keys
        if (wrong := (positions < 1) | (positions % 1 > 0) | (positions > 2**53)).any():
            raise table.problem(self._position, int(wrong.argmax()), "a position must be a whole number from 1.")
        chrom = table.labels(self._sequence)
        if (unfit := chrom.str.contains(r"\s|^[=+@-]|^$")).any():
            raise table.problem(
                self._sequence, unfit.arg_true()[0], "a chromosome's name has no spaces, and starts with no sign."
            )
        return chrom, positions.astype(np.int64)
