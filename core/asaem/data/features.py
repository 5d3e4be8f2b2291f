"""Computed columns. A *step* is a `Feature` with one named result and a list of inputs.

Each sequence is preceded by its history, NaN where there is none, so no step reaches into another sequence and
rows fed one at a time get the values of one batch.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from asaem.arrays import Bools, Floats, Ints
from asaem.data.terms import describe_term
from asaem.errors import InputError
from asaem.spec import Feature, Spec
from asaem.tables.table import Table

History = Mapping[str, list[float | None]]  # a raw column's last values
Reach = dict[str, tuple[int, int]]  # for each raw column, the nearest and furthest row back that is read

_REPLACING = ("log_return", "difference", "log")
_WINDOW_CELLS = 1 << 20


def expand(table: Table, spec: Spec) -> list[Feature]:
    """The spec's features as steps, with the table's own names."""
    steps: list[Feature] = []
    for number, feature in enumerate(spec.features):
        field = f"spec.features[{number}]"
        if feature.columns == "all":
            fixed = {spec.sequence, spec.order, spec.trials}
            inputs = [name for name in table.names if name not in fixed and _holds_numbers(table, name)]
        else:
            inputs = [table.resolve(name, f"{field}.columns") for name in _given_inputs(feature)]
            if other := next((name for name in inputs if not _holds_numbers(table, name)), None):
                raise InputError(
                    f"{field}: features take numbers, and {other!r} holds {table.kind(other)}.",
                    field=field,
                    column=other,
                )
        results: dict[str, Floats | pl.Series] = {}
        for step in _steps_of(feature, inputs):
            name = str(step.name)
            if (
                name in results
                or (name in table.names and name not in step.columns)
                or name in (spec.sequence, spec.order)
            ):
                message = (
                    f"{field}: the name {name!r} is taken. Give another `name`; {{column}} stands for the input's."
                )
                raise InputError(message, field=f"{field}.name", column=name)
            steps.append(step)
            results[name] = pl.Series(name, [], pl.Enum([])) if feature.edges else np.empty(0)
        table = table.with_columns(results)
    return steps


def as_steps(spec: Spec) -> list[Feature]:
    """A model's features as steps, with no table at hand."""
    if any(feature.columns == "all" for feature in spec.features):
        raise InputError(
            'spec.features: a model must name its columns; "all" needs the training data.',
            field="spec.features",
        )
    return [step for feature in spec.features for step in _steps_of(feature, _given_inputs(feature))]


def needed_steps(steps: list[Feature], names: Iterable[str]) -> list[Feature]:
    """Only the steps that lead to these columns."""
    wanted, kept = set(names), []
    for step in reversed(steps):
        if step.name in wanted:
            wanted = wanted - {step.name} | set(step.columns)
            kept.append(step)
    return kept[::-1]


def reaches(steps: list[Feature]) -> dict[str, Reach]:
    """What each result reads of the raw columns."""
    known: dict[str, Reach] = {}
    for step in steps:
        nearest, furthest = _own_reach(step)
        reach: Reach = {}
        for name in step.columns:
            for raw, (near, far) in known.get(name, {name: (0, 0)}).items():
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


def response_sources(steps: list[Feature], response: str) -> set[str]:
    """The raw columns whose present value makes the response."""
    return {raw for raw, (near, _) in reaches(steps).get(response, {response: (0, 0)}).items() if near == 0}


def leaking_columns(steps: list[Feature], response: str) -> set[str]:
    """The columns that would give a row's response away."""
    known, sources = reaches(steps), response_sources(steps, response)
    computed = {name for name, reach in known.items() if any(reach.get(raw, (1, 1))[0] == 0 for raw in sources)}
    return computed | (sources - set(known))


def apply(table: Table, steps: list[Feature], opens: Bools) -> Table:
    """The table with the steps' results, from no history."""
    if not steps:
        return table
    padded, places = with_history({name: table.numbers(name) for name in raw_inputs(steps)}, opens, lookback(steps), {})
    return with_results(table, steps, padded, places)


def with_history(
    columns: Mapping[str, Floats], opens: Bools, length: int, histories: Mapping[int, History]
) -> tuple[dict[str, Floats], Ints]:
    """The columns with `length` rows before each sequence, and where the given rows now stand."""
    places = np.arange(len(opens)) + length * np.cumsum(opens)
    firsts = places[opens]
    padded = {}
    for name, values in columns.items():
        padded[name] = np.full(places[-1] + 1, np.nan)
        padded[name][places] = values
        for sequence, history in histories.items():
            padded[name][firsts[sequence] - length : firsts[sequence]] = history[name]
    return padded, places


