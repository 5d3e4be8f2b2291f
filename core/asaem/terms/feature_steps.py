"""A spec's features as *steps*, each a `Feature` with one named result and a list of inputs; and what they read."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from asaem.arrays import Floats
from asaem.errors import InputError, field_error
from asaem.parts import PARTS
from asaem.spec import Feature, Spec
from asaem.spec.features import CURVE_KINDS, KINDS, KINDS_OF_TIMES
from asaem.tables import Table
from asaem.terms.term import describe_term

MOST_RESULTS = 20_000

Reach = dict[str, tuple[int, int]]  # for each raw column, the nearest and furthest row back that is read


class Reaches(dict[str, Reach]):
    """What each result reads of the raw columns. A raw column reads its own row."""

    def __missing__(self, name: str) -> Reach:
        return {name: (0, 0)}


def expand(table: Table, spec: Spec) -> list[Feature]:
    """The spec's features as steps, with the table's own names."""
    steps: list[Feature] = []
    curves: list[str] = []
    own_columns, taken, mentioned = set(table.names), set(table.names), _mentioned_names(spec)
    for number, feature in enumerate(spec.features):
        field = f"spec.features[{number}]"
        if feature.columns == "all" and not feature.reads_dates:
            fixed = {*spec.sequence_columns, spec.order, spec.known_state, spec.group_column}
            fixed.update(one.trials for one in spec.singles)
            # An earlier feature's result counts only where the request names what would come of it.
            usable = (name for name in table.names if name in own_columns or _is_named(feature, name, mentioned))
            inputs = [name for name in usable if name not in fixed and _holds_numbers(table, name)]
        else:
            inputs = [table.resolve(name, f"{field}.columns") for name in _given_inputs(feature)]
            _require_kinds(table, feature, inputs, field)
        if curve := next((name for name in curves if name in inputs), None):
            raise field_error(field, f"{curve!r} is a curve, and no number. Put the curve's feature last.", curve)
        if len(steps) + (1 if KINDS[feature.kind].joiner else len(inputs)) > MOST_RESULTS:
            raise field_error(field, f"the features would make more than {MOST_RESULTS:,} columns.")
        results: dict[str, Floats | pl.Series] = {}
        for step in _steps_of(feature, inputs):
            name = str(step.name)
            if (
                name in results
                or (name in taken and name not in step.columns)
                or name in (*spec.sequence_columns, spec.known_state, spec.group_column)
                or (name == spec.order and not table.has_days(name))  # a time's keys are kept apart
            ):
                complaint = f"the name {name!r} is taken. Give another `name`; {{column}} stands for the input's."
                raise InputError(f"{field}: {complaint}", field=f"{field}.name", column=name)
            steps.append(step)
            is_text = feature.edges or feature.kind == "day_of_week"
            results[name] = pl.Series(name, [], pl.Enum([])) if is_text else np.empty(0)
        table = table.with_columns(results)
        taken.update(results)
        if feature.kind in CURVE_KINDS:
            curves.extend(results)
    return steps


def as_steps(spec: Spec) -> list[Feature]:
    """A model's features as steps, with no table at hand."""
    if any(feature.columns == "all" for feature in spec.features):
        raise field_error("spec.features", 'a model must name its columns; "all" needs the training data.')
    return [step for feature in spec.features for step in _steps_of(feature, _given_inputs(feature))]


def needed_steps(steps: list[Feature], names: Iterable[str]) -> list[Feature]:
    """Only the steps that lead to these columns."""
    wanted, kept = set(names), []
    for step in reversed(steps):
        if step.name in wanted:
            wanted.remove(step.name)
            wanted.update(step.columns)
            kept.append(step)
    return kept[::-1]


def reaches(steps: list[Feature]) -> Reaches:
    known = Reaches()
    for step in steps:
        nearest, furthest = own_reach(step)
        reach: Reach = {}
        for name in step.columns:
            for raw, (near, far) in known[name].items():
                so_far = reach.get(raw, (near + nearest, far + furthest))
                reach[raw] = min(so_far[0], near + nearest), max(so_far[1], far + furthest)
        known[str(step.name)] = reach
    return known


def raw_inputs(steps: list[Feature]) -> list[str]:
    made: set[str | None] = set()
    inputs = []
    for step in steps:
        inputs += [name for name in step.columns if name not in made]
        made.add(step.name)
    return list(dict.fromkeys(inputs))


def lookback(steps: list[Feature]) -> int:
    return max((far for reach in reaches(steps).values() for _, far in reach.values()), default=0)


def response_sources(steps: list[Feature], *responses: str) -> set[str]:
    """The raw columns whose present value makes the responses."""
    known = reaches(steps)
    return {raw for name in responses for raw, (near, _) in known[name].items() if near == 0}


def leaking_columns(steps: list[Feature], spec: Spec) -> set[str]:
    """The columns that would give a row's response or its known state away."""
    known = reaches(steps)
    sources = response_sources(steps, *spec.response_names).union(filter(None, [spec.known_state]))
    computed = {name for name, reach in known.items() if any(reach.get(raw, (1, 1))[0] == 0 for raw in sources)}
    return computed | (sources - set(known))


