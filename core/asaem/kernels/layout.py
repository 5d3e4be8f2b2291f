"""How rows and working memory are laid out for the kernels.

Rows come in tiles, `array[tile, field, row]`, so that one tile of everything stays in the first-level cache
and each field is contiguous for SIMD. The last tile is padded with rows that carry no evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints

TILE = 256
# Working rows are a little longer than a tile: a power of two would put them all in the same cache sets.
PITCH = TILE + 8

# The fields of `rows`. The flags are 0.0 or 1.0.
RESPONSE, TRIALS, OFFSET, OBSERVED, OPENS, CONTINUES = range(6)
N_FIELDS = 6


# Where a sequence's first state comes from: its own parameters, a fixed distribution, the chain, or the initial part.
ESTIMATED, FIXED, STATIONARY, REGRESSED = range(4)


class Observations(NamedTuple):
    """The responses, the family's two compiled functions by address, and the rules of the chain."""

    rows: Floats  # (tiles, N_FIELDS, TILE). A row OPENS a sequence, CONTINUES one, or is padding
    known: Floats  # (tiles, 1, TILE): the known state plus one, or zero. It has no tiles if none is known
    steps: Floats  # (tiles, 1, TILE): of the order column, standardised. It has no tiles unless the chain decays
    log_density: int
    derivatives: int
    conversion: int  # from `links`
    zeros: int  # from `zeros`
    unit: float  # a linear predictor is OFFSET + unit * (coefficients . columns)
    shape_maps: Floats  # (shapes, 4): how each shape, such as sd, follows from its parameter; see `shape_value`
    opening: int
    in_logs: bool  # some moves are forbidden, so scaled probabilities could underflow


class Regressions(NamedTuple):
    """One part as the E-step sees it: blocks of linear predictors, as a rule one block for each state.

    Only the first columns are active and have coefficients. The others are screened: they get the sums that a
    score test needs. A weight belongs to a pair of predictors, in lower-triangle order.
    """

    design: Floats  # (tiles, all columns, TILE); column 0 is the intercept
    columns: Ints
    coefficients: Floats  # (blocks, predictors, active)
    scores: Floats  # (blocks * predictors, PITCH)
    weights: Floats  # (blocks * pairs, PITCH)
    score_sums: Floats  # (columns, blocks * predictors)
    gram: Floats  # (columns, active + 1, blocks * pairs); a screened column's own entry comes last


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


class Workspace(NamedTuple):
    """What one number of states needs, whatever the terms."""

    allowed: Floats  # (from, to): 1.0, or 0.0 for a forbidden move
    moves: Floats  # (tiles, from * to, PITCH): the probabilities of the move into each row
    filtered: Floats  # (tiles, states, PITCH), unnormalised; entry t is that of the row before t
    predictors: Floats  # (predictors, PITCH)
    densities: Floats  # (states, PITCH)
    reverse: Floats  # (from * to, PITCH): P(previous state | this state, earlier responses)
    smoothed: Floats  # (states, PITCH)
    family_scores: Floats  # (predictors + shapes, PITCH)
    family_weights: Floats  # (pairs + shapes, PITCH)
    spare: Floats  # (4, PITCH)
    small: Floats  # (2 * states + 2, states)
    shapes: Floats  # (states, shapes): their values
    carry: Floats  # (states,)
    occupancy: Floats  # (states,): expected observed rows
    openings: Floats  # (states,): expected first rows of sequences
    narrowest: Floats  # (states,): the least width parameter on a state's own rows, where it has terms


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, since a vector load across two lines costs double."""
    size = math.prod(shape)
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


def new_workspace(n_tiles: int, allowed: Bools, n_predictors: int, n_shapes: int) -> Workspace:
    n_states = len(allowed)
    return Workspace(
        allowed=allowed.astype(float),
        moves=aligned_zeros(n_tiles, n_states * n_states, PITCH),
        filtered=aligned_zeros(n_tiles, n_states, PITCH),
        predictors=aligned_zeros(n_predictors, PITCH),
        densities=aligned_zeros(n_states, PITCH),
        reverse=aligned_zeros(n_states * n_states, PITCH),
        smoothed=aligned_zeros(n_states, PITCH),
        family_scores=aligned_zeros(n_predictors + n_shapes, PITCH),
        family_weights=aligned_zeros(n_pairs(n_predictors) + n_shapes, PITCH),
        spare=aligned_zeros(4, PITCH),
        small=np.zeros((2 * n_states + 2, n_states)),
        shapes=np.zeros((n_states, n_shapes)),
        carry=np.zeros(n_states),
        occupancy=np.zeros(n_states),
        openings=np.zeros(n_states),
        narrowest=np.zeros(n_states),
    )
