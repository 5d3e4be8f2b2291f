"""Draws paths row by row, for a model whose terms are made from the responses drawn so far.

Each path is a lane of the feature steps, and the owner of its own memory.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels import features, links, zeros
from asaem.kernels.callbacks import call_draw
from asaem.kernels.compiler import inlined, kernel_with_generator, subroutine
from asaem.kernels.features import Code, step_at
from asaem.kernels.regression import fill

# Of a term's column: its line in the design, the slot that feeds it, and the level that it indicates there.
COLUMN, SLOT, LEVEL = range(3)
NUMBER = -2  # in place of a level
_SEQUENCE, _AGE = range(2)


class Loop(NamedTuple):
    """The steps that depend on the response, by index, and what they feed."""

    code: Code
    early: Ints  # those whose results come from earlier responses
    late: Ints  # those that need the row's own
    remembering: Ints
    undone: Ints  # those that make the response from its raw column, last first
    source: int  # that column's slot
    given: Ints  # the slots that they read and that no response touches
    fed: Ints  # (columns, fields)
    fed_late: Ints  # the same, for columns that take the row before


class Member(NamedTuple):
    """One model. The design has the columns of its emission, its dispersion and its transition, in that order."""

    emission: Floats  # (states, predictors, 1 + columns)
    dispersion: Floats  # (states, 1, 1 + columns), or with no states
    logits: Floats  # (from, to, 1 + columns)
    initial: Floats
    shapes: Floats  # (states, shapes)
    log_width_range: Floats  # (states, 2)
    conversion: int
    largest_location: float  # that can be drawn from
    extra_zeros: int
    draw: int  # the family's, by address


class Beginnings(NamedTuple):
    """Of each sequence, as `filter_states` and `run_steps` take them."""

    log_chances: Floats
    resumed: Bools
    starts: Floats
    origins: Ints


class Block(NamedTuple):
    """What is known of some rows."""

    opens: Bools
    trials: Floats
    offset: Floats
    lapses: Floats  # empty unless the chain decays
    design: Floats  # (columns, rows). In a fed column, what fills a gap
    given: Floats  # (given slots, rows)


class Work(NamedTuple):
    """What one block leaves for the next, and scratch. The paths run along the last axis."""

    place: Ints  # the sequence, from -1, and the rows drawn of it
    states: Ints
    values: Floats
    memory: Floats
    design: Floats
    locations: Floats  # (predictors, paths)
    shapes: Floats
    chances: Floats  # (2, states)


@kernel_with_generator
def draw_block(
    generator: np.random.Generator,
    loop: Loop,
    member: Member,
    beginnings: Beginnings,
    block: Block,
    work: Work,
    states: Ints,
    responses: Floats,
) -> int:
    """Into (rows, paths). Returns how many rows were drawn: it stops at one where some path has no finite response."""
    return _draw_rows(generator, loop, member, beginnings, block, work, states, responses)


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
    for row in range(len(block.opens)):
        if block.opens[row]:
            _begin(loop, beginnings, work)
        for column in range(len(block.design)):
            fill(work.design[column], block.design[column, row])
        for index in range(len(loop.given)):
            fill(work.values[loop.given[index]], block.given[index, row])
        if not block.opens[row]:
            _feed(loop.fed_late, work)  # the slots still hold the row before
        _run(loop.code, loop.early, work.values, work.memory, work.place[_AGE])
        _feed(loop.fed, work)
        for path in range(len(work.states)):
            states[row, path] = work.states[path] = _state(
                generator.random(), member, beginnings, block, work, row, path
            )
        if not _respond(generator, member, block.trials[row], block.offset[row], work, responses[row]):
            return row
        _observe(loop, responses[row], work)
    return len(block.opens)


@inlined
def _begin(loop: Loop, beginnings: Beginnings, work: Work) -> None:
    work.place[_SEQUENCE] += 1
    work.place[_AGE] = 0
    start = beginnings.starts[beginnings.origins[work.place[_SEQUENCE]]]
    for index in range(len(loop.remembering)):
        step = step_at(loop.code, loop.remembering[index])
        for cell in range(step.first_cell, step.end):
            fill(work.memory[cell], start[cell])


@inlined
def _oldest(step: features.Step, age: int) -> int:
    return age % (step.end - step.ring) if step.end - step.ring > 1 else 0


@subroutine
def _run(code: Code, indices: Ints, values: Floats, memory: Floats, age: int) -> None:
    for index in range(len(indices)):
        step = step_at(code, indices[index])
        oldest = _oldest(step, age)
        for path in range(values.shape[1]):
            values[step.slot, path] = features.result(code, step, values, path, memory, path, oldest)


@inlined
def _feed(fed: Ints, work: Work) -> None:
    for index in range(len(fed)):
        column, values, level = work.design[fed[index, COLUMN]], work.values[fed[index, SLOT]], fed[index, LEVEL]
        for path in range(len(column)):
            if values[path] == values[path]:
                column[path] = values[path] if level == NUMBER else 1.0 * (values[path] == level)


@inlined
def _linear(coefficients: Floats, offset: float, design: Floats, first_column: int, path: int) -> float:
    value: float = coefficients[0] + offset
    for column in range(1, len(coefficients)):
        value += coefficients[column] * design[first_column + column - 1, path]
    return value


@inlined
def _state(
    uniform: float, member: Member, beginnings: Beginnings, block: Block, work: Work, row: int, path: int
) -> int:
    chances, sequence = work.chances[0], work.place[_SEQUENCE]
    if len(chances) == 1:
        return 0
    fill(chances, 0.0)
    is_first, lapse = block.opens[row], block.lapses[row] if len(block.lapses) else 0.0
    for source in range(len(chances)) if is_first else range(work.states[path], work.states[path] + 1):
        share = math.exp(beginnings.log_chances[sequence, source]) if is_first else 1.0
        if is_first and not beginnings.resumed[sequence]:
            chances[source] = share
        else:
            _add_moves(member, source, share, lapse, work, path)
    chosen, below = 0, 0.0
    for state in range(len(chances)):
        if chances[state] > 0.0:  # so that rounding cannot end on a forbidden move
            chosen, below = state, below + chances[state]
            if below > uniform:
                break
    return chosen


@inlined
def _add_moves(member: Member, source: int, share: float, lapse: float, work: Work, path: int) -> None:
    chances, odds = work.chances[0], work.chances[1]
    first_column, peak, mass = len(work.design) + 1 - member.logits.shape[2], -math.inf, 0.0
    for target in range(len(odds)):
        odds[target] = _linear(member.logits[source, target], 0.0, work.design, first_column, path)
        peak = max(peak, odds[target])
    for target in range(len(odds)):
        odds[target] = math.exp(odds[target] - peak)
        mass += odds[target]
    forgotten = -math.expm1(-lapse) if lapse > 0.0 else 0.0
    for target in range(len(odds)):
        chances[target] += share * ((1.0 - forgotten) * odds[target] / mass + forgotten * member.initial[target])


@inlined
def _respond(
    generator: np.random.Generator, member: Member, trials: float, offset: float, work: Work, out: Floats
) -> bool:
    """Whether every path got a finite response."""
    is_sound = trials == trials
    for path in range(len(out)):
        state = work.states[path]
        for predictor in range(len(work.locations)):
            work.locations[predictor, path] = _linear(member.emission[state, predictor], offset, work.design, 0, path)
        for shape in range(len(work.shapes)):
            work.shapes[shape, path] = member.shapes[state, shape]
        if len(member.dispersion):
            log_width = _linear(member.dispersion[state, 0], 0.0, work.design, member.emission.shape[2] - 1, path)
            least, most = member.log_width_range[state, 0], member.log_width_range[state, 1]
            work.shapes[0, path] = math.exp(min(max(log_width, least), most))
            is_sound &= log_width == log_width
    if member.conversion != links.NONE:
        links.convert(member.conversion, work.locations[0], out, 0.0)
    for predictor in range(len(work.locations)):
        for path in range(len(out)):
            is_sound &= work.locations[predictor, path] <= member.largest_location
    if not is_sound:  # a sampler that rejects might never end
        return False
    call_draw(member.draw, generator, work.locations, work.shapes, trials, out)
    for path in range(len(out)):
        if member.extra_zeros != zeros.NONE and generator.random() < work.shapes[-1, path]:
            out[path] = 0.0
        is_sound &= math.isfinite(out[path])
    return is_sound


@inlined
def _observe(loop: Loop, responses: Floats, work: Work) -> None:
    """Undo the response's features to get the raw value, and move the steps on."""
    raw, age = work.values[loop.source], work.place[_AGE]
    for path in range(len(raw)):
        raw[path] = responses[path]
    for index in range(len(loop.undone)):
        step = step_at(loop.code, loop.undone[index])
        cell = step.ring + _oldest(step, age)
        for path in range(len(raw)):
            if step.kind == features.LOG:
                raw[path] = math.exp(raw[path]) - loop.code[2][step.first_constant]
                continue
            # A sequence with no earlier value has no level; any will do for the returns that follow.
            earlier = 1.0 if math.isnan(work.memory[cell, path]) else work.memory[cell, path]
            raw[path] = earlier + raw[path] if step.kind == features.DIFFERENCE else earlier * math.exp(raw[path])
    _run(loop.code, loop.late, work.values, work.memory, age)
    for index in range(len(loop.remembering)):
        step = step_at(loop.code, loop.remembering[index])
        oldest = _oldest(step, age)
        for path in range(len(raw)):
            features.remember(loop.code, step, work.values, path, work.memory, path, oldest)
    work.place[_AGE] += 1
