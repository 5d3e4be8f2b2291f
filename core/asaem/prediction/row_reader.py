"""From raw rows to the arrays that a model's components take, going on from a cursor if there is one."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.data.candidates import GAP_COMPLAINT
from asaem.data.groups import read_groups
from asaem.data.known_states import read_known_states
from asaem.data.lags import Lags, with_lead_in
from asaem.data.model_rows import ModelRows
from asaem.data.ordering import Arrangement, ages, arrange, longest_step, sequence_labels, steps_of
from asaem.data.responses import any_observed, read_responses
from asaem.data.timeline import Times, as_in_training, find_order
from asaem.document.fingerprint import fingerprint
from asaem.document.parameters import read_components
from asaem.document.schema import ModelDocument
from asaem.errors import InputError, field_error
from asaem.families.summaries import Columns
from asaem.hmm.component import Component
from asaem.hmm.group_effects import FEW_RESPONSES
from asaem.hmm.inner_laws import InnerEnd
from asaem.parts import CHAIN_PARTS, DISPERSION, EMISSION, PARTS, TRANSITION, Part
from asaem.prediction.cursor import CursorState, SequenceEnd, damaged_cursor, decode_cursor
from asaem.prediction.extrapolation import Extrapolation
from asaem.prediction.feature_memory import Computed, FeatureMemory
from asaem.prediction.implied_times import implied_times
from asaem.prediction.inner_memory import from_memory
from asaem.prediction.mismatched_rows import context_notes, missing_column, require_numbers, require_same_steps
from asaem.prediction.stacked_members import stacked_members
from asaem.spec import Feature
from asaem.tables import MissingColumnError, Table
from asaem.tables.labels import respelled
from asaem.terms import feature_steps
from asaem.terms.curves import Spline
from asaem.terms.feature_steps import held_columns
from asaem.terms.term import Term, fill_missing
from asaem.validation import listed


class Reading(NamedTuple):
    """Rows that a `RowReader` has put in modelling order and checked."""

    arrangement: Arrangement
    rows: ModelRows
    labels: list[str]  # of the sequences
    keys: Floats | None  # of the order column
    before: dict[int, SequenceEnd]  # by the place of the sequence that goes on
    computed: Computed | None  # if there are features
    gaps: dict[str, Bools]  # by term
    absent: list[str]  # the raw columns of the responses that the rows lack
    notes: list[str]

    def filtered_before(self, index: int) -> dict[int, list[float]]:
        """Of a plain component."""
        return {sequence: end.filtered[index] for sequence, end in self.before.items()}

    def inner_before(self, index: int, component: Component) -> dict[int, InnerEnd]:
        groups = self.rows.groups
        return {
            place: from_memory(end.inner[index], component, len(end.lags), groups[place] if groups else None)
            for place, end in self.before.items()
        }

    def in_given_order(self, columns: Columns) -> Columns:
        if self.arrangement.positions is None:
            return columns
        return {name: self.arrangement.restore(values) for name, values in columns.items()}


class RowReader:
    def __init__(self, document: ModelDocument) -> None:
        self.spec = spec = document.spec
        self.components = components = read_components(document)
        self.has_inner_states = not all(one.is_plain for one in components)
        self.order = max(one.autoregression.order for one in components)
        self.groups = next((one.effects[0].groups for one in components if one.effects), None)  # those of training
        self.means, self.step_unit = document.covariate_means, document.step_unit
        self.singles, self.families = spec.singles, [margin.family for margin in components[0].margins]
        self.levels = [  # of each response
            document.levels.get(name) if family.support.has_levels else None
            for name, family in zip(spec.response_names, self.families, strict=True)
        ]
        self.numeric = [place for place, family in enumerate(self.families) if not family.support.has_levels]
        self.summable = [place for place, family in enumerate(self.families) if family.support.has_sum]
        self._term_of = document.terms_by_column()
        self.transition_columns = self.columns_of(TRANSITION)
        self._chain_columns = self.columns_of(*CHAIN_PARTS)
        self._columns = self.columns_of(EMISSION, TRANSITION, DISPERSION)  # those that every row needs
        self.terms = self.terms_of(self.columns_of(*PARTS))
        every_row = {term.name for term in self.terms_of(self._columns)}
        self.opening_terms = [term for term in self.terms if term.name not in every_row]
        self._numbers = [term.name for term in self.terms if term.is_plain and term.name in every_row]
        self.pools = stacked_members(components, has_gaps=spec.missing_covariates == "skip")
        inputs = [*spec.own_row_columns, *(term.name for term in self.terms)]
        wanted = [*spec.response_names, *inputs]
        self.steps = feature_steps.needed_steps(feature_steps.as_steps(spec), wanted)
        self.curves = [term for term in self.terms if isinstance(term, Spline)]
        _check_curves(document, self.steps, self.columns_of(*PARTS))
        held = held_columns(self.steps) | {term.name: term.ends for term in self.curves if not term.cyclic}
        cycles = [term for term in self.curves if term.cyclic]
        self.ranges = Extrapolation(document, [pool.joint for pool in self.pools], self._columns, held, cycles)
        self.memory = FeatureMemory(self.steps, [*wanted, *held])
        self.lookback, self.raw_inputs = self.memory.lookback, self.memory.program.raw_inputs
        self.response_sources = feature_steps.response_sources(self.steps, *spec.response_names)
        if leaks := feature_steps.leaking_columns(self.steps, spec).union(spec.response_names).intersection(inputs):
            raise field_error("parameters", f"{min(leaks)!r} holds its own row's response.")
        self._read_columns = {
            name.strip().casefold()
            for name in (*wanted, *self.raw_inputs, *spec.sequence_columns, spec.group_column or "")
        }
        reaches = feature_steps.reaches(self.steps)
        means = [term.name for term in self.terms_of(self.columns_of(EMISSION)) if spec.missing_covariates == "mean"]
        self._conditions = {name for name in means if min(reaches[name].values())[0] == 0}
        lagged = self.transition_columns if spec.transition_lag else []
        self.remembered = self._columns if spec.missing_covariates == "carry_forward" else lagged
        self.fingerprint = fingerprint(document)
        self._document, self._timed_inputs = document, feature_steps.timed_inputs(self.steps)

    @cached_property
    def trained(self) -> CursorState | None:
        """The training cursor, unchecked."""
        try:
            return decode_cursor(self._document.training_cursor or "")
        except InputError:
            return None

    @cached_property
    def times(self) -> Times:
        return self._document.times or implied_times(self._document, self.trained, self.raw_inputs)

    @cached_property
    def _numeric_inputs(self) -> set[str]:
        is_fitted = self._document.n_observations is not None  # a document written by hand may mean days
        inputs = set(self._timed_inputs if is_fitted else ())
        return inputs - feature_steps.calendar_columns(self.steps) - set(self.times.columns)

    def timed(self, table: Table) -> tuple[Table, str | None]:
        """The rows with their times as the training rows had them, and the column that orders them."""
        spec = self.spec
        table = as_in_training(table, self.times, spec.order, self._timed_inputs)
        require_same_steps(table, self._document)
        require_numbers(table, self._numeric_inputs)
        if spec.order:
            return table, table.find(spec.order)
        if table.n_rows == 1 or not all(map(table.find, spec.sequence_columns)):
            return table, None
        return find_order(table, spec, [])[:2]

    def columns_of(self, *parts: Part) -> list[str]:
        """Of all the components."""
        return list(dict.fromkeys(name for one in self.components for part in parts for name in one.columns(part)))

    def terms_of(self, columns: list[str]) -> list[Term]:
        return list({term.name: term for term in (self._term_of.get(name) or Term(name) for name in columns)}.values())

    def term_names(self, columns: list[str]) -> list[str]:
        return [term.name for term in self.terms_of(columns)]

    def read(
        self, table: Table, state: CursorState | None = None, *, unknown: Collection[str] = (), label: str | None = None
    ) -> Reading:
        """Raw columns that are `unknown` are taken as missing, whatever the table holds.

        With a `label`, the rows are those of a horizon: they go on with that sequence, at its usual step.
        """
        table.require_rows()
        try:
            return self._read(table, state, unknown, label)
        except MissingColumnError as error:
            raise self.explained(error, table) from None

    def explained(self, error: MissingColumnError, given: Table) -> InputError:
        """By the columns that were given, without those that the model's features add."""
        return missing_column(error, given, self._document)

    def _read(self, table: Table, state: CursorState | None, unknown: Collection[str], label: str | None) -> Reading:
        spec = self.spec
        table, by = self.timed(table)
        order, clock = by if spec.order else None, self.times.clock
        if order and clock and table.find(clock[0]) is None:  # its days alone cannot be compared with a cursor's times
            order = table.resolve(clock[0], spec.step_field) if spec.step_field else None
        sequence, longest = (spec.sequence, longest_step(table, spec)) if label is None else (None, None)
        arrangement = arrange(table, sequence, by).cut_at(longest)
        table, opens = arrangement.table, arrangement.opens
        labels = sequence_labels(table, sequence, opens) if label is None else [label]
        keys = arrangement.keys if order else None
        ends = state.sequences if state else {}
        if ends and isinstance(sequence, str) and not all(name in ends for name in labels):
            known = respelled(dict.fromkeys(labels), ends, were_numbers=table.kind(sequence) == "number")
            labels = [known.get(name, name) for name in labels]
        before = {
            place: ends[name]
            for place, name in enumerate(labels)
            if name in ends and not (place and labels[place - 1] == name)
        }
        if state is not None and keys is not None:
            self._require_later(table, str(order), keys, opens, before, state.rising)
        steps = None
        if spec.step_field and keys is not None:
            steps, before = self._steps(keys, opens, before, longest)
        absent = sorted(name for name in self.response_sources if table.find(name) is None)
        if absent or unknown:
            table = table.with_columns(dict.fromkeys([*absent, *unknown], np.full(table.n_rows, np.nan)))
        computed = None
        if self.steps:
            table, computed = self.memory.with_features(table, opens, before, labels)
        responses = [read_responses(table, *one) for one in zip(self.singles, self.levels, strict=True)]
        # `error` lets a feature's first rows be empty, and a forecast's terms that earlier responses make.
        needed = np.zeros(1, dtype=bool)
        if spec.missing_covariates == "error" and not unknown:
            needed = (ages(opens) >= self.lookback) | bool(before) | any_observed(responses)
        covariates, gaps = self._covariates(table, opens, before, needed)
        if gaps and spec.missing_covariates == "skip":
            is_whole = ~np.logical_or.reduce(list(gaps.values()))
            responses = [one._replace(observed=one.observed & is_whole) for one in responses]
        previous = {place: end.covariates for place, end in before.items()}
        rows = ModelRows(responses, opens, covariates, previous, None if unknown else self._known_states(table), steps)
        new = [name for name in dict.fromkeys(labels) if name not in ends] if state is not None else []
        said = "were not seen before, so they start from the initial distribution"
        notes = [f"The sequence(s) {listed(new)} {said}."] if new else []
        if self.has_inner_states:
            rows = self._with_dynamics(rows, table, labels, before, is_horizon=label is not None)
            notes += self.group_notes(rows.groups) + self._thin_group_notes(rows.groups)
        notes += [
            f"{term.name!r} takes its training mean where it has a level that no training row had."
            for term in self.terms
            if term.unseen_rows(table) is not None
        ]
        notes += context_notes(table, spec, self._read_columns)
        notes += self.ranges.notes(table, covariates) + self._gap_notes(table, gaps, opens, before)
        return Reading(arrangement._replace(table=table), rows, labels, keys, before, computed, gaps, absent, notes)

    def groups_of(self, table: Table, opens: Bools) -> list[str]:
        """Of each sequence, spelled as in training."""
        groups, column = read_groups(table, self.spec, opens), self.spec.group_column or self.spec.sequence
        if not isinstance(column, str) or not self.groups or all(one in self.groups for one in groups):
            return groups
        known = respelled(dict.fromkeys(groups), self.groups, were_numbers=table.kind(column) == "number")
        return [known.get(one, one) for one in groups]

    def group_notes(self, groups: list[str] | None) -> list[str]:
        new = [one for one in dict.fromkeys(groups or []) if one not in (self.groups or {})]
        if new == [""]:  # the rows were made up over a horizon
            return ["No group is given, so this is a new one, predicted from the population."]
        note = f"The group(s) {listed(new)} were not in training, so they are predicted from the population."
        return [note] if new else []

    def _thin_group_notes(self, groups: list[str] | None) -> list[str]:
        blocks = [block for one in self.components for block in one.effects]
        thin = [one for one in dict.fromkeys(groups or []) if any(one in block.thin_groups for block in blocks)]
        note = (
            f"The group(s) {listed(thin)} had fewer than {FEW_RESPONSES} responses in training. Their effects are "
            "taken as known, so their intervals are too narrow. To avoid that, give a group's whole history "
            "under a new label."
        )
        return [note] if thin else []

    def _with_dynamics(
        self, rows: ModelRows, table: Table, labels: list[str], before: dict[int, SequenceEnd], *, is_horizon: bool
    ) -> ModelRows:
        if self.order:
            earlier = {place: end.lags for place, end in before.items()}
            responses, lead_in = with_lead_in(rows.responses, Lags(rows.observed, rows.opens, self.order, earlier))
            rows = rows._replace(responses=responses, lead_in=lead_in, earlier_lags=earlier)
        if self.groups is None:
            return rows
        groups = list(labels) if is_horizon else self.groups_of(table, rows.opens)
        for place, end in before.items():
            earlier_group = labels[place] if end.group is None else end.group
            if is_horizon or not self.spec.group_column:
                groups[place] = earlier_group
            elif groups[place] != earlier_group:
                complaint = "the group is not the one that this sequence had before the cursor."
                raise table.problem(
                    table.resolve(self.spec.group_column), int(np.flatnonzero(rows.opens)[place]), complaint
                )
        return rows._replace(groups=groups)

    def _steps(
        self, keys: Floats, opens: Bools, before: dict[int, SequenceEnd], longest: float | None
    ) -> tuple[Floats, dict[int, SequenceEnd]]:
        """Into each row; and the sequences that still go on, their first step being short enough."""
        steps, firsts = steps_of(keys, opens), np.flatnonzero(opens)
        for place, end in before.items():
            if end.key is None:
                raise damaged_cursor()
            steps[firsts[place]] = keys[firsts[place]] - end.key
        return steps, {place: end for place, end in before.items() if steps[firsts[place]] <= (longest or math.inf)}

    def _known_states(self, table: Table) -> Ints | None:
        name = self.spec.known_state and table.find(self.spec.known_state)
        return read_known_states(table, name, self.components[0].n_states) if name else None

    def _gap_notes(
        self, table: Table, gaps: dict[str, Bools], opens: Bools, before: dict[int, SequenceEnd]
    ) -> list[str]:
        """A forecast that is conditional on a row's own covariates is too sure of itself where they are filled in."""
        lacking = {name: rows for name, rows in gaps.items() if name in self._conditions}
        if not lacking:
            return []
        rows = np.logical_or.reduce(list(lacking.values())) & ~self._beginnings(opens, before)
        if not rows.any():
            return []
        return [
            f"{rows.sum()} row(s), first row {table.row_number(int(rows.argmax()))}, lack their own value of "
            f"{listed(lacking, 3)}. The forecast takes the training mean as if it were known."
        ]

    @staticmethod
    def _beginnings(opens: Bools, before: dict[int, SequenceEnd]) -> Bools:
        begins = opens.copy()
        begins[np.flatnonzero(opens)[list(before)]] = False
        return begins

    def _covariates(
        self, table: Table, opens: Bools, before: dict[int, SequenceEnd], needed: Bools
    ) -> tuple[dict[str, Floats], dict[str, Bools]]:
        covariates: dict[str, Floats] = {}
        gaps = {}
        if (row := table.only_row(self._numbers)) is not None:
            pairs = zip(self._numbers, row.tolist(), row[:, None], strict=True)
            covariates = {name: column for name, value, column in pairs if value == value}
        ready = set(covariates)
        for term in self.terms:
            if term.name in ready:
                continue
            is_opening = term in self.opening_terms
            columns = self._opening_values(table, term, opens, before) if is_opening else term.read(table)
            if (is_unseen := term.unseen_rows(table)) is not None:
                means = (self.means.get(name, 0.0) for name in term.column_names)
                columns = [np.where(is_unseen, mean, values) for mean, values in zip(means, columns, strict=True)]
            for name, values in zip(term.column_names, columns, strict=True):
                if np.count_nonzero(missing := np.isnan(values)):
                    gaps[term.name] = missing
                    if self.spec.missing_covariates == "error":
                        table.refuse(term.name, missing & needed, GAP_COMPLAINT)
                    values = self._filled(table, term, name, values, opens, before)
                covariates[name] = values
        return covariates, gaps

    def _opening_values(self, table: Table, term: Term, opens: Bools, before: dict[int, SequenceEnd]) -> list[Floats]:
        """A term of the first state alone is read only where a sequence begins, and is zero elsewhere."""
        if not (begins := self._beginnings(opens, before)).any():
            return [np.zeros(len(opens))] * len(term.column_names)
        return [np.where(begins, values, 0.0) for values in term.read(table)]

    def _filled(
        self, table: Table, term: Term, name: str, values: Floats, opens: Bools, before: dict[int, SequenceEnd]
    ) -> Floats:
        policy = self.spec.missing_covariates
        if policy == "carry_forward" and before:
            values, firsts = values.copy(), np.flatnonzero(opens)
            for place, end in before.items():
                if np.isnan(values[firsts[place]]):
                    values[firsts[place]] = end.covariates.get(name, np.nan)
        values = fill_missing(values, policy, self.means.get(name, np.nan), opens)
        if policy != "skip" or name in self._chain_columns:
            complaint = "the value is missing, and the model has no mean for it in `covariate_means`."
            table.refuse(term.name, np.isnan(values), f"{complaint} Give one or the other.")
        return values

    @staticmethod
    def _require_later(
        table: Table, order: str, keys: Floats, opens: Bools, before: dict[int, SequenceEnd], rising: bool
    ) -> None:
        firsts = np.flatnonzero(opens)
        for place, end in before.items():
            key = keys[firsts[place]]
            if end.key is not None and (key < end.key or (rising and key == end.key)):
                complaint = "it is not later than the last row already seen. Send only new rows, or an earlier cursor."
                raise table.problem(order, int(firsts[place]), complaint)


def _check_curves(document: ModelDocument, steps: list[Feature], columns: list[str]) -> None:
    """A document that was written by hand may describe a curve in two ways that disagree."""
    kinds = {step.name: step.kind for step in steps}
    for name, curve in document.curves.items():
        if name in columns:
            complaint = f"{name!r} is a curve, so its coefficients are named by their knots, such as '{name}[0]'."
            raise field_error("parameters", complaint)
        if kinds.get(name) == ("spline" if curve.cyclic else "cycle"):
            raise field_error(f"curves.{name}.cyclic", "it must be true for a 'cycle', and false for a 'spline'.")
