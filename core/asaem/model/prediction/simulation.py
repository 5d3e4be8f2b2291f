"""Seeded paths of states and responses, over rows whose responses are not known."""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.errors import InputError
from asaem.families.base import Law
from asaem.model.component import Component, Origins
from asaem.model.prediction.feedback import Feedback, feedback_terms
from asaem.model.prediction.inputs import Reader, Reading
from asaem.parts import TRANSITION

MOST_CELLS = 20_000_000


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
    if not 1 <= n_paths <= MOST_CELLS // max(n_rows, reader.lookback + 1):
        raise InputError(f"paths: give at least 1, and at most {MOST_CELLS:,} values in all.", field="paths")
    generator = seeded(seed)
    chosen = generator.choice(len(reader.components), n_paths, p=[one.weight for one in reader.components])
    paths = Paths(np.empty((n_rows, n_paths), dtype=np.int64), np.empty((n_rows, n_paths)), chosen)
    draw = _draw_with_feedback if feedback_terms(reader) else _draw
    for index in np.unique(chosen).tolist():
        own = chosen == index
        paths.states[:, own], paths.responses[:, own] = draw(reader, reading, index, int(own.sum()), generator)
    if not np.isfinite(paths.responses).all():
        raise _no_draw(reader, reading, int((~np.isfinite(paths.responses)).any(axis=1).argmax()))
    return paths


def _draw(
    reader: Reader, reading: Reading, index: int, n_paths: int, generator: np.random.Generator
) -> tuple[Ints, Floats]:
    component, rows = reader.components[index], reading.rows
    origins = component.origins(rows, reading.filtered_before(index))
    states = component.sample_states(
        origins, component.chain(rows), rows.opens, generator.random((len(rows.opens), n_paths))
    )
    return states, _responses(
        component, rows.covariates, rows.responses.trials, rows.responses.offset, states, generator
    )


def _responses(
    component: Component,
    covariates: dict[str, Floats],
    trials: Floats,
    offset: Floats,
    states: Ints,
    generator: np.random.Generator,
) -> Floats:
    """NaN on a row that lacks an input, or whose mean is beyond what can be drawn."""
    law = component.law(covariates, trials, offset)
    usable = (component.family.mean(law) < (np.inf if component.family.is_continuous else 1e14)).all(axis=1)
    if law.shapes and law.shapes[0].ndim > 1:
        usable &= ~np.isnan(law.shapes[0]).any(axis=1)
    rows = np.flatnonzero(usable)[:, None]
    picked = states[usable]
    shapes = tuple(shape[rows, picked] if shape.ndim > 1 else shape[picked] for shape in law.shapes)
    drawn = Law(law.location[rows, picked], shapes, trials[rows])
    responses = np.full(states.shape, np.nan)
    responses[usable] = component.family.sample(generator, drawn)
    return responses


def _draw_with_feedback(
    reader: Reader, reading: Reading, index: int, n_paths: int, generator: np.random.Generator
) -> tuple[Ints, Floats]:
    """Row by row, with each path as a sequence of its own, since each has its own past."""
    component, rows, feedback = reader.components[index], reading.rows, Feedback(reader, reading, n_paths)
    n_rows, each = len(rows.opens), np.ones(n_paths, dtype=bool)
    origins, resumed = component.origins(rows, reading.filtered_before(index))
    states, responses = np.empty((n_rows, n_paths), dtype=np.int64), np.empty((n_rows, n_paths))
    (logits, known_drivers, lapses, initial), sequence = component.chain(rows), -1
    certain = np.where(np.eye(component.n_states, dtype=bool), 0.0, -np.inf)
    earlier: dict[str, Floats] = {}
    for row in range(n_rows):
        if rows.opens[row]:
            sequence += 1
            feedback.restart(sequence)
            start, earlier = Origins(np.tile(origins[sequence], (n_paths, 1)), each & resumed[sequence]), {}
        else:
            start = Origins(certain[states[row - 1]], each)
        own = feedback.covariates(row)
        drivers = np.tile(known_drivers[row], (n_paths, 1))
        for column, name in enumerate(component.columns(TRANSITION), start=1):
            drivers[:, column] = (earlier if component.transition_lag else own).get(name, drivers[:, column])
        chain = logits, drivers, lapses[row : row + 1].repeat(n_paths), initial
        drawn = component.sample_states(start, chain, each, generator.random((n_paths, 1)))
        covariates = {name: values[row] * each for name, values in rows.covariates.items()} | own
        trials, offset = rows.responses.trials[row] * each, rows.responses.offset[row] * each
        states[row], responses[row] = (
            drawn[:, 0],
            _responses(component, covariates, trials, offset, drawn, generator)[:, 0],
        )
        feedback.observe(row, responses[row])
        earlier = own
    return states, responses


def _no_draw(reader: Reader, reading: Reading, row: int) -> InputError:
    complaint = "nothing can be drawn: the row lacks its trials, offset or a covariate, or its mean is too extreme."
    return reading.arrangement.table.problem(reader.spec.response, row, complaint)
