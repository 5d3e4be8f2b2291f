"""Figures of the search and of the estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asaem.document.schema import Estimate
from asaem.report.canvas import GREY, Plot, colour, label, legend
from asaem.search.findings import Inclusion

_MOST_TERMS, _MOST_TRACED_THREADS = 25, 8


def thread_bests(bests: Sequence[float | None], criterion: str) -> Plot:
    def draw(figure: Any) -> None:
        axes, values = figure.subplots(), np.array(bests, dtype=float)
        axes.axhline(np.nanmin(values), color=GREY, linewidth=0.8)
        axes.scatter(range(len(values)), values, color=colour(0), zorder=3)
        spread = max(float(np.nanmax(values) - np.nanmin(values)), 2.0)
        axes.set(xlabel="thread", ylabel=criterion.upper(), ylim=np.nanmin(values) + np.array([-0.15, 1.15]) * spread)
        axes.xaxis.get_major_locator().set_params(integer=True)

    return Plot(
        "The best of each thread",
        "Threads search independently. The more that reach the line, the surer the result.",
        2.2,
        draw,
    )


def trace(points: Sequence[dict[str, Any]], criterion: str) -> Plot:
    def draw(figure: Any) -> None:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        least = min((point["best_criterion"] for point in points if point["best_criterion"] is not None), default=0.0)
        threads = sorted({point["thread"] for point in points})[:_MOST_TRACED_THREADS]
        for thread in threads:
            own = {
                name: np.array([point[name] for point in points if point["thread"] == thread], dtype=float)
                for name in points[0]
            }
            top.step(own["step"], own["best_criterion"] - least, where="post", color=colour(thread), linewidth=1.2)
            if thread == threads[0]:
                top.scatter(
                    own["step"],
                    own["criterion"] - least,
                    s=6,
                    color=GREY,
                    linewidths=0,
                    label=f"thread {thread}'s current model",
                )
                bottom.plot(
                    own["step"], own["temperature"], color=colour(thread), linewidth=1.2, drawstyle="steps-post"
                )
        top.set_yscale("symlog", linthresh=1.0)
        top.set_ylim(bottom=-0.15)
        top.set_ylabel(f"{criterion.upper()} above the winner")
        legend(top, markerscale=2)
        bottom.set(xlabel="fits", ylabel="temperature", yscale="log")
        for axes in (top, bottom):
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.minorticks_off()

    return Plot(
        "The trace",
        "Each line is a thread's best so far. The temperature, of the first thread, falls in every epoch.",
        3.8,
        draw,
    )


def inclusion(terms: Sequence[Inclusion], is_posterior: bool) -> Plot:
    parts = [
        part for part in ("emission", "transition", "dispersion", "initial") if getattr(terms[0], part) is not None
    ]
    shown = sorted(terms, key=lambda term: -sum(getattr(term, part) for part in parts))[:_MOST_TERMS]
    shares = [part for part in parts if getattr(terms[0], f"{part}_shared", None) is not None]

    def draw(figure: Any) -> None:
        for axes, part in zip(figure.subplots(1, len(parts), sharey=True), parts, strict=True):
            axes.barh(range(len(shown)), [getattr(term, part) for term in shown], color=GREY, height=0.6)
            if part in shares:
                as_shared = [getattr(term, f"{part}_shared") for term in shown]
                axes.barh(range(len(shown)), as_shared, color=colour(4), height=0.6)
            axes.set(
                title=f"In the {part}" + " state" * (part == "initial"), xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5)
            )
            axes.set_yticks(range(len(shown)), [_named(term.response, term.term) for term in shown])

    caption = (
        "Posterior inclusion probabilities."
        if is_posterior
        else "Criterion weights summed over the models that the search scored."
    )
    caption += " Blue is the share with one coefficient for all states." * bool(shares)
    more = f" The {len(shown)} heaviest of {len(terms)} candidates are drawn." if len(terms) > len(shown) else ""
    return Plot("Which covariates matter", caption + more, 0.8 + 0.21 * len(shown), draw)


def coefficients(estimates: Sequence[Estimate], n_states: int) -> Plot | None:
    """One small panel for each quantity, since their units differ."""
    groups: dict[str, list[Estimate]] = {}
    for one in estimates:
        if (one.part, one.name) != ("initial", "probability") and not (
            one.name == "correlation" and one.response and one.to
        ):
            target = (
                "" if one.to is None else f" to {one.to}" if one.part == "transition" else f" for {label(str(one.to))}"
            )
            groups.setdefault(
                f"{one.part}{target}{', shared' * one.shared}:\n{_named(one.response, one.name)}", []
            ).append(one)
    shown = list(groups.items())[:32]
    if not shown:
        return None
    n_rows = -(-len(shown) // 4)

    def draw(figure: Any) -> None:
        panels = figure.subplots(n_rows, 4, squeeze=False).ravel()
        for axes, (title, group) in zip(panels, shown, strict=False):
            for one in group:
                axes.plot([one.lower, one.upper], [one.state] * 2, color=colour(one.state), linewidth=2)
                axes.plot(
                    one.estimate, one.state, "o", color=colour(one.state), fillstyle="none" if one.reason else "full"
                )
            if axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
                axes.axvline(0, color=GREY, linewidth=0.6)
            axes.set(
                title=title,
                ylim=(n_states - 0.4, -0.6),
                yticks=range(n_states),
                ylabel="state" if axes in panels[::4] else "",
            )
            axes.locator_params(axis="x", nbins=3)
        for axes in panels[len(shown) :]:
            axes.set_visible(False)

    caption = (
        "With 95% intervals, which ignore the selection. A hollow dot is not identified. Transitions are "
        "logits against state 0, or the first allowed."
    )
    more = f" The first {len(shown)} of {len(groups)} are drawn." if len(groups) > len(shown) else ""
    return Plot("Coefficients", caption + more, n_rows * (0.85 + 0.22 * n_states), draw)


def _named(response: str | None, term: str) -> str:
    return label(f"{response}: {term}" if response else term)
