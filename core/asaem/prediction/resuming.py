"""One model's cursors: the state that its rows leave, and whether a cursor fits it."""

import math

from asaem.arrays import Floats
from asaem.errors import field_error
from asaem.prediction.cursor import (
    LEAST_LOG,
    MOST_SEQUENCES,
    CursorState,
    SequenceEnd,
    damaged_cursor,
    decode_cursor,
    encode_cursor,
)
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
        sizes = [component.chain.n_inner for component in reader.components]
        for end in state.sequences.values():
            if (
                list(map(len, end.filtered)) != sizes
                or any(abs(sum(map(math.exp, logs)) - 1.0) > 1e-6 for logs in end.filtered)
                or set(end.covariates) - set(reader.remembered)
                or (reader.spec.transition_lag and set(reader.transition_columns) - set(end.covariates))
                or not reader.memory.fits(end)
            ):
                raise damaged_cursor()
        return state


def advance(
    reader: RowReader, reading: Reading, log_filtered: list[Floats], state: CursorState | None, rising: bool
) -> CursorState | None:
    """The state after the rows, from each component's filtered log probabilities, if a cursor can hold it."""
    ends = dict(state.sequences) if state else {}
    edges = [*reading.rows.opens.nonzero()[0].tolist(), len(reading.rows.opens)]
    places = {label: place for place, label in enumerate(reading.labels)}  # the last, where gaps cut one
    if len(places) > MOST_SEQUENCES or not reader.memory.can_keep(len(places)):
        return None
    for label, place in places.items():
        rows, last = slice(edges[place], edges[place + 1]), edges[place + 1] - 1
        covariates = {name: float(reading.rows.covariates[name][last]) for name in reader.remembered}
        ends[label] = SequenceEnd.model_construct(
            filtered=[[max(log, LEAST_LOG) for log in logs[last].tolist()] for logs in log_filtered],
            key=None if reading.keys is None else float(reading.keys[last]),
            covariates={name: value for name, value in covariates.items() if value == value},
            **reader.memory.kept(reading.computed, place, rows, reading.before.get(place)),
        )
    return CursorState(model=reader.fingerprint, rising=state.rising if state else rising, sequences=ends)
