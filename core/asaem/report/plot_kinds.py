"""The names of a model's figures. It is apart from them, so that naming one does not import Matplotlib."""

from typing import Literal

PlotKind = Literal[
    "states", "transitions", "dispersion", "effects", "residuals", "coefficients", "correlations", "inclusion",
    "threads", "trace", "angles",
]  # fmt: skip
PLOTS_OF_THE_SEARCH = ("inclusion", "threads", "trace")
