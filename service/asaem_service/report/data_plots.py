"""Figures that need the rows: the series by state, the transitions, and the residuals."""

from typing import Any

import numpy as np
from scipy import special

from asaem import Model
from asaem.arrays import Floats
from asaem.model.conversion import read_components
from asaem.model.document import ModelDocument
from asaem.model.predicting import decode_columns
from asaem.model.reading import Reader
from asaem.tables.table import Table
from asaem_service.report.canvas import GREY, MOST_POINTS, Plot, colour, label, legend, plot, thinned

_MOST_COVARIATES, _MOST_STATES, _MOST_LABELLED_SEQUENCES = 8, 4, 24
_LAGS = 20


class DataPlots:
    @np.errstate(all="ignore")
    def __init__(self, model: Model, table: Table) -> None:
        self._document = document = ModelDocument.parse(model.to_dict())
        reader = Reader(document, read_components(document))
        self._component, self._reading = reader.components[0], reader.read(table)
        self._decoded = decode_columns(reader, self._reading, seed=0)[0]
        self._responses = responses = self._reading.rows.responses
        self._values = np.where(responses.observed, responses.values, np.nan)
        self._shown = thinned(self._values)

    def series(self) -> Plot:
        has_reads = self._document.spec.trials is not None
        caption = (
            "Each row takes the colour of its state on the most likely path. The bottom panel is how sure that is."
        )
        if len(self._values) > MOST_POINTS:
            caption += f" {len(self._shown):,} of the {len(self._values):,} rows are drawn."
        return plot("The series, by state", caption, 6.0 if has_reads else 4.6, self._draw_series)

    def transitions(self) -> Plot | None:
        columns = self._component.transition_columns[:_MOST_COVARIATES]
        if not columns:
            return None
        caption = "The chance of each next state as one covariate varies, with the others at their means."
        if len(self._component.transition_columns) > _MOST_COVARIATES or self._component.n_states > _MOST_STATES:
            caption += f" Only the first {_MOST_COVARIATES} covariates and {_MOST_STATES} states are drawn."
        return plot(
            "What moves the state",
            caption,
            0.6 + 1.8 * len(columns),
            lambda figure: self._draw_transitions(figure, columns),
        )

    def residuals(self) -> Plot:
        caption = (
            "If the model is right, the one-step pseudo-residuals are standard normal: on the line, and with "
            "bars inside the band."
        )
        return plot("Residual checks", caption, 2.9, self._draw_residuals)

    def _draw_series(self, figure: Any) -> None:
        spec, shown, n_states = self._document.spec, self._shown, self._component.n_states
        heights = [2, 2, 1] if spec.trials else [3, 1]
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        places, values, states = self._axis(panels), self._values[shown], self._decoded["state"][shown]
        dots = {"linewidths": 0, "s": 9, "rasterized": True}
        if spec.trials:
            trials = self._responses.trials[shown]
            panels[0].scatter(places, trials, color="#c4c4c4", label=label(spec.trials), **dots)
            panels[1].scatter(places, values / trials, color="#c4c4c4", label="naive rate", **dots)
            panels[1].scatter(
                places, self._decoded["rate"][shown], color="black", label="the model's rate", **dots | {"s": 4}
            )
            panels[1].set_ylabel("rate")
            legend(panels[1], markerscale=2)
        for state in range(n_states):
            panels[0].scatter(
                places[states == state], values[states == state], color=colour(state), label=f"state {state}", **dots
            )
        panels[0].set_ylabel(label(spec.response))
        if levels := self._document.levels.get(spec.response):
            panels[0].set_yticks(range(len(levels)), map(label, levels))
        legend(panels[0], markerscale=2)
        chances = [self._decoded[f"smoothed_{state}"][shown] for state in range(n_states)]
        panels[-1].stackplot(
            places, chances, colors=list(map(colour, range(n_states))), linewidth=0, rasterized=True, step="mid"
        )
        panels[-1].set(ylabel="probability", ylim=(0, 1))
        panels[-1].margins(x=0.005)

    def _axis(self, panels: Any) -> Any:
        """Dates or positions for one sequence; several are laid end to end."""
        reading, order = self._reading, self._document.spec.order
        if len(reading.labels) == 1 and reading.keys is not None and order is not None:
            panels[-1].set_xlabel(label(order))
            keys = reading.keys[self._shown]
            is_date = reading.arrangement.table.kind(order) == "date" and -700_000 < keys[0] <= keys[-1] < 2_900_000
            return (keys * 86_400).astype("datetime64[s]") if is_date else keys
        firsts = np.flatnonzero(reading.rows.opens)
        panels[-1].set_xlabel(
            "row" if len(firsts) == 1 else f"rows of each {label(str(self._document.spec.sequence))}, end to end"
        )
        if 1 < len(firsts) <= _MOST_LABELLED_SEQUENCES:
            panels[-1].set_xticks(firsts + np.diff(firsts, append=len(self._values)) / 2, map(label, reading.labels))
            for panel in panels:
                for first in firsts[1:]:
                    panel.axvline(first, color=GREY, linewidth=0.6)
        return self._shown + 1

    def _draw_transitions(self, figure: Any, columns: list[str]) -> None:
        component, covariates = self._component, self._reading.rows.covariates
        n_drawn = min(component.n_states, _MOST_STATES)
        panels = figure.subplots(len(columns), n_drawn, sharey=True, squeeze=False)
        means = np.array([1.0, *(covariates[name].mean() for name in component.transition_columns)])
        for index, name in enumerate(columns):
            low, high = np.quantile(covariates[name][:: len(self._values) // 100_000 + 1], [0.005, 0.995])
            drivers = np.tile(means, (60, 1))
            drivers[:, index + 1] = np.linspace(
                *((low, high) if low < high else (covariates[name].min(), covariates[name].max())), 60
            )
            chances = special.softmax(component.logits @ drivers.T, axis=1)
            for source, panel in enumerate(panels[index]):
                for target in range(component.n_states):
                    panel.plot(
                        drivers[:, index + 1], chances[source, target], color=colour(target), label=f"to state {target}"
                    )
                panel.set(xlabel=label(name), ylim=(-0.03, 1.03), title=f"From state {source}" if index == 0 else "")
                panel.locator_params(axis="x", nbins=4)
            panels[index, 0].set_ylabel("probability")
        figure.legend(
            *panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=min(component.n_states, 5)
        )

    def _draw_residuals(self, figure: Any) -> None:
        residuals = self._decoded["residual"][self._responses.observed]
        quantiles, level, size = figure.subplots(1, 3)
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
