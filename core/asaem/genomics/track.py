"""A decoding laid out along its sequences: as segments of one state, and for a genome browser."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats, Ints
from asaem.data.ordering import arrange, longest_step, sequence_labels
from asaem.document.schema import ModelDocument
from asaem.errors import field_error
from asaem.genomics.site_summaries import pooled_reads
from asaem.genomics.sites import Sites, chromosome_column, position_column
from asaem.spec import Spec
from asaem.tables import Table
from asaem.validation import listed

_HALF_LIVES_TO_FORGET = 5


def key_columns(table: Table, spec: Spec) -> dict[str, pl.Series]:
    """The columns that say which row an answer belongs to."""
    names = [chromosome_column(table, spec), position_column(table, spec), *map(table.find, spec.sequence_columns)]
    return {name: table.series(name) for name in names if name is not None}


class Track:
    """No run crosses a step after which the model has forgotten the state."""

    def __init__(
        self,
        table: Table,
        order: str | None,
        document: ModelDocument,
        decoded: Mapping[str, np.ndarray],
        with_residuals: Callable[[], Mapping[str, np.ndarray]],
    ) -> None:
        self._with_residuals = with_residuals
        self._table, self._spec, self._decoded = table, document.spec, decoded
        self._position = (None if document.spec.order else table.find("pos")) or order
        decay = document.parameters.decay
        memory = _HALF_LIVES_TO_FORGET * decay.half_life if decay else math.inf
        self._longest_step = min(longest_step(table, self._spec) or math.inf, memory)

    def segments(self) -> dict[str, np.ndarray]:
        """`start` and `end` are the first and last row's order values, or their row numbers from 1."""
        spec, position = self._spec, self._position
        sequence = spec.sequence or self._table.find("chrom")
        arranged = arrange(self._table, sequence, position).cut_at(self._longest_step)
        table = arranged.table
        rows = np.arange(table.n_rows) if arranged.positions is None else arranged.positions
        states = self._decoded["state"][rows]
        begins = arranged.opens | (np.diff(states, prepend=-1) != 0)
        firsts, lengths = _runs(begins)
        places = pl.Series(table.row_numbers()) if position is None else table.series(position)
        columns = {} if sequence is None else {"sequence": np.array(sequence_labels(table, sequence, begins), object)}
        if isinstance(sequence, list):
            columns["chrom"] = table.labels(str(chromosome_column(table, spec)))[firsts].to_numpy()
        columns |= {"start": places[firsts].to_numpy(), "end": places[firsts + lengths - 1].to_numpy()}
        columns |= {"n_rows": lengths, "state": states[firsts]}
        means = {name + suffix for name in ("fitted", "rate") for suffix in spec.suffixes}
        averaged = {"probability": self._certainty()}
        averaged |= {name: self._decoded[name] for name in self._numbers() if name in means}
        return columns | {name: np.add.reduceat(values[rows], firsts) / lengths for name, values in averaged.items()}

    def bed(self) -> pl.DataFrame:
        """One line for each run of sites in one state, scored by its mean probability out of 1000."""
        sites, reads = Sites(self._table, self._spec), self._reads()
        states, certainty = (sites.heaviest(values, reads) for values in (self._decoded["state"], self._certainty()))
        firsts, lengths = _runs(sites.breaks(self._longest_step) | (np.diff(states, prepend=-1) != 0))
        names = "state_" + pl.Series(states[firsts]).cast(pl.String)
        scores = np.rint(1000 * (np.add.reduceat(certainty, firsts) / lengths)).astype(np.int64)
        return pl.DataFrame(sites.intervals(firsts, firsts + lengths - 1) | {"name": names, "score": scores})

    def bed_graph(self, value: str | None) -> pl.DataFrame:
        """One line for each site that has the value."""
        spec, pooled = self._spec, ["site_rate"] * (bool(self._spec.responses) and self._spec.has_reads)
        residuals = [f"residual{suffix}" for suffix in spec.suffixes]
        numbers = [*pooled, *self._numbers(), *residuals]
        own = ("site_rate",) if spec.transition.decay or spec.max_gap else ()  # other models' tracks stay as they were
        defaults = (*own, *pooled, "rate", f"fitted{spec.suffixes[0]}", "state")
        value = value or next(name for name in defaults if name in numbers)
        if value not in numbers:
            raise field_error("value", f"give one of {listed(numbers)}.")
        sites = Sites(self._table, spec)
        if value in pooled:
            of_rows = pooled_reads(self._table, spec, self._decoded)[2]
        else:
            of_rows = (self._with_residuals() if value in residuals else self._decoded)[value]
        values = (sites.heaviest if value == "state" else sites.means)(of_rows, self._reads())
        lines = {"chrom": sites.chroms, "start": sites.positions - 1, "end": sites.positions, "value": values}
        return pl.DataFrame(lines).drop_nans("value")

    def _certainty(self) -> Floats:
        states = self._decoded["state"]
        certainty = np.zeros(len(states))
        for state in range(states.max() + 1):
            np.copyto(certainty, self._decoded[f"smoothed_{state}"], where=states == state)
        return certainty

    def _reads(self) -> Floats:
        """They weigh the rows of a position that repeats."""
        names = [name for one in self._spec.singles if one.trials and (name := self._table.find(one.trials))]
        trials = [np.nan_to_num(self._table.numbers(name)) for name in names]
        return sum(trials[1:], trials[0]) if trials else np.ones(self._table.n_rows)

    def _numbers(self) -> list[str]:
        return [name for name, values in self._decoded.items() if values.dtype.kind in "if"]


def _runs(begins: Bools) -> tuple[Ints, Ints]:
    """Their first places, and their lengths."""
    firsts = np.flatnonzero(begins)
    return firsts, np.diff(firsts, append=len(begins))
