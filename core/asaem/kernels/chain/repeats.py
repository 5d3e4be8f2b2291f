"""The recursions where rows repeat, as read counts and distances do.

The tiles then hold each kind of row once, and all but the recursions runs on those. Line i has the i-th kind of
response beside the i-th kind of move, which have nothing to do with each other. Here a row only looks up its two
kinds, with one state in each lane. The bounds in `recursions` keep this from underflow too.
"""

import math

from asaem.arrays import Floats
from asaem.kernels import simd
from asaem.kernels.chain.scaled import RESCALE_BELOW
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.regression import clear, fill
from asaem.kernels.simd import LANES, Lanes, lane, load, multiply, multiply_add, repeated, store, total
from asaem.kernels.workspace import TILE, Lookups, Repeats


@subroutine
def store_kinds(densities: Floats, moves: Floats, tile: int, lookups: Lookups) -> None:
    n_states = len(densities)
    for row in range(TILE):
        kind = tile * TILE + row
        for source in range(n_states):
            lookups.densities[kind, source] = densities[source, row]
            for target in range(n_states):
                lookups.moves[kind, source * LANES + target] = moves[source * n_states + target, row]
                lookups.backwards[kind, target * LANES + source] = moves[source * n_states + target, row]


@inlined
def _densities_at(repeats: Repeats, known: Floats, lookups: Lookups, row: int) -> Lanes:
    densities = load(lookups.densities[repeats.kinds[row, 0]], 0)
    label = int(known[row // TILE, 0, row % TILE]) if len(known) else 0
    return multiply(densities, load(lookups.masks[label], 0))


@inlined
def _times(vector: Lanes, matrix: Floats, n_states: int) -> Lanes:
    """The loop unrolls, so that the vector stays in a register."""
    product = multiply(repeated(lane(vector, 0)), load(matrix, 0))
    for state in range(1, LANES):
        if state >= n_states:
            break
        product = multiply_add(repeated(lane(vector, state)), load(matrix, state * LANES), product)
    return product


@subroutine
def filter_repeats(repeats: Repeats, known: Floats, lookups: Lookups, n_states: int) -> float:
    """Fills `lookups.filtered`, and returns the log of the chain's mass."""
    filtered, log_scale, mass = lookups.filtered, 0.0, 1.0
    fill(filtered[:n_states], 1.0 / n_states)
    joint = load(filtered, 0)
    for row in range(len(repeats.kinds)):
        inflow = _times(joint, lookups.moves[repeats.kinds[row, 1]], n_states)
        joint = multiply(inflow, _densities_at(repeats, known, lookups, row))
        mass = total(joint)
        if mass < RESCALE_BELOW:
            log_scale += math.log(mass)
            joint, mass = multiply(joint, repeated(1.0 / mass)), 1.0
        store(filtered, (row + 1) * n_states, joint)
    return log_scale + math.log(mass)


@subroutine
def smooth_repeats(repeats: Repeats, known: Floats, lookups: Lookups, n_states: int) -> None:
    """Sums each kind's smoothed probabilities, and its expected moves over their probabilities."""
    clear(lookups.shares)
    clear(lookups.flows)
    n_rows, later = len(repeats.kinds), load(lookups.masks[0], 0)  # the chance of the later rows, from each state
    joint = multiply(load(lookups.filtered, n_rows * n_states), later)
    smoothed = multiply(joint, repeated(1.0 / total(joint)))
    for row in range(n_rows - 1, -1, -1):
        shares, kind = lookups.shares[repeats.kinds[row, 0]], repeats.kinds[row, 1]
        store(shares, 0, simd.add(load(shares, 0), smoothed))
        evidence = multiply(later, _densities_at(repeats, known, lookups, row))
        flows, later = lookups.flows[kind], _times(evidence, lookups.backwards[kind], n_states)
        before = multiply(load(lookups.filtered, row * n_states), load(lookups.masks[0], 0))
        before = multiply(before, repeated(1.0 / total(multiply(before, later))))
        smoothed = multiply(before, later)
        for target in range(LANES):
            if target >= n_states:
                break
            flow = multiply_add(repeated(lane(evidence, target)), before, load(flows, target * LANES))
            store(flows, target * LANES, flow)
        mass = total(later)
        if mass < RESCALE_BELOW:
            later = multiply(later, repeated(1.0 / mass))


@subroutine
def load_moves(lookups: Lookups, tile: int, reverse: Floats, smoothed: Floats) -> None:
    """As the backward pass has them for single rows, but `smoothed` sums to the rows with that kind of move."""
    n_states = len(smoothed)
    for row in range(TILE):
        flows, backwards = lookups.flows[tile * TILE + row], lookups.backwards[tile * TILE + row]
        for target in range(n_states):
            arrivals = total(multiply(load(flows, target * LANES), load(backwards, target * LANES)))
            smoothed[target, row], inverse = arrivals, 1.0 / (arrivals + 1e-300)
            for source in range(n_states):
                place = target * LANES + source
                reverse[source * n_states + target, row] = flows[place] * backwards[place] * inverse


@subroutine
def load_shares(lookups: Lookups, tile: int, smoothed: Floats) -> None:
    """Now `smoothed` sums to the rows with that kind of response."""
    for row in range(TILE):
        for state in range(len(smoothed)):
            smoothed[state, row] = lookups.shares[tile * TILE + row, state]
