"""Give the transition matrix, long-run shares and durations at each row's covariates."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.answers.options import Keyed
from asaem.answers.question import Piece, Question
from asaem.arrays import Floats
from asaem.chain.chain import Chain
from asaem.data.candidates import GAP_COMPLAINT, filling_note
from asaem.data.ordering import arrange, longest_step, steps_of
from asaem.errors import InputError, TooLargeError, field_error
from asaem.estimation.standard_errors import Z
from asaem.families.summaries import Columns
from asaem.halting import report_progress
from asaem.parts import TRANSITION
from asaem.prediction.future_rows import usual_step_notes
from asaem.prediction.row_reader import RowReader
from asaem.tables import MissingColumnError, Table
from asaem.terms import feature_steps
from asaem.terms.feature_program import with_features
from asaem.terms.feature_steps import held_columns
from asaem.terms.linear import Covariates
from asaem.terms.term import Term, fill_missing
from asaem.validation import listed

_STEP = 1e-5
_CELLS_AT_ONCE = 2_000_000
_MOST_CELLS, _MOST_WORK = 30_000_000, 2 * 10**9


class Drivers(NamedTuple):
    covariates: dict[str, Floats]
    steps: Floats | None  # where the chain decays, and the rows have their order column
    notes: list[str]
    shifts: Floats | None = None  # (rows, states): each row's group's effects on the log odds of staying


class TransitionsOptions(Keyed):
    """With no rows, the answer is one row at the covariates' training means."""

    without_rows = "the training means"
    intervals: bool = False
    """Add each column's 95% `_lower` and `_upper` bound."""


class Transitions(Question[TransitionsOptions]):
    """At each row's covariates: `transition_<from>_<to>`, long-run shares `stationary_k`, and `duration_k` in rows."""

    options_type = TransitionsOptions
    example = {"data": {"columns": {"x": [0.3, -1.2, 0.8]}}}

    def n_cells(self) -> int:
        return self.n_rows * self.model.n_states * (self.model.n_states + 2) * (3 if self.options.intervals else 1)

    def cost(self) -> float:
        each_row = self.model.size.n_values * self.model.n_states**2 / 20
        return super().cost() + self.options.intervals * self.n_rows * each_row

    def answer(self, table: Table | None, first_row: int) -> Piece:
        """Of an average, they are the best model's."""
        chain, means = self.reader.components[0].chain, self.reader.means
        lines = self.model.document.transition_covariance
        covariance = _read_covariance(chain, lines, means) if self.options.intervals else None
        drivers = _with_groups(self.reader, table, _read_drivers(self.reader, table))
        columns, notes = _columns(chain, drivers, table.n_rows if table else 1, covariance, means), drivers.notes
        if kept := [state for state in range(chain.n_states) if np.isnan(columns[f"duration_{state}"]).any()]:
            notes.append(f"The duration is empty where a state is never left: state(s) {listed(kept)}.")
        return Piece(columns, notes)


def _read_drivers(reader: RowReader, table: Table | None) -> Drivers:
    """The best model's transition columns for the rows as given, and notes. No table is one row at the means.

    A term that a feature adds may be given as it is, under its own name.
    """
    terms = reader.terms_of(reader.components[0].columns(TRANSITION))
    if table is None:
        if lacking := [term.name for term in terms if not set(term.column_names) <= set(reader.means)]:
            message = f"The model has no `covariate_means`, so it needs rows with {listed(lacking)}."
            raise InputError(message, field="data")
        means = {name: np.array([reader.means[name]]) for term in terms for name in term.column_names}
        return Drivers(means, None, usual_step_notes(reader))
    table.require_rows()
    try:
        return _drivers_of_rows(reader, table, terms)
    except MissingColumnError as error:
        raise reader.explained(error, table) from None


