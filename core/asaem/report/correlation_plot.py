"""Each state's correlations, as a grid of colours."""

from typing import Any

import numpy as np

from asaem.document.schema import ModelDocument
from asaem.report.canvas import Plot, label, panel_grid

_MOST_STATES, _MOST_WRITTEN = 8, 6


def correlations(document: ModelDocument) -> Plot | None:
    if not (matrices := document.parameters.correlation[:_MOST_STATES]):
        return None
    names, is_shared = list(map(label, document.coupled_names)), document.spec.covariances == ["shared"]
    titles = ["All states"] if is_shared else [f"State {state}" for state in range(len(matrices))]
    n_across = min(len(titles), 4 if len(names) <= 3 else 3 if len(names) <= 10 and len(titles) != 4 else 2)
    n_lines = -(-len(titles) // n_across)

    def draw(figure: Any) -> None:
        panels = panel_grid(figure, len(titles), n_across, sharey=True)
        for panel, title, matrix in zip(panels, titles, matrices, strict=False):
            cells = panel.pcolormesh(*[np.arange(len(names))] * 2, matrix, cmap="RdBu", vmin=-1, vmax=1)
            panel.set(title=title, aspect="equal", ylim=(len(names) - 0.5, -0.5))
            panel.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > 20 else 0)
            panel.set_yticks(range(len(names)), names)
            panel.tick_params(length=0, labelsize=9 if len(names) <= 12 else 6)
            for (line, column), value in np.ndenumerate(matrix) if len(names) <= _MOST_WRITTEN else ():
                ink = "white" if abs(value) > 0.6 else "black"
                panel.text(column, line, f"{value:.2f}", ha="center", va="center", color=ink, fontsize=8)
        figure.colorbar(cells, ax=panels.tolist(), shrink=0.7)

    caption = "Between the responses within a state, around their fitted means."
    if not is_shared and len(matrices) < len(document.parameters.correlation):
        caption += f" The first {_MOST_STATES} states are drawn."
    return Plot("Correlations", caption, n_lines * min(2.2 + 0.15 * len(names), 4.4), draw)
