"""The E-step's part for a chain that decays, or whose first states have a rule of their own.

The passes call it by address, so that it is compiled only where a model needs it.
"""

from asaem.kernels.callbacks import MOVES, RESTARTS
from asaem.kernels.chain.decay import add_restarts, split_off_restarts
from asaem.kernels.chain.first_states import opening_scores, set_openings
from asaem.kernels.workspace import FIXED, OPENS, STATIONARY, Observations, Parts, Workspace


def has_fresh_starts(data: Observations) -> bool:
    return data.opening > FIXED or len(data.steps) > 0


def fresh_start_step(step: int, data: Observations, parts: Parts, work: Workspace, tile: int, with_gram: bool) -> None:
    _, transition, _, openings, _, decay = parts
    opens, driver = data.rows[tile, OPENS], transition if data.opening == STATIONARY else openings
    if step == MOVES:
        if data.opening > FIXED:
            set_openings(data.opening, opens, driver, work, tile)
        if len(data.steps):
            add_restarts(data, openings, decay, work, tile)
    elif step == RESTARTS:
        split_off_restarts(data, openings, decay, work, tile, with_gram)
    else:
        opening_scores(data.opening, opens, driver, work, tile)
