"""Figures that need the rows: the series by state, the transitions, and the residuals."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.document.schema import ModelDocument
from asaem.parts import DISPERSION, PARTS, TRANSITION, Part
from asaem.prediction.row_reader import RowReader
from asaem.questions.decode import decode_columns
from asaem.report.angle_plot import StateAngles, angle_plot
from asaem.report.canvas import GREY, MOST_POINTS, Plot, colour, figure_legend, label, legend, panel_grid, rows_to_draw
from asaem.report.effect_plots import effect_plots
from asaem.report.effects import Effects, curves_of
from asaem.spec import Spec
from asaem.tables import Table

_MOST_COVARIATES, _MOST_STATES, _MOST_LABELLED_SEQUENCES = 8, 4, 24
_MOST_RESPONSES, _LAGS = 6, 20


class _Response(NamedTuple):
    spec: Spec  # its own
    values: Floats  # NaN where missing
    trials: Floats
    suffix: str  # of its decoded columns


class DataPlots:
    """Rows are in modelling order."""

    @np.errstate(all="ignore")
    def __init__(self, document: ModelDocument, table: Table) -> None:
        reader = RowReader(document)
        reading = reader.read(table)
        rows, best = reading.rows, reader.components[0]
        self._document, self._n_states, self._n_rows = document, len(document.parameters.initial), len(rows.opens)
        self._opens, self._labels, self._keys = rows.opens, reading.labels, reading.keys
        self._has_dates = reading.keys is not None and reading.arrangement.table.is_time(str(reader.spec.order))
        self._responses = [
            _Response(single, np.where(own.observed, own.values, np.nan), own.trials, suffix)
            for single, suffix, own in zip(reader.singles, reader.spec.suffixes, rows.responses, strict=True)
        ][:_MOST_RESPONSES]
        self._more = f" The first {_MOST_RESPONSES} responses are drawn." * (len(reader.singles) > _MOST_RESPONSES)
        self._shown = rows_to_draw(self._responses[0].values)
        self._decoded = decode_columns(reader, reading, residual_seed=0)[0]
        self._widths = [
            (single, curve)
            for single, margin in zip(reader.singles, best.margins, strict=True)
            for curve in curves_of(rows.covariates, margin.columns(DISPERSION), margin.widths)
        ]
        self._moves = curves_of(rows.covariates, best.columns(TRANSITION), best.chain.moves)
        self._effects, self._rows, self._margins = Effects(reader, reading), rows, best.margins

    def series(self) -> Plot:
        caption = "Each row takes the colour of its state on the most likely path. "
        caption += "The bottom panel is how sure that is."
        if self._n_rows > MOST_POINTS:
            caption += f" {len(self._shown):,} of the {self._n_rows:,} rows are drawn."
        heights = [height for one in self._responses for height in ([2, 2] if one.spec.trials else [3])]
        size = (6.0 if len(heights) > 1 else 4.6) if len(self._responses) == 1 else 1.6 + 1.3 * len(heights)
        return Plot("The series, by state", caption + self._more, size, partial(self._draw_series, [*heights, 1]))

    def angles(self) -> Iterator[Plot]:
        chances = np.column_stack([self._decoded[f"smoothed_{state}"] for state in range(self._n_states)])
        for name, margin, own in zip(
            self._document.spec.response_names, self._margins, self._rows.responses, strict=True
        ):
            if margin.family.support.period and (rows := own.observed).any():
                law = margin.law(self._rows.covariates, own.trials, own.offset).of_rows(rows)
                yield angle_plot(StateAngles(name, margin.family, own.values[rows], law, chances[rows]))

    def transitions(self) -> Plot | None:
        if not (n_curves := len(self._moves)):
            return None
        caption = "The chance of each next state as one covariate varies, with the others at their means."
        if n_curves > _MOST_COVARIATES or self._n_states > _MOST_STATES:
            caption += f" Only the first {_MOST_COVARIATES} covariates and {_MOST_STATES} states are drawn."
        height = 0.6 + 1.8 * min(n_curves, _MOST_COVARIATES)
        return Plot("What moves the state", caption, height, self._draw_transitions)

    def widths(self) -> Plot | None:
        if not (curves := self._widths[:_MOST_COVARIATES]):
            return None
        name, n_lines = curves[0][0].families[0].shapes[0].name, -(-len(curves) // 4)
        is_alone = not self._document.spec.responses

        def draw(figure: Any) -> None:
            panels = panel_grid(figure, len(curves), min(len(curves), 4), sharey=is_alone)
            for panel, (spec, (covariate, grid, values)) in zip(panels, curves, strict=False):
                for state in range(self._n_states):
                    panel.plot(grid, values[:, state], color=colour(state), label=f"state {state}")
                own = f"{spec.families[0].shapes[0].name} of {label(spec.response)}"
                panel.set(xlabel=label(covariate), ylabel=(name if panel in panels[::4] else "") if is_alone else own)
                panel.locator_params(axis="x", nbins=4)
            panels[0].set_ylim(bottom=0)
            figure_legend(figure, panels[0])

        quantity = name if is_alone else "spread"
        caption = f"Each state's {quantity} as one covariate varies, with the others at their means."
        if len(self._widths) > len(curves):
            caption += f" Only the first {_MOST_COVARIATES} covariates are drawn."
        return Plot("What moves the spread", caption, 0.6 + 1.9 * n_lines, draw)

    def effects(self, *parts: Part) -> list[Plot]:
        return effect_plots(self._document, self._effects, parts or PARTS)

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
        colours = list(map(colour, range(n_states)))
        panels[-1].stackplot(places, chances, colors=colours, linewidth=0, rasterized=True, step="mid")
        panels[-1].set(ylabel="probability", ylim=(0, 1))
        panels[-1].margins(x=0.005)

    def _draw_response(self, one: _Response, places: Any, panels: list[Any]) -> None:
        shown, dots = self._shown, {"linewidths": 0, "s": 9, "rasterized": True}
        values, states = one.values[shown], self._decoded["state"][shown]
        if one.spec.trials:
            trials, rates = one.trials[shown], self._decoded[f"rate{one.suffix}"][shown]
            name = "trials" if one.suffix else label(one.spec.trials)
            panels[0].scatter(places, trials, color="#c4c4c4", label=name, **dots)
            panels[1].scatter(places, values / trials, color="#c4c4c4", label="naive rate", **dots)
            panels[1].scatter(places, rates, color="black", label="the model's rate", **dots | {"s": 4})
            panels[1].set_ylabel("rate")
        for state in range(self._n_states):
            own = states == state
            panels[0].scatter(places[own], values[own], color=colour(state), label=f"state {state}", **dots)
        is_return = any(step.kind == "log_return" and step.name == one.spec.response for step in one.spec.features)
        size = 8 if len(one.suffix) > 16 else None
        panels[0].set_ylabel(label(one.spec.response) + "\n(log return)" * is_return, fontsize=size)
        if levels := self._document.levels.get(one.spec.response):
            panels[0].set_yticks(range(len(levels)), map(label, levels))

    def _axis(self, panels: Any) -> Any:
        """Dates or positions for one sequence; several are laid end to end."""
        spec = self._document.spec
        if len(self._labels) == 1 and self._keys is not None and spec.order is not None:
            panels[-1].set_xlabel(label(spec.order))
            keys = self._keys[self._shown]
            is_date = self._has_dates and -700_000 < keys[0] <= keys[-1] < 2_900_000
            return (keys * 86_400).astype("datetime64[s]") if is_date else keys
        firsts = np.flatnonzero(self._opens)
        sequence = label(", ".join(spec.sequence_columns) or "stretch")
        panels[-1].set_xlabel("row" if len(firsts) == 1 else f"rows of each {sequence}, end to end")
        if 1 < len(firsts) <= _MOST_LABELLED_SEQUENCES:
            panels[-1].set_xticks(firsts + np.diff(firsts, append=self._n_rows) / 2, map(label, self._labels))
            for panel in panels:
                for first in firsts[1:]:
                    panel.axvline(first, color=GREY, linewidth=0.6)
        return self._shown + 1

    def _draw_transitions(self, figure: Any) -> None:
        curves = self._moves[:_MOST_COVARIATES]
        panels = figure.subplots(len(curves), min(self._n_states, _MOST_STATES), sharey=True, squeeze=False)
        for index, (name, grid, chances) in enumerate(curves):
            for source, panel in enumerate(panels[index]):
                for target in range(self._n_states):
                    panel.plot(grid, chances[:, source, target], color=colour(target), label=f"to state {target}")
                panel.set(xlabel=label(name), ylim=(-0.03, 1.03), title=f"From state {source}" if index == 0 else "")
                panel.locator_params(axis="x", nbins=4)
            panels[index, 0].set_ylabel("probability")
        figure_legend(figure, panels[0, 0])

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
        expected = special.ndtri((ranks + 0.5) / len(residuals))
        quantiles.scatter(expected, np.sort(residuals)[ranks], s=8, color=colour(0), rasterized=True)
        quantiles.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        quantiles.set(title="Normal quantiles", xlabel="expected", ylabel="observed")
        band = 1.96 / np.sqrt(len(residuals))
        for panel, title, power in ((level, "Autocorrelation", 1), (size, "Autocorrelation of squares", 2)):
            panel.axhspan(-band, band, color="#e4e4e4")
            panel.bar(np.arange(1, _LAGS + 1), _autocorrelations(residuals**power), color=colour(0), width=0.5)
            panel.set(title=title, xlabel="lag")


def _autocorrelations(values: Floats) -> list[float]:
    centred = values - values.mean()
    return [float(centred[lag:] @ centred[:-lag]) / (float(centred @ centred) or 1.0) for lag in range(1, _LAGS + 1)]
