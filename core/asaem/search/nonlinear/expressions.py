"""A made term as an expression: its values, its name and its JSON form."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.spec.features import KindName

KNOTTED: tuple[KindName, ...] = ("positive_part", "negative_part", "abs", "threshold")
SHAPES: tuple[KindName, ...] = (*KNOTTED, "square", "log")  # the kinds with one input
N_KINDS = len(SHAPES) + 1  # and the product
MOST_DEPTH = 2

_LONGEST_LABEL = 80  # of a column in a name: four of them must fit in a `Name`
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "positive_part": lambda values: np.maximum(values, 0.0),
    "negative_part": lambda values: np.maximum(-values, 0.0),
    "abs": np.abs,
    "threshold": lambda values: np.ceil(values.clip(0.0, 1.0)),  # a comparison would lose the missing ones
    "square": np.square,
    "log": np.log,
    "product": np.multiply,
}


class MadeTerm(NamedTuple):
    """A function of columns or of other made terms. Each input first has its origin, such as a knot, subtracted."""

    kind: KindName
    inputs: tuple["Operand", ...]
    origins: tuple[float, ...]

    @property
    def inner(self) -> list["MadeTerm"]:
        return [one for one in self.inputs if isinstance(one, MadeTerm)]

    @property
    def depth(self) -> int:
        return 1 + max((one.depth for one in self.inner), default=0)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(name for one in self.inputs for name in source_columns(one))

    def values(self, read: Callable[["Operand"], Floats]) -> Floats:
        """Evaluates the term on training rows, whose inputs are always within their bounds."""
        shifted = (read(one) - origin if origin else read(one) for one, origin in self.pairs)
        return np.asarray(_FUNCTIONS[self.kind](*shifted))

    @property
    def name(self) -> str:
        (operand, origin), shifted = self.pairs[0], _less(*self.pairs[0])
        match self.kind:
            case "product":
                return "*".join(_factor(*pair) for pair in self.pairs)
            case "threshold":
                return f"{_label(operand)}>{origin:.12g}"
            case "positive_part":
                return f"max({shifted},0)"
            case "negative_part":
                return f"max({f'{origin:.12g}' if origin else ''}-{_label(operand)},0)"
            case "square":
                return f"({shifted})^2" if origin or isinstance(operand, MadeTerm) else f"{shifted}^2"
            case _:
                return f"{self.kind}({shifted})"

    @property
    def pairs(self) -> list[tuple["Operand", float]]:
        return list(zip(self.inputs, self.origins, strict=True))

    @classmethod
    def from_plain(cls, plain: Any) -> "MadeTerm":
        """JSON writes a term as nested lists."""
        kind, inputs, origins = plain
        return cls(kind, tuple(one if isinstance(one, str) else cls.from_plain(one) for one in inputs), tuple(origins))


Operand = str | MadeTerm


def source_columns(operand: Operand) -> frozenset[str]:
    return operand.columns if isinstance(operand, MadeTerm) else frozenset([operand])


def _label(operand: Operand) -> str:
    if isinstance(operand, MadeTerm):
        return f"({operand.name})" if operand.kind == "threshold" else operand.name
    label = operand[:_LONGEST_LABEL].replace("{column}", "column")  # a feature's name would have that filled in
    return label if re.fullmatch(r"[^\W\d][\w.:]*", label) else f"[{label}]"


def _less(operand: Operand, origin: float) -> str:
    return f"{_label(operand)}{-origin:+.12g}" if origin else _label(operand)


def _factor(operand: Operand, origin: float) -> str:
    return f"({_less(operand, origin)})" if origin else _label(operand)