def calendar_columns(steps: list[Feature]) -> set[str]:
    """The raw columns that are read as dates. A row's date is known before it happens."""
    return {step.columns[0] for step in steps if step.reads_dates}


def timed_inputs(steps: list[Feature]) -> list[str]:
    """The raw columns that are read as days if they hold times."""
    raw = set(raw_inputs(steps))
    return list(
        dict.fromkeys(step.columns[0] for step in steps if step.kind in KINDS_OF_TIMES and step.columns[0] in raw)
    )


def unit_notes(table: Table, steps: list[Feature]) -> list[str]:
    """Edges and shifts that were meant for a file's epochs would pass for days."""
    timed = {name for name in timed_inputs(steps) if table.kind(name) == "date"}
    spans = {step.name for step in steps if step.kind in ("distance", "difference") and step.columns[0] in timed}
    names = [step.columns[0] for step in steps if (step.edges or step.shift) and step.columns[0] in spans]
    return [f"{name!r} counts days, and so do its `edges` and `shift`." for name in dict.fromkeys(names)]


def _require_kinds(table: Table, feature: Feature, inputs: list[str], field: str) -> None:
    for name in inputs:
        if feature.kind == "cycle" and not feature.reads_dates and table.is_time(name):
            complaint = f'{name!r} holds times, so give the period as a duration, such as "PT24H", "P7D" or "P1Y".'
            raise field_error(f"{field}.period", complaint, name)
        if feature.kind in KINDS_OF_TIMES and table.is_time(name):
            continue
        if feature.reads_dates or not _holds_numbers(table, name):
            wanted = "'day_of_week' takes dates" if feature.reads_dates else "features take numbers"
            wanted = "a period that is a duration takes dates" if isinstance(feature.period, str) else wanted
            raise field_error(field, f"{wanted}, and {name!r} holds {table.kind(name)}.", name)


def _mentioned_names(spec: Spec) -> str:
    singles = spec.singles
    lists = [names for one in singles for part in PARTS for _, names in one.of_part(part) if isinstance(names, list)]
    lists += [spec.candidates if spec.candidates != "all" else [], *map(_given_inputs, spec.features)]
    names = [*spec.response_names, *(one.offset for one in singles), *(name for names in lists for name in names)]
    return "\n".join(name.casefold() for name in names if isinstance(name, str))


def _is_named(feature: Feature, name: str, mentioned: str) -> bool:
    return (feature.name or _default_name(feature)).replace("{column}", name).casefold() in mentioned


def _given_inputs(feature: Feature) -> list[str]:
    return [feature.columns] if isinstance(feature.columns, str) else feature.columns


def _steps_of(feature: Feature, inputs: list[str]) -> list[Feature]:
    joiner = KINDS[feature.kind].joiner
    groups = [inputs] if joiner and inputs else [[name] for name in dict.fromkeys(inputs)]
    template = feature.name or _default_name(feature)
    named = ({"columns": group, "name": template.replace("{column}", joiner.join(group))} for group in groups)
    return [feature.model_copy(update=own) for own in named]


def own_reach(step: Feature) -> tuple[int, int]:
    """What a weighted mean remembers of rows further back does not count."""
    lag = step.rows_back
    if step.kind in ("lag", "ewm_mean") or step.window is not None:
        return lag, lag + (step.window or 1) - 1
    return 0, lag


def n_values_read(step: Feature) -> int:
    """For each row: a measure of its cost."""
    return len(step.columns) + (step.window or 0) * (2 if step.kind == "rolling_sd" else 1) + len(step.edges or ())


def _default_name(feature: Feature) -> str:
    half_life = f"{feature.half_life or 0:g}"
    name = KINDS[feature.kind].name.format(column="{column}", window=feature.window, half_life=half_life)
    is_lagged = feature.kind == "lag" or (feature.lag and name != "{column}")
    return f"{name}_lag{feature.rows_back}" if is_lagged else name


def _holds_numbers(table: Table, name: str) -> bool:
    """A column of numbers with a stray word counts, so that the word is reported and not passed over."""
    return table.kind(name) in ("number", "text") and describe_term(table, name).is_plain


def held_steps(steps: list[Feature]) -> list[Feature]:
    """Without any whose input or result a later step overwrites, since the table would no longer show it."""
    last_written = {step.name: index for index, step in enumerate(steps)}
    return [
        step
        for index, step in enumerate(steps)
        if step.bounds
        and last_written[step.name] == index
        and all(last_written.get(name, -1) < index for name in step.columns)
    ]


def held_columns(steps: list[Feature]) -> dict[str, tuple[float, float]]:
    """The columns that those steps start from, with their bounds."""
    held = held_steps(steps)
    results = {step.name for step in held}
    pairs = (pair for step in held for pair in zip(step.columns, step.bounds or [], strict=True))
    return {name: bounds for name, bounds in pairs if name not in results}


def columns_behind(steps: list[Feature]) -> dict[str, list[str]]:
    """For each of their results, the columns that it starts from."""
    behind: dict[str, list[str]] = {}
    for step in held_steps(steps):
        behind[str(step.name)] = list(dict.fromkeys(one for name in step.columns for one in behind.get(name, [name])))
    return behind
