"""The recipes `returns` and `returns_conditional`."""

from typing import Any, NamedTuple

import numpy as np

from asaem.errors import field_error
from asaem.extras import INSTALL_COMMAND, is_installed
from asaem.finance.predictor_screening import leading_columns, weekday_matters
from asaem.finance.price_file import PriceFile, correlation, read_price_file
from asaem.finance.volatility import (
    FAST,
    MIDDLE,
    SLOW,
    Sizes,
    add_bar,
    add_levels,
    add_leverage,
    add_reports,
    better_sizes,
    logged,
    or_else,
    sizes_of,
    smoothed,
    with_usual,
)
from asaem.parts import DISPERSION, EMISSION, INTERCEPT
from asaem.recipes.draft import Draft
from asaem.spec import Evaluation, Selection, Spec
from asaem.tables import Table
from asaem.validation import listed

_LEAST_CORRELATION = 0.1
_MOST_IN_MARKET, _MOST_REGRESSORS = 50, 20
_FIXED = {"family": "skewed_t", "states": [1, 2], "initial": "stationary", "missing_covariates": "mean"}
# Tails turn out heavier on new days than on those that were fitted, so these lean that way.
_SHAPE_PRIORS = {"(df)": {"mean": 4.6, "sd": 0.7}, "(skew)": {"mean": 0.95, "sd": 0.04}}


class _Market(NamedTuple):
    """The other assets that move with the response, weighted so that a wild one counts no more than a calm one."""

    members: list[str]
    weights: list[float]
    trust: float  # from 0 to 1: how much its volatility is expected to say of the response's


def is_filled(spec: Spec) -> bool:
    return any(feature.kind == "abs" and str(feature.name).endswith(":size") for feature in spec.features)


def fill(table: Table, request: Selection) -> tuple[dict[str, Any], list[str]]:
    if request.spec.responses:
        complaint = f"{request.recipe!r} models one response. Give spec.response, or leave the recipe out."
        raise field_error("recipe", complaint)
    draft, is_conditional = Draft(table, request), request.recipe == "returns_conditional"
    file, name = read_price_file(draft), draft.response
    if file.holds == "prices":
        draft.add("log_return", name, over_gaps=True)
    elif file.holds == "gross returns":
        draft.add("log", name)
    closeness = {asset: correlation(draft[name], returns) for asset, returns in file.assets.items()}
    closest = sorted((asset for asset in closeness if closeness[asset]), key=lambda asset: -abs(closeness[asset]))
    regressors = closest[:_MOST_REGRESSORS] if is_conditional else []
    if is_conditional and not regressors:
        draft.notes.append("There is no other asset to condition on, so this is the recipe 'returns'.")
    market = _choose_market(draft, file, closeness)
    _as_returns(draft, file, [*market.members, *regressors])
    sizes = sizes_of(draft, name)
    if regressors:
        surprises, surprise_sizes = _conditional_terms(draft, file, market, regressors, closeness, sizes)
    else:
        surprises, surprise_sizes = name, sizes
        _forecast_terms(draft, file, market, sizes)
    add_reports(draft, surprises, surprise_sizes)
    _own_lag(draft, surprises)
    _searched_terms(draft, file, surprises, surprise_sizes, market.members)
    _settings(draft, [*regressors, *["market:return"] * bool(regressors and market.members)])
    return draft.request_fields(), draft.notes


def _choose_market(draft: Draft, file: PriceFile, closeness: dict[str, float]) -> _Market:
    related = (name for name in closeness if closeness[name] > _LEAST_CORRELATION)
    members = sorted(related, key=lambda name: -closeness[name])[:_MOST_IN_MARKET]
    size = np.nanmean(np.abs(draft[draft.response]))
    weights = [float(size / np.nanmean(np.abs(file.assets[name]))) for name in members]
    strength = min(closeness[members[0]] / 0.35, 1.0) if members else 0.0
    if members:
        draft.notes.append(f"The market is made of {len(members)} other column(s): {listed(members, 5)}.")
    return _Market(members, weights, strength * len(members) / (len(members) + 3))


