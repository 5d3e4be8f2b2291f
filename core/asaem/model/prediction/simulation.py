"""Seeded paths of states and responses, over rows whose responses are not known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.errors import InputError
from asaem.families.base import Family, Law
from asaem.files.options import TooLargeError
from asaem.halting import report_progress
from asaem.model.prediction.feedback import LARGEST_COUNT, Drawn, Feedback, feedback_terms
from asaem.model.prediction.inputs import Reader, Reading

MOST_CELLS = 20_000_000
_MOST_SECONDS = 60  # as estimated
_MOST_CHARACTERS = 200_000_000  # NumPy gives each drawn level the room of the longest
_CELLS_AT_ONCE = 2_000_000


class Paths(NamedTuple):
    states: Ints  # (rows, paths)
    responses: Floats  # (rows, paths)
    components: Ints  # (paths,): which of an average's models each follows


def seeded(seed: int) -> np.random.Generator:
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError("seed: give a whole number from 0.", field="seed")
    return np.random.default_rng(seed)


def simulate_paths(reader: Reader, reading: Reading, n_paths: int, seed: int) -> Paths:
    n_rows = len(reading.rows.opens)
    most = min(MOST_CELLS, _MOST_CHARACTERS // max(map(len, ["0", *(reader.response_levels or ())])))
    if not 1 <= n_paths <= most // n_rows:
        raise InputError(f"paths: give at least 1, and at most {most:,} values in all.", field="paths")
    generator = seeded(seed)
    chosen = generator.choice(len(reader.components), n_paths, p=[one.weight for one in reader.components])
    paths = Paths(np.empty((n_rows, n_paths), dtype=np.int64), np.empty((n_rows, n_paths)), chosen)
    feeds_back, n_drawn = bool(feedback_terms(reader)), 0
    for index in np.flatnonzero(np.bincount(chosen)).tolist():
        own = np.flatnonzero(chosen == index)
        if feeds_back:
            blocks = _affordable(Feedback(reader, reading, index), paths).draw(generator, len(own))
        else:
            blocks = _draw(reader, reading, index, len(own), generator)
        for rows, some, states, responses in blocks:
            if not np.isfinite(responses).all():
                raise _no_draw(reader, reading, rows.start + int((~np.isfinite(responses)).any(axis=1).argmax()))
            places = own[some] if len(own) < n_paths else some
            paths.states[rows, places], paths.responses[rows, places] = states, responses
            n_drawn += responses.size
            report_progress(n_drawn / paths.responses.size)
    return paths


def _affordable(feedback: Feedback, paths: Paths) -> Feedback:
    if paths.responses.size > (most := int(_MOST_SECONDS / feedback.step_seconds)):
        raise TooLargeError(
            f"paths: this model's features are computed anew for each row of each path, so it draws at most {most:,} "
            "values in all. Ask for fewer paths or rows.",
            field="paths",
        )
    return feedback


def _draw(
    reader: Reader, reading: Reading, index: int, n_paths: int, generator: np.random.Generator
) -> Iterator[Drawn]:
    component, rows = reader.components[index], reading.rows
    origins, n_rows = component.origins(rows, reading.filtered_before(index)), len(rows.opens)
    states = component.sample_states(origins, component.chain(rows), rows.opens, generator.random((n_rows, n_paths)))
    width = _CELLS_AT_ONCE * component.n_states // component.n_predictors
    length = max(width // max(n_paths, component.n_states), 1)
    for start in range(0, n_rows, length):
        some = slice(start, start + length)
        covariates = {name: values[some] for name, values in rows.covariates.items()}
        law = component.law(covariates, rows.responses.trials[some], rows.responses.offset[some])
        for first in range(0, n_paths, width):
            own = states[some, first : first + width]
            yield Drawn(some, slice(first, first + width), own, _responses(component.family, law, own, generator))


def _responses(family: Family, law: Law, states: Ints, generator: np.random.Generator) -> Floats:
    """NaN on a row that lacks an input, or whose mean is beyond what can be drawn."""
    usable = (family.mean(law) < (np.inf if family.is_continuous else LARGEST_COUNT)).all(axis=1)
    if law.shapes and law.shapes[0].ndim > 1:
        usable &= ~np.isnan(law.shapes[0]).any(axis=1)
    rows = np.flatnonzero(usable)[:, None]
    picked = states[usable]
    shapes = tuple(shape[rows, picked] if shape.ndim > 1 else shape[picked] for shape in law.shapes)
    responses = np.full(states.shape, np.nan)
    responses[usable] = family.sample(generator, Law(law.location[rows, picked], shapes, law.trials[usable]))
    return responses


def _no_draw(reader: Reader, reading: Reading, row: int) -> InputError:
    complaint = "nothing can be drawn: the row lacks its trials, offset or a covariate, or its mean is too extreme."
    return reading.arrangement.table.problem(reader.spec.response, row, complaint)