def _with_groups(reader: RowReader, table: Table | None, drivers: Drivers) -> Drivers:
    best, spec = reader.components[0], reader.spec
    if not (effects := [one for one in best.effects if best.part_of(one) == "transition"]):
        return drivers
    if table is None or not all(map(table.find, [spec.group_column] if spec.group_column else spec.sequence_columns)):
        return drivers._replace(
            notes=[*drivers.notes, "No group is given, so these are of one with no random effects."]
        )
    groups, typical = reader.groups_of(table, np.ones(table.n_rows, dtype=bool)), [0.0] * best.n_states
    shifts = np.array([effects[0].groups.get(label, typical) for label in groups])
    return drivers._replace(notes=drivers.notes + reader.group_notes(groups), shifts=shifts)


def _drivers_of_rows(reader: RowReader, table: Table, terms: list[Term]) -> Drivers:
    spec = reader.spec
    made = [term.name for term in terms if term.name in reader.raw_inputs or table.find(term.name) is None]
    steps = feature_steps.needed_steps(reader.steps, made)
    decay, given = reader.components[0].chain.decay, table
    looks_back = feature_steps.lookback(steps) > 0 or spec.missing_covariates == "carry_forward" or decay is not None
    sequence = spec.sequence if looks_back and all(map(table.find, spec.sequence_columns)) else None
    table, order = reader.timed(table)
    arranged = arrange(table, sequence, order if looks_back else None)
    table, covariates, gaps = with_features(arranged.table, steps, arranged.opens), {}, {}
    for term in terms:
        for name, values in zip(term.column_names, term.read(table), strict=True):
            if (missing := np.isnan(values)).any():
                values = fill_missing(values, spec.missing_covariates, reader.means.get(name, np.nan), arranged.opens)
                is_refused = spec.missing_covariates == "error" and all(step.name != term.name for step in steps)
                if is_refused or np.isnan(values).any():
                    raise table.problem(term.name, int(missing.argmax()), GAP_COMPLAINT)
                gaps[term.name] = missing
            covariates[name] = arranged.restore(values)
    bounded = [*held_columns(steps), *(term.name for term in terms if term in reader.curves)]
    held = {name: arranged.restore(table.numbers(name)) for name in bounded}
    notes, distances = reader.ranges.covariate_notes(given, held | covariates) + usual_step_notes(reader), None
    if decay and arranged.keys is not None:
        distances = np.where(arranged.opens, decay.usual_step, steps_of(arranged.keys, arranged.opens))
        distances = arranged.restore(np.where(distances > (longest_step(table, spec) or np.inf), np.inf, distances))
    if gaps:
        count = np.logical_or.reduce(list(gaps.values())).sum()
        notes.append(f"{count} row(s) lack a value of {listed(gaps)}. {filling_note(spec.missing_covariates)}")
    return Drivers(covariates, distances, notes)


def _against_the_rest(chances: Floats) -> Floats:
    """The rest is summed and not taken from 1, which would lose a rare move."""
    return np.asarray(np.log(chances) - np.log(chances @ (1 - np.eye(chances.shape[-1]))))


