"""What each column of a vendor's price file is, from its name and its training rows."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from asaem.arrays import Floats
from asaem.data import features
from asaem.data.terms import describe_term
from asaem.errors import InputError
from asaem.recipes.draft import Draft
from asaem.validation import listed

LEAST_ROWS = 30
_FIELDS = {
    "open": "open opening erster eröffnung ouverture apertura",
    "high": "high hi highest hoch haut máximo",
    "low": "low lo lowest tief bas mínimo",
    "volume": "volume vol volumen umsatz stücke",
    "close": "close closing last price adjclose settle schluss schlusskurs kurs dernier clôture último cierre",
    "other": "change chg openint interest dividend dividends split splits gains vwap bid ask trades turnover cap marketcap",
}
_FIELD_OF = {word: name for name, words in _FIELDS.items() for word in words.split()}
_FILLERS = {"adj", "adjusted", "px", "stock", "capital", "market", "pct", "percent", "usd"}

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
    file = PriceFile(_response_holding(draft))
    own, (own_field, own_asset) = _returns(draft, draft.response, file.holds), _parsed(draft.response)
    names, skipped, copies = _other_columns(draft, file), [], []
    parsed = {name: _parsed(name) for name in names}
    closed = {asset for kind, asset in parsed.values() if kind == "close"}
    for name, (kind, asset) in sorted(parsed.items(), key=lambda pair: _is_adjusted(pair[0]), reverse=True):
        values = draft[name]
        if np.count_nonzero(~np.isnan(values)) < LEAST_ROWS or np.nanmin(values) == np.nanmax(values):
            skipped += [name] * (kind is None)
            continue
        holds = _holding(draft, values)
        if kind is not None and (asset == own_asset or not (asset or own_field or "" in closed)):
            file.bar.setdefault(kind, name)
        elif kind not in (None, "close") and (
            asset in closed or kind != "open" or asset in (one for _, one in parsed.values() if _ is None)
        ):
            continue  # part of another asset's bar
        elif file.holds == holds == "prices" and (place := _place_in_bar(draft, values)):
            file.bar.setdefault(place, name)
        elif holds not in ("prices", "returns"):
            file.signals.append(name)
        elif abs(correlation(own, returns := _returns(draft, name, holds))) > 0.995:
            copies.append(name)
        elif kind is None or asset not in (parsed[other][1] for other in file.assets if parsed[other][0]):
            file.assets[name] = returns
            file.priced |= {name} if holds == "prices" else set()
    if file.bar or copies:
        draft.notes.append(
            f"These are of the same asset as the response, so only their earlier rows can count: {listed([*file.bar.values(), *copies])}."
        )
    if skipped:
        draft.notes.append(
            f"These are constant, or have under {LEAST_ROWS} training rows, and were set aside: {listed(skipped)}."
        )
    return file


def correlation(left: Floats, right: Floats) -> float:
    """Over the rows that both have, with outliers pulled in. It is zero where they are too few."""
    both = ~np.isnan(left + right)
    if both.sum() < LEAST_ROWS:
        return 0.0
    one, other = (tamed(values[both]) for values in (left, right))
    return float((one * other).mean())


def tamed(values: Floats) -> Floats:
    """Standardised, after cutting off what lies beyond five mean deviations."""
    centred = values - np.median(values)
    cut = centred.clip(*5 * np.abs(centred).mean() * np.array([-1, 1]))
    return np.asarray((cut - cut.mean()) / (cut.std() or 1.0))


def _parsed(name: str) -> tuple[str | None, str]:
    """Its field of a bar, if its name has one, and the asset that the rest names. LOW alone may be a ticker."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    places = [place for place, word in enumerate(words) if word in _FIELD_OF]
    if not places:
        return None, " ".join(words)
    kinds = [_FIELD_OF[words[place]] for place in places]
    kind = "other" if "other" in kinds else next((one for one in kinds if one != "close"), "close")
    return kind, " ".join(word for word in words if word not in _FIELD_OF and word not in _FILLERS)


def _is_adjusted(name: str) -> bool:
    return "adj" in name.casefold()


def _other_columns(draft: Draft, file: PriceFile) -> list[str]:
    """Those of numbers that the recipe may use. `spec.candidates` narrows them."""
    spec, table, reaches = draft.spec, draft.table, features.reaches(draft.own_steps)
    used = {
        table.find(name) for name in (draft.response, spec.sequence, spec.order, spec.offset, spec.known_state) if name
    }
    chosen = table.names
    if "candidates" in draft.request.spec.model_fields_set and spec.candidates != "all":
        named = [table.resolve(name, "spec.candidates") for name in spec.candidates]
        chosen = [
            name
            for name in table.names
            if name in named or (_parsed(name)[0] and _parsed(name)[1] in ("", _parsed(draft.response)[1]))
        ]
    file.causal = [name for name in chosen if name in reaches and all(near > 0 for near, _ in reaches[name].values())]
    left = (name for name in chosen if name not in used and name not in file.causal and table.kind(name) != "date")
    return [name for name in left if describe_term(table, name).levels is None]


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
    if (n_values := np.count_nonzero(~np.isnan(values))) < LEAST_ROWS:
        message = f"The recipe needs at least {LEAST_ROWS} training rows of {name!r}, and there are {n_values}."
        raise InputError(message, field="spec.response", column=name)
    if np.nanmin(values) == np.nanmax(values):
        raise InputError(
            f"The response {name!r} is constant, so there is nothing to model.", field="spec.response", column=name
        )
    holds = _holding(draft, values, most_roughness=1.0)
    if holds == "other" and (values <= 0).any() and np.mean(values <= 0) < 0.2:
        complaint = (
            "a price must be positive. If this stands for a missing one, read the file with `missing` set to it."
        )
        raise draft.table.problem(name, int((values <= 0).argmax()), complaint)
    if holds == "other":
        message = f"spec.response: {name!r} looks like neither prices nor returns. Name a column of prices, or leave out the recipe."
        raise InputError(message, field="spec.response", column=name)
    if holds != "prices":
        taken = "they are modelled as they are" if holds == "returns" else "their logs are modelled"
        draft.notes.append(f"{name!r} holds {holds}, not prices, so {taken}.")
    return holds


def _returns(draft: Draft, name: str, holds: Holding) -> Floats:
    return draft.trial("log_return", name, over_gaps=True) if holds == "prices" else draft[name]


def _place_in_bar(draft: Draft, prices: Floats) -> str | None:
    """Under any name, a price that the response keeps coming back to within a day is part of its bar."""
    gaps = np.log(prices / draft[draft.response])
    known = gaps[~np.isnan(gaps)]
    if len(known) < LEAST_ROWS or _roughness(known, np.ones(len(known) - 1, dtype=bool)) < 0.5:
        return None
    return "high" if np.mean(known >= 0) > 0.95 else "low" if np.mean(known <= 0) > 0.95 else "other"


def _require_one_series(draft: Draft) -> None:
    """A long file's tickers would be read as one price."""
    table, order = draft.table, draft.spec.order
    if order is None or draft.spec.sequence is not None or (np.diff(table.keys(order)) != 0).all():
        return
    for name in table.names:
        if table.kind(name) == "text" and table.series(name).n_unique() > 1:
            if table.series(order).to_frame("at").with_columns(of=table.series(name)).is_unique().mean() > 0.9:  # type: ignore[operator]
                raise InputError(
                    f"The data has several rows for one {order!r}, which {name!r} tells apart. Read it with "
                    f"pivot={name} and values={draft.response}, or set spec.sequence.",
                    field="spec.sequence",
                    column=name,
                )
