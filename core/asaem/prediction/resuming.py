"""One model's cursors: the state that its rows leave, and whether a cursor fits it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from asaem.arrays import Floats
from asaem.data.lags import Lags
from asaem.errors import field_error
from asaem.hmm.component import Filtering
from asaem.hmm.inner_laws import InnerEnd
from asaem.prediction.cursor import (
    LEAST_LOG,
    MOST_SEQUENCES,
    CursorState,
    SequenceEnd,
    damaged_cursor,
    decode_cursor,
    encode_cursor,
)
from asaem.prediction.inner_memory import to_memory
from asaem.prediction.row_reader import Reading, RowReader

_LONGEST_REMEMBERED = 10_000  # of a cursor, in characters


class Cursors:
    def __init__(self, reader: RowReader) -> None:
        self._reader = reader
        self._latest: tuple[str, CursorState] | None = None

    def token_of(self, state: CursorState | None) -> str | None:
        """A live feed sends this cursor next, and opening it would be a sixth of that row's work."""
        token = encode_cursor(state)
        if state and token and len(state.sequences) == 1 and len(token) < _LONGEST_REMEMBERED:
            self._latest = token, state
        return token

    def open(self, token: str) -> CursorState:
        if (latest := self._latest) and latest[0] == token:
            return latest[1]
        reader, state = self._reader, decode_cursor(token)
        if state.model != reader.fingerprint:
            complaint = "it was made by another model. Start again, without one or with start='after_training'."
            raise field_error("cursor", complaint)
        sizes = [component.n_states for component in reader.components]
        for end in state.sequences.values():
            if (
                list(map(len, end.filtered)) != sizes
                or any(abs(sum(map(math.exp, logs)) - 1.0) > 1e-6 for logs in end.filtered)
                or set(end.covariates) - set(reader.remembered)
                or (reader.spec.transition_lag and set(reader.transition_columns) - set(end.covariates))
                or not reader.memory.fits(end)
                or len(end.inner) != len(sizes) * reader.has_inner_states
                or end.lags != sorted(set(end.lags))[: reader.order]
            ):
                raise damaged_cursor()
        return state


class Ends(NamedTuple):
    """What a cursor needs of one component's filtering."""

    log_filtered: Floats
    inner: Callable[[int], InnerEnd] | None


def ends_of(filtering: Filtering) -> Ends:
    return Ends(filtering.states.log_filtered, filtering.inner_end)


def advance(
    reader: RowReader, reading: Reading, by_component: list[Ends], state: CursorState | None, rising: bool
) -> CursorState | None:
    """The state after the rows, if a cursor can hold it."""
    ends = dict(state.sequences) if state else {}
    edges = [*reading.rows.opens.nonzero()[0].tolist(), len(reading.rows.opens)]
    places = {label: place for place, label in enumerate(reading.labels)}  # the last, where gaps cut one
    if len(places) > MOST_SEQUENCES or not reader.memory.can_keep(len(places)):
        return None
    own = reading.rows
    lags = Lags(own.present, own.opens, reader.order, own.earlier_lags) if reader.order else None
    for label, place in places.items():
        rows, last = slice(edges[place], edges[place + 1]), edges[place + 1] - 1
        covariates = {name: float(reading.rows.covariates[name][last]) for name in reader.remembered}
        ends[label] = SequenceEnd.model_construct(
            filtered=[[max(log, LEAST_LOG) for log in logs[last].tolist()] for logs, _ in by_component],
            inner=[inner and to_memory(inner(place)) for _, inner in by_component] if reader.has_inner_states else [],
            lags=[int(last + 1 - row) for row in lags.rows[lags.last_slots(place)]] if lags else [],
            group=own.groups[place] if own.groups and own.groups[place] != label else None,
            key=None if reading.keys is None else float(reading.keys[last]),
            covariates={name: value for name, value in covariates.items() if value == value},
            **reader.memory.kept(reading.computed, place, rows, reading.before.get(place)),
        )
    return CursorState(model=reader.fingerprint, rising=state.rising if state else rising, sequences=ends)
