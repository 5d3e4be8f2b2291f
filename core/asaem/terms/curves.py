"""Smooth and cyclic terms. Each is a cubic spline, and its coefficients are the curve's heights at its knots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from asaem.arrays import Floats
from asaem.spec import Feature
from asaem.tables.table import Table
from asaem.terms.term import Term

_USUAL_KNOTS = {"spline": 10, "cycle": 12}
_WIDE_GAP = 3.5  # times the usual one


@dataclass(frozen=True)
class Spline(Term):
    """The heights are measured from that at the middle knot. Beyond the outer knots the curve is flat.

    A cyclic one reads a share of the period, and joins up at 0 and 1.
    """

    knots: list[float]
    cyclic: bool = False

    @property
    def column_names(self) -> list[str]:
        return [f"{self.name}[{knot}]" for knot in range(len(self.knots)) if knot != len(self.knots) // 2]

    def read(self, table: Table) -> list[Floats]:
        return self.columns_at(table.numbers(self.name))

    def columns_at(self, values: Floats) -> list[Floats]:
        return list(np.ascontiguousarray(self.basis(values if self.cyclic else values.clip(*self.ends)).T))

    @property
    def ends(self) -> tuple[float, float]:
        return self.knots[0], self.knots[0] + 1.0 if self.cyclic else self.knots[-1]

    def unseen_stretches(self) -> list[tuple[float, float]]:
        """Of a cycle, as (start, length). Knots follow the training values, so a wide gap had few or none."""
        gaps = np.diff([*self.knots, self.ends[1]])
        usual = float(np.median(gaps))  # the values run on about this far past the knot before a gap
        wide = (pair for pair in zip(self.knots, gaps.tolist(), strict=True) if pair[1] > _WIDE_GAP * usual)
        return [(knot + 2 * usual, gap - 3 * usual) for knot, gap in wide]

    @cached_property
    def basis(self) -> Any:
        """SciPy's piecewise cubics, one for each column."""
        from scipy.interpolate import CubicSpline  # slow to import

        heights = np.delete(np.eye(len(self.knots)), len(self.knots) // 2, axis=1)
        if self.cyclic:
            return CubicSpline([*self.knots, self.ends[1]], np.vstack([heights, heights[0]]), bc_type="periodic")
        return CubicSpline(self.knots, heights, bc_type="natural")

    def cubics(self) -> Floats:
        """(columns, pieces, 5): each piece's start, and its coefficients from the highest power down."""
        starts, powers = self.basis.x, np.pad(self.basis.c, ((0, 0), (0, 1), (0, 0)))
        powers[-1, -1] = self.basis(starts[-1])  # flat beyond the last knot
        if self.cyclic:  # the last piece runs on past 1, and so comes first too
            starts = np.append(starts[-2] - 1.0, starts[:-1])
            powers = powers[:, np.arange(-1, len(self.knots)) % len(self.knots)]
        return np.concatenate([np.broadcast_to(starts[:, None], (1, *powers.shape[1:])), powers]).T

    def roughness(self) -> Floats:
        """The integral of the squared second derivative, with each stretch between knots scaled to a length of 1.

        That lets the curve bend most where the knots, and so the rows, are dense.
        """
        bends, squares = self.basis(self.basis.x, 2), np.diff(self.basis.x)[:, None] ** 2
        means, changes = squares * (bends[1:] + bends[:-1]) / 2, squares * (bends[1:] - bends[:-1])
        return np.asarray(means.T @ means + changes.T @ changes / 12)

    @property
    def n_penalised(self) -> int:
        return len(self.knots) - (1 if self.cyclic else 2)  # a straight line has no roughness

    def described(self, table: Table) -> dict[str, object]:
        return {"curves": {"knots": self.knots, "cyclic": self.cyclic}}


def curve_term(step: Feature, values: Floats) -> Term:
    """The knots are quantiles of the distinct values. With fewer than three of those, a line is all there is."""
    name, is_cyclic, values = str(step.name), step.kind == "cycle", values[~np.isnan(values)]
    distinct = np.unique(values.round(9) % 1.0 if is_cyclic else values)
    if len(distinct) < 3:
        return Term(name)
    count = min(step.knots or _USUAL_KNOTS[step.kind], len(distinct))
    places = np.linspace(0, len(distinct) - (not is_cyclic), count, endpoint=not is_cyclic).round().astype(int)
    knots = distinct[places]
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9 * np.ptp(knots)]
    return Spline(name, knots.tolist(), is_cyclic) if len(knots) >= 3 else Term(name)
