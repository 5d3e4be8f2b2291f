"""The terms that simulated paths make from their own earlier responses."""

import numpy as np

from asaem.arrays import Floats
from asaem.data import features
from asaem.data.program import Sequences, compute, level_labels
from asaem.data.terms import Term
from asaem.errors import InputError
from asaem.model.prediction.inputs import Reader, Reading


def feedback_terms(reader: Reader) -> list[Term]:
    """The terms computed from earlier responses."""
    reaches = features.reaches(reader.steps)
    terms = (term for term in reader.terms if term not in reader.opening_terms)
    return [term for term in terms if reader.response_sources.intersection(reaches.get(term.name, ()))]


class Feedback:
    """Each path is a sequence of its own to the steps that depend on the response. The other steps are known."""

    def __init__(self, reader: Reader, reading: Reading, n_paths: int) -> None:
        assert reading.computed is not None
        self._steps, self._reading, self._paths = reader.steps, reading, Sequences(np.ones(n_paths, dtype=bool))
        self._terms = feedback_terms(reader)
        chain = features.needed_steps(reader.steps, [reader.spec.response])
        if any(step.kind not in ("log_return", "difference", "log") for step in chain):
            raise InputError("The model's terms use earlier responses, whose raw values cannot be recovered from them.")
        self._chain = [index for index, step in enumerate(self._steps) if any(step is link for link in chain)]
        (self._source,) = tainted = set(reader.response_sources)
        self._known: dict[int, list[Floats | None]] = {}  # for each dependent step, its inputs that are not
        run, rows, _ = reading.computed
        for index, step in enumerate(self._steps):
            if tainted.isdisjoint(step.columns):
                tainted.discard(str(step.name))
                continue
            pairs = zip(step.columns, run.inputs[index], strict=True)
            self._known[index] = [None if name in tainted else values[rows] for name, values in pairs]
            tainted.add(str(step.name))
        self._origins = reader.past.memory(reading.before, len(reading.labels))
        self._memory: dict[int, Floats] = {}

    def restart(self, sequence: int) -> None:
        count = self._paths.count
        self._memory = {index: self._origins[index][[sequence]].repeat(count, axis=0) for index in self._known}

    def covariates(self, row: int) -> dict[str, Floats]:
        values, covariates = self._run(row, np.full(self._paths.count, np.nan))[0], {}
        labels = {step.name: level_labels(step) for step in self._steps}
        for term in self._terms:
            present, own = values[term.name], labels[term.name] or []
            columns = [present]
            if term.levels is not None:
                columns = [present == (own.index(level) if level in own else -1) for level in term.levels[1:]]
            for name, column in zip(term.column_names, columns, strict=True):
                covariates[name] = np.where(np.isnan(present), self._reading.rows.covariates[name][row], column)
        return covariates

    def observe(self, row: int, responses: Floats) -> None:
        """Undo the response's features, last first, to get the raw value; and move on."""
        for index in reversed(self._chain):
            step = self._steps[index]
            if step.kind == "log":
                responses = np.exp(responses) - (step.shift or 0.0)
                continue
            # A sequence with no earlier value has no level; any will do for the returns that follow.
            earlier = np.nan_to_num(self._memory[index][:, 0], nan=1.0)
            responses = earlier * np.exp(responses) if step.kind == "log_return" else earlier + responses
        self._memory = self._run(row, responses)[1]

    def _run(self, row: int, source: Floats) -> tuple[dict[str, Floats], dict[int, Floats]]:
        values, memory = {self._source: source}, {}
        for index, known in self._known.items():
            step = self._steps[index]
            inputs = [
                values[name] if given is None else np.full(len(source), given[row])
                for name, given in zip(step.columns, known, strict=True)
            ]
            values[str(step.name)], memory[index] = compute(step, inputs, self._paths, self._memory[index])
        return values, memory
