"""Each covariate's effect as a curve for each state, for models with curves or made terms."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.document.schema import ModelDocument
from asaem.parts import PARTS, Part
from asaem.report.canvas import GREY, Plot, colour, figure_legend, label, panel_grid
from asaem.report.effects import Effect, Effects, PartEffects
from asaem.spec import Spec

_MOST_PLOTS, _MOST_PANELS, _IN_A_LINE = 14, 18, 3
_TITLES = {
    "emission": "What moves the mean",
    "transition": "What moves the state",
    "dispersion": "What moves the spread",
    "initial": "What decides the first state",
}


class _Panel(NamedTuple):
    effect: Effect
    title: str
    lines: Floats  # (settings, grid, states)


def effect_plots(document: ModelDocument, effects: Effects, parts: Sequence[Part] = PARTS) -> list[Plot]:
    found = itertools.islice(effects.by_part(_MOST_PANELS, parts), _MOST_PLOTS)
    return [_part_plot(document, one) for one in found]


def _part_plot(document: ModelDocument, found: PartEffects) -> Plot:
    part, spec = found.part.label, document.spec.singles[found.response]
    levels = document.levels.get(spec.response) if spec.families[0].support.has_levels else None
    panels = [panel for effect in found.first for panel in _panels(levels, part, effect)]
    is_cut, panels = found.n_effects > len(found.first) or len(panels) > _MOST_PANELS, panels[:_MOST_PANELS]
    n_lines, n_states = -(-len(panels) // _IN_A_LINE), panels[0].lines.shape[2]
    is_by_source = part == "transition" and n_states > 2
    quantity = "chance of each next state" if is_by_source else _quantity(spec, part)
    whose = f" of {label(spec.response)}" if document.spec.responses and part in ("emission", "dispersion") else ""

    def draw(figure: Any) -> None:
        places = panel_grid(figure, len(panels), min(len(panels), _IN_A_LINE), sharey=True)
        for axes, panel in zip(places, panels, strict=False):
            _draw_panel(axes, panel, "to state" if is_by_source else "state")
        for axes in places[::_IN_A_LINE]:
            axes.set_ylabel(quantity + whose)
        if part == "dispersion":
            places[0].set_ylim(bottom=0)
        elif part != "emission":
            places[0].set_ylim(-0.08, 1.03)  # with room for the ticks
        figure_legend(figure, places[0])

    caption = (
        f"The {quantity} as one covariate varies, through all its terms, with the others at their means. "
        "Ticks mark its deciles."
    )
    if any(panel.effect.partners for panel in panels):
        caption += " Where it is multiplied by another, dashed lines have that one low and solid lines high."
    caption += f" Only the first {len(panels)} are drawn." * is_cut
    return Plot(_TITLES[part] + whose, caption, 0.5 + 2.2 * n_lines, draw)


def _quantity(spec: Spec, part: str) -> str:
    family = spec.families[0]
    if part == "emission":
        return family.support.predictor_name(spec.link or family.links[0])
    if part == "dispersion":
        return family.shapes[0].name
    return "chance of leaving" if part == "transition" else "chance of being first"


def _panels(levels: list[str] | None, part: str, effect: Effect) -> Iterator[_Panel]:
    values, n_states = effect.values, effect.values.shape[2]
    if part == "transition" and n_states == 2:
        yield _Panel(effect, "", values[:, :, [0, 1], [1, 0]])
    elif part == "transition":
        yield from (_Panel(effect, f"From state {state}", values[:, :, state]) for state in range(n_states))
    elif part == "emission" and levels:
        first, *others = map(label, levels)
        for index, level in enumerate(others):
            yield _Panel(effect, f"{level} against {first}", values[..., index])
    else:
        yield _Panel(effect, "", values[..., 0])


def _draw_panel(axes: Any, panel: _Panel, series: str) -> None:
    effect, marker = panel.effect, "o" if panel.effect.is_discrete else ""
    for lines, style in zip(panel.lines[::-1], ("-", "--"), strict=False):
        for state, line in enumerate(lines.T):
            name = f"{series} {state}" if style == "-" else None
            axes.plot(effect.grid, line, marker + style, color=colour(state), markersize=3, label=name)
    if not effect.is_discrete:
        bottom = {"transform": axes.get_xaxis_transform(), "color": GREY}
        axes.plot(effect.deciles, np.full(len(effect.deciles), 0.02), "|", **bottom)
    values = {name: " (dashed) and ".join(f"{one:.3g}" for one in own) for name, own in effect.partners.items()}
    settings = (f"{label(name)} at {own}" for name, own in values.items())
    axes.set(xlabel=label(effect.covariate), title="\n".join(filter(None, (panel.title, *settings))))
    if effect.grid.dtype.kind == "f":
        axes.locator_params(axis="x", nbins=4)
