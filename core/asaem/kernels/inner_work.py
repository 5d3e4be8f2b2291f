"""The rows and working memory of an E-step over inner states. It stands where a plain chain has its `ChainWork`."""

from typing import NamedTuple

from asaem.arrays import Floats, Ints
from asaem.kernels.chain.inner_states import Inner

MOST_LOG_SIZE = 12.0  # of a negative binomial stay
# The lines of `LagWork.by_state`.
INNOVATIONS, STEADY_WEIGHTS, OTHER_WEIGHTS = range(3)


class LagWork(NamedTuple):
    """For an autoregression. Rows are counted across tiles, and one more at the end stands for a missing lag."""

    sources: Ints  # (order, rows)
    kinds: Ints  # (rows,): among the patterns
    patterns: Ints
    scratch: tuple[Floats, Floats, Ints]
    parameters: Floats
    weights: Floats  # (4, patterns, order + 1): as `set_lag_weights` has them, their scores, and two for differences
    errors: Floats  # (states, rows + 1)
    scores: Floats  # likewise: by each state's mean
    lagged: Floats  # (2, order, states, PITCH): a tile's weighted errors, and the scores by them
    inflation: Floats  # (2, PITCH): its log, and its reciprocal
    by_state: Floats  # (3, states, PITCH)
    differenced: Floats  # (1, design columns, TILE)


class GroupWork(NamedTuple):
    """For random effects. A block is one response's means, or the log odds of staying."""

    of_rows: Ints
    blocks: Ints  # of each response and last of the transition, or -1
    effects: Floats  # (groups, blocks, states), on the scale of the standardised coefficients
    scores: Floats  # likewise
    weights: Floats  # likewise
    across: Floats  # (groups, blocks, states, predictors, active columns): the information shared with coefficients
    log_likelihoods: Floats  # by group, less the families' constants


class InnerWork(NamedTuple):
    allowed: Floats  # these three are as in `ChainWork`, by regime
    small: Floats
    carry: Floats  # the initial distribution
    ones: Floats
    inner: Inner
    entries: Ints  # (rows,), as in chain/inner_states.py
    checkpoints: Floats  # (tiles, histories, ages): the chances before each
    first_lag: int  # these two are predictors among the other shapes, or -1
    dwell_size: int
    lags: LagWork
    groups: GroupWork
