"""All that the E-step knows of the chain. It hands over each regime's log densities, and gets its probabilities back.

All sequences run as one: the move into a sequence's first row is its initial distribution. These functions choose
among three recursions, and benchmarks/recursions.py shows what each of them gains: `scaled` is the usual one,
`in_logs` is for forbidden moves, and `repeats` is for rows that repeat.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.callbacks import MOVES, OPENINGS, RESTARTS, call_step
from asaem.kernels.chain.in_logs import LOG_ZERO, filter_tile_in_logs, reverse_moves_from_logs
from asaem.kernels.chain.move_scores import add_constant_move_scores, transition_scores
from asaem.kernels.chain.moves import set_tile_moves
from asaem.kernels.chain.repeats import filter_repeats, load_moves, load_shares, smooth_repeats, store_kinds
from asaem.kernels.chain.scaled import filter_tile_scaled, reverse_moves, scale_densities, smooth_tile_scaled
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.regression import accumulate, copy, dot, fill, reset_sums
from asaem.kernels.workspace import CONTINUES, FIXED, OBSERVED, OPENS, STATIONARY, TILE, Observations, Parts, Workspace
from asaem.parts import TRANSITION

_TRANSITION = int(TRANSITION)


@inlined
def begin_filtering(data: Observations, work: Workspace) -> None:
    n_states = len(work.chain.carry)
    fill(work.chain.carry, -math.log(n_states) if data.in_logs and n_states > 1 else 1.0 / n_states)


@inlined
def filter_tile(data: Observations, parts: Parts, work: Workspace, initial: Floats, tile: int, so_far: float) -> float:
    """Takes in `work.densities`, and returns the log-likelihood `so_far` with this tile's share added."""
    n_states, rows, chain = len(work.chain.carry), data.rows[tile], work.chain
    in_logs, has_repeats = data.in_logs and n_states > 1, len(data.repeats.kinds) > 0
    known = data.known[: 0 if has_repeats else len(data.known)]
    moves, filtered = chain.moves[tile], chain.filtered[tile]
    _keep_known(known, tile, LOG_ZERO, work.densities)
    if not in_logs:
        counts = data.repeats.counts[tile] if has_repeats else rows[OBSERVED]
        so_far += scale_densities(counts, work.densities, work.spare[0])
        _keep_known(known, tile, 0.0, work.densities)
    if n_states == 1:
        return so_far
    set_tile_moves(rows[CONTINUES], parts[_TRANSITION], tile, chain.allowed, initial, work.spare, moves)
    if data.fresh_starts:
        call_step(data.fresh_starts, MOVES, data, parts, work, tile, False)
    if has_repeats:
        store_kinds(work.densities, moves, tile, chain.lookups)
        return so_far
    if in_logs:
        return so_far + filter_tile_in_logs(moves, work.densities, chain.carry, chain.reverse, filtered)
    for state in range(n_states):
        filtered[state, 0] = chain.carry[state]
    following, mass = min(tile + 1, len(data.rows) - 1), 0.0
    upcoming = chain.moves[following], chain.filtered[following], data.rows[following]
    so_far += filter_tile_scaled(moves, work.densities, filtered, upcoming)
    for state in range(n_states):
        mass += filtered[state, TILE]
    for state in range(n_states):
        chain.carry[state] = filtered[state, TILE] / mass
    return so_far + math.log(mass)


@inlined
def end_filtering(data: Observations, work: Workspace) -> float:
    """Returns the rest of the log-likelihood."""
    n_states = len(work.chain.carry)
    if len(data.repeats.kinds) and n_states > 1:
        return filter_repeats(data.repeats, data.known, work.chain.lookups, n_states)
    for state in range(n_states if data.in_logs and n_states > 1 else 0):
        work.chain.carry[state] = math.exp(work.chain.carry[state])
    return 0.0


@inlined
def begin_smoothing(data: Observations, parts: Parts, work: Workspace, with_gram: bool) -> None:
    _, transition, _, openings, _, decay = parts
    reset_sums(transition, with_gram)
    reset_sums(openings, with_gram)
    reset_sums(decay, True)
    fill(work.openings, 0.0)
    if len(work.chain.carry) == 1:
        fill(work.smoothed[0], 1.0)
    elif len(data.repeats.kinds):
        smooth_repeats(data.repeats, data.known, work.chain.lookups, len(work.chain.carry))


@inlined
def smooth_tile(data: Observations, parts: Parts, work: Workspace, tile: int, with_gram: bool) -> None:
    """Fills `work.smoothed`, and adds the tile to the sums of the chain's parts. The last tile comes first."""
    n_states, has_repeats = len(work.chain.carry), len(data.repeats.kinds) > 0
    if n_states > 1:
        if has_repeats:
            load_moves(work.chain.lookups, tile, work.chain.reverse, work.smoothed)
        else:
            _run_backwards(data, work, tile)
        _add_scores(data, parts, work, tile, with_gram)
    for state in range(n_states):
        work.openings[state] += dot(work.smoothed[state], data.rows[tile, OPENS])
    if has_repeats and n_states > 1:
        load_shares(work.chain.lookups, tile, work.smoothed)
    elif has_repeats:
        copy(data.repeats.counts[tile], work.smoothed[0])


@inlined
def _run_backwards(data: Observations, work: Workspace, tile: int) -> None:
    chain, following = work.chain, max(tile - 1, 0)
    if data.in_logs:
        reverse_moves_from_logs(chain.moves[tile], chain.filtered[tile], work.spare, chain.reverse)
    else:
        reverse_moves(chain.moves[tile], chain.filtered[tile], work.spare[0], chain.reverse)
    upcoming = chain.moves[following], chain.filtered[following], data.rows[following]
    smooth_tile_scaled(chain.reverse, chain.carry, work.smoothed, upcoming)


@inlined
def _add_scores(data: Observations, parts: Parts, work: Workspace, tile: int, with_gram: bool) -> None:
    (_, transition, _, openings, _, decay), rows = parts, data.rows[tile]
    if len(data.steps):
        call_step(data.fresh_starts, RESTARTS, data, parts, work, tile, with_gram)
        accumulate(decay, tile, True)
    is_constant = len(transition.columns) == 1 and data.opening != STATIONARY and not len(data.steps)
    if is_constant:
        add_constant_move_scores(rows[CONTINUES], work, tile, transition, with_gram)
    else:
        transition_scores(rows[CONTINUES], work, tile, transition, with_gram)
    if data.opening > FIXED and dot(rows[OPENS], rows[OPENS]) > 0.0:
        call_step(data.fresh_starts, OPENINGS, data, parts, work, tile, with_gram)
        accumulate(openings, tile, with_gram)
    if not is_constant:
        accumulate(transition, tile, with_gram)


@subroutine
def _keep_known(known: Floats, tile: int, nothing: float, densities: Floats) -> None:
    """On a row whose state is known, every other state's density is `nothing`."""
    for state in range(len(densities) if len(known) else 0):
        labels, values = known[tile, 0], densities[state]
        for row in range(TILE):
            values[row] = values[row] if labels[row] == 0.0 or labels[row] == state + 1.0 else nothing
