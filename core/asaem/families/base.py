"""What a response family provides. A new family is one file in this package that subclasses `Family`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.families.supports import Support
from asaem.kernels import callbacks, zero_inflation
from asaem.kernels.compiler import callback_address
from asaem.kernels.distributions import family_draws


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
    is_probability: bool = False

    @property
    def label(self) -> str:
        """As `shared` names it."""
        return f"({self.name})"


class Law(NamedTuple):
    """Many distributions of one family; the fields broadcast against each other."""

    location: Floats  # on the scale of the family's default link
    shapes: tuple[Floats, ...]
    trials: Floats

    def of_rows(self, rows: np.ndarray | slice) -> "Law":
        """Of a law by (rows, states), in which a shape may be by state alone."""
        shapes = tuple(shape[rows] if shape.ndim > 1 else shape for shape in self.shapes)
        return Law(self.location[rows], shapes, self.trials[rows])


class Family(ABC):
    """A distribution for one response, whose location is a regression. beta.py is an example."""

    name: str
    support: Support
    shapes: tuple[Shape, ...] = ()
    takes_trials = False
    extra_zeros = zero_inflation.NONE
    resolution: float | None = None  # the step that its values are rounded to

    # Compiled, as `asaem.kernels.callbacks` describes.
    log_density: ClassVar[Callable[..., None]]
    derivatives: ClassVar[Callable[..., None]]
    draw: ClassVar[Callable[..., None]]

    def log_density_address(self, width_varies: bool) -> int:
        return callback_address(type(self).log_density, callbacks.LOG_DENSITY[width_varies])

    def derivatives_address(self, width_varies: bool) -> int:
        return callback_address(type(self).derivatives, callbacks.DERIVATIVES[width_varies])

    def draw_address(self) -> int:
        return callback_address(type(self).draw, callbacks.DRAW)

    @property
    def links(self) -> tuple[str, ...]:
        return self.support.links

    @property
    def width(self) -> Shape | None:
        """The shape that dispersion terms act on."""
        return self.shapes[0] if self.shapes else None

    @property
    def has_spread(self) -> bool:
        """Whether its width is a spread."""
        return self.support.is_continuous

    @property
    def can_collapse(self) -> bool:
        """Whether that spread can shrink onto tied values until the likelihood has no bound."""
        return self.has_spread and not self.resolution

    @property
    def kind_of_zeros(self) -> int:
        """What spec.zero_inflated would mean to the kernels."""
        return self.support.extra_zeros

    @property
    def has_hurdle(self) -> bool:
        """Whether zeros are a class of their own, which the rest of the distribution gives only by rounding."""
        return bool(self.extra_zeros) and self.support.extra_zeros == zero_inflation.HURDLE

    @property
    def has_compiled_quantiles(self) -> bool:
        return type(self).as_skewed_t is not Family.as_skewed_t

    def shares_support_with(self, other: "Family") -> bool:
        """Only then can their likelihoods be compared."""
        return type(self.support) is type(other.support)

    def check_zero_inflation(self, has_trials: bool) -> None:
        """Raises `InputError` unless extra zeros can be told from its own."""
        if self.support.extra_zeros == zero_inflation.NONE:
            message = f"it is for counts and positive responses, and zero is nothing special to {self.name!r}."
            raise InputError(message, field="zero_inflated")
        if self.support.has_rate and not has_trials:
            message = "with one trial a row, extra zeros cannot be told from a lower rate. It needs spec.trials."
            raise InputError(message, field="zero_inflated")

    def kernel_trials(self, trials: Floats) -> Floats:
        """What the compiled functions read as each row's trials. For a rounded response, that is its step."""
        return np.full(len(trials), self.resolution) if self.resolution else trials

    def before_rounding(self, values: Floats) -> Floats:
        """Values inside the support that round to these. Those at its ends need not be in it themselves."""
        if not self.resolution:
            return values
        least, most, inwards = self.support.least, self.support.most, self.resolution / 4
        return np.asarray(values + inwards * (values == least) - inwards * (values == most))

    def as_recorded(self, values: Floats) -> Floats:
        return np.round(values / self.resolution) / (1 / self.resolution) + 0.0 if self.resolution else values

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        """The part of the log density that no parameter touches, which `log_density` leaves out."""
        return np.zeros(len(response))

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        """Shapes that suit a response with these moments: where fits start and the weak prior is centred."""
        return ()

    def as_skewed_t(self, law: Law) -> tuple[Floats, Floats | float, Floats | float] | None:
        """Its scale, degrees of freedom and skew, if it is a case of that family. Its quantiles are then quick."""
        return None

    def mean(self, law: Law) -> Floats:
        """The location, through the inverse of the default link."""
        if self.links[0] == "logit":
            return law.trials * special.expit(law.location)
        return np.exp(law.location) if self.links[0] == "log" else law.location

    @abstractmethod
    def variance(self, law: Law) -> Floats: ...

    @abstractmethod
    def cdf(self, value: Floats, law: Law) -> Floats:
        """P(Y <= value). A discrete family is asked about whole numbers only, from -1 up."""

    @abstractmethod
    def partial_mean(self, value: Floats, law: Law) -> Floats:
        """E[Y; Y <= value], for the same values as `cdf`."""

    def sample(self, generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats) -> Floats:
        """One value for each path, by the compiled `draw`, whose arguments these are."""
        trials = self.kernel_trials(trials)
        locations, shapes, trials = (np.array(one, float, order="C") for one in (locations, shapes, trials))
        values = np.empty(len(trials))
        family_draws(generator, self.draw_address(), self.extra_zeros, locations, shapes, trials, values)
        return values
