"""Figures of the search and of the estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asaem.document.schema import Estimate
from asaem.report.canvas import GREY, Plot, colour, label, legend, panel_grid
from asaem.search.findings import Ranking

_MOST_TERMS, _MOST_TRACED_THREADS = 25, 8


def thread_bests(bests: Sequence[float | None], criterion: str) -> Plot:
    def draw(figure: Any) -> None:
        axes, values = figure.subplots(), np.array(bests, dtype=float)
        axes.axhline(np.nanmin(values), color=GREY, linewidth=0.8)
        axes.scatter(range(len(values)), values, color=colour(0), zorder=3)
        spread = max(float(np.nanmax(values) - np.nanmin(values)), 2.0)
        axes.set(xlabel="thread", ylabel=criterion.upper(), ylim=np.nanmin(values) + np.array([-0.15, 1.15]) * spread)
        axes.xaxis.get_major_locator().set_params(integer=True)

    caption = "Threads search independently. The more that reach the line, the surer the result."
    return Plot("The best of each thread", caption, 2.2, draw)


def trace(points: Sequence[dict[str, Any]], criterion: str) -> Plot | None:
    def draw(figure: Any) -> None:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        least = min((point["best_criterion"] for point in points if point["best_criterion"] is not None), default=0.0)
        threads = sorted({point["thread"] for point in points})[:_MOST_TRACED_THREADS]
        for thread in threads:
            rows = [point for point in points if point["thread"] == thread]
            own = {name: np.array([point[name] for point in rows], dtype=float) for name in points[0]}
            steps, line = own["step"], {"color": colour(thread), "linewidth": 1.2}
            top.step(steps, own["best_criterion"] - least, where="post", **line)
            if thread == threads[0]:
                name = f"thread {thread}'s current model"
                top.scatter(steps, own["criterion"] - least, s=6, color=GREY, linewidths=0, label=name)
                bottom.plot(steps, own["temperature"], drawstyle="steps-post", **line)
        top.set_yscale("symlog", linthresh=1.0)
        top.set_ylim(bottom=-0.15)
        top.set_ylabel(f"{criterion.upper()} above the winner")
        legend(top, markerscale=2)
        bottom.set(xlabel="fits", ylabel="temperature", yscale="log")
        for axes in (top, bottom):
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.minorticks_off()

    caption = "Each line is a thread's best so far. The temperature, of the first thread, falls in every epoch."
    return Plot("The trace", caption, 3.8, draw) if points else None


def inclusion(ranking: Ranking) -> Plot | None:
    if not (terms := (ranking.posterior or ranking).inclusion):
        return None
    every_part = ("emission", "transition", "dispersion", "initial")
    parts = [part for part in every_part if getattr(terms[0], part) is not None]
    shown = sorted(terms, key=lambda term: -sum(getattr(term, part) for part in parts))[:_MOST_TERMS]
    shares = [part for part in parts if getattr(terms[0], f"{part}_shared", None) is not None]

    def draw(figure: Any) -> None:
        for axes, part in zip(figure.subplots(1, len(parts), sharey=True), parts, strict=True):
            axes.barh(range(len(shown)), [getattr(term, part) for term in shown], color=GREY, height=0.6)
            if part in shares:
                as_shared = [getattr(term, f"{part}_shared") for term in shown]
                axes.barh(range(len(shown)), as_shared, color=colour(4), height=0.6)
            title = f"In the {part}" + " state" * (part == "initial")
            axes.set(title=title, xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
            axes.set_yticks(range(len(shown)), [_named(term.response, term.term) for term in shown])

    by_weights = "Criterion weights summed over the models that the search scored."
    caption = "Posterior inclusion probabilities." if ranking.posterior else by_weights
    caption += " Blue is the share with one coefficient for all states." * bool(shares)
    more = f" The {len(shown)} heaviest of {len(terms)} candidates are drawn." if len(terms) > len(shown) else ""
    return Plot("Which covariates matter", caption + more, 0.8 + 0.21 * len(shown), draw)


def coefficients(estimates: Sequence[Estimate], n_states: int) -> Plot | None:
    """One small panel for each quantity, since their units differ."""
    groups: dict[str, list[Estimate]] = {}
    for one in estimates:
        is_pair = one.name == "correlation" and one.response and one.to
        if (one.part, one.name) != ("initial", "probability") and not is_pair:
            target = f" to {one.to}" if one.part == "transition" else f" for {label(str(one.to))}"
            kind = one.part + target * (one.to is not None) + ", shared" * one.shared
            groups.setdefault(f"{kind}:\n{_named(one.response, one.name)}", []).append(one)
    if not (shown := list(groups.items())[:32]):
        return None
    n_rows = -(-len(shown) // 4)

    def draw(figure: Any) -> None:
        panels = panel_grid(figure, len(shown), 4)
        for axes, (title, group) in zip(panels, shown, strict=False):
            for one in group:
                axes.plot([one.lower, one.upper], [one.state] * 2, color=colour(one.state), linewidth=2)
                fill = "none" if one.reason else "full"
                axes.plot(one.estimate, one.state, "o", color=colour(one.state), fillstyle=fill)
            if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
                axes.axvline(0, color=GREY, linewidth=0.6)
            ylabel = "state" if axes in panels[::4] else ""
            axes.set(title=title, ylim=(n_states - 0.4, -0.6), yticks=range(n_states), ylabel=ylabel)
            axes.locator_params(axis="x", nbins=3)

    caption = (
        "With 95% intervals, which ignore the selection. A hollow dot is not identified. Transitions are "
        "logits against state 0, or the first allowed."
    )
    more = f" The first {len(shown)} of {len(groups)} are drawn." if len(groups) > len(shown) else ""
    return Plot("Coefficients", caption + more, n_rows * (0.85 + 0.22 * n_states), draw)


def _named(response: str | None, term: str) -> str:
    return label(f"{response}: {term}" if response else term)
