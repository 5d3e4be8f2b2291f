"""What a model remembers besides its last state: earlier errors, the length of a stay, and each group's own effects."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from asaem.validation import Name, Strict, expecting

MOST_ORDER, MOST_HISTORIES, MOST_INNER_STATES, MOST_EFFECTS = 24, 1024, 25_000, 24
MOST_INNER_CELLS = 50_000_000  # probabilities that a filter holds at once

Order = Annotated[int, Field(ge=0, le=MOST_ORDER)]
DwellKind = Literal["geometric", "negative_binomial"]
EffectPart = Literal["emission", "transition"]


class RandomEffects(Strict):
    """Each group has its own shift of every state's mean, or of every state's log odds of staying."""

    group: Name | None = None
    """A column that is constant within each sequence. The default is the sequence; without one, this is it."""
    parts: Annotated[
        Annotated[list[EffectPart], Field(min_length=1)] | Literal["search"],
        expecting('a list of "emission" and "transition", or "search"'),
    ] = ["emission", "transition"]
    """With "search", the search chooses among neither, either and both."""

    @property
    def choices(self) -> list[tuple[EffectPart, ...]]:
        if self.parts == "search":
            return [(), ("emission",), ("transition",), ("emission", "transition")]
        return [tuple(sorted(set(self.parts)))]


class Dynamics(NamedTuple):
    """One model's choice of these."""

    autoregression: int = 0
    dwell: DwellKind = "geometric"
    random_effects: tuple[EffectPart, ...] = ()

    def with_states(self, n_states: int) -> "Dynamics":
        """One state has no stays."""
        if n_states > 1:
            return self
        return Dynamics(
            self.autoregression, "geometric", tuple(one for one in self.random_effects if one == "emission")
        )

    def n_histories(self, n_states: int) -> int:
        """A history is the states of a row and of those that its error depends on."""
        return int(n_states ** (self.autoregression + 1))
