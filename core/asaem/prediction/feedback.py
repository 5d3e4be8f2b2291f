"""Paths of a model that has inner states, or terms that are made from the paths' own earlier responses."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.chain.trellis import Trellis
from asaem.data.lags import Lags
from asaem.errors import InputError
from asaem.hmm.component import Component
from asaem.kernels import feedback_paths, links
from asaem.kernels.feedback_paths import Beginnings, Block, Loop, Member, ResponseSampler, Work
from asaem.parts import DISPERSION, EMISSION, TRANSITION
from asaem.prediction.inner_starts import NO_STARTS, InnerStarter
from asaem.prediction.row_reader import Reading, RowReader
from asaem.terms import feature_steps
from asaem.terms.curves import Spline
from asaem.terms.linear import on_columns
from asaem.terms.term import Factor, Term

_BLOCK_SECONDS = 0.05
_MOST_CELLS = 1 << 22  # that the paths drawn together may hold, and the rows of one block


class Drawn(NamedTuple):
    rows: slice
    paths: slice
    states: Ints  # (rows, paths)
    responses: Floats  # (responses, rows, paths); NaN on a row that cannot be drawn


def feedback_terms(reader: RowReader) -> list[Term]:
    """The terms computed from earlier responses."""
    reaches = feature_steps.reaches(reader.steps)
    terms = (term for term in reader.terms if term not in reader.opening_terms)
    return [term for term in terms if reader.response_sources.intersection(reaches.get(term.name, ()))]


class Feedback:
    """One component's loop. Only the steps that depend on the response run in it; the others are known."""

    def __init__(self, reader: RowReader, reading: Reading, index: int) -> None:
        component, self._rows, self._program = reader.components[index], reading.rows, reader.memory.program
        self._loop, self._member = _loop(reader, component), _member(component)
        trellis = Trellis(component.chain, reading.rows, reading.filtered_before(index))
        self._starter = None if component.is_plain else InnerStarter(component, reading, index)
        every_row, lags = np.ones_like(self._rows.opens), component.autoregression
        self._lag_weights = lags.weights(Lags(every_row, self._rows.opens, lags.order, self._rows.earlier_lags))
        self._moves = trellis.moves
        memory = reading.computed.memory if reading.computed else self._program.no_memory(len(trellis.resumed))
        self._beginnings, self._component = Beginnings(trellis.origins, trellis.resumed, *memory), component
        self._values = reading.computed.run.values if reading.computed else np.empty((0, len(every_row)))
        layout = self._program.layout
        self._n_columns = sum(len(component.columns(part)) for part in (EMISSION, DISPERSION, TRANSITION))
        self._n_cells = sum(layout[step].end - layout[step].first_cell for step in self._loop.remembering)
        self._n_slots = len(self._loop.early) + len(self._loop.late) + len(self._loop.given)

    @property
    def step_seconds(self) -> float:
        """Roughly what one row of one path costs."""
        steps, member = [self._program.steps[index] for index in (*self._loop.early, *self._loop.late)], self._member
        of_steps = sum(8 + feature_steps.n_values_read(step) for step in steps)
        of_law = member.emission[0].size + member.logits[0].size + 10 * (len(member.logits) + member.emission.shape[1])
        of_law += member.factors[0].size + 60 * (len(member.samplers) - 1) + 5 * self._component.chain.dwell.n_ages
        opening = (self._n_cells + 10 * member.logits.size) * len(self._beginnings.resumed) / len(self._rows.opens)
        return 1e-9 * float(100 + of_steps + 2 * self._n_columns + of_law + opening)

    def draw(self, generator: np.random.Generator, n_paths: int) -> Iterator[Drawn]:
        """In short blocks, of as many paths as fit in memory together."""
        seconds, n_each = self.step_seconds, self._n_cells + self._n_slots + self._n_columns
        n_each += self._starter.n_cells if self._starter else 0
        most = max(min(_MOST_CELLS // n_each, int(_BLOCK_SECONDS / seconds)), 1)
        for first in range(0, n_paths, most):
            paths = slice(first, min(first + most, n_paths))
            work = self._work(generator, paths.stop - first)
            length = int(_BLOCK_SECONDS / (seconds * len(work.states)))
            length = max(min(length, _MOST_CELLS // max(self._n_slots + self._n_columns, 1)), 1)
            for start in range(0, len(self._rows.opens), length):
                block = self._block(rows := slice(start, start + length))
                states = np.zeros((len(block.opens), len(work.states)), dtype=np.int64)
                responses = np.zeros((len(states), len(block.trials), len(work.states)))
                n_drawn = feedback_paths.draw_block(
                    generator, self._loop, self._member, self._beginnings, block, work, states, responses
                )
                responses[n_drawn:] = np.nan
                yield Drawn(rows, paths, states, responses.swapaxes(0, 1))

    def _work(self, generator: np.random.Generator, n_paths: int) -> Work:
        member, program, (n_states, _, n_drivers) = self._member, self._program, self._member.logits.shape
        states, ages = np.zeros((2, n_paths), dtype=np.int64)
        # The lines of the steps that are known are never touched, and so take no memory.
        sizes = program.n_slots, program.n_cells, self._n_columns, member.emission.shape[1]
        values, memory, design, locations = (np.empty((size, n_paths)) for size in sizes)
        shapes, noise = np.empty((member.shapes.shape[2], n_paths)), np.empty((member.factors.shape[1], n_paths))
        scratch = np.empty(n_paths), np.ones((1, n_drivers)), np.empty((2, n_states))
        hazards = np.zeros((self._component.chain.dwell.n_ages, 1))
        errors = np.empty((self._lag_weights.shape[1], n_paths))
        inner = hazards, errors, self._starter.draw(generator, n_paths) if self._starter else NO_STARTS
        return Work(_ints([-1, 0]), states, ages, values, memory, design, locations, shapes, noise, *scratch, *inner)

    def _block(self, rows: slice) -> Block:
        known, component = self._rows, self._component
        columns = [known.covariates[name][rows] for name in component.columns(EMISSION) + component.columns(DISPERSION)]
        design = np.ascontiguousarray(np.vstack([*columns, self._moves.covariates[rows, 1:].T]))
        by_response = zip(component.margins, known.responses, strict=True)
        trials = np.array([margin.family.kernel_trials(own.trials[rows]) for margin, own in by_response])
        offset = np.array([own.offset[rows] for own in known.responses])
        given = np.ascontiguousarray(self._values[self._loop.given, rows])
        return Block(
            known.opens[rows], trials, offset, self._moves.lapses[rows], design, given, self._lag_weights[rows]
        )


def _sources(reader: RowReader) -> tuple[Ints, Ints]:
    """The `undone` and `sources` of a `Loop`."""
    reaches, undone, sources = feature_steps.reaches(reader.steps), list[int](), list[tuple[int, ...]]()
    read = {raw for term in feedback_terms(reader) for raw in reaches[term.name]}
    for place, (name, levels) in enumerate(zip(reader.spec.response_names, reader.levels, strict=True)):
        if read.isdisjoint(raws := feature_steps.response_sources(reader.steps, name)):
            continue
        chain, slot = feature_steps.needed_steps(reader.steps, [name]), reader.memory.program.raw_slots[min(raws)]
        is_numbered = levels is None or levels == list(map(str, range(len(levels))))  # a level is drawn as its place
        is_second = any(slot == other[1] for other in sources)
        is_undone = all(step.kind in ("log_return", "difference", "log") and not step.holds for step in chain)
        if is_second or not is_numbered or not is_undone:
            raise InputError("The model's terms use earlier responses, whose raw values cannot be recovered from them.")
        first = len(undone)
        undone += [index for index, step in enumerate(reader.steps) if any(step is link for link in chain)][::-1]
        sources.append((place, slot, first, len(undone)))
    return _ints(undone), np.array(sources, dtype=np.int64).reshape(-1, 4)


def _loop(reader: RowReader, component: Component) -> Loop:
    program, (undone, sources) = reader.memory.program, _sources(reader)
    dependent = set(sources[:, 1].tolist())  # slots
    awaited = set(dependent)  # those that need the row's own responses
    early: list[int] = []
    late: list[int] = []
    for index, (step, inputs) in enumerate(zip(reader.steps, program.inputs, strict=True)):
        if not dependent.isdisjoint(inputs):
            dependent.add(program.layout[index].slot)
            is_late = not awaited.isdisjoint(inputs) and feature_steps.own_reach(step)[0] == 0
            (late if is_late else early).append(index)
            awaited.update([program.layout[index].slot] * is_late)
    remembering = [index for index in early + late if program.layout[index].first_cell < program.layout[index].end]
    given = {slot for index in early + late for slot in program.inputs[index]} - dependent
    return Loop(
        program.code, _ints(early), _ints(late), _ints(remembering), undone, sources, _ints(given),
        *_fed_columns(reader, component),
    )  # fmt: skip


def _fed_columns(reader: RowReader, component: Component) -> tuple[Ints, Ints, Floats]:
    """Those that take their own row's value, those that take the row before, and the curves among them."""
    program, cubics = reader.memory.program, list[Floats]()
    feeds: dict[str, tuple[int, int]] = {}  # a slot and a level
    for term in feedback_terms(reader):
        labels, levels = program.labels[term.name] or [], [feedback_paths.NUMBER]
        if isinstance(term, Factor):
            levels = [labels.index(level) if level in labels else -1 for level in term.levels[1:]]
        elif isinstance(term, Spline):
            levels = [feedback_paths.NUMBER - 1 - len(cubics) - column for column in range(len(term.column_names))]
            cubics += list(term.cubics())
        slot = program.slots[term.name]
        feeds |= {name: (slot, level) for name, level in zip(term.column_names, levels, strict=True)}
    names = component.columns(EMISSION) + component.columns(DISPERSION) + component.columns(TRANSITION)
    fed = np.array([(column, *feeds[name]) for column, name in enumerate(names) if name in feeds], dtype=np.int64)
    fed = fed.reshape(-1, 3)
    is_late = fed[:, feedback_paths.COLUMN] >= len(names) - component.chain.lag * len(component.columns(TRANSITION))
    padded = np.full((len(cubics), max(map(len, cubics), default=0), 5), np.inf)
    for own, pieces in zip(padded, cubics, strict=True):
        own[: len(pieces)] = pieces
    return fed[~is_late], fed[is_late], padded


def _member(component: Component) -> Member:
    margins, coupling, n_states = component.margins, component.coupling, component.n_states
    dwell = component.chain.dwell
    emission = [on_columns(margin.parts[EMISSION], component.columns(EMISSION)) for margin in margins]
    dispersion = np.zeros((n_states, len(margins), 1 + len(component.columns(DISPERSION))))
    shapes = np.ones((len(margins), n_states, max(margin.shapes.shape[1] for margin in margins)))
    width_ranges, samplers = np.zeros((len(margins), n_states, 2)), []
    for place, margin in enumerate(margins):
        family, varies = margin.family, DISPERSION in margin.parts
        shapes[place, :, : len(family.shapes)] = margin.shapes
        if varies:
            dispersion[:, place] = on_columns(margin.parts[DISPERSION], component.columns(DISPERSION))[:, 0]
            width_ranges[place] = np.transpose(margin.log_width_range)
        sampler = ResponseSampler(
            draw=family.draw_address(),
            conversion=links.CONVERSIONS.get((family.links[0], margin.link), links.NONE),
            extra_zeros=family.extra_zeros,
            varies=varies,
            coupled=coupling.members.index(place) if coupling and place in coupling.members else -1,
            predictor=sum(earlier.n_predictors for earlier in margins[:place]),
            n_predictors=margin.n_predictors,
            n_shapes=len(family.shapes),
        )
        samplers.append(sampler)
    return Member(
        np.concatenate(emission, axis=1),
        dispersion,
        component.chain.transition.coefficients,
        component.chain.initial,
        dwell.least,
        np.ones(0 if component.is_plain else n_states) if dwell.sizes is None else dwell.sizes,
        np.array(samplers),
        shapes,
        width_ranges,
        np.array([margin.family.support.largest_location for margin in margins]),
        coupling.factors if coupling else np.empty((n_states, 0, 0)),
        np.array(coupling.dfs) if coupling else np.empty(0),
    )


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)
