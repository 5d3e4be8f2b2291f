"""A thread's made terms and the progress of their evolution, as its checkpoint stores them."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from asaem.search.nonlinear.expressions import MadeTerm


class Trial(NamedTuple):
    """A made term that is to be fitted."""

    way: int  # its place among the space's
    term: int
    is_addition: bool  # it may join its relatives, and not only take their place


@dataclass
class Population:
    terms: list[MadeTerm] = field(default_factory=list)
    agenda: list[int] | None = None  # the numbers of states whose best model breeds next; None before the first
    trials: list[Trial] | None = None  # of the generation under way
    bred: dict[int, float] = field(default_factory=dict)  # by number of states: the criterion of the last parent
    n_generations: int = 0
    annealed: list[list[str]] = field(default_factory=list)  # for each annealing, the columns that were bent by then
    is_annealing: bool = False

    @property
    def is_final(self) -> bool:
        return self.agenda == []

    def to_plain(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"bred": list(self.bred.items())}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        trials = None if plain["trials"] is None else [Trial(*trial) for trial in plain["trials"]]
        terms = list(map(MadeTerm.from_plain, plain["terms"]))
        fields: dict[str, Any] = plain | {"terms": terms, "trials": trials, "bred": dict(plain["bred"])}
        return cls(**fields)
