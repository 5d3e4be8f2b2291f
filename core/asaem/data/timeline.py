"""A table's times: which column orders its rows, and how a model reads later rows as it read those of its training."""

import contextlib
import datetime
from collections.abc import Collection

import numpy as np
import polars as pl

from asaem.arrays import Floats, Ints
from asaem.data.ordering import sequence_numbers
from asaem.errors import InputError, field_error
from asaem.spec import Spec
from asaem.spec.features import KINDS_OF_TIMES
from asaem.spec.sequences import entries_of
from asaem.tables import Table
from asaem.times import numbers
from asaem.times.clocks import JOINED, find_clock, may_be_a_clock, read_clock
from asaem.times.order import choose_order, direction, has_no_ties, refines, steps_within
from asaem.times.spellings import looks_like_dates, read_spelled
from asaem.times.timestamps import days_of, from_days
from asaem.validation import Name, Strict, left_out_unless_given, listed

_LAST_INSTANT = 1 - 1e-3 / 86_400  # of a day
_MOST_GAPS = 0.1  # in the only column of dates. With fewer it is the order, and they are errors
_FIRST_SUNDAY = 3  # in days since 1970
_CELLS = ("text", "number")
_AS_GIVEN = "They are taken as given, oldest first. Sort them, or set spec.order."


class Times(Strict):
    """How the training rows' times were read. With it, what a later value means does not depend on its neighbours."""

    columns: list[Name] = []
    """Those read as times, in whatever spelling they come."""
    trends: list[Name] = left_out_unless_given([])
    """Those of them that are covariates, in days since 1970."""
    units: dict[Name, numbers.Unit] = left_out_unless_given({})
    """Those read as numbers, into which a time is converted."""
    clock: tuple[Name, str] | None = left_out_unless_given(None)
    """The column with the order's time of day, and how it spells that as a number."""
    joined_clock: tuple[Name, str] | None = left_out_unless_given(None)
    """The same, where a file's reader had joined it to the day."""
    day_first: bool | None = left_out_unless_given(None)
    local_days: bool = False
    """The times were days, so a local midnight is that day. Otherwise a time with a zone is always an instant."""


def find_order(table: Table, spec: Spec, notes: list[str]) -> tuple[Table, str | None, Times]:
    """The order column, named or found, and the table in which its keys are set."""
    order = table.resolve(spec.order, "spec.order") if spec.order else _default_order(table, spec, notes)
    if order is None or (spec.order and table.kind(order) == "number" and not table.has_days(order)):
        return table, order, Times()
    days, day_first = (table.keys(order), None) if table.is_time(order) else _days_in(table, order)
    if days is None:
        return table, order, Times()
    are_days, clock = not np.nan_to_num(days % 1).any(), None
    if are_days and len(np.unique(days)) < len(days) and (clock := _clock_column(table, spec, days)):
        days = days + _clock_as_told(table, *clock)
        notes.append(f"The rows' times are {order!r} and {clock[0]!r} together.")
    joined = _clock_column(table, spec, np.floor(days)) if order == JOINED and not are_days else None
    if joined and not np.allclose(_clock_as_told(table, *joined) % 1, days % 1, rtol=0, atol=1e-9):
        joined = None
    times = Times(columns=[order], clock=clock, joined_clock=joined, day_first=day_first, local_days=are_days)
    return table.with_days(order, days), order, times


def with_inputs(
    times: Times, table: Table, inputs: Collection[str], as_times: Collection[str], trends: list[str]
) -> Times:
    """With the raw columns that features and terms read, of which some may be read as times."""
    found = (name for name in inputs if table.find(name) and numbers.hints_at_time(name))
    units = {name: numbers.unit_of(table.series(name)) for name in found if table.kind(name) == "number"}
    timed = [name for name in (*as_times, *trends, *times.units) if table.find(name) and table.is_time(name)]
    has_hours = (np.nan_to_num(table.keys(name) % 1).any() for name in timed)
    are_days = times.local_days if times.columns else bool(timed) and not any(has_hours)
    own = {"columns": list(dict.fromkeys(times.columns + timed)), "trends": trends, "local_days": are_days}
    return times.model_copy(update=own | {"units": {name: unit for name, unit in units.items() if unit} | times.units})


