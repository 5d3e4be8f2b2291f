"""What the figures share: their style, a colour-blind-safe palette, and output as inline SVG or as axes."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from asaem.arrays import Floats, Ints

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999933", "#000000")
GREY = "#6b6b6b"
MOST_POINTS = 4000
_WIDTH = 9

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a column may be called $x$
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "date.converter": "concise",
}
_DRAWING = threading.Lock()  # the style is global to the process


class Plot(NamedTuple):
    title: str
    caption: str
    height: float  # inches
    draw: Callable[[Any], None]

    def svg(self) -> Markup:
        from matplotlib.figure import Figure

        text = io.StringIO()
        with self._styled():
            self.draw(figure := Figure(figsize=(_WIDTH, self.height), layout="constrained"))
            figure.savefig(text, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        # Matplotlib has escaped all text. Its ids repeat from figure to figure, and only those of definitions are used.
        return Markup(re.sub(r'<g id="[^"]*"', "<g", text.getvalue()[text.getvalue().index("<svg") :]))

    def axes(self) -> list[Any]:
        """Draws on a new pyplot figure, which a notebook then shows, and returns its axes."""
        from matplotlib import pyplot

        with self._styled():
            self.draw(figure := pyplot.figure(figsize=(_WIDTH, self.height), layout="constrained"))
        return [axes for axes in figure.axes if axes.get_visible()]

    @contextmanager
    def _styled(self) -> Iterator[None]:
        import matplotlib  # slow to import, and needed only here

        style: dict[Any, Any] = _STYLE | {"svg.hashsalt": self.title}
        with _DRAWING, matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
            yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(name: str) -> str:
    """Shortens a name for an axis, and replaces what Matplotlib would hide or XML would refuse."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return (" " if name.startswith("_") else "") + (name if len(name) <= 28 else f"{name[:27]}\u2026")


def legend(axes: Any, **options: Any) -> None:
    """Puts the legend above the plot, where it hides nothing."""
    n_entries = len(axes.get_legend_handles_labels()[0])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=min(n_entries, 5), borderaxespad=0, **options)


def figure_legend(figure: Any, axes: Any) -> None:
    """Puts one panel's legend above all the panels."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=min(len(handles), 5))


def panel_grid(figure: Any, n_panels: int, n_across: int, *, sharey: bool = False) -> Any:
    """Returns a flat array of whole lines of panels, in which those after the first `n_panels` are hidden."""
    panels = figure.subplots(-(-n_panels // n_across), n_across, sharey=sharey, squeeze=False).ravel()
    for panel in panels[n_panels:]:
        panel.set_visible(False)
    return panels


def rows_to_draw(values: Floats) -> Ints:
    """Returns evenly spread rows, and the extremes of each stretch so that no spike is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    n_stretches = MOST_POINTS // 20
    length = len(values) // n_stretches
    typical = float(np.nanmedian(values[::97]))
    stretches = np.nan_to_num(values[: length * n_stretches], nan=typical).reshape(n_stretches, length)
    firsts = length * np.arange(n_stretches)
    even = np.linspace(0, len(values) - 1, MOST_POINTS - 2 * n_stretches).astype(np.int64)
    return np.unique(np.concatenate([even, firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1)]))