def _columns(
    chain: Chain, drivers: Drivers, n_rows: int, covariance: Floats | None, means: dict[str, float]
) -> Columns:
    """With the `covariance` of the free coefficients, also 95% intervals. A state never left has no duration."""
    n_states, (covariates, steps, _, shifts) = chain.n_states, drivers
    varies = bool(covariates) or steps is not None or shifts is not None
    names = [f"transition_{source}_{target}" for source, target in np.ndindex(n_states, n_states)]
    names += [f"{kind}_{state}" for kind in ("stationary", "duration") for state in range(n_states)]
    n_distinct, n_free = n_rows if varies else 1, 0 if covariance is None else int(chain.free_moves.sum())
    most = _MOST_CELLS // (3 * len(names))
    if varies:
        most = min(most, max(_MOST_WORK // (chain.n_states**3 * (1 + 2 * n_free) + len(names) * n_free**2), 1))
    if n_rows > most:
        raise TooLargeError(f"This model gives the transitions of at most {most:,} rows at once. Send them in parts.")

    values = np.empty((1 if covariance is None else 3, len(names), n_distinct))
    length = _CELLS_AT_ONCE // (len(names) * (1 + n_free) + (0 if covariance is None else covariance.size)) + 1
    for start in range(0, n_distinct, length):
        report_progress(start / n_distinct)
        rows, count = slice(start, start + length), min(length, n_distinct - start)
        own = {name: column[rows] for name, column in covariates.items()}
        own_steps, own_shifts = (None if one is None else one[rows] for one in (steps, shifts))
        log_odds_of = partial(_log_odds, own, count, own_steps, own_shifts)
        log_odds = [log_odds_of(chain)]
        if covariance is not None:
            centred = np.column_stack([np.ones(count), *(own[name] - means[name] for name in chain.transition.columns)])
            reach = Z * _errors(chain, log_odds_of, centred, covariance)
            log_odds += [log_odds[0] - reach, log_odds[0] + reach]
        for index, one in enumerate(log_odds):
            values[index, :-n_states, rows] = special.expit(one[:, :-n_states]).T
            values[index, -n_states:, rows] = 1 + np.exp(one[:, -n_states:]).T
    values[np.isinf(values)] = np.nan
    return {
        name + suffix: np.resize(values[bound, index], n_rows)
        for index, name in enumerate(names)
        for bound, suffix in enumerate(("", "_lower", "_upper")[: len(values)])
    }


def _log_odds(covariates: Covariates, n_rows: int, steps: Floats | None, shifts: Floats | None, chain: Chain) -> Floats:
    """(rows, quantities): of each move, of each long-run share, and of each stay, whose duration is 1 + its odds."""
    moves = chain.moves(covariates, n_rows, steps, shifts)
    by_move, shares = _against_the_rest(moves), _against_the_rest(chain.long_run(moves))
    return np.concatenate([by_move.reshape(n_rows, -1), shares, by_move.diagonal(axis1=1, axis2=2)], axis=1)


def _errors(chain: Chain, log_odds_of: Callable[[Chain], Floats], centred: Floats, covariance: Floats) -> Floats:
    """Of `_log_odds`, by the delta method. What is certain, such as a forbidden move, has none."""
    n_nudges, n_moves, n_columns = chain.n_nudges, int(chain.free_moves.sum()), centred.shape[1]
    slopes = np.zeros((len(centred), chain.n_states * (chain.n_states + 2), n_nudges))
    for index in range(n_nudges):
        change = log_odds_of(chain.nudged(index, _STEP)) - log_odds_of(chain.nudged(index, -_STEP))
        slopes[:, :, index] = np.nan_to_num(change, posinf=0.0, neginf=0.0) / (2 * _STEP)
    places = np.append(np.arange(n_moves * n_columns), np.arange(n_moves, n_nudges) * n_columns)
    padded = np.zeros((n_nudges * n_columns,) * 2)  # as if the other parameters had slopes too
    padded[np.ix_(places, places)] = covariance
    blocks = padded.reshape(n_nudges, n_columns, n_nudges, n_columns)
    of_logits = np.einsum("rc,acbd,rd->rab", centred, blocks, centred, optimize=True)
    return np.asarray(np.sqrt(np.maximum(((slopes @ of_logits) * slopes).sum(axis=2), 0.0)))


def _read_covariance(chain: Chain, lines: list[list[float]], means: dict[str, float]) -> Floats:
    size = chain.n_nudges + int(chain.free_moves.sum()) * len(chain.transition.columns)
    if list(map(len, lines)) != list(range(1, size + 1)) or not set(chain.transition.columns) <= set(means):
        complaint = "they need a model document with its `transition_covariance` and `covariate_means`."
        raise field_error("intervals", f"{complaint} A refit adds them, for up to 400 transition parameters.")
    covariance = np.zeros((size, size))
    covariance[np.tril_indices(size)] = [value for line in lines for value in line]
    return covariance + np.tril(covariance, -1).T
