"""The annealing settings of one thread. `Search` maps their names to the paper's symbols."""

import math
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from asaem.fitting.space import Space
from asaem.search.homes import Homes
from asaem.spec import Search


class Hyperparameters(NamedTuple):
    epochs: int
    adaptation_epochs: int
    max_temperature: float
    min_temperature: float
    cooling_rate: float
    iterations_prior: tuple[float, float]
    moves_prior: tuple[float, float]
    neighbourhood_prior: tuple[float, float]
    inclusion_prior: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)

    @property
    def n_temperatures(self) -> int:
        return 1 + int(math.log(self.max_temperature / self.min_temperature) / self.cooling_rate + 1e-9)

    def temperature(self, level: int) -> float:
        return self.max_temperature * math.exp(-self.cooling_rate * level)


def choose_hyperparameters(
    search: Search, space: Space, homes: Homes, generator: np.random.Generator
) -> Hyperparameters:
    defaults = _table_one(generator) if search.method == "paper" else _tuned(space, homes, search.method)
    given = {name: value for name in Hyperparameters._fields if (value := getattr(search, name)) is not None}
    chosen = defaults._replace(**given)
    if search.method != "paper":
        chosen = chosen._replace(epochs=max(chosen.epochs, homes.least_epochs))
    if "min_temperature" in given:
        return chosen._replace(max_temperature=max(chosen.max_temperature, chosen.min_temperature))
    return chosen._replace(min_temperature=min(chosen.max_temperature, chosen.min_temperature))


def _table_one(generator: np.random.Generator) -> Hyperparameters:
    """The paper's Table 1, except for its zeta = (0, 0, 0, 1), which would always put a term in both parts."""
    uniform = generator.uniform
    return Hyperparameters(
        epochs=10,
        adaptation_epochs=3,
        max_temperature=2 * uniform(1e4, 1e9),
        min_temperature=5 * uniform(1e-7, 1e-2),
        cooling_rate=uniform(2, 6),
        iterations_prior=(100 * uniform(1, 2), uniform(1, 10)),
        moves_prior=(5 * uniform(3, 7), 2.0),
        neighbourhood_prior=(5.0, 15.0),
    )


def _tuned(space: Space, homes: Homes, method: str) -> Hyperparameters:
    """Temperatures are about what one term changes in a criterion. The number of moves grows with the candidates."""
    bare = [space.smallest(space.state_counts[-1], family) for family in range(len(space.forms))]
    by_way = [max(space.enlarging(way, one) | space.reducing(way, one) for one in bare) for way in space.ways]
    n_free = reduce(or_, by_way).bit_count()
    moves = 2.0 + 1.6 * math.sqrt(max(n_free, sum(map(int.bit_count, by_way)) / 2))
    return Hyperparameters(
        epochs=len(homes.starts) + (2 if method == "posterior" else 10),
        adaptation_epochs=3,
        max_temperature=14.0,
        min_temperature=1.0,
        cooling_rate=0.6,
        iterations_prior=(600.0, 10.0),
        moves_prior=(10.0 * moves, 10.0),
        neighbourhood_prior=(4.0, 2.0 * max(n_free, 2)),
    )
