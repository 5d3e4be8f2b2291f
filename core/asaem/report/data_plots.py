"""Figures that need the rows: the series by state, the transitions, and the residuals."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.document.schema import ModelDocument
from asaem.report.canvas import GREY, MOST_POINTS, Plot, colour, label, legend, thinned
from asaem.report.effect_plots import effect_plots
from asaem.report.overview import Series, overview
from asaem.tables.table import Table

_MOST_COVARIATES, _MOST_STATES, _MOST_LABELLED_SEQUENCES = 8, 4, 24
_MOST_RESPONSES, _LAGS = 6, 20


class DataPlots:
    def __init__(self, document: ModelDocument, table: Table) -> None:
        self._document, self._rows = document, overview(document, table)
        self._n_states = len(document.parameters.initial)
        self._decoded, self._responses = self._rows.decoded, self._rows.responses[:_MOST_RESPONSES]
        self._n_rows, self._shown = len(self._rows.opens), thinned(self._responses[0].values)
        self._more = f" The first {_MOST_RESPONSES} responses are drawn." * (
            len(self._rows.responses) > _MOST_RESPONSES
        )

    def series(self) -> Plot:
        caption = (
            "Each row takes the colour of its state on the most likely path. The bottom panel is how sure that is."
        )
        if self._n_rows > MOST_POINTS:
            caption += f" {len(self._shown):,} of the {self._n_rows:,} rows are drawn."
        heights = [height for one in self._responses for height in ([2, 2] if one.spec.trials else [3])]
        size = (6.0 if len(heights) > 1 else 4.6) if len(self._responses) == 1 else 1.6 + 1.3 * len(heights)
        return Plot("The series, by state", caption + self._more, size, partial(self._draw_series, [*heights, 1]))

    def transitions(self) -> Plot | None:
        if not (n_curves := len(self._rows.moves)):
            return None
        caption = "The chance of each next state as one covariate varies, with the others at their means."
        if n_curves > _MOST_COVARIATES or self._n_states > _MOST_STATES:
            caption += f" Only the first {_MOST_COVARIATES} covariates and {_MOST_STATES} states are drawn."
        return Plot(
            "What moves the state", caption, 0.6 + 1.8 * min(n_curves, _MOST_COVARIATES), self._draw_transitions
        )

    def widths(self) -> Plot | None:
        every = [(one, curve) for one in self._rows.responses for curve in one.widths]
        if not (curves := every[:_MOST_COVARIATES]):
            return None
        name, n_lines = curves[0][0].spec.families[0].shapes[0].name, -(-len(curves) // 4)
        is_alone = not self._document.spec.responses

        def draw(figure: Any) -> None:
            panels = figure.subplots(n_lines, min(len(curves), 4), sharey=is_alone, squeeze=False).ravel()
            for panel, (one, (covariate, grid, values)) in zip(panels, curves, strict=False):
                for state in range(self._n_states):
                    panel.plot(grid, values[:, state], color=colour(state), label=f"state {state}")
                own = f"{one.spec.families[0].shapes[0].name} of {label(one.spec.response)}"
                panel.set(xlabel=label(covariate), ylabel=(name if panel in panels[::4] else "") if is_alone else own)
                panel.locator_params(axis="x", nbins=4)
            for panel in panels[len(curves) :]:
                panel.set_visible(False)
            panels[0].set_ylim(bottom=0)
            figure.legend(
                *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=min(self._n_states, 5)
            )

        caption = (
            f"Each state's {name if is_alone else 'spread'} as one covariate varies, with the others at their means."
        )
        if len(every) > len(curves):
            caption += f" Only the first {_MOST_COVARIATES} covariates are drawn."
        return Plot("What moves the spread", caption, 0.6 + 1.9 * n_lines, draw)

    def effects(self) -> list[Plot]:
        return effect_plots(self._document, self._rows.effects)

    def residuals(self) -> Plot:
        caption = (
            "If the model is right, the one-step pseudo-residuals are standard normal: on the line, and with "
            "bars inside the band."
        )
        return Plot("Residual checks", caption + self._more, 1.2 + 1.7 * len(self._responses), self._draw_residuals)

    def _draw_series(self, heights: list[int], figure: Any) -> None:
        shown, n_states = self._shown, self._n_states
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        places, unused = self._axis(panels), iter(panels)
        for one in self._responses:
            own = [next(unused) for _ in range(2 if one.spec.trials else 1)]
            self._draw_response(one, places, own)
            for panel in own if one is self._responses[0] else []:
                legend(panel, markerscale=2)
        chances = [self._decoded[f"smoothed_{state}"][shown] for state in range(n_states)]
        panels[-1].stackplot(
            places, chances, colors=list(map(colour, range(n_states))), linewidth=0, rasterized=True, step="mid"
        )
        panels[-1].set(ylabel="probability", ylim=(0, 1))
        panels[-1].margins(x=0.005)

    def _draw_response(self, one: Series, places: Any, panels: list[Any]) -> None:
        shown, dots = self._shown, {"linewidths": 0, "s": 9, "rasterized": True}
        values, states = one.values[shown], self._decoded["state"][shown]
        if one.spec.trials:
            trials, rates = one.trials[shown], self._decoded[f"rate{one.suffix}"][shown]
            panels[0].scatter(
                places, trials, color="#c4c4c4", label="trials" if one.suffix else label(one.spec.trials), **dots
            )
            panels[1].scatter(places, values / trials, color="#c4c4c4", label="naive rate", **dots)
            panels[1].scatter(places, rates, color="black", label="the model's rate", **dots | {"s": 4})
            panels[1].set_ylabel("rate")
        for state in range(self._n_states):
            own = states == state
            panels[0].scatter(places[own], values[own], color=colour(state), label=f"state {state}", **dots)
        is_return = any(step.kind == "log_return" and step.name == one.spec.response for step in one.spec.features)
        panels[0].set_ylabel(
            label(one.spec.response) + "\n(log return)" * is_return, fontsize=8 if len(one.suffix) > 16 else None
        )
        if levels := self._document.levels.get(one.spec.response):
            panels[0].set_yticks(range(len(levels)), map(label, levels))

    def _axis(self, panels: Any) -> Any:
        """Dates or positions for one sequence; several are laid end to end."""
        rows, order = self._rows, self._document.spec.order
        if len(rows.labels) == 1 and rows.keys is not None and order is not None:
            panels[-1].set_xlabel(label(order))
            keys = rows.keys[self._shown]
            is_date = rows.has_dates and -700_000 < keys[0] <= keys[-1] < 2_900_000
            return (keys * 86_400).astype("datetime64[s]") if is_date else keys
        firsts = np.flatnonzero(rows.opens)
        panels[-1].set_xlabel(
            "row"
            if len(firsts) == 1
            else f"rows of each {label(', '.join(self._document.spec.sequence_columns) or 'stretch')}, end to end"
        )
        if 1 < len(firsts) <= _MOST_LABELLED_SEQUENCES:
            panels[-1].set_xticks(firsts + np.diff(firsts, append=self._n_rows) / 2, map(label, rows.labels))
            for panel in panels:
                for first in firsts[1:]:
                    panel.axvline(first, color=GREY, linewidth=0.6)
        return self._shown + 1

    def _draw_transitions(self, figure: Any) -> None:
        curves = self._rows.moves[:_MOST_COVARIATES]
        panels = figure.subplots(len(curves), min(self._n_states, _MOST_STATES), sharey=True, squeeze=False)
        for index, (name, grid, chances) in enumerate(curves):
            for source, panel in enumerate(panels[index]):
                for target in range(self._n_states):
                    panel.plot(grid, chances[:, source, target], color=colour(target), label=f"to state {target}")
                panel.set(xlabel=label(name), ylim=(-0.03, 1.03), title=f"From state {source}" if index == 0 else "")
                panel.locator_params(axis="x", nbins=4)
            panels[index, 0].set_ylabel("probability")
        figure.legend(
            *panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=min(self._n_states, 5)
        )

    def _draw_residuals(self, figure: Any) -> None:
        for one, panels in zip(self._responses, figure.subplots(len(self._responses), 3, squeeze=False), strict=True):
            if len(residuals := self._decoded[f"residual{one.suffix}"][~np.isnan(one.values)]):
                self._draw_checks(residuals, panels)
            if one.suffix:
                panels[0].set_ylabel(label(one.spec.response))
            for panel in panels if one is not self._responses[0] else []:
                panel.set_title("")

    @staticmethod
    def _draw_checks(residuals: Floats, panels: Any) -> None:
        quantiles, level, size = panels
        ranks = np.unique(np.rint(special.ndtr(np.linspace(-5.5, 5.5, 600)) * (len(residuals) - 1)).astype(int))
        quantiles.scatter(
            special.ndtri((ranks + 0.5) / len(residuals)),
            np.sort(residuals)[ranks],
            s=8,
            color=colour(0),
            rasterized=True,
        )
        quantiles.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        quantiles.set(title="Normal quantiles", xlabel="expected", ylabel="observed")
        band = 1.96 / np.sqrt(len(residuals))
        for panel, title, values in (
            (level, "Autocorrelation", residuals),
            (size, "Autocorrelation of squares", residuals**2),
        ):
            panel.axhspan(-band, band, color="#e4e4e4")
            panel.bar(np.arange(1, _LAGS + 1), _autocorrelations(values), color=colour(0), width=0.5)
            panel.set(title=title, xlabel="lag")


def _autocorrelations(values: Floats) -> list[float]:
    centred = values - values.mean()
    return [float(centred[lag:] @ centred[:-lag]) / (float(centred @ centred) or 1.0) for lag in range(1, _LAGS + 1)]
