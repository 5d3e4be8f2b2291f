"""Infers what each column of a vendor's price file holds, from its name and its training rows."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from asaem.arrays import Floats
from asaem.errors import InputError, field_error
from asaem.finance.vendor_names import parse_name
from asaem.recipes.draft import Draft
from asaem.spec import Evaluation
from asaem.terms import feature_steps
from asaem.terms.term import Factor, describe_term
from asaem.validation import listed

LEAST_ROWS = 30
_LEAST_RESPONSES = 60
_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50)

Holding = Literal["prices", "returns", "gross returns", "other"]


@dataclass
class PriceFile:
    holds: Holding  # of the response
    bar: dict[str, str] = field(default_factory=dict)  # the same asset's open, high, low and volume
    assets: dict[str, Floats] = field(default_factory=dict)  # the other assets' returns
    priced: set[str] = field(default_factory=set)  # those of them that are given as prices
    signals: list[str] = field(default_factory=list)  # the other columns of numbers
    causal: list[str] = field(default_factory=list)  # the user's features of earlier rows


def read_price_file(draft: Draft) -> PriceFile:
    _require_one_series(draft)
    file, own_name = PriceFile(_response_holding(draft)), parse_name(draft.response)
    own_returns = _returns(draft, draft.response, file.holds)
    parsed = {name: parse_name(name) for name in _other_columns(draft, file)}
    closed = {one.asset for one in parsed.values() if one.field in (None, "close")}
    own, unusable, taken = [], [], set()
    for name, (kind, asset, _) in sorted(parsed.items(), key=lambda pair: not pair[1].is_adjusted):
        values = draft[name]
        if np.count_nonzero(~np.isnan(values)) < LEAST_ROWS or np.nanmin(values) == np.nanmax(values):
            unusable += [name] * (kind is None)
            continue
        holds = _holding(draft, values)
        are_prices = file.holds == holds == "prices" and kind != "volume"  # which drifts like a price in some years
        is_named_own = kind is not None and (asset == own_name.asset or not (asset or own_name.field or "" in closed))
        if (is_named_own and (asset or not are_prices)) or (are_prices and _tracks_response(draft, values)):
            own.append(name)
            file.bar.setdefault(kind or _side_of_response(draft, values), name)
        elif kind is not None and (asset in taken or (kind != "close" and asset in closed)):
            continue  # part of another asset's bar
        elif holds not in ("prices", "returns") or _is_smoothed(_returns(draft, name, holds)):
            file.signals.append(name)
        elif abs(correlation(own_returns, returns := _returns(draft, name, holds))) > 0.995:
            own.append(name)
        else:
            file.assets[name] = returns
            file.priced |= {name} if holds == "prices" else set()
            taken |= {asset} if kind == "close" else set()
    if own:
        draft.notes.append(f"These are of the response's own asset, so their same row is never used: {listed(own)}.")
    if file.signals:
        signals = listed(file.signals, 5)
        draft.notes.append(f"These are no asset's prices, so only their earlier rows may be used: {signals}.")
    if draft.spec.order is None:
        draft.notes.append("There is no column of times, so the rows are taken to run from oldest to newest.")
    if file.holds == "prices":
        draft.notes += _split_notes(draft)
    if unusable:
        draft.notes.append(f"Set aside, being constant or having under {LEAST_ROWS} rows: {listed(unusable)}.")
    return file


def correlation(left: Floats, right: Floats) -> float:
    """Uses the rows that both have, with outliers clipped. Returns zero if those rows are too few."""
    both = ~np.isnan(left + right)
    if both.sum() < LEAST_ROWS:
        return 0.0
    one, other = (_winsorised(values[both]) for values in (left, right))
    return float((one * other).mean())


def _winsorised(values: Floats) -> Floats:
    """Clips the values at five mean deviations from the median, and standardises them."""
    centred = values - np.median(values)
    cut = centred.clip(*5 * np.abs(centred).mean() * np.array([-1, 1]))
    return np.asarray((cut - cut.mean()) / (cut.std() or 1.0))


def _other_columns(draft: Draft, file: PriceFile) -> list[str]:
    """Returns the numeric columns that the recipe may use. `spec.candidates` narrows them."""
    spec, table, reaches = draft.spec, draft.table, feature_steps.reaches(draft.own_steps)
    roles = draft.response, *spec.sequence_columns, spec.order, spec.offset, spec.known_state, spec.group_column
    used = {table.find(name) for name in roles if name}
    chosen = table.names
    if "candidates" in draft.request.spec.model_fields_set and spec.candidates != "all":
        named = [table.resolve(name, "spec.candidates") for name in spec.candidates]
        own = ("", parse_name(draft.response).asset)
        chosen = [name for name in chosen if name in named or ((one := parse_name(name)).field and one.asset in own)]
    file.causal = [name for name in chosen if name in reaches and all(near > 0 for near, _ in reaches[name].values())]
    left = (name for name in chosen if name not in used and name not in file.causal)
    plain = (name for name in left if table.kind(name) in ("number", "text"))
    return [name for name in plain if not isinstance(describe_term(table, name), Factor)]


def _holding(draft: Draft, values: Floats, most_roughness: float = 0.3) -> Holding:
    present = ~np.isnan(values)
    known, continues = values[present], np.diff(np.cumsum(draft.opens)[present]) == 0
    if known.min() > 0 and _roughness(np.log(known), continues) < most_roughness:
        return "prices"
    if _roughness(known, continues) < 1.0:
        return "other"
    if known.min() < 0 and abs(known.mean()) < known.std():
        return "returns"
    return "gross returns" if known.min() > 0 and abs(np.median(known) - 1) < 0.05 else "other"


def _roughness(values: Floats, continues: np.ndarray) -> float:
    """The mean squared step over the variance: 2 for independent values, and near 0 for a price."""
    steps = np.diff(values)[continues]
    return float((steps**2).sum() / max(len(steps), 1) / (values.var() or 1.0))


def _response_holding(draft: Draft) -> Holding:
    name, values = draft.response, draft[draft.response]
    if (n_values := np.count_nonzero(~np.isnan(values))) < _LEAST_RESPONSES:
        message = f"The recipe needs at least {_LEAST_RESPONSES} training rows of {name!r}, and there are {n_values}."
        raise InputError(message, field="spec.response", column=name)
    if np.nanmin(values) == np.nanmax(values):
        message = f"The response {name!r} is constant, so there is nothing to model."
        raise InputError(message, field="spec.response", column=name)
    holds = _holding(draft, values, most_roughness=1.0)
    if holds == "other" and (values <= 0).any() and np.mean(values <= 0) < 0.2:
        hint = "If this stands for a missing one, read the file with `missing` set to it."
        raise draft.table.problem(name, int((values <= 0).argmax()), f"a price must be positive. {hint}")
    if holds == "other" or (parse_name(name).field == "volume" and holds == "prices"):
        complaint = f"{name!r} looks like neither prices nor returns, one of which the recipe needs."
        raise field_error("spec.response", complaint, name)
    if holds != "prices":
        taken = "they are modelled as they are" if holds == "returns" else "their logs are modelled"
        draft.notes.append(f"{name!r} holds {holds}, not prices, so {taken}.")
    return holds


def _returns(draft: Draft, name: str, holds: Holding) -> Floats:
    return draft.trial("log_return", name, over_gaps=True) if holds == "prices" else draft[name]


def _is_smoothed(returns: Floats) -> bool:
    """A moving average looks like a price, and would give its own row's response away."""
    return correlation(returns[1:], returns[:-1]) > 0.5


