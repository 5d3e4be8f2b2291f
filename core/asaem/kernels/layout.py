"""How rows and working memory are laid out for the kernels.

Rows come in tiles, `array[tile, field, row]`, so that one tile of everything stays in the first-level cache
and each field is contiguous for SIMD. The last tile is padded with rows that carry no evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints

TILE = 256
# Working rows are a little longer than a tile: a power of two would put them all in the same cache sets.
PITCH = TILE + 8

# The fields of `rows`. The flags are 0.0 or 1.0.
RESPONSE, TRIALS, OFFSET, OBSERVED, OPENS, CONTINUES = range(6)
N_FIELDS = 6


class Observations(NamedTuple):
    """The responses, and the family's two compiled functions by address."""

    rows: Floats  # (tiles, N_FIELDS, TILE). A row OPENS a sequence, CONTINUES one, or is padding
    log_density: int
    derivatives: int
    conversion: int  # from `links`
    unit: float  # a linear predictor is OFFSET + unit * (coefficients . columns)
    shape_maps: Floats  # (shapes, 4): how each shape, such as sd, follows from its parameter; see `shape_value`


class Part(NamedTuple):
    """The emission or the transition regressions: for each state, a block of `n_predictors` linear predictors.

    Only the first `n_active` columns have coefficients. The others are screened: they get the sums that a
    score test needs. A weight belongs to a pair of predictors, in lower-triangle order.
    """

    design: Floats  # (tiles, all columns, TILE); column 0 is the intercept
    columns: Ints
    n_active: int
    n_predictors: int
    start: int  # where its coefficients, (states, predictors, active), begin in the parameter vector
    intercept_precision: float
    slope_precision: float
    scores: Floats  # (states * predictors, PITCH)
    weights: Floats  # (states * pairs, PITCH)
    score_sums: Floats  # (columns, states * predictors)
    gram: Floats  # (columns, active + 1, states * pairs); a screened column's own entry comes last
    factors: Floats  # (states, predictors * active, predictors * active), Cholesky


class Workspace(NamedTuple):
    """What one number of states needs, whatever the terms."""

    moves: Floats  # (tiles, from * to, PITCH): the probabilities of the move into each row
    filtered: Floats  # (tiles, states, PITCH), unnormalised; entry t is that of the row before t
    predictors: Floats  # (predictors, PITCH)
    densities: Floats  # (states, PITCH)
    reverse: Floats  # (from * to, PITCH): P(previous state | this state, earlier responses)
    smoothed: Floats  # (states, PITCH)
    family_scores: Floats  # (predictors + shapes, PITCH)
    family_weights: Floats  # (pairs + shapes, PITCH)
    spare: Floats  # (2, PITCH)
    shapes: Floats  # (states, shapes): their values
    carry: Floats  # (states,)
    occupancy: Floats  # (states,): expected observed rows
    openings: Floats  # (states,): expected first rows of sequences
    shape_scores: Floats  # (states, shapes)
    shape_information: Floats  # (states, shapes)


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


def new_workspace(n_tiles: int, n_states: int, n_predictors: int, n_shapes: int) -> Workspace:
    return Workspace(
        moves=aligned_zeros(n_tiles, n_states * n_states, PITCH),
        filtered=aligned_zeros(n_tiles, n_states, PITCH),
        predictors=aligned_zeros(n_predictors, PITCH),
        densities=aligned_zeros(n_states, PITCH),
        reverse=aligned_zeros(n_states * n_states, PITCH),
        smoothed=aligned_zeros(n_states, PITCH),
        family_scores=aligned_zeros(n_predictors + n_shapes, PITCH),
        family_weights=aligned_zeros(n_pairs(n_predictors) + n_shapes, PITCH),
        spare=aligned_zeros(2, PITCH),
        shapes=np.zeros((n_states, n_shapes)),
        carry=np.zeros(n_states),
        occupancy=np.zeros(n_states),
        openings=np.zeros(n_states),
        shape_scores=np.zeros((n_states, n_shapes)),
        shape_information=np.zeros((n_states, n_shapes)),
    )