def _as_returns(draft: Draft, file: PriceFile, names: list[str]) -> None:
    if priced := [name for name in dict.fromkeys(names) if name in file.priced]:
        draft.add("log_return", priced, over_gaps=True)
        file.priced -= set(priced)


def _market_size(draft: Draft, market: _Market) -> str:
    """Adds the members' mean absolute return, which averages many measures of one day's volatility."""
    draft.add("abs", market.members, "{column}:size")
    return draft.add("mean", [f"{name}:size" for name in market.members], "market:size", weights=market.weights)


def _forecast_terms(draft: Draft, file: PriceFile, market: _Market, sizes: Sizes) -> None:
    name, trust = draft.response, market.trust
    if add_bar(draft, file.bar, sizes, 1 - 0.3 * trust):
        add_levels(draft, sizes, {FAST: -0.05, MIDDLE: 0.0, SLOW: 0.1}, 0.08)
    else:
        add_levels(draft, sizes, {FAST: 0.1 - 0.06 * trust, MIDDLE: 0.31 - 0.08 * trust, SLOW: 0.38})
    add_leverage(draft, name, sizes, 3, -0.15 + 0.06 * trust, 0.12)
    add_leverage(draft, name, sizes, 20, -0.2 + 0.08 * trust, 0.15)
    if market.members:
        market_sizes = better_sizes(draft, _market_size(draft, market), sizes)
        add_levels(draft, market_sizes, {FAST: 0.38 * trust, SLOW: -0.22 * trust}, 0.08)
        returns = draft.add("mean", market.members, "market:return", weights=market.weights)
        add_leverage(draft, or_else(draft, returns, name), market_sizes, 3, -0.17 * trust, 0.1)


def _conditional_terms(
    draft: Draft, file: PriceFile, market: _Market, regressors: list[str], closeness: dict[str, float], sizes: Sizes
) -> tuple[str, Sizes]:
    """The same row's returns explain the mean. Returns what is left of the response, and its sizes."""
    name, surprises = draft.response, draft.response
    if market.members:
        whole = draft.add("mean", market.members, "market:return", weights=market.weights)
        # A high power leaves the few that are in the same trade.
        ratios = (closeness[member] / closeness[market.members[0]] for member in market.members)
        nearness = [weight * ratio**6 for weight, ratio in zip(market.weights, ratios, strict=True)]
        peers = draft.add("mean", market.members, "peers:return", weights=nearness)
        beta = _slope(draft, peers)
        surprises = draft.add("sum", [name, peers], f"{name}:surprise", weights=[1.0, -beta])
        if len(market.members) > 1:
            draft.shrink(EMISSION, peers, beta, 0.5 * abs(beta))
            draft.shrink(EMISSION, whole, 0.0, 0.5 * abs(_slope(draft, whole)))
        draft.shrink(EMISSION, _drifting_slope(draft, surprises, peers), 0.4, 0.15)
    surprise_sizes = sizes if surprises == name else sizes_of(draft, surprises)
    for regressor in regressors:
        is_spanned = regressor in market.members and len(market.members) > 1
        spread = float(np.nanstd(draft[surprises]) / np.nanstd(draft[regressor]))
        share = 0.03 if is_spanned else max(2 * abs(closeness[regressor]), 0.03)
        draft.shrink(EMISSION, regressor, 0.0, spread * share)
    has_range = add_bar(draft, file.bar, sizes, 0.35)
    weights = {FAST: 0.1 - 0.05 * has_range, MIDDLE: 0.2 - 0.05 * has_range, SLOW: 0.38 - 0.1 * has_range}
    add_levels(draft, surprise_sizes, weights)
    add_leverage(draft, name, sizes, 20, -0.2, 0.12)
    if market.members:
        _same_day_volatility(draft, market, peers)
    return surprises, surprise_sizes