def as_in_training(table: Table, times: Times, order: str | None, inputs: Collection[str] = ()) -> Table:
    """`inputs` are the columns that features read."""
    table = table.with_local_days(times.local_days)
    if times.joined_clock and table.find(JOINED) is None and (own := table.find(times.joined_clock[0])):
        table = _with_joined_times(table, own, times.joined_clock[1])
    for wanted in times.columns:
        if (name := table.find(wanted)) is None or (table.is_one_day(name) and not times.clock):
            continue
        days = table.keys(name) if table.kind(name) == "date" else _days_as_told(table, name, times)
        if (wanted in inputs or wanted in times.trends) and wanted not in times.units and table.kind(name) != "date":
            table = table.with_columns({name: from_days(days)})
        if wanted == order and times.clock and (clock := table.find(times.clock[0])):
            days = np.floor(days) + _clock_as_told(table, clock, times.clock[1])
        table = table.with_days(name, days)
    for wanted, unit in times.units.items():
        if (name := table.find(wanted)) is None:
            continue
        is_epoch = table.has_days(name) and table.kind(name) == "number"
        if table.kind(name) == "date" or (is_epoch and numbers.are_other_epochs(table.numbers(name), unit)):
            moments = from_days(table.keys(name)) if is_epoch else table.series(name)
            table = table.with_columns({name: numbers.write_numbers(moments, unit).to_numpy()})
    return table


def last_key(table: Table, order: str, until: float | datetime.date, local_days: bool) -> float:
    """The latest that `train.until` takes. A number stands for a time, or a time for a number, if its size says how."""
    if table.is_time(order) and not isinstance(until, float):
        return _last_day(until, local_days)
    if table.is_time(order) and isinstance(until, float):
        if unit := numbers.unit_of(pl.Series([until])):
            day = float(days_of(numbers.read_numbers(pl.Series([until]), unit))[0])
            return day + _LAST_INSTANT * (unit == "YYYYMMDD")
        if table.kind(order) == "number":
            return float(table.keys(order)[table.numbers(order) <= until].max(initial=-np.inf))
        raise field_error("train.until", f"give an ISO date, as in column {order!r}.")
    if isinstance(until, float):
        return until
    if numbers.hints_at_time(order) and (unit := numbers.certain_unit(table.series(order))):
        return float(numbers.write_numbers(from_days(np.array([_last_day(until, False)])), unit)[0])
    raise field_error("train.until", f"give a number, as in column {order!r}.")


def with_times_as_numbers(table: Table, spec: Spec, notes: list[str]) -> tuple[Table, dict[str, numbers.Unit]]:
    """A file's epochs are read as times, so a feature that needs numbers gets epochs again. Returns their units."""
    thresholds: dict[str, list[float]] = {}  # whose size tells the unit
    for feature in (one for one in spec.features if one.kind not in KINDS_OF_TIMES):
        for place, wanted in enumerate([feature.columns] if isinstance(feature.columns, str) else feature.columns):
            if (name := table.find(wanted)) and table.kind(name) == "date":
                given = [*(feature.edges or []), *(feature.holds[place] if feature.holds else [])]
                thresholds.setdefault(name, []).extend(one for one in given if one and np.isfinite(one))
    units = {name: numbers.unit_of(pl.Series(own)) or "epoch seconds" for name, own in thresholds.items()}
    for name, unit in units.items():
        epochs = numbers.write_numbers(table.series(name), unit).to_numpy()
        table = table.with_days(name, table.keys(name)).with_columns({name: epochs})
        notes.append(f"{name!r} holds times, which features take as {unit}.")
    return table, units


