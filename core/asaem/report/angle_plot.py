"""Each state's angles as a rose diagram, with its fitted density."""

import math
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.report.canvas import Plot, colour, label

_MOST_STATES, _N_SECTORS, _N_POINTS, _MOST_MIXED = 6, 24, 180, 200


class StateAngles(NamedTuple):
    """One response, on the rows that have it."""

    name: str
    family: Family
    values: Floats
    law: Law  # (rows, states)
    chances: Floats  # likewise


def angle_plot(angles: StateAngles) -> Plot:
    n_states = min(angles.chances.shape[1], _MOST_STATES)
    sectors, grid = (np.linspace(-math.pi, math.pi, count + 1) for count in (_N_SECTORS, _N_POINTS))
    values = angles.family.support.nearest(angles.values, np.zeros(1))
    some = slice(None, None, len(values) // _MOST_MIXED + 1)
    densities = np.diff(angles.family.cdf(grid[:, None, None], angles.law.of_rows(some)), axis=0) / (grid[1] - grid[0])

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, n_states, subplot_kw={"projection": "polar"}, squeeze=False)[0]
        for state, (panel, chances) in enumerate(zip(panels, angles.chances.T + 1e-300, strict=False)):
            heights, _ = np.histogram(values, sectors, weights=chances, density=True)
            panel.bar(sectors[:-1], np.sqrt(heights), np.diff(sectors), align="edge", color=colour(state), alpha=0.6)
            fitted = np.sqrt(np.average(densities[:, :, state], axis=1, weights=chances[some]).clip(0))
            panel.plot(grid + (grid[1] - grid[0]) / 2, np.append(fitted, fitted[0]), color="black", linewidth=1)
            panel.set_xticks(np.arange(4) * math.pi / 2, ["0", "\u03c0/2", "\u00b1\u03c0", "\u2212\u03c0/2"])
            panel.set(title=f"State {state}", yticks=[])

    caption = "A sector's area is the share of the state's rows in that direction. The line is the fitted density."
    caption += f" The first {_MOST_STATES} states are drawn." * (n_states < angles.chances.shape[1])
    return Plot(f"The directions of {label(angles.name)}", caption, min(9 / n_states + 0.3, 3.2), draw)