def _drifting_slope(draft: Draft, surprises: str, peers: str) -> str:
    """The peers' return, times how far the slope on it has lately been from its long-run value."""
    together = smoothed(draft, draft.add("product", [surprises, peers], "peers:comovement"), 40, initial=0.0)
    variance = smoothed(draft, draft.add("square", peers, "peers:square"), 40)
    drift = draft.add("ratio", [together, variance], "peers:slope_drift")
    return draft.add("product", [drift, peers], "peers:return*drift")


def _same_day_volatility(draft: Draft, market: _Market, peers: str) -> None:
    """A day on which the others move much is one on which the response strays further from them."""
    sizes, peer_sizes = with_usual(draft, _market_size(draft, market)), sizes_of(draft, peers)
    today = draft.add("ratio", [sizes.each, sizes.usual], "market:today")
    draft.shrink(DISPERSION, logged(draft, today, 0.3), 0.45 * market.trust, 0.15)
    draft.shrink(DISPERSION, draft.add("ratio", [peer_sizes.each, peer_sizes.usual], "peers:today"), 0.03, 0.05)
    add_levels(draft, sizes, {FAST: 0.12 * market.trust, SLOW: -0.05 * market.trust}, 0.08)


def _slope(draft: Draft, regressor: str) -> float:
    response, values = draft[draft.response], draft[regressor]
    both = ~np.isnan(response + values)
    return float(np.polyfit(values[both], response[both], 1)[0])


def _own_lag(draft: Draft, surprises: str) -> None:
    """Adds the previous return. Its prior is tight near zero, as for a liquid asset, unless the data plainly differ."""
    last = draft.add("lag", surprises, f"{surprises}_lag1")
    is_plain = correlation(draft[surprises], draft[last]) ** 2 * len(draft.opens) > 12
    draft.shrink(EMISSION, last, -0.01, 0.15 if is_plain else 0.02)


def _searched_terms(draft: Draft, file: PriceFile, surprises: str, sizes: Sizes, market: list[str]) -> None:
    for_mean, for_spread = leading_columns(draft, file, surprises, sizes, market)
    spread = []
    for name in for_spread:
        level = draft.add("log", name, f"{name}:log") if name in file.priced else name
        spread.append(draft.add("lag", level, f"{name}:level_lag1"))
    if weekday_matters(draft, surprises, sizes):
        spread.append(draft.add("day_of_week", str(draft.spec.order), "weekday"))
    _as_returns(draft, file, for_mean)
    spec = draft.fields["spec"]
    spec["candidates"] = [*(draft.add("lag", name, f"{name}:lag1") for name in for_mean), *file.causal]
    spec["dispersion"]["candidates"] = [*spread, *file.causal]
    spec["emission"]["shared"] += [name for name in spec["candidates"] if name not in draft.spec.emission.never]
    spec["dispersion"]["shared"] += spec["dispersion"]["candidates"]


def _settings(draft: Draft, regressors: list[str]) -> None:
    spec, is_given = draft.fields["spec"], "family" in draft.request.spec.model_fields_set
    shapes = {shape.label for family in draft.spec.families for shape in family.shapes}
    for name, prior in _SHAPE_PRIORS.items():
        if name in shapes or not is_given:
            spec["dispersion"]["shared"].append(name)
            spec["dispersion"]["priors"][name] = prior
    spec["emission"]["shared"].append(INTERCEPT)
    spec |= _FIXED | ({"initial": "estimated"} if draft.spec.transition.forbid else {})
    draft.fields |= {"average": 5, "search": {"threads": 2, "epochs": 3}}
    if not isinstance(draft.request, Evaluation):
        return
    rivals = ["regression_garch", "student_t_regression"] if regressors else ["garch", "gjr_garch"]
    if draft.request.rivals is None and (draft.opens.sum() > 1 or not is_installed("arch")):
        rivals = ["student_t_regression"]
        draft.notes.append(f"The GARCH rivals need one sequence and the package arch: {INSTALL_COMMAND}")
    draft.fields |= {"rivals": rivals} | ({"regressors": regressors} if regressors else {})
