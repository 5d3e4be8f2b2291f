import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.angles import Angles, wrapped
from asaem.families.base import Family, Law, Shape
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import at_least
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE

_ASYMPTOTIC_FROM = 20.0


@subroutine
def _normaliser(concentration: float) -> tuple[float, float]:
    """With k the concentration: log(2 pi I0(k)) - k, and 1 - I1(k) / I0(k)."""
    term, total, slope = 1.0, 1.0, 0.0  # the slope is the total's, by log k
    is_large = concentration >= _ASYMPTOTIC_FROM
    for index in range(1, 40):
        term *= (index - 0.5) ** 2 / (2.0 * index * concentration) if is_large else (0.5 * concentration / index) ** 2
        total, slope = total + term, slope + term * (-index if is_large else 2 * index)
        if term < 1e-17 * (total - 1.0):
            break
    if is_large:
        return math.log(total * math.sqrt(math.tau / concentration)), (0.5 - slope / total) / concentration
    return math.log(math.tau * total) - concentration, 1.0 - slope / (total * concentration)


class VonMises(Family):
    """For angles. As the concentration grows, it nears a normal whose variance is 1 / concentration."""

    name = "von_mises"
    support = Angles()
    shapes = (Shape("concentration", power=-2.0, most=1e9),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        concentration, constant = 0.0, 0.0
        for row in range(TILE):
            if row == 0 or at(log_width, row) != at(log_width, row - 1):
                concentration = math.exp(at(log_width, row))
                constant, _ = _normaliser(concentration)
            half_chord = math.sin(0.5 * (rows[RESPONSE, row] - predictors[0, row]))
            out[row] = -2.0 * concentration * half_chord * half_chord - constant

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        concentration, spread = 0.0, 0.0
        for row in range(TILE):
            if row == 0 or at(log_width, row) != at(log_width, row - 1):
                concentration = math.exp(at(log_width, row))
                _, spread = _normaliser(concentration)
            half_turn = 0.5 * (rows[RESPONSE, row] - predictors[0, row])
            half_chord, expected = math.sin(half_turn), 0.6 * concentration**2 / (1.0 + concentration**2)  # roughly
            scores[0, row] = 2.0 * concentration * half_chord * math.cos(half_turn)
            scores[1, row] = concentration * (spread - 2.0 * half_chord * half_chord)
            weights[0, row] = concentration * (1.0 - spread)
            weights[1, row] = at_least(expected - 0.5 * scores[1, row], 0.5 * expected)

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            # Best and Fisher's rejection from a wrapped Cauchy, in half angles so that nothing cancels.
            concentration, half_turn = shapes[0, path], 0.0
            height = 0.5 + math.hypot(0.5, concentration)
            least = 0.5 + 0.25 / (height - 0.5 + concentration)  # the height less the concentration
            while True:
                half_turn = math.atan(math.sqrt(least / (height + concentration)) * generator.standard_cauchy())
                gap = least + 2.0 * concentration * math.sin(half_turn) ** 2
                if not generator.random() > gap * math.exp(1.0 - gap):
                    break
            angle = locations[0, path] + 2.0 * half_turn
            out[path] = angle - math.tau * np.rint(angle / math.tau)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (1 / sd**2,)

    def mean(self, law: Law) -> Floats:
        return wrapped(law.location)

    def variance(self, law: Law) -> Floats:
        """Twice the circular variance, which makes it the ordinary one where the angles are close together."""
        return np.asarray(2 * (1 - special.i1e(law.shapes[0]) / special.i0e(law.shapes[0])))

    def cdf(self, value: Floats, law: Law) -> Floats:
        """It is zero opposite the mean, and gains 1 with every turn."""
        from scipy import stats  # slow to import

        return np.asarray(stats.vonmises.cdf(value - self.mean(law), law.shapes[0]))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        raise TypeError("Angles have no sum.")
