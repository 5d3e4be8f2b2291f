"""How rows and working memory are laid out for the kernels.

Rows come in tiles, `array[tile, field, row]`, so that one tile of everything stays in the first-level cache
and each field is contiguous for SIMD. The last tile is padded with rows that carry no evidence.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.simd import LANES

TILE = 256
# Working rows are a little longer than a tile: a power of two would put them all in the same cache sets.
PITCH = TILE + 8

# The fields of `rows`. The flags are 0.0 or 1.0.
RESPONSE, TRIALS, OFFSET, OBSERVED, OPENS, CONTINUES = range(6)
N_FIELDS = 6


# Where a sequence's first state comes from: its own parameters, a fixed distribution, the chain, or the initial part.
ESTIMATED, FIXED, STATIONARY, REGRESSED = range(4)


class Response(NamedTuple):
    """One response: its family's two compiled functions by address, and its places in the parts."""

    log_density: int
    derivatives: int
    conversion: int  # from `links`
    zeros: int  # from `zeros`
    varies: int  # whether its width has terms
    is_coupled: int  # whether the covariance holds it
    predictor: int  # its first in the emission
    n_predictors: int
    shape: int  # its first among all the responses' shapes
    n_shapes: int
    width: int  # its predictor in the dispersion, or -1
    other: int  # its first predictor among the other shapes


class Repeats(NamedTuple):
    """Empty, unless the tiles hold each kind of row only once; see `kernels/chain/repeats.py`."""

    kinds: Ints  # (rows, 2): of its responses, and of the move into it
    counts: Floats  # (tiles, TILE): the rows with each kind of response


NO_REPEATS = Repeats(np.zeros((0, 2), dtype=np.int64), np.zeros((0, TILE)))


class Observations(NamedTuple):
    """The responses, and the rules of the chain."""

    rows: Floats  # (tiles, N_FIELDS, TILE). A row OPENS a sequence, CONTINUES one, or is padding
    own_rows: Floats  # the same for each response. In `rows`, one that has any response is OBSERVED
    known: Floats  # (tiles, 1, TILE): the known state plus one, or zero. It has no tiles if none is known
    steps: Floats  # (tiles, 1, TILE): of the order column, standardised. It has no tiles unless the chain decays
    responses: Ints  # a `Response` on each line
    units: Floats  # by response: a linear predictor is OFFSET + unit * (coefficients . columns)
    least_widths: Floats  # by response: a width parameter below this has collapsed
    shape_maps: Floats  # (shapes, 4): how each shape, such as sd, follows from its parameter; see `shape_value`
    coupled: int  # the address of `coupled_step`, or zero without a covariance
    fresh_starts: int  # that of `fresh_start_step`, or zero where the chain has no use for it
    opening: int
    in_logs: bool  # some moves are forbidden, so scaled probabilities could underflow
    repeats: Repeats


class Regressions(NamedTuple):
    """One part as the E-step sees it: blocks of linear predictors, as a rule one block for each state.

    Only the first columns are active and have coefficients. The others are screened: they get the sums that a
    score test needs. The information between two predictors is their factor times the Gram matrix of their line of
    weights. One response has a line for each pair, in lower-triangle order. Coupled responses have one among them.
    """

    design: Floats  # (tiles, all columns, TILE); column 0 is the intercept
    columns: Ints
    coefficients: Floats  # (blocks, predictors, active)
    scores: Floats  # (blocks * predictors, PITCH), but for the correlations, which need none row by row
    weights: Floats  # (blocks * lines, PITCH)
    lines: Ints  # (predictors, predictors); -1 between those of independent responses
    factors: Floats  # (blocks, predictors, predictors)
    score_sums: Floats  # (columns, blocks * predictors)
    gram: Floats  # (columns, active + 1, blocks * lines); a screened column's own entry comes last


# The fields of a link.
BLOCK, PREDICTOR, COLUMN, PARAMETER = range(4)


class System(NamedTuple):
    """One part as the M-step sees it: its free parameters.

    A coefficient is the weighted sum of the parameters linked to it, so a shared parameter has a link into every
    block and a coefficient fixed at zero has none. A symmetric matrix over the parameters is kept as its
    *envelope*: line i holds the columns from `firsts[i]` to i.
    """

    links: Ints  # (links, 4), by block and then by parameter
    link_weights: Floats
    firsts: Ints
    group_ends: Ints  # of each block's own parameters, and last of the shared ones
    prior: Floats  # its precision
    prior_means: Floats
    factors: Floats  # Cholesky
    is_shape: bool  # its parameters are the logs of shapes


# In the order of `asaem.parts.Part`.
Parts = tuple[Regressions, ...]
Systems = tuple[System, ...]


class Joint(NamedTuple):
    """Working memory for the d coupled responses. `kernels/multivariate.py` names the entries of each first axis."""

    members: Ints  # (d,): which responses they are
    matrices: Floats  # (4, states, d, d)
    by_member: Floats  # (4, d, PITCH)
    by_row: Floats  # (5, PITCH)
    by_count: Floats  # (2, states, d + 1): what depends on how many of them a row has
    totals: Floats  # (states, d + 1): each one's squared slope, and last the state's rows
    tangents: Floats  # (d (d + 1) / 2, d)
    small: Floats  # (2, d, d)
    missing: Ints  # (d,)


