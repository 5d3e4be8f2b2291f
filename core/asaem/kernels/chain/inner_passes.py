"""All that the E-step over inner states knows of the chain, as passes.py is for a plain one."""

import math

from asaem.kernels.chain.dwell import hazard_scores
from asaem.kernels.chain.first_states import opening_chances, opening_scores
from asaem.kernels.chain.inner_states import (
    end_sequence,
    filter_inner,
    keep_line,
    resume_from,
    set_inner_moves,
    smooth_inner,
)
from asaem.kernels.chain.moves import LEAST_MOVE, set_tile_moves
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.inner_work import MOST_LOG_SIZE, GroupWork, InnerWork
from asaem.kernels.regression import accumulate, clear, dot, fill, line_of, pair_of, reset_sums
from asaem.kernels.workspace import OPENS, REGRESSED, TILE, Observations, Parts, Regressions, Workspace


@inlined
def _varies(parts: Parts, chain: InnerWork) -> bool:
    _, transition, _, _, _, _ = parts
    return bool(len(transition.columns) > 1 or chain.groups.blocks[-1] >= 0)


@inlined
def set_sizes(shapes: Regressions, chain: InnerWork) -> None:
    for state in range(len(chain.carry) if chain.dwell_size >= 0 else 0):
        log_size = shapes.coefficients[state, chain.dwell_size, 0]
        chain.inner.sizes[state] = math.exp(min(max(log_size, -MOST_LOG_SIZE), MOST_LOG_SIZE))


@inlined
def filter_tile(data: Observations, parts: Parts, work: Workspace, tile: int) -> float:
    """Takes in the histories' log densities, and returns the tile's log-likelihood."""
    (_, transition, _, openings, _, _), chain, varies = parts, work.chain, _varies(parts, work.chain)
    inner, groups, entries = chain.inner, chain.groups, chain.entries[tile * TILE : (tile + 1) * TILE]
    for history in range(len(inner.regimes) if len(data.known) else 0):
        labels, own = data.known[tile, 0], inner.regimes[history] + 1.0
        for row in range(TILE):
            inner.densities[history, row] += 0.0 if labels[row] == 0.0 or labels[row] == own else -math.inf
    set_tile_moves(chain.ones, transition, tile, chain.allowed, chain.carry, work.spare, inner.destinations)
    for state in range(len(chain.carry)):
        fill(inner.firsts[state], max(chain.carry[state], LEAST_MOVE))
        fill(inner.odds[state], 0.0)
        for row in range(len(entries) if groups.blocks[-1] >= 0 else 0):
            inner.odds[state, row] = groups.effects[groups.of_rows[tile * TILE + row], groups.blocks[-1], state]
    for row in range(len(entries) if data.opening == REGRESSED else 0):
        if data.rows[tile, OPENS, row]:
            opening_chances(REGRESSED, openings, work, tile, row)
            for state in range(len(chain.carry)):
                inner.firsts[state, row] = chain.small[-2, state]
    set_inner_moves(inner, len(entries) if varies else 1)
    resume_from(inner, chain.checkpoints[tile])
    filter_inner(inner, entries, varies)
    if tile + 1 < len(chain.checkpoints):
        keep_line(inner, TILE, chain.checkpoints[tile + 1])
    total = 0.0
    for row in range(len(entries)):
        total += inner.log_evidence[row]
    return total


@inlined
def begin_smoothing(parts: Parts, work: Workspace, with_gram: bool) -> None:
    _, transition, _, openings, _, _ = parts
    reset_sums(transition, with_gram)
    reset_sums(openings, with_gram)
    fill(work.openings, 0.0)
    end_sequence(work.chain.inner)


