"""The training rows of a search: ordered, checked, and standardised for the kernels."""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.data import timeline
from asaem.data.candidates import Candidate, choose_candidates, distinct_terms, read_filled, rows_with_gaps
from asaem.data.duplicate_responses import require_distinct
from asaem.data.groups import read_groups, require_groups
from asaem.data.known_states import UNKNOWN, read_known_states
from asaem.data.lags import Lags, with_lead_in
from asaem.data.ordering import Arrangement, arrange_for, steps_of, with_own_names
from asaem.data.outliers import outlier_notes
from asaem.data.responses import Responses, any_observed, read_responses, require_variation, response_levels
from asaem.data.sampling import sample_rows, thinned
from asaem.data.timeline import Times
from asaem.errors import InputError, field_error
from asaem.kernels.workspace import TILE, aligned_zeros, tiled
from asaem.parts import INITIAL, PARTS, TRANSITION, Part
from asaem.spec import Spec, Train
from asaem.spec.dynamics import MOST_INNER_CELLS
from asaem.spec.parts import CONSTANTS
from asaem.tables import Table
from asaem.terms import feature_steps
from asaem.terms.feature_program import with_features
from asaem.terms.term import MOST_LEVELS, Trend

_FEW_VALUES = 5  # of one response, for each state
_MUCH_LEAD_IN = 0.1  # of the rows


class Design(NamedTuple):
    """Column 0 is the intercept; the candidates' columns follow in order, each with mean 0 and sd 1."""

    own: Floats  # tiled
    driving: Floats  # tiled; row t drives the move into t, and a sequence's first row keeps its own
    centres: Floats
    scales: Floats
    fill_values: Floats  # the means of the values that were present

    def of_part(self, part: Part) -> Floats:
        return self.driving if part == TRANSITION else self.own