class Lookups(NamedTuple):
    """Working memory for `Repeats`, by kind. The lanes beyond the states are zero."""

    densities: Floats  # (kinds, LANES)
    shares: Floats  # likewise
    moves: Floats  # (kinds, from * LANES)
    backwards: Floats  # (kinds, to * LANES): their transpose
    flows: Floats  # likewise
    masks: Floats  # (1 + states, LANES): the states open to a row of which none is known, or that one
    filtered: Floats  # unnormalised; the states of the row before t begin at t * states


class ChainWork(NamedTuple):
    """Working memory for a Markov chain on the regimes. Only `kernels/chain` reads it."""

    allowed: Floats  # (from, to): 1.0, or 0.0 for a forbidden move
    moves: Floats  # (tiles, from * to, PITCH): the probabilities of the move into each row
    filtered: Floats  # (tiles, states, PITCH), unnormalised; entry t is that of the row before t
    reverse: Floats  # (from * to, PITCH): P(previous state | this state, earlier responses)
    small: Floats  # (2 * states + 2, states)
    carry: Floats  # (states,)
    lookups: Lookups


class Workspace(NamedTuple):
    """What one number of states needs, whatever the terms. Here a state is a regime, with a response of its own."""

    chain: Any  # a `ChainWork`, or an `InnerWork`
    predictors: Floats  # (predictors, PITCH)
    densities: Floats  # (states, PITCH)
    smoothed: Floats  # (states, PITCH)
    family_scores: Floats  # (predictors + shapes, PITCH)
    family_weights: Floats  # (pairs + shapes, PITCH)
    spare: Floats  # (4, PITCH)
    shapes: Floats  # (states, shapes): their values
    occupancy: Floats  # (states,): expected rows with any response
    own_occupancy: Floats  # (responses, states)
    openings: Floats  # (states,): expected first rows of sequences
    narrowest: Floats  # (states,): how far a width with terms is from collapse, at the least, on the state's own rows
    joint: Joint


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, since a vector load across two lines costs double."""
    if not (size := math.prod(shape)):
        return np.zeros(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)


def tiled(*fields: Floats) -> Floats:
    """Columns of equal length as (tiles, fields, TILE), padded with zeros."""
    whole, rest = divmod(len(fields[0]), TILE)
    tiles = aligned_zeros(whole + (rest > 0), len(fields), TILE)
    for index, field in enumerate(fields):
        tiles[:whole, index] = field[: whole * TILE].reshape(whole, TILE)
        tiles[whole:, index, :rest] = field[whole * TILE :]
    return tiles


def n_pairs(n_predictors: int) -> int:
    return n_predictors * (n_predictors + 1) // 2


def new_workspace(data: Observations, allowed: Bools, chain: object = None) -> Workspace:
    """Without a `chain`, such as another workspace's, it gets a plain one."""
    responses = list(map(Response._make, data.responses.tolist()))
    n_states, n_shapes = len(allowed), sum(one.n_shapes for one in responses)
    n_predictors = max(one.n_predictors for one in responses)
    return Workspace(
        chain=_new_chain_work(data, allowed) if chain is None else chain,
        predictors=aligned_zeros(n_predictors, PITCH),
        densities=aligned_zeros(n_states, PITCH),
        smoothed=aligned_zeros(n_states, PITCH),
        family_scores=aligned_zeros(n_predictors + n_shapes, PITCH),
        family_weights=aligned_zeros(n_pairs(n_predictors) + n_shapes, PITCH),
        spare=aligned_zeros(4, PITCH),
        shapes=np.zeros((n_states, n_shapes)),
        occupancy=np.zeros(n_states),
        own_occupancy=np.zeros((len(responses), n_states)),
        openings=np.zeros(n_states),
        narrowest=np.zeros(n_states),
        joint=new_joint(np.flatnonzero([one.is_coupled for one in responses]), n_states),
    )


def _new_chain_work(data: Observations, allowed: Bools) -> ChainWork:
    n_tiles, n_states, n_kinds = len(data.rows), len(allowed), data.repeats.counts.size
    densities, shares = aligned_zeros(2, n_kinds, LANES)
    moves, backwards, flows = aligned_zeros(3, n_kinds, n_states * LANES)
    masks = np.eye(1 + n_states, LANES, -1)
    masks[0, :n_states] = 1.0
    filtered = np.zeros(len(data.repeats.kinds) * n_states + 2 * LANES)
    return ChainWork(
        allowed=allowed.astype(float),
        moves=aligned_zeros(n_tiles, n_states * n_states, PITCH),
        filtered=aligned_zeros(n_tiles, n_states, PITCH),
        reverse=aligned_zeros(n_states * n_states, PITCH),
        small=np.zeros((2 * n_states + 2, n_states)),
        carry=np.zeros(n_states),
        lookups=Lookups(densities, shares, moves, backwards, flows, masks, filtered),
    )


def new_joint(members: Ints, n_states: int) -> Joint:
    count = len(members)
    return Joint(
        members=members,
        matrices=np.zeros((4, n_states, count, count)),
        by_member=aligned_zeros(4, count, PITCH),
        by_row=aligned_zeros(5, PITCH),
        by_count=np.zeros((2, n_states, count + 1)),
        totals=np.zeros((n_states, count + 1)),
        tangents=np.zeros((n_pairs(count), count)),
        small=np.zeros((2, count, count)),
        missing=np.zeros(count, dtype=np.int64),
    )
