"""Paths of a model whose terms are made from their own earlier responses."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data import features
from asaem.data.terms import Term
from asaem.errors import InputError
from asaem.families.base import Family
from asaem.kernels import feedback, links
from asaem.kernels.feedback import Beginnings, Block, Loop, Member, Work
from asaem.model.component import Component
from asaem.model.prediction.inputs import Reader, Reading
from asaem.parts import DISPERSION, EMISSION, TRANSITION

LARGEST_COUNT = 1e14  # of a mean that can be drawn from
_BLOCK_SECONDS = 0.05
_MOST_CELLS = 1 << 22  # that the paths drawn together may hold, and the rows of one block


class Drawn(NamedTuple):
    rows: slice
    paths: slice
    states: Ints  # (rows, paths)
    responses: Floats  # NaN on a row that cannot be drawn


def feedback_terms(reader: Reader) -> list[Term]:
    """The terms computed from earlier responses."""
    reaches = features.reaches(reader.steps)
    terms = (term for term in reader.terms if term not in reader.opening_terms)
    return [term for term in terms if reader.response_sources.intersection(reaches.get(term.name, ()))]


class Feedback:
    """One component's loop. Only the steps that depend on the response run in it; the others are known."""

    def __init__(self, reader: Reader, reading: Reading, index: int) -> None:
        assert reading.computed is not None
        component, self._rows, self._program = reader.components[index], reading.rows, reader.past.program
        self._loop, self._member = _loop(reader, component), _member(component)
        origins = component.origins(reading.rows, reading.filtered_before(index))
        self._beginnings = Beginnings(*origins, *reading.computed.memory)
        self._component, self._values = component, reading.computed.run.values
        layout = self._program.layout
        self._n_columns = sum(len(component.columns(part)) for part in (EMISSION, DISPERSION, TRANSITION))
        self._n_cells = sum(layout[step].end - layout[step].first_cell for step in self._loop.remembering)
        self._n_slots = len(self._loop.early) + len(self._loop.late) + len(self._loop.given)

    @property
    def step_seconds(self) -> float:
        """Roughly what one row of one path costs."""
        steps, member = [self._program.steps[index] for index in (*self._loop.early, *self._loop.late)], self._member
        of_steps = sum(8 + features.n_values_read(step) for step in steps)
        of_law = member.emission[0].size + member.logits[0].size + 10 * (len(member.logits) + member.emission.shape[1])
        opening = (self._n_cells + 10 * member.logits.size) * len(self._beginnings.resumed) / len(self._rows.opens)
        return 1e-9 * float(100 + of_steps + 2 * self._n_columns + of_law + opening)

    def draw(self, generator: np.random.Generator, n_paths: int) -> Iterator[Drawn]:
        """In short blocks, of as many paths as fit in memory together."""
        seconds, (_, drivers, lapses, _) = self.step_seconds, self._component.chain(self._rows)
        most = max(
            min(_MOST_CELLS // (self._n_cells + self._n_slots + self._n_columns), int(_BLOCK_SECONDS / seconds)), 1
        )
        for first in range(0, n_paths, most):
            paths = slice(first, min(first + most, n_paths))
            work = self._work(paths.stop - first)
            length = int(_BLOCK_SECONDS / (seconds * len(work.states)))
            length = max(min(length, _MOST_CELLS // (self._n_slots + self._n_columns)), 1)
            for start in range(0, len(self._rows.opens), length):
                block = self._block(rows := slice(start, start + length), drivers, lapses)
                shape = len(block.opens), len(work.states)
                states, responses = np.zeros(shape, dtype=np.int64), np.empty(shape)
                n_drawn = feedback.draw_block(
                    generator, self._loop, self._member, self._beginnings, block, work, states, responses
                )
                responses[n_drawn:] = np.nan
                yield Drawn(rows, paths, states, responses)

    def _work(self, n_paths: int) -> Work:
        n_states, n_predictors, _ = self._member.emission.shape
        # The lines of the steps that are known are never touched, and so take no memory.
        sizes = (
            self._program.n_slots,
            self._program.n_cells,
            self._n_columns,
            n_predictors,
            self._member.shapes.shape[1],
        )
        values, memory, design, locations, shapes = (np.empty((size, n_paths)) for size in sizes)
        states = np.zeros(n_paths, dtype=np.int64)
        return Work(_ints([-1, 0]), states, values, memory, design, locations, shapes, np.empty((2, n_states)))

    def _block(self, rows: slice, drivers: Floats, lapses: Floats) -> Block:
        known, component = self._rows, self._component
        columns = [known.covariates[name][rows] for name in component.columns(EMISSION) + component.columns(DISPERSION)]
        design = np.ascontiguousarray(np.vstack([*columns, drivers[rows, 1:].T]))
        trials, offset = np.array(known.responses.trials[rows]), np.array(known.responses.offset[rows])
        given = np.ascontiguousarray(self._values[self._loop.given, rows])
        return Block(known.opens[rows], trials, offset, lapses[rows], design, given)


def _loop(reader: Reader, component: Component) -> Loop:
    program, chain = reader.past.program, features.needed_steps(reader.steps, [reader.spec.response])
    if any(step.kind not in ("log_return", "difference", "log") or step.holds for step in chain):
        raise InputError("The model's terms use earlier responses, whose raw values cannot be recovered from them.")
    (source,) = (program.raw_slots[name] for name in reader.response_sources)
    dependent, awaited = {source}, {source}  # slots; the latter need the row's own response
    early: list[int] = []
    late: list[int] = []
    for index, (step, inputs) in enumerate(zip(reader.steps, program.inputs, strict=True)):
        if not dependent.isdisjoint(inputs):
            dependent.add(program.layout[index].slot)
            is_late = not awaited.isdisjoint(inputs) and features.own_reach(step)[0] == 0
            (late if is_late else early).append(index)
            awaited.update([program.layout[index].slot] * is_late)
    remembering = [index for index in early + late if program.layout[index].first_cell < program.layout[index].end]
    undone = [index for index, step in enumerate(reader.steps) if any(step is link for link in chain)][::-1]
    given = {slot for index in early + late for slot in program.inputs[index]} - dependent
    return Loop(
        program.code, _ints(early), _ints(late), _ints(remembering), _ints(undone), source, _ints(given),
        *_fed_columns(reader, component),
    )  # fmt: skip


def _fed_columns(reader: Reader, component: Component) -> tuple[Ints, Ints]:
    """Those that take their own row's value, and those that take the row before."""
    program = reader.past.program
    feeds: dict[str, tuple[int, int]] = {}  # a slot and a level
    for term in feedback_terms(reader):
        labels, levels = program.labels[term.name] or [], [feedback.NUMBER]
        if term.levels is not None:
            levels = [labels.index(level) if level in labels else -1 for level in term.levels[1:]]
        feeds |= {
            name: (program.slots[term.name], level) for name, level in zip(term.column_names, levels, strict=True)
        }
    names = component.columns(EMISSION) + component.columns(DISPERSION) + component.columns(TRANSITION)
    fed = np.array([(column, *feeds[name]) for column, name in enumerate(names) if name in feeds], dtype=np.int64)
    fed = fed.reshape(-1, 3)
    is_late = fed[:, feedback.COLUMN] >= len(names) - component.transition_lag * len(component.columns(TRANSITION))
    return fed[~is_late], fed[is_late]


def _member(component: Component) -> Member:
    family, dispersion, width_range = component.family, np.empty((0, 1, 1)), np.empty((component.n_states, 2))
    if DISPERSION in component.parts:
        dispersion = component.parts[DISPERSION].coefficients
        width_range[:] = np.transpose(component.log_width_range)
    return Member(
        component.parts[EMISSION].coefficients,
        dispersion,
        component.logits,
        component.initial,
        component.shapes,
        width_range,
        links.CONVERSIONS.get((family.links[0], component.link), links.NONE),
        _largest_location(family),
        family.extra_zeros,
        family.draw_address(),
    )


def _largest_location(family: Family) -> float:
    return {"count": math.log(LARGEST_COUNT), "positive": math.log(1e308)}.get(family.support, math.inf)


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)