@dataclass
class TrainingSet:
    spec: Spec  # with the table's own column names, its default order, and one feature for each result
    raw: Table  # the training rows, in order
    table: Table  # the same with their features
    opens: Bools
    responses: list[Responses]
    known: Ints | None  # each row's state, or UNKNOWN
    levels: list[list[str] | None]  # of each response that is categorical
    candidates: list[Candidate]
    notes: list[str]
    times: Times
    is_sample: bool = False  # of the training rows
    lead_in: Bools | None = None  # this and the next are as in `ModelRows`
    groups: list[str] | None = None
    setup: object = dataclasses.field(default=None, init=False, repr=False)  # the fitters keep theirs here

    @cached_property
    def steps(self) -> Floats | None:
        """Of the order column, where the chain decays along it."""
        return steps_of(self.table.keys(str(self.spec.order)), self.opens) if self.spec.transition.decay else None

    @cached_property
    def usual_step(self) -> float:
        return float(np.median(self.steps[self.steps > 0])) if self.steps is not None and self.steps.any() else 1.0

    @cached_property
    def observed(self) -> Bools:
        """The rows with any response."""
        return any_observed(self.responses)

    @cached_property
    def n_observations(self) -> int:
        return int(self.observed.sum())

    @cached_property
    def distinct(self) -> list[Candidate]:
        """One candidate for each term."""
        return distinct_terms(self.candidates)

    @cached_property
    def term_columns(self) -> list[list[int]]:
        """For each candidate, its columns in the design."""
        return [self._columns_by_term[candidate.term.name] for candidate in self.candidates]

    @cached_property
    def _columns_by_term(self) -> dict[str, list[int]]:
        columns, start = {}, 1
        for term in (candidate.term for candidate in self.distinct):
            columns[term.name] = list(range(start, start := start + len(term.column_names)))
        return columns

    @cached_property
    def column_names(self) -> list[str]:
        return ["", *(name for candidate in self.distinct for name in candidate.term.column_names)]

    @cached_property
    def design(self) -> Design:
        """Built on first use, so that checking a job does not pay for it."""
        shape = (-(-self.table.n_rows // TILE), len(self.column_names), TILE)
        own = aligned_zeros(*shape)
        driving = aligned_zeros(*shape) if self.spec.transition_lag else own
        own[:, 0] = driving[:, 0] = 1.0
        centres, scales, fill_values = np.zeros(shape[1]), np.ones(shape[1]), np.ones(shape[1])
        for candidate, indices in zip(self.distinct, self._columns_by_term.values(), strict=True):
            columns, means, _ = read_filled(self.table, candidate.term, self.spec.missing_covariates, self.opens)
            fill_values[indices] = means
            for index, values in zip(indices, columns, strict=True):
                read = values[self.opens] if candidate.allowed == {INITIAL} else values
                centres[index], scales[index] = read.mean(), read.std() or 1.0
                standardised = (values - centres[index]) / scales[index]
                own[:, index] = tiled(standardised)[:, 0]
                if self.spec.transition_lag:
                    driving[:, index] = tiled(np.where(self.opens, standardised, np.roll(standardised, 1)))[:, 0]
        return Design(own, driving, centres, scales, fill_values)

    def subset(self, rows: Ints) -> "TrainingSet":
        """These rows, standardised anew. A gap between them starts a new sequence."""
        opens = self.opens[rows] | (np.diff(rows, prepend=-2) > 1)
        raw, table, responses = self.raw.pick(rows), self.table.pick(rows), [one.pick(rows) for one in self.responses]
        known = None if self.known is None else self.known[rows]
        lead_in = None if self.lead_in is None else self.lead_in[rows]
        groups = self.groups and [self.groups[place] for place in np.cumsum(self.opens)[rows[opens]] - 1]
        own = replace(self, raw=raw, table=table, opens=opens, responses=responses, known=known)
        return replace(own, lead_in=lead_in, groups=groups)


def prepare(table: Table, spec: Spec, train: Train, times: Times | None = None) -> TrainingSet:
    """Raises `InputError` for whatever in the data would stop a search. `times` are an earlier model's."""
    table.require_rows()
    notes: list[str] = []
    windows = thinned(table, next(iter(spec.sequence_columns), None), spec.order, train)
    table, spec, times = with_own_ordering(windows.table if windows else table, spec, notes, times)
    arranged = arrange_for(table, spec)
    if windows:
        arranged = arranged._replace(opens=arranged.opens | windows.seams(arranged.table))
    if arranged.positions is not None:
        by = " and ".join(repr(name) for name in (*spec.sequence_columns, spec.order) if name is not None)
        notes.append(f"The rows were put in order by {by}.")
    if (keys := arranged.keys) is not None:
        notes += timeline.repeat_notes(arranged.table, spec, keys, arranged.opens, arranged.positions is not None)
    raw, opens = rows_to_train(arranged, spec, train, times)
    is_sample = train.sample is not None and raw.n_rows < _rows_wanted(arranged, spec, train, times)[0].n_rows
    if opens.all() and len(opens) > 1 and spec.state_counts[-1] > 1 and spec.transition.forbid != "all":
        spec = _as_mixture(spec, notes)
    if is_sample:
        notes.append(f"The model was fitted to a sample of {raw.n_rows:,} rows, in stretches (see train.sample).")
    raw, units = timeline.with_times_as_numbers(raw, spec, notes)
    times = times.model_copy(update={"units": times.units | units})
    steps = feature_steps.expand(raw, spec)
    table = with_features(raw, steps, opens)
    spec = _with_own_names(table, spec.model_copy(update={"features": steps}))
    singles = spec.singles
    levels, responses = _read_all(table, spec, opens, notes)
    leaking = feature_steps.leaking_columns(steps, spec)
    for single, field in product(singles, ("trials", "offset")):
        if getattr(single, field) in (*leaking, *spec.response_names):
            raise field_error(f"spec.{field}", "it holds its own row's response.")
    candidates = choose_candidates(table, spec, leaking, opens, responses, notes)
    reaches = {name: max(far for _, far in reach.values()) for name, reach in feature_steps.reaches(steps).items()}
    policy, observed = spec.missing_covariates, any_observed(responses)
    lacking = rows_with_gaps(table, distinct_terms(candidates), policy, observed, opens, reaches, notes)
    if policy == "skip" and lacking.any():
        responses = [one._replace(observed=one.observed & ~lacking) for one in responses]
        require_variation(responses, spec, f" {notes[-1]}")
    responses = [one._replace(trials=np.nan_to_num(one.trials), offset=np.nan_to_num(one.offset)) for one in responses]
    inputs = [*feature_steps.raw_inputs(steps), *(one.term.name for one in candidates), *filter(None, [spec.order])]
    trends = [one.term.name for one in candidates if isinstance(one.term, Trend)]
    times = timeline.with_inputs(times, raw, inputs, feature_steps.timed_inputs(steps), trends)
    notes += feature_steps.unit_notes(raw, steps)
    few = min(_FEW_VALUES * spec.state_counts[-1], observed.sum() / 2)
    for single, own in zip(singles, responses, strict=True):
        notes += outlier_notes(table, single, own)
        if spec.responses and (count := own.observed.sum()) < few:
            notes.append(f"{single.response!r} has only {count} values, and can hold the model to fewer states.")
        if single.zero_inflated and own.values[own.observed].all():
            notes.append(f"{single.response!r} is never zero, so spec.zero_inflated only costs parameters.")
    known = _known_states(table, spec)
    training = TrainingSet(spec, raw, table, opens, responses, known, levels, candidates, notes, times, is_sample)
    return _with_dynamics(training) if spec.has_inner_states else training


def _with_dynamics(training: TrainingSet) -> TrainingSet:
    spec, opens, responses, lead_in = training.spec, training.opens, training.responses, None
    if order := spec.orders[-1]:
        responses, lead_in = with_lead_in(responses, Lags(training.observed, opens, order, {}))
        said = f"The autoregression takes the first {order} response(s) of each sequence as given"
        require_variation(responses, spec, f" {said}.")
        if len(spec.orders) > 1 or lead_in.mean() > _MUCH_LEAD_IN:
            training.notes.append(f"{said}, so every model is scored on the other {responses[0].observed.sum():,}.")
    if groups := read_groups(training.table, spec, opens) if spec.random_effects else None:
        require_groups(groups, opens, any_observed(responses))
    widest, most = spec.dynamics[-1], spec.state_counts[-1]
    n_cells = widest.n_histories(most) * (len(opens) + int(opens.sum()) * spec.n_ages(widest.dwell, most))
    if n_cells > MOST_INNER_CELLS:
        remedy = "Lower the states, spec.autoregression or spec.dwell_horizon, or fit fewer rows with train.sample."
        raise field_error("spec", f"its chain has too many inner states for this many rows and sequences. {remedy}")
    return replace(training, responses=responses, lead_in=lead_in, groups=groups)


def with_own_ordering(
    table: Table, spec: Spec, notes: list[str], times: Times | None = None
) -> tuple[Table, Spec, Times]:
    """The spec with the table's names for `sequence` and `order`, and the default order filled in."""
    spec = spec.model_copy(update={"sequence": with_own_names(table, spec.sequence)})
    if spec.random_effects and spec.group_column:
        group = table.resolve(spec.group_column, "spec.random_effects.group")
        spec = spec.model_copy(update={"random_effects": spec.random_effects.model_copy(update={"group": group})})
    if times is not None and (times.columns or times.units):
        inputs = feature_steps.timed_inputs(feature_steps.as_steps(spec))
        table = timeline.as_in_training(table, times, spec.order, inputs)
    table, order, found = timeline.find_order(table, spec, notes)
    return table, spec.model_copy(update={"order": order}), times if times and times.columns else found


def _as_mixture(spec: Spec, notes: list[str]) -> Spec:
    """Sequences of one row show no move, so none is estimated or counted."""
    said = "Every sequence has only one row, so no move between states is ever seen"
    if spec.initial == "stationary" or spec.transition.always or spec.has_inner_states:
        notes.append(f"{said}, and the transitions mean little. Is spec.sequence right?")
        return spec
    notes.append(f"{said}. The model is a mixture, in which each sequence keeps its state. Is spec.sequence right?")
    return spec.with_part(TRANSITION, forbid="all", decay=False)


def _read_all(
    table: Table, spec: Spec, opens: Bools, notes: list[str]
) -> tuple[list[list[str] | None], list[Responses]]:
    """Each response's levels, and its values."""
    levels, responses = [], []
    for single in spec.singles:
        levels.append(own := response_levels(table, single))
        if own is not None and len(own) > MOST_LEVELS:
            complaint = f"has {len(own)} levels; 'categorical' takes at most {MOST_LEVELS}"
            message = f"The response {single.response!r} {complaint}."
            raise InputError(message, field=spec.response_field, column=single.response)
        responses.append(read_responses(table, single, own))
        if single.families[0].support.can_be_price and _looks_like_prices(responses[-1], opens):
            notes.append(
                f"{single.response!r} drifts like a price level, so the states will be stretches of time, not regimes. "
                f'Model its returns instead: "features": [{{"kind": "log_return", "columns": "all"}}].'
            )
    require_variation(responses, spec)
    if len(responses) > 1:
        require_distinct(spec, responses)
    return levels, responses


def _with_own_names(table: Table, spec: Spec) -> Spec:
    own = spec.with_singles([_resolved(table, single, spec.response_field) for single in spec.singles])
    names = own.response_names
    if twice := [name for index, name in enumerate(names) if name in names[:index]]:
        raise field_error("spec.responses", f"{twice[0]!r} is listed twice.", twice[0])
    return own


def _resolved(table: Table, spec: Spec, response_field: str) -> Spec:
    def resolved(names: list[str], field: str) -> list[str]:
        kept = CONSTANTS if field.endswith((".shared", ".priors")) else set()
        return [name if name in kept else table.resolve(name, f"spec.{field}") for name in names]

    response = table.resolve(spec.response, response_field)
    update: dict[str, object] = {"response": response}
    if response in spec.sequence_columns and table.kind(response) != "date":
        raise field_error("spec.sequence", f"{response!r} is the response.", response)
    for field in ("trials", "offset", "order", "known_state"):
        if (name := getattr(spec, field)) is not None:
            update[field] = table.resolve(name, f"spec.{field}")
            if update[field] == response and table.kind(response) != "date":
                raise field_error(f"spec.{field}", f"{name!r} is the response.", name)
    if spec.candidates != "all":
        update["candidates"] = resolved(spec.candidates, "candidates")
    spec = spec.model_copy(update=update)
    for part in PARTS:
        lists = {field: names for field, names in spec.of_part(part) if field != "forbid" and isinstance(names, list)}
        own: dict[str, object] = {field: resolved(names, f"{part.label}.{field}") for field, names in lists.items()}
        if priors := spec.priors_in(part):
            own["priors"] = dict(zip(resolved(list(priors), f"{part.label}.priors"), priors.values(), strict=True))
        spec = spec.with_part(part, **own)
    return spec


def _known_states(table: Table, spec: Spec) -> Ints | None:
    if spec.known_state is None:
        return None
    known = read_known_states(table, spec.known_state, spec.state_counts[-1])
    if (known == UNKNOWN).all():
        complaint = f"{spec.known_state!r} is empty on every training row. Fill some, or leave it out."
        raise field_error("spec.known_state", complaint, spec.known_state)
    return known


def _looks_like_prices(responses: Responses, opens: Bools) -> bool:
    """Positive, and with steps that are tiny against its range."""
    values = responses.values[responses.observed]
    steps = np.diff(values)[~opens[responses.observed][1:]]
    return bool(len(steps) >= 50 and values.min() > 0 and np.mean(steps**2) < max(0.03, 15 / len(steps)) * values.var())


def rows_to_train(arranged: Arrangement, spec: Spec, train: Train, times: Times) -> tuple[Table, Bools]:
    table, opens = _rows_wanted(arranged, spec, train, times)
    if train.sample is None or table.n_rows <= train.sample:
        return table, opens
    rows = sample_rows(table, spec, train.sample)
    return table.pick(rows), opens[rows] | (np.diff(rows, prepend=-2) > 1)


def _rows_wanted(arranged: Arrangement, spec: Spec, train: Train, times: Times) -> tuple[Table, Bools]:
    table = arranged.table
    if train.rows is not None:
        if train.rows > table.n_rows:
            raise field_error("train.rows", f"the data has only {table.n_rows} rows.")
        return table.head(train.rows), arranged.opens[: train.rows]
    if train.until is None:
        return table, arranged.opens
    if spec.order is None:
        raise field_error("train.until", "it needs a date column, or spec.order.")
    last = timeline.last_key(table, spec.order, train.until, times.local_days)
    rows = np.flatnonzero(table.keys(spec.order) <= last)
    if len(rows) == 0:
        raise field_error("train.until", f"every row's {spec.order!r} is later than that.")
    return table.pick(rows), arranged.opens[rows]