def _split_notes(draft: Draft) -> list[str]:
    """Warns of price jumps that look like share splits. It reads a backtest's test rows too, but only for notes."""
    table, opens = draft.table, draft.opens
    if isinstance(draft.request, Evaluation) and draft.all_rows.table.find(draft.response) and not draft.own_steps:
        table, opens = draft.all_rows[:2]
    prices = table.numbers(draft.response)
    rows = np.flatnonzero(prices > 0)
    sizes = np.abs(np.diff(np.log(prices[rows]))) * (np.diff(np.cumsum(opens)[rows]) == 0)
    is_split = (np.abs(sizes[:, None] - np.log(_SPLITS)).min(axis=1) < 0.04) & (sizes > 15 * np.median(sizes))
    if not is_split.any():
        return []
    where = listed([table.row_number(row) for row in rows[1:][is_split]], 5)
    return [f"{draft.response!r} jumps as at a share split on row(s) {where}. If it was one, use adjusted prices."]


def _tracks_response(draft: Draft, prices: Floats) -> bool:
    """Whether these are prices of the response's asset. Those of two assets drift apart as the root of time."""
    gaps = np.log(prices / draft[draft.response])
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) < LEAST_ROWS:
        return False
    steps, strides = (np.abs(gaps[rows:] - gaps[:-rows]) for rows in (1, 16))
    return bool(np.quantile(strides, 0.7) <= 1.7 * np.quantile(steps, 0.7) + 1e-5)


def _side_of_response(draft: Draft, prices: Floats) -> str:
    gaps = (prices - draft[draft.response])[~np.isnan(prices - draft[draft.response])]
    is_above, is_below = np.mean(gaps > 0), np.mean(gaps < 0)
    return "high" if is_below < 0.02 < is_above else "low" if is_above < 0.02 < is_below else "other"


def _require_one_series(draft: Draft) -> None:
    """Refuses a long file of several tickers, which would be read as one price."""
    table, order = draft.table, draft.spec.order
    if order is None or draft.spec.sequence is not None or (np.diff(table.keys(order)) != 0).all():
        return
    for name in (name for name in table.names if table.kind(name) == "text"):
        pairs = pl.DataFrame({"at": table.keys(order), "of": table.series(name)})
        if pairs["of"].n_unique() > 1 and pairs.n_unique() > 0.9 * len(pairs):
            problem = f"The data has several rows for one {order!r}, which {name!r} tells apart."
            hint = f"Read it with pivot={name} and values={draft.response}, or set spec.sequence."
            raise InputError(f"{problem} {hint}", field="spec.sequence", column=name)
