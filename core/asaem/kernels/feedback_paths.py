"""Draws paths row by row, for a model that has inner states or terms made from the responses drawn so far.

Each path is a lane of the feature steps, and the owner of its own memory.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels import feature_interpreter, links
from asaem.kernels.chain.dwell import LEAST_HAZARD, set_hazards
from asaem.kernels.chain.moves import Moves, moves_from
from asaem.kernels.chain.paths import chosen_state, first_chances
from asaem.kernels.compiler import inlined, kernel_with_generator, subroutine
from asaem.kernels.distributions import draw_responses
from asaem.kernels.feature_interpreter import Code, step_at
from asaem.kernels.multivariate import draw_residuals
from asaem.kernels.regression import copy, fill

# Of a term's column: its line in the design, the slot that feeds it, and the level that it indicates there.
COLUMN, SLOT, LEVEL = range(3)
NUMBER = -2  # in place of a level. Below it, NUMBER - 1 - j stands for the curve's column j in `Loop.cubics`
_SEQUENCE, _AGE = range(2)
# Of a response that feeds back: which it is, its raw column's slot, and where its steps start and end in `undone`.
_RESPONSE, _RAW_SLOT, _FIRST_UNDONE, _END_UNDONE = range(4)


class ResponseSampler(NamedTuple):
    """How one response is drawn."""

    draw: int  # the family's, by address
    conversion: int
    extra_zeros: int
    varies: int  # whether its width has terms
    coupled: int  # its place in the covariance, or -1
    predictor: int  # its first
    n_predictors: int
    n_shapes: int


class Loop(NamedTuple):
    """The steps that depend on the response, by index, and what they feed."""

    code: Code
    early: Ints  # those whose results come from earlier responses
    late: Ints  # those that need the row's own
    remembering: Ints
    undone: Ints  # those that make each response from its raw column, last first
    sources: Ints  # (responses that feed back, fields)
    given: Ints  # the slots that they read and that no response touches
    fed: Ints  # (columns, fields)
    fed_late: Ints  # the same, for columns that take the row before
    cubics: Floats  # (columns, pieces, 5): where each piece starts, and its coefficients from the highest power down


class Member(NamedTuple):
    """One model. The design has the columns of its emission, its dispersion and its transition, in that order."""

    emission: Floats  # (states, predictors, 1 + columns)
    dispersion: Floats  # (states, responses, 1 + columns)
    logits: Floats  # (from, to, 1 + columns)
    initial: Floats
    min_dwell: int
    sizes: Floats  # of each state's negative binomial. It is empty unless the model has inner states
    samplers: Ints  # a `ResponseSampler` on each line
    shapes: Floats  # (responses, states, shapes)
    log_width_range: Floats  # (responses, states, 2)
    largest_locations: Floats  # by response: that can be drawn from
    factors: Floats  # (states, coupled, coupled): the Cholesky factors of the correlations
    dfs: Floats  # by state, of the coupled responses


class Beginnings(NamedTuple):
    """Of each sequence, as `filter_states` and `run_steps` take them."""

    log_chances: Floats
    resumed: Bools
    starts: Floats
    origins: Ints


class InnerStarts(NamedTuple):
    """Of each sequence and path, drawn beforehand. They are empty unless the model has inner states."""

    states: Ints  # (sequences, paths), of its first row
    ages: Ints
    errors: Floats  # (sequences, lags, paths)
    effects: Floats  # (sequences, responses and then the log odds of staying, states, paths)


class Block(NamedTuple):
    """What is known of some rows."""

    opens: Bools
    trials: Floats  # (responses, rows)
    offset: Floats
    lapses: Floats  # empty unless the chain decays
    design: Floats  # (columns, rows). In a fed column, what fills a gap
    given: Floats  # (given slots, rows)
    lag_weights: Floats  # (rows, lags + 1), as `set_lag_weights` has them


class Work(NamedTuple):
    """What one block leaves for the next, and scratch. The paths run along the last axis."""

    place: Ints  # the sequence, from -1, and the rows drawn of it
    states: Ints
    ages: Ints
    values: Floats
    memory: Floats
    design: Floats
    locations: Floats  # (predictors, paths)
    shapes: Floats
    noise: Floats  # (coupled, paths)
    trials: Floats
    drivers: Floats  # (1, 1 + transition columns): one path's
    chances: Floats  # (2, states)
    hazards: Floats  # (ages, 1)
    errors: Floats  # (1 + lags, paths): the row's mean, and then the latest errors
    starts: InnerStarts


@subroutine
def _draw_rows(
    generator: np.random.Generator,
    loop: Loop,
    member: Member,
    beginnings: Beginnings,
    block: Block,
    work: Work,
    states: Ints,
    responses: Floats,
) -> int:
    """Into (rows, paths) and (rows, responses, paths).

    Returns how many rows were drawn: it stops at one where some path has no finite response.
    """
    for row in range(len(block.opens)):
        if block.opens[row]:
            _begin(loop, beginnings, work)
        for column in range(len(block.design)):
            fill(work.design[column], block.design[column, row])
        for index in range(len(loop.given)):
            fill(work.values[loop.given[index]], block.given[index, row])
        if not block.opens[row]:
            _feed(loop.fed_late, loop.cubics, work)  # the slots still hold the row before
        _run(loop.code, loop.early, work.values, work.memory, work.place[_AGE])
        _feed(loop.fed, loop.cubics, work)
        for path in range(len(work.states)):
            state = _next_state(generator.random(), member, beginnings, block, work, row, path)
            states[row, path] = work.states[path] = state
        if len(work.noise):
            draw_residuals(generator, member.factors, member.dfs, work.states, work.noise)
        for index in range(len(member.samplers)):
            if not _respond(generator, member, index, block, row, work, responses[row, index]):
                return row
        _observe(loop, responses[row], work)
    return len(block.opens)


draw_block = kernel_with_generator(_draw_rows)


@inlined
def _begin(loop: Loop, beginnings: Beginnings, work: Work) -> None:
    work.place[_SEQUENCE] += 1
    work.place[_AGE] = 0
    for lag in range(1, len(work.errors)):
        copy(work.starts.errors[work.place[_SEQUENCE], lag - 1], work.errors[lag])
    start = beginnings.starts[beginnings.origins[work.place[_SEQUENCE]]]
    for index in range(len(loop.remembering)):
        step = step_at(loop.code, loop.remembering[index])
        for cell in range(step.first_cell, step.end):
            fill(work.memory[cell], start[cell])


@inlined
def _oldest(step: feature_interpreter.Step, age: int) -> int:
    return age % (step.end - step.ring) if step.end - step.ring > 1 else 0


@subroutine
def _run(code: Code, indices: Ints, values: Floats, memory: Floats, age: int) -> None:
    for index in range(len(indices)):
        step = step_at(code, indices[index])
        oldest = _oldest(step, age)
        for path in range(values.shape[1]):
            values[step.slot, path] = feature_interpreter.result(code, step, values, path, memory, path, oldest)


@inlined
def _feed(fed: Ints, cubics: Floats, work: Work) -> None:
    for index in range(len(fed)):
        column, values, level = work.design[fed[index, COLUMN]], work.values[fed[index, SLOT]], fed[index, LEVEL]
        for path in range(len(column)):
            if values[path] == values[path] and level < NUMBER:
                column[path] = _cubic(cubics[NUMBER - 1 - level], values[path])
            elif values[path] == values[path]:
                column[path] = values[path] if level == NUMBER else 1.0 * (values[path] == level)


@subroutine
def _cubic(pieces: Floats, value: float) -> float:
    place = 0
    while place + 1 < len(pieces) and pieces[place + 1, 0] <= value:
        place += 1
    piece, step = pieces[place], max(value - pieces[place, 0], 0.0)
    return float(((piece[1] * step + piece[2]) * step + piece[3]) * step + piece[4])


@inlined
def _linear(coefficients: Floats, offset: float, design: Floats, first_column: int, path: int) -> float:
    value: float = coefficients[0] + offset
    for column in range(1, len(coefficients)):
        value += coefficients[column] * design[first_column + column - 1, path]
    return value


@inlined
def _next_state(
    uniform: float, member: Member, beginnings: Beginnings, block: Block, work: Work, row: int, path: int
) -> int:
    chances, sequence, drivers = work.chances[0], work.place[_SEQUENCE], work.drivers[0]
    if len(chances) == 1:
        return 0
    for column in range(1, len(drivers)):
        drivers[column] = work.design[len(work.design) - len(drivers) + column, path]
    moves = Moves(member.logits, work.drivers, block.lapses[row : row + 1], member.initial)
    if block.opens[row] and len(member.sizes):
        work.ages[path] = work.starts.ages[sequence, path]
        return int(work.starts.states[sequence, path])
    if block.opens[row]:
        origin, is_resumed = beginnings.log_chances[sequence], beginnings.resumed[sequence]
        first_chances(moves, 0, origin, is_resumed, work.chances[1], chances)
    else:
        moves_from(moves, 0, work.states[path], False, chances)
    if not len(member.sizes):
        return chosen_state(chances, uniform)
    state, odds = work.states[path], work.chances[1][:1]
    staying, chances[state], leaving = chances[state], 0.0, LEAST_HAZARD
    for target in range(len(chances)):
        leaving += chances[target]
    odds[0] = math.exp(work.starts.effects[sequence, -1, state, path]) * staying / leaving
    set_hazards(odds, member.sizes[state], member.min_dwell, work.hazards)
    hazard = work.hazards[work.ages[path], 0]
    work.ages[path] = 0 if uniform < hazard else min(work.ages[path] + 1, len(work.hazards) - 1)
    return chosen_state(chances, uniform / hazard * leaving) if uniform < hazard else int(state)


@inlined
def _respond(
    generator: np.random.Generator, member: Member, index: int, block: Block, row: int, work: Work, out: Floats
) -> bool:
    """Whether every path got a finite response."""
    line = member.samplers[index]
    own = ResponseSampler(line[0], line[1], line[2], line[3], line[4], line[5], line[6], line[7])
    trials, weights, errors = block.trials[index, row], block.lag_weights[row], work.errors
    is_sound: bool = trials == trials
    locations, shapes = work.locations[: own.n_predictors], work.shapes[: own.n_shapes]
    for path in range(len(out)):
        state, offset = work.states[path], block.offset[index, row]
        offset += work.starts.effects[work.place[_SEQUENCE], index, state, path] if len(member.sizes) else 0.0
        for predictor in range(len(locations)):
            coefficients = member.emission[state, own.predictor + predictor]
            locations[predictor, path] = _linear(coefficients, offset, work.design, 0, path)
        for shape in range(len(shapes)):
            shapes[shape, path] = member.shapes[index, state, shape]
        if own.varies:
            log_width = _linear(member.dispersion[state, index], 0.0, work.design, member.emission.shape[2] - 1, path)
            least, most = member.log_width_range[index, state, 0], member.log_width_range[index, state, 1]
            shapes[0, path] = math.exp(min(max(log_width, least), most))
            is_sound &= log_width == log_width
        if len(errors) > 1:
            errors[0, path], shapes[0, path] = locations[0, path], shapes[0, path] * math.exp(weights[-1])
            for lag in range(1, len(errors)):
                locations[0, path] += weights[lag - 1] * errors[lag, path]
    if own.conversion != links.NONE:
        links.convert(own.conversion, locations[0], out, 0.0)
    for predictor in range(len(locations)):
        for path in range(len(out)):
            is_sound &= locations[predictor, path] <= member.largest_locations[index]
    if not is_sound:  # a sampler that rejects might never end
        return False
    if own.coupled < 0:
        fill(work.trials, trials)
        draw_responses(generator, own.draw, own.extra_zeros, locations, shapes, work.trials, out)
    for path in range(len(out)):
        if own.coupled >= 0:
            out[path] = locations[0, path] + shapes[0, path] * work.noise[own.coupled, path]
        is_sound &= math.isfinite(out[path])
        for lag in range(len(errors) - 1, 0, -1):
            errors[lag, path] = errors[lag - 1, path] if lag > 1 else out[path] - errors[0, path]
    return is_sound


@inlined
def _recover(loop: Loop, source: Ints, responses: Floats, work: Work) -> None:
    """Undo a response's features to get its raw value."""
    raw, age = work.values[source[_RAW_SLOT]], work.place[_AGE]
    for path in range(len(raw)):
        raw[path] = responses[source[_RESPONSE], path]
    for index in range(source[_FIRST_UNDONE], source[_END_UNDONE]):
        step = step_at(loop.code, loop.undone[index])
        cell = step.ring + _oldest(step, age)
        for path in range(len(raw)):
            if step.kind == feature_interpreter.LOG:
                raw[path] = math.exp(raw[path]) - loop.code[2][step.first_constant]
                continue
            # A sequence with no earlier value has no level; any will do for the returns that follow.
            earlier = 1.0 if math.isnan(work.memory[cell, path]) else work.memory[cell, path]
            is_difference = step.kind == feature_interpreter.DIFFERENCE
            raw[path] = earlier + raw[path] if is_difference else earlier * math.exp(raw[path])


@inlined
def _observe(loop: Loop, responses: Floats, work: Work) -> None:
    """Move the steps on."""
    age = work.place[_AGE]
    for index in range(len(loop.sources)):
        _recover(loop, loop.sources[index], responses, work)
    _run(loop.code, loop.late, work.values, work.memory, age)
    for index in range(len(loop.remembering)):
        step = step_at(loop.code, loop.remembering[index])
        oldest = _oldest(step, age)
        for path in range(len(work.states)):
            feature_interpreter.remember(loop.code, step, work.values, path, work.memory, path, oldest)
    work.place[_AGE] += 1
