"""What a response family provides. A new family is one file in this package that subclasses `Family`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.kernels import callbacks
from asaem.kernels.compiler import callback_address

Support = Literal["real", "positive", "count", "successes", "category"]


class Shape(NamedTuple):
    """A positive parameter that each state has besides its coefficients.

    It is fitted as exp(centre + power * parameter), kept between `least` and `most`. A continuous family's
    first shape is its width, with `power` such that the parameter is the log of the state's relative spread.
    """

    name: str
    power: float = 1.0
    least: float = 0.0
    most: float = math.inf
    prior_sd: float = 2.0


class Law(NamedTuple):
    """Many distributions of one family; the fields broadcast against each other."""

    location: Floats  # on the scale of the family's default link
    shapes: tuple[Floats, ...]
    trials: Floats


class Family(ABC):
    name: ClassVar[str]
    support: ClassVar[Support]
    links: ClassVar[tuple[str, ...]]  # the default comes first, and is the scale of `Law.location`
    shapes: ClassVar[tuple[Shape, ...]] = ()
    takes_trials: ClassVar[bool] = False

    # Compiled, as `asaem.kernels.callbacks` describes.
    log_density: ClassVar[Callable[..., None]]
    derivatives: ClassVar[Callable[..., None]]

    @cached_property
    def log_density_address(self) -> int:
        return callback_address(type(self).log_density, callbacks.LOG_DENSITY)

    @cached_property
    def derivatives_address(self) -> int:
        return callback_address(type(self).derivatives, callbacks.DERIVATIVES)

    @property
    def is_continuous(self) -> bool:
        return self.support in ("real", "positive")

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        """The part of the log density that no parameter touches, which `log_density` leaves out."""
        return np.zeros(len(response))

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        """Shapes that suit a response with these moments: where fits start and the weak prior is centred."""
        return ()

    @abstractmethod
    def mean(self, law: Law) -> Floats: ...

    @abstractmethod
    def variance(self, law: Law) -> Floats: ...

    @abstractmethod
    def cdf(self, value: Floats, law: Law) -> Floats:
        """P(Y <= value). A discrete family is asked about whole numbers only, from -1 up."""

    @abstractmethod
    def partial_mean(self, value: Floats, law: Law) -> Floats:
        """E[Y; Y <= value], for the same values as `cdf`."""

    @abstractmethod
    def sample(self, generator: np.random.Generator, law: Law) -> Floats: ...