def with_results(table: Table, steps: list[Feature], padded: Mapping[str, Floats], places: Ints) -> Table:
    def refuse(step: Feature, wrong: Bools) -> None:
        if wrong[places].any():
            complaint = f"it is not positive, so {step.kind!r} cannot take its logarithm."
            raise table.problem(step.columns[0], int(wrong[places].argmax()), complaint)

    values = evaluate(steps, padded, refuse)
    last_steps = {str(step.name): step for step in steps}
    return table.with_columns({name: _as_column(step, values[name][places]) for name, step in last_steps.items()})


def evaluate(
    steps: list[Feature], padded: Mapping[str, Floats], refuse: Callable[[Feature, Bools], None] | None = None
) -> dict[str, Floats]:
    """Every column after the steps. A bin is given by its index."""
    values = dict(padded)
    with np.errstate(all="ignore"):
        for step in steps:
            inputs = [values[name] for name in step.columns]
            if refuse is not None and step.kind in ("log", "log_return"):
                refuse(step, inputs[0] <= 0)
            values[str(step.name)] = _compute(step, inputs)
    return values


def bin_labels(edges: list[float]) -> list[str]:
    bounds = [f"{edge:.12g}" for edge in edges]
    return [f"<={bounds[0]}", *(f"({low},{high}]" for low, high in pairwise(bounds)), f">{bounds[-1]}"]


def _given_inputs(feature: Feature) -> list[str]:
    return [feature.columns] if isinstance(feature.columns, str) else feature.columns


def _steps_of(feature: Feature, inputs: list[str]) -> list[Feature]:
    groups = [inputs] if feature.kind == "product" else [[name] for name in dict.fromkeys(inputs)]
    template = feature.name or _default_name(feature)
    names = [template.replace("{column}", "*".join(group)) for group in groups]
    return [
        feature.model_copy(update={"columns": group, "name": name}) for group, name in zip(groups, names, strict=True)
    ]


def _compute(step: Feature, inputs: list[Floats]) -> Floats:
    values, lag = inputs[0], _lag(step)
    match step.kind:
        case "log_return":
            return np.log(values / _shifted(values, lag))
        case "difference":
            return values - _shifted(values, lag)
        case "distance":
            return np.abs(values - _shifted(values, lag))
        case "log":
            return np.log(values)
        case "lag":
            return _shifted(values, lag)
        case "product":
            return np.asarray(np.prod(inputs, axis=0))
        case "bins":
            return np.where(np.isnan(values), np.nan, np.searchsorted(step.edges or [], values))
        case _:
            return _shifted(_rolling(values, step.window or 2, step.kind == "rolling_sd"), lag)


def _shifted(values: Floats, lag: int) -> Floats:
    shifted = np.full(len(values), np.nan)
    shifted[lag:] = values[: max(len(values) - lag, 0)]
    return shifted


def _rolling(values: Floats, window: int, spread: bool) -> Floats:
    """Each window on its own: a running sum would make a row's value depend on where the batch began."""
    result, stride = np.full(len(values), np.nan), _WINDOW_CELLS // window
    for end in range(window - 1, len(values), stride):
        windows = sliding_window_view(values[end - window + 1 : end + stride], window)
        result[end : end + stride] = windows.std(axis=1, ddof=1) if spread else windows.mean(axis=1)
    return result


def _as_column(step: Feature, values: Floats) -> Floats | pl.Series:
    if step.edges is None:
        return values
    labels = bin_labels(step.edges)
    return pl.Series(labels, dtype=pl.Enum(labels)).gather(pl.Series(values).fill_nan(None).cast(pl.UInt32))


def _lag(step: Feature) -> int:
    if step.lag is not None:
        return step.lag
    return 1 if step.kind in ("log_return", "difference", "distance", "lag") else 0


def _own_reach(step: Feature) -> tuple[int, int]:
    lag = _lag(step)
    if step.kind == "lag" or step.window is not None:
        return lag, lag + (step.window or 1) - 1
    return 0, lag


def _default_name(feature: Feature) -> str:
    if feature.kind in (*_REPLACING, "product"):
        return "{column}"
    suffix = {
        "lag": "",
        "bins": "_bin",
        "distance": "_distance",
        "rolling_mean": "_mean",
        "rolling_sd": "_sd",
    }
    lagged = f"_lag{_lag(feature)}" if feature.kind == "lag" or feature.lag else ""
    return f"{{column}}{suffix[feature.kind]}{feature.window or ''}{lagged}"


def _holds_numbers(table: Table, name: str) -> bool:
    """A column of numbers with a stray word counts, so that the word is reported and not passed over."""
    return table.kind(name) != "date" and describe_term(table, name).levels is None