@inlined
def smooth_tile(data: Observations, parts: Parts, work: Workspace, tile: int, with_gram: bool) -> None:
    """After `filter_tile`. Fills `work.smoothed` by regime, and adds the tile to the sums of the chain's parts."""
    (_, transition, _, openings, shapes, _), chain, varies = parts, work.chain, _varies(parts, work.chain)
    inner, entries = chain.inner, chain.entries[tile * TILE : (tile + 1) * TILE]
    clear(inner.flows)
    clear(inner.exposure)
    clear(work.smoothed)
    smooth_inner(inner, entries, varies, False)
    for history in range(len(inner.regimes)):
        own, summed = inner.smoothed[history], work.smoothed[inner.regimes[history]]
        fill(own[len(entries) :], 0.0)
        for row in range(TILE):
            summed[row] += own[row]
    for state in range(len(chain.carry)):
        work.openings[state] += dot(work.smoothed[state], data.rows[tile, OPENS])
    if len(chain.carry) > 1:
        _move_scores(chain, transition, shapes, tile, len(entries) if varies else 1, with_gram)
        accumulate(transition, tile, with_gram)
    if data.opening == REGRESSED and len(chain.carry) > 1:
        opening_scores(REGRESSED, data.rows[tile, OPENS], openings, work, tile)
        accumulate(openings, tile, with_gram)


@subroutine
def _move_scores(
    chain: InnerWork, part: Regressions, shapes: Regressions, tile: int, count: int, with_gram: bool
) -> None:
    """A source's logits set its log odds of staying, and the multinomial logit of where a stay leads."""
    inner, n_states, by_odds = chain.inner, len(chain.carry), chain.inner.firsts[0]
    clear(part.scores)
    clear(part.weights)
    for source in range(n_states):
        odds, size, information = inner.odds[source][:count], inner.sizes[source], inner.exposure[source]
        by_size = hazard_scores(
            odds, size, inner.min_dwell, inner.hazards[source], inner.slopes[source], inner.spare, by_odds
        )
        leaving, of_size, flows = inner.spare[0], 0.0, inner.flows[source * n_states :]
        for row in range(count):
            n_stays, share = information[row] / (inner.min_dwell + odds[row]), odds[row] / (odds[row] + size)
            information[row], leaving[row] = n_stays * share * size, 0.0
            of_size += 0.5 * n_stays * share * share
            for target in range(n_states):
                leaving[row] += flows[target, row]
        if chain.dwell_size >= 0:
            is_free = abs(shapes.coefficients[source, chain.dwell_size, 0]) < MOST_LOG_SIZE
            shapes.score_sums[0, source * shapes.coefficients.shape[1] + chain.dwell_size] += by_size * is_free
            shapes.gram[0, 0, line_of(shapes, source, chain.dwell_size, chain.dwell_size)] += of_size
        for target in range(1, n_states):
            leads = inner.destinations[source * n_states + target]
            scores = part.scores[source * (n_states - 1) + target - 1]
            for row in range(count):
                scores[row] = (
                    by_odds[row] * ((target == source) - leads[row]) + flows[target, row] - leaving[row] * leads[row]
                )
            for other in range(1, target + 1 if with_gram else 0):
                others = inner.destinations[source * n_states + other]
                weights = part.weights[pair_of(n_states - 1, source, target - 1, other - 1)]
                for row in range(count):
                    weights[row] = (
                        information[row] * ((target == source) - leads[row]) * ((other == source) - others[row])
                    )
                    weights[row] += max(leaving[row], 0.0) * leads[row] * ((other == target) - others[row])
        if chain.groups.blocks[-1] >= 0:
            _add_group_sums(chain, chain.groups, part, tile, source, count, with_gram)


@inlined
def _add_group_sums(
    chain: InnerWork, groups: GroupWork, part: Regressions, tile: int, source: int, count: int, with_gram: bool
) -> None:
    inner, block, n_states = chain.inner, groups.blocks[-1], len(chain.carry)
    for row in range(count):
        group, information = groups.of_rows[tile * TILE + row], inner.exposure[source, row]
        groups.scores[group, block, source] += inner.firsts[0, row]
        groups.weights[group, block, source] += information
        for target in range(1, n_states if with_gram else 0):
            weight = information * ((target == source) - inner.destinations[source * n_states + target, row])
            for index in range(part.coefficients.shape[2]):
                groups.across[group, block, source, target - 1, index] += (
                    weight * part.design[tile, part.columns[index], row]
                )
