import numpy as np

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape

_CHANCE = Shape("zero_probability", most=1.0 - 1e-12, is_probability=True)


class ZeroInflated(Family):
    """Zero with a chance, its last shape, and otherwise from another family. For a positive one that is a hurdle."""

    def __init__(self, plain: Family) -> None:
        self._plain = plain
        self.name, self.support, self.takes_trials = plain.name, plain.support, plain.takes_trials
        self.shapes = (*plain.shapes, _CHANCE)
        self.extra_zeros, self.resolution = plain.kind_of_zeros, plain.resolution

    def log_density_address(self, width_varies: bool) -> int:
        return self._plain.log_density_address(width_varies)

    def derivatives_address(self, width_varies: bool) -> int:
        return self._plain.derivatives_address(width_varies)

    def draw_address(self) -> int:
        return self._plain.draw_address()

    @property
    def width(self) -> Shape | None:
        return self._plain.width

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        constants, rest = np.zeros(len(response)), response != 0
        constants[rest] = self._plain.log_constant(response[rest], trials[rest])
        return constants

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return *self._plain.typical_shapes(mean, sd), 1 / 3  # as odds

    def mean(self, law: Law) -> Floats:
        chance, plain = _split(law)
        return (1 - chance) * self._plain.mean(plain)

    def variance(self, law: Law) -> Floats:
        chance, plain = _split(law)
        return (1 - chance) * (self._plain.variance(plain) + chance * self._plain.mean(plain) ** 2)

    def cdf(self, value: Floats, law: Law) -> Floats:
        chance, plain = _split(law)
        return chance * (value >= 0) + (1 - chance) * self._plain.cdf(value, plain)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        chance, plain = _split(law)
        return (1 - chance) * self._plain.partial_mean(value, plain)


def _split(law: Law) -> tuple[Floats, Law]:
    return law.shapes[-1], law._replace(shapes=law.shapes[:-1])
