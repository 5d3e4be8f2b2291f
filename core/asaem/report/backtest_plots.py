"""Figures of a backtest, from its table of forecasts."""

from typing import Any

import numpy as np
import polars as pl

from asaem.report.canvas import Plot, colour, figure_legend, label, legend, rows_to_draw

_MOST_RESPONSES = 6
_ACTUAL = {"color": "black", "s": 5, "linewidths": 0, "label": "actual"}


def backtest_plots(forecasts: pl.DataFrame, contenders: list[str], responses: list[str]) -> list[Plot]:
    """`responses` are named if there are several."""
    suffixes = [f"_{name}" for name in responses[:_MOST_RESPONSES]] or [""]
    shown = rows_to_draw(forecasts[f"response{suffixes[0]}"].to_numpy())
    places = forecasts["at" if "at" in forecasts.columns and forecasts["at"].is_sorted() else "row"].to_numpy()[shown]

    def column(name: str) -> np.ndarray:
        return forecasts[name].to_numpy()

    def line(axes: Any, name: str, values: np.ndarray) -> None:
        index = contenders.index(name)
        style = {"color": colour(index), "linewidth": 1.0 if index else 2.0, "linestyle": "--" if index > 6 else "-"}
        axes.plot(places, values[shown], label=name, **style)

    def prices(figure: Any) -> None:
        axes = figure.subplots()
        axes.scatter(places, column("price")[shown], **_ACTUAL)
        for name in contenders:
            line(axes, name, column(f"{name}.price"))
        axes.set_ylabel("price")
        legend(axes, markerscale=2)

    def steps(figure: Any) -> None:
        panels = figure.subplots(len(suffixes), sharex=True, squeeze=False)[:, 0]
        for axes, suffix in zip(panels, suffixes, strict=True):
            forecast(axes, suffix)
        legend(panels[0], markerscale=2)

    def forecast(axes: Any, suffix: str) -> None:
        lowers = (name.removeprefix("model.lower") for name in forecasts.columns if name.startswith("model.lower"))
        if shares := [name.partition("_")[0] for name in lowers]:
            share = max(shares, key=float)
            bounds = column(f"model.lower{share}{suffix}")[shown], column(f"model.upper{share}{suffix}")[shown]
            name = f"the model's {float(share):.0%} interval"
            axes.fill_between(places, *bounds, color=colour(0), alpha=0.25, linewidth=0, label=name)
        axes.plot(places, column(f"model.point{suffix}")[shown], color=colour(0), linewidth=0.8, label="its forecast")
        axes.scatter(places, column(f"response{suffix}")[shown], rasterized=True, **_ACTUAL)
        axes.set_ylabel(label(suffix[1:]) or "response")

    def leads(figure: Any) -> None:
        axes = figure.subplots()
        axes.axhline(0, color="black", linewidth=0.6)
        for name in contenders[1:]:
            line(axes, name, np.nancumsum(column("model.log_density") - column(f"{name}.log_density")))
        axes.set_ylabel("summed log density")
        legend(axes)

    def calibration(figure: Any) -> None:
        whole, tail = figure.subplots(1, 2)
        for axes, most, title in ((whole, 1.0, "All levels"), (tail, 0.1, "The lower tail")):
            levels = np.linspace(0, most, 201)
            band = 1.96 * np.sqrt(levels * (1 - levels) / forecasts[f"model.pit{suffixes[0]}"].count())
            axes.fill_between(levels, -band, band, color="#e4e4e4", linewidth=0)
            for index, name in enumerate(contenders):
                pits = pl.concat(forecasts[f"{name}.pit{suffix}"] for suffix in suffixes)
                ranks = pits.drop_nulls().sort().to_numpy()
                excess = np.searchsorted(ranks, levels) / len(ranks) - levels
                axes.plot(levels, excess, color=colour(index), linewidth=1.0 if index else 2.0, label=name)
            axes.set(title=title, xlabel="level of the quantile")
        whole.set_ylabel("share below it, less the level")
        figure_legend(figure, whole)

    plots = [Plot("One step ahead", "Each forecast uses earlier responses only.", 2.0 + 1.4 * len(suffixes), steps)]
    if "price" in forecasts.columns:
        caption = "The last training price times exp of each contender's summed forecasts."
        plots.insert(0, Plot("Price paths", caption, 4.0, prices))
    if all(f"{name}.pit{suffix}" in forecasts.columns for name in contenders for suffix in suffixes):
        caption = "Calibrated forecasts stay near zero: at any one level, inside the band 19 times in 20."
        plots.append(Plot("Calibration", caption + " The responses are pooled." * bool(responses), 3.2, calibration))
    if contenders[1:]:
        caption = "A line rises while the model forecasts better."
        plots.append(Plot("The model's lead over each rival", caption, 3.4, leads))
    return plots