def repeat_notes(table: Table, spec: Spec, keys: Floats, opens: np.ndarray, were_moved: bool) -> list[str]:
    """Of an arranged table: series that share their times would be shuffled into one chain."""
    is_repeat = np.append(False, np.diff(keys) == 0) & ~opens
    if were_moved and is_repeat.any() and table.is_time(str(spec.order)) and _are_at_clock_changes(keys[is_repeat]):
        return [
            f"Some times of {spec.order!r} repeat as they do when clocks go back, so the rows of that hour were mixed. "
            "Give the times with their zone, or in UTC."
        ]
    if is_repeat.mean() < 0.1:
        return []
    said = f"{int(is_repeat.sum()):,} rows repeat a value of {spec.order!r}, and are modelled as steps of one chain."
    if remedy := _separating_advice(table, spec, spec.order, np.cumsum(~is_repeat)):
        return [f"{said} {remedy}"]
    return [f"{said} If they are separate series, set spec.sequence."] if were_moved else []


def _are_at_clock_changes(days: Floats) -> bool:
    """Clocks go back in the small hours of a Sunday."""
    return bool(((days - _FIRST_SUNDAY) % 7 < 4 / 24).all() and (days % 1).any())


def _separating_advice(table: Table, spec: Spec, time: str | None, moments: Ints) -> str | None:
    """`moments` number the rows' times."""
    most = int(np.bincount(moments).max())
    for name in sorted(table.names, key=lambda name: table.kind(name) != "text"):
        if name in (time, *spec.response_names, *spec.sequence_columns) or table.kind(name) not in _CELLS:
            continue
        pairs = pl.DataFrame({"at": moments, "of": table.series(name)})
        if 1 < pairs["of"].n_unique() <= min(10 * most, table.n_rows // 3) and pairs.n_unique() >= 0.98 * table.n_rows:
            return f"If they are separate series, which {name!r} tells apart, add it to spec.sequence."
    return None


def _default_order(table: Table, spec: Spec, notes: list[str]) -> str | None:
    names = [name for name in table.names if name not in spec.sequence_columns]
    dates = [name for name in names if name and table.kind(name) == "date"]
    lone = dates[0] if len(dates) == 1 else None
    if table.n_rows < 2:
        return lone
    if lone and np.isnan(table.keys(lone)).mean() > _MOST_GAPS:
        lone = None  # it records an event, such as a dividend's payment
    elif lone and direction(keys := table.keys(lone)) and np.diff(keys).all():
        return lone
    roles = {table.find(name) for name in (*spec.response_names, *spec.own_row_columns, spec.known_state) if name}
    names = [name for name in names if name not in roles]
    found = {name: table.keys(name) if table.kind(name) == "date" else _days_in(table, name)[0] for name in names}
    times = {name: days for name, days in found.items() if days is not None}
    doubtful = [name for name in names if name in times or _looks_like_time(table, name)]
    if not doubtful or (lone and len(times) < 2):
        return lone
    sequences = None if spec.sequence is None else sequence_numbers(table, entries_of(spec.sequence))
    named = {name: days for name, days in times.items() if name}
    if lone:
        finer = (name for name, days in named.items() if refines(days, table.keys(lone), sequences))
        return next(finer, lone)
    order = choose_order(named, sequences)
    if order is not None and (
        order in dates
        or direction(times[order], sequences)
        or has_no_ties(times[order], sequences)
        or _clock_column(table, spec, times[order])
    ):
        if len(times) > 1:
            notes.append(f"Of the times {listed(times, 6)}, {order!r} orders the rows (override with spec.order).")
        return order
    return _order_in_doubt(table, spec, {name: times.get(name) for name in doubtful}, sequences, notes)


def _order_in_doubt(
    table: Table, spec: Spec, doubtful: dict[str, Floats | None], sequences: Ints | None, notes: list[str]
) -> str | None:
    """Numbers that fall from row to row and have a time's size order the rows. Of other suspects, one is noted."""
    for name, days in doubtful.items():
        remedy = None
        if days is None and table.kind(name) == "number":
            keys = table.series(name).cast(pl.Float64).to_numpy()
            if not np.isfinite(keys).all() or direction(keys, sequences) >= 0:
                continue  # "month" or "time" may well be a covariate
            if steps_within(keys, sequences).all() and numbers.count_time(name, keys):
                return name
        elif days is not None:
            if not steps_within(days, sequences).min(initial=0) < 0:
                continue
            if not has_no_ties(days, sequences):
                remedy = _separating_advice(table, spec, name, np.unique(days, return_inverse=True)[1])
        said = f"{name!r} looks like a time, but the rows' order cannot be told from it. {_AS_GIVEN}"
        notes.append(f"{said} Its values repeat. {remedy}" if remedy else said)
        break
    return None


def _looks_like_time(table: Table, name: str) -> bool:
    if table.kind(name) != "text":
        return table.kind(name) == "number" and numbers.hints_at_time(name)
    series = table.series(name)
    return looks_like_dates(series) or (numbers.hints_at_time(name) and series.n_unique() > max(table.n_rows // 20, 12))


def _numbers_in(table: Table, name: str) -> pl.Series | None:
    """Exchanges send their epochs as JSON strings."""
    if table.kind(name) != "text":
        return table.series(name) if table.kind(name) == "number" else None
    text = table.series(name)
    found = text.cast(pl.Int64, strict=False) if text.dtype == pl.String else None
    return found if found is not None and found.null_count() == text.null_count() else None


def _days_in(table: Table, name: str) -> tuple[Floats | None, bool | None]:
    """Of a column of text or numbers, if it plainly holds times; and whether they are day first."""
    is_named = numbers.is_named_like_time(name) or name.startswith(("column_", "index"))
    if is_named and (found := _numbers_in(table, name)) is not None:
        unit = numbers.unit_of_column(name, found)
        return (days_of(numbers.read_numbers(found, unit)) if unit else None), None
    if table.kind(name) == "text" and looks_like_dates(series := table.series(name)):
        with contextlib.suppress(InputError):
            moments, order = read_spelled(name, series.cast(pl.String).str.strip_chars(), None)
            return days_of(moments.settled(None)), {"day": True, "month": False}.get(order)
    return None, None


def _days_as_told(table: Table, name: str, times: Times) -> Floats:
    """Each value by itself."""
    series = _as_in_a_file(table, name)
    if series.null_count() == len(series):
        return np.full(len(series), np.nan)
    if not series.dtype.is_numeric():
        try:
            moments = read_spelled(name, series.cast(pl.String).str.strip_chars(), times.day_first).timestamps
        except InputError as error:
            message = f"{str(error).partition('. ')[0]}. Write the times as ISO does."
            if error.row is None:
                raise InputError(message, column=name) from None
            raise table.problem(name, error.row - 1, message.partition(": ")[2]) from None
        return days_of(moments.settled(times.local_days))
    unit = times.units.get(name) or numbers.unit_of(series)
    days = days_of(numbers.read_numbers(series, unit)) if unit else np.full(len(series), np.nan)
    table.refuse(
        name,
        np.isnan(days) & series.is_not_null().to_numpy(),
        "the model was trained on times, and this number is none.",
    )
    return days


def _clock_column(table: Table, spec: Spec, days: Floats) -> tuple[str, str] | None:
    responses = set(map(table.find, spec.response_names))
    names = (name for name in table.names if name not in responses and may_be_a_clock(name))
    return find_clock(((name, _as_in_a_file(table, name)) for name in names if table.kind(name) in _CELLS), days)


def _as_in_a_file(table: Table, name: str) -> pl.Series:
    """There, "093000" is a number."""
    return table.series(name) if (found := _numbers_in(table, name)) is None else found


def _with_joined_times(table: Table, clock: str, form: str) -> Table:
    """For a model of a file that gained a column of whole times. Other tables, and a file of one row, have two."""
    days = (table.keys(name) if table.is_time(name) else _days_in(table, name)[0] for name in table.names)
    found = [keys for keys in days if keys is not None and not (keys % 1).any()]
    if len(found) != 1:
        return table
    return table.with_columns({JOINED: from_days(found[0] + _clock_as_told(table, clock, form))})


def _clock_as_told(table: Table, name: str, form: str) -> Floats:
    shares = read_clock(_as_in_a_file(table, name), form)
    table.refuse(name, np.isnan(shares), "it is no time of day, so the row cannot be put in order.")
    return shares


def _last_day(until: datetime.date, local_days: bool) -> float:
    day = float(Table({"": [until]}, 1).with_local_days(local_days).keys("")[0])
    return day + 1e-11 if isinstance(until, datetime.datetime) else day + _LAST_INSTANT
