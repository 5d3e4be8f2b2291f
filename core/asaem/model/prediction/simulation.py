"""Seeded paths of states and responses, over rows whose responses are not known."""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data import features
from asaem.data.terms import Term
from asaem.errors import InputError
from asaem.families.base import Law
from asaem.model.component import Component, Origins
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


def feedback_terms(reader: Reader) -> list[Term]:
    """The terms computed from earlier responses."""
    reaches = features.reaches(reader.steps)
    terms = (term for term in reader.terms if term not in reader.opening_terms)
    return [term for term in terms if reader.response_sources.intersection(reaches.get(term.name, ()))]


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
        origins, component.drivers(rows), rows.opens, generator.random((len(rows.opens), n_paths))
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
    component, rows, feedback = reader.components[index], reading.rows, _Feedback(reader, reading, n_paths)
    n_rows, each = len(rows.opens), np.ones(n_paths, dtype=bool)
    origins, resumed = component.origins(rows, reading.filtered_before(index))
    states, responses = np.empty((n_rows, n_paths), dtype=np.int64), np.empty((n_rows, n_paths))
    known_drivers, sequence = component.drivers(rows), -1
    certain = np.where(np.eye(component.n_states, dtype=bool), 0.0, -np.inf)
    earlier: dict[str, Floats] = {}
    for row in range(n_rows):
        if rows.opens[row]:
            sequence += 1
            feedback.restart(row)
            start, earlier = Origins(np.tile(origins[sequence], (n_paths, 1)), each & resumed[sequence]), {}
        else:
            start = Origins(certain[states[row - 1]], each)
        own = feedback.covariates(row)
        drivers = np.tile(known_drivers[row], (n_paths, 1))
        for column, name in enumerate(component.columns(TRANSITION), start=1):
            drivers[:, column] = (earlier if component.transition_lag else own).get(name, drivers[:, column])
        drawn = component.sample_states(start, drivers, each, generator.random((n_paths, 1)))
        covariates = {name: values[row] * each for name, values in rows.covariates.items()} | own
        trials, offset = rows.responses.trials[row] * each, rows.responses.offset[row] * each
        states[row], responses[row] = (
            drawn[:, 0],
            _responses(component, covariates, trials, offset, drawn, generator)[:, 0],
        )
        feedback.observe(responses[row])
        earlier = own
    return states, responses


class _Feedback:
    """Each path's recent raw values of the response, and the features that follow from them."""

    def __init__(self, reader: Reader, reading: Reading, n_paths: int) -> None:
        self._reader, self._reading, self._n_paths = reader, reading, n_paths
        self._terms = feedback_terms(reader)
        self._steps = features.needed_steps(reader.steps, [term.name for term in self._terms])
        self._chain = features.needed_steps(reader.steps, [reader.spec.response])
        if any(step.kind not in ("log_return", "difference", "log") for step in self._chain):
            raise InputError("The model's terms use earlier responses, whose raw values cannot be recovered from them.")
        (self._source,) = reader.response_sources
        self._window = np.empty((n_paths, reader.lookback + 1))

    def restart(self, row: int) -> None:
        self._window[:] = self._known(self._source, row)

    def covariates(self, row: int) -> dict[str, Floats]:
        inputs = {name: np.tile(self._known(name, row), self._n_paths) for name in features.raw_inputs(self._steps)}
        values = features.evaluate(self._steps, inputs | {self._source: self._window.ravel()})
        edges = {step.name: step.edges for step in self._steps}
        covariates = {}
        for term in self._terms:
            present = self._at(values[term.name], 0)
            columns = [present]
            if term.levels is not None:
                labels = features.bin_labels(edges[term.name] or [0.0])
                columns = [present == (labels.index(level) if level in labels else -1) for level in term.levels[1:]]
            for name, column in zip(term.column_names, columns, strict=True):
                covariates[name] = np.where(np.isnan(present), self._reading.rows.covariates[name][row], column)
        return covariates

    def observe(self, responses: Floats) -> None:
        """Undo the response's features, last first, to get the raw value."""
        for count in range(len(self._chain), 0, -1):
            step = self._chain[count - 1]
            if step.kind == "log":
                responses = np.exp(responses)
                continue
            inputs = features.evaluate(self._chain[: count - 1], {self._source: self._window.ravel()})[step.columns[0]]
            earlier = self._at(inputs, step.lag or 1)
            # A sequence with no earlier value has no level; any will do for the returns that follow.
            earlier = np.where(np.isnan(earlier), 1.0, earlier)
            responses = earlier * np.exp(responses) if step.kind == "log_return" else earlier + responses
        self._window[:, -1] = responses
        self._window[:, :-1] = self._window[:, 1:]
        self._window[:, -1] = np.nan

    def _known(self, name: str, row: int) -> Floats:
        place = self._reading.places[row]
        return self._reading.padded[name][place - self._reader.lookback : place + 1]

    def _at(self, values: Floats, back: int) -> Floats:
        return values.reshape(self._window.shape)[:, -1 - back]


def _no_draw(reader: Reader, reading: Reading, row: int) -> InputError:
    complaint = "nothing can be drawn: the row lacks its trials, offset or a covariate, or its mean is too extreme."
    return reading.arrangement.table.problem(reader.spec.response, row, complaint)
