"""Which earlier rows an autoregressive error depends on: the latest of its sequence that have a response."""

from collections.abc import Mapping

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.data.responses import Responses

_LONGEST_GAP = 2000  # in rows. A longer one counts as this


class Lags:
    """Each sequence has `order` slots for the rows before these, and then one for each row that is `present`."""

    def __init__(self, present: Bools, opens: Bools, order: int, before: Mapping[int, list[int]]) -> None:
        """For a sequence that goes on, `before` has the distances back from its first row, nearest first."""
        self._firsts, self._order = np.flatnonzero(opens), order
        spare = order * np.cumsum(opens)
        self.own_slots = np.cumsum(present) - present + spare  # of each row, if it is present
        self.slots = self.own_slots[:, None] - np.arange(1, order + 1)  # (rows, order)
        self.rows = np.full(int(present.sum()) + spare[-1], np.nan)  # of each slot; earlier ones count back too
        self.rows[self.own_slots[present]] = np.flatnonzero(present)
        for place, distances in before.items():
            self.rows[self.first_slots(place)[: len(distances)]] = self._firsts[place] - np.array(distances[:order])
        self.distances = np.nan_to_num(np.arange(len(opens))[:, None] - self.rows[self.slots]).astype(np.int64)
        self._next_slots = (self.own_slots + present)[np.append(self._firsts[1:], len(opens)) - 1]

    def first_slots(self, place: int) -> Ints:
        """The lags of this sequence's first row."""
        return np.asarray(self.slots[self._firsts[place]])

    def last_slots(self, place: int) -> Ints:
        """Those of the row that would follow its last, as far as it has any."""
        slots = self._next_slots[place] - np.arange(1, self._order + 1)
        return np.asarray(slots[~np.isnan(self.rows[slots])])

    @property
    def owners(self) -> Ints:
        """Each slot's sequence."""
        return np.repeat(np.arange(len(self._firsts)), np.diff(self._next_slots, prepend=0))

    @property
    def advances(self) -> Bools:
        """Whether the row before is the newest lag, so that its state joins the history."""
        return np.asarray((self.distances[:, :1] == 1).any(axis=1))

    @property
    def are_lacking(self) -> Bools:
        return np.asarray((self.distances[:, -1:] == 0).any(axis=1))

    def patterns(self) -> tuple[Ints, Ints]:
        """The distinct lines of `distances`, of which the first has no gap; and each row's among them."""
        usual, kinds = np.arange(1, self._order + 1), np.zeros(len(self.distances), dtype=np.int64)
        is_unusual = (self.distances != usual).any(axis=1)
        distances = self.distances[is_unusual]
        held = np.diff(distances, prepend=0).clip(max=_LONGEST_GAP).cumsum(axis=1) * (distances > 0)
        patterns, own = np.unique(held, axis=0, return_inverse=True)
        kinds[is_unusual] = 1 + own.ravel()
        return np.vstack([usual, patterns]), kinds

    def by_slot(self, values: Floats, present: Bools) -> Floats:
        """Zero in the slots that hold none of these rows."""
        table = np.zeros((len(self.rows), *values.shape[1:]))
        table[self.own_slots[present]] = values[present]
        return table


def with_lead_in(responses: list[Responses], lags: Lags) -> tuple[list[Responses], Bools]:
    """A sequence's first responses are taken as given, since their lags are not known."""
    (own,) = responses
    lead_in = own.observed & lags.are_lacking
    return [own._replace(observed=own.observed & ~lead_in)], lead_in
