"""Seeded paths of states and responses, over rows whose responses are not known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.chain.trellis import Trellis
from asaem.errors import InputError, TooLargeError, field_error
from asaem.families.base import Law
from asaem.halting import report_progress
from asaem.hmm.component import Component
from asaem.prediction.feedback import Drawn, Feedback, feedback_terms
from asaem.prediction.row_reader import Reading, RowReader

MOST_CELLS = 20_000_000
_MOST_SECONDS = 60  # as estimated
_MOST_CHARACTERS = 200_000_000  # NumPy gives each drawn level the room of the longest
_CELLS_AT_ONCE = 2_000_000


class Paths(NamedTuple):
    states: Ints  # (rows, paths)
    responses: Floats  # (responses, rows, paths)
    components: Ints  # (paths,): which of an average's models each follows


def simulate_paths(reader: RowReader, reading: Reading, n_paths: int, seed: int) -> Paths:
    n_rows = len(reading.rows.opens)
    labels = [level for levels in reader.levels for level in levels or ["0"]]
    most, n_responses = min(MOST_CELLS, _MOST_CHARACTERS // max(map(len, labels))), len(reader.levels)
    if not 1 <= n_paths <= most // (n_rows * n_responses):
        raise field_error("paths", f"give at least 1, and at most {most:,} values in all.")
    generator = np.random.default_rng(seed)
    chosen = generator.choice(len(reader.components), n_paths, p=[one.weight for one in reader.components])
    paths = Paths(np.empty((n_rows, n_paths), dtype=np.int64), np.empty((n_responses, n_rows, n_paths)), chosen)
    feeds_back, n_drawn = bool(feedback_terms(reader)), 0
    for index in np.flatnonzero(np.bincount(chosen)).tolist():
        own = np.flatnonzero(chosen == index)
        if feeds_back or not reader.components[index].is_plain:
            blocks = _affordable(Feedback(reader, reading, index), paths).draw(generator, len(own))
        else:
            blocks = _draw(reader, reading, index, len(own), generator)
        for rows, some, states, responses in blocks:
            if not np.isfinite(responses).all():
                row, place = np.argwhere(~np.isfinite(responses).all(axis=2).T)[0].tolist()
                raise _no_draw(reader.spec.response_names[place], reading, rows.start + row)
            places = own[some] if len(own) < n_paths else some
            paths.states[rows, places], paths.responses[:, rows, places] = states, responses
            n_drawn += responses.size
            report_progress(n_drawn / paths.responses.size)
    return paths


def _affordable(feedback: Feedback, paths: Paths) -> Feedback:
    if paths.states.size > (most := int(_MOST_SECONDS / feedback.step_seconds)):
        raise TooLargeError(
            f"paths: this model's paths are computed row by row, so it draws at most {most:,} "
            "values in all. Ask for fewer paths or rows.",
            field="paths",
        )
    return feedback


def _draw(
    reader: RowReader, reading: Reading, index: int, n_paths: int, generator: np.random.Generator
) -> Iterator[Drawn]:
    component, rows = reader.components[index], reading.rows
    trellis, n_rows = Trellis(component.chain, rows, reading.filtered_before(index)), len(rows.opens)
    states = trellis.sample(generator.random((n_rows, n_paths)))
    width = _CELLS_AT_ONCE * component.n_states // component.n_predictors
    length = max(width // max(n_paths, component.n_states), 1)
    for start in range(0, n_rows, length):
        some = slice(start, start + length)
        covariates = {name: values[some] for name, values in rows.covariates.items()}
        by_place = zip(component.margins, rows.responses, strict=True)
        laws = [margin.law(covariates, own.trials[some], own.offset[some]) for margin, own in by_place]
        for first in range(0, n_paths, width):
            own = states[some, first : first + width]
            yield Drawn(some, slice(first, first + width), own, _responses(component, laws, own, generator))


def _no_draw(response: str, reading: Reading, row: int) -> InputError:
    complaint = "nothing can be drawn: the row lacks its trials, offset or a covariate, or its mean is too extreme."
    return reading.arrangement.table.problem(response, row, complaint)


def _responses(component: Component, laws: list[Law], states: Ints, generator: np.random.Generator) -> Floats:
    """NaN on a row that lacks an input, or whose mean is beyond what can be drawn."""
    drawn, coupling = np.full((len(laws), *states.shape), np.nan), component.coupling
    noises = dict(zip(coupling.members, coupling.noise(generator, states.ravel()), strict=True)) if coupling else {}
    for place, (margin, law) in enumerate(zip(component.margins, laws, strict=True)):
        locations: Floats = law.location.reshape(len(states), margin.n_states, -1)
        shapes: Floats = np.empty((*locations.shape[:2], len(law.shapes)))
        for index, shape in enumerate(law.shapes):
            shapes[:, :, index] = shape
        is_usable = (locations <= margin.family.support.largest_location).all(axis=(1, 2))
        rows = np.flatnonzero(is_usable & ~np.isnan(shapes.sum(axis=(1, 2)) + law.trials[:, 0]))
        if len(rows) < len(states):
            drawn[place, rows] = 0.0  # the paths are refused, so only the gaps matter
            continue
        in_states = (one[rows[:, None], states].reshape(states.size, one.shape[2]).T for one in (locations, shapes))
        locations, shapes = in_states
        if place in noises:
            values = locations[0] + shapes[0] * noises[place]
        else:
            values = margin.family.sample(generator, locations, shapes, law.trials.repeat(states.shape[1]))
        drawn[place] = values.reshape(states.shape)
    return drawn
