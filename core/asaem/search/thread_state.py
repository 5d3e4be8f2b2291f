"""Everything that a search thread needs to resume in another process, and its JSON form."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Self

from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure
from asaem.search.adaptation import Successes
from asaem.search.annealing import Position
from asaem.search.ledger import Ledger
from asaem.search.memory import SearchMemory, Stagnation, Tally
from asaem.search.nonlinear.population import Population
from asaem.search.polishing import Polishing
from asaem.search.posterior import DEFAULT_SAMPLES, SampledStructures
from asaem.search.trace import Thinning
from asaem.spec import Selection

_N_RANKED, _N_SCOUTED = 30, 5


@dataclass
class ThreadState:
    ledger: Ledger
    scouted: Ledger  # on long data: the fits to blocks of rows, whose criteria have their own scale
    chain: SampledStructures
    generator: dict[str, Any] = field(default_factory=dict)
    stage: int = 0
    finished: bool = False
    fewer_states: int = 0  # how far it fell back, having found nothing sound with the states asked for
    cpu_seconds: float = 0.0
    position: Position = field(default_factory=Position)
    successes: Successes = field(default_factory=Successes)
    memory: SearchMemory = field(default_factory=SearchMemory)
    polishing: Polishing = field(default_factory=Polishing)
    thinning: Thinning = field(default_factory=Thinning)
    population: Population = field(default_factory=Population)  # with `spec.nonlinear`

    @classmethod
    def new(cls, selection: Selection) -> Self:
        search = selection.search
        n_samples = (search.samples or DEFAULT_SAMPLES) if search.method == "posterior" else 0
        return cls(Ledger(max(_N_RANKED, selection.average)), Ledger(_N_SCOUTED), SampledStructures(n_samples))

    @property
    def has_model(self) -> bool:
        return self.ledger.best is not None or self.scouted.best is not None

    @property
    def n_fits(self) -> int:
        return self.ledger.n_fits + self.scouted.n_fits

    def to_plain(self) -> dict[str, Any]:
        """This is the format of stored checkpoints, so its keys cannot change."""
        at, chain, polishing, memory = self.position, self.chain, self.polishing, self.memory
        sampled = chain.current and chain.current.to_plain()
        return {
            "ledger": self.ledger.to_plain(),
            "scouted": self.scouted.to_plain(),
            "chain": [chain.length, chain.steps, sampled, _pairs(chain.criteria), _pairs(chain.visits)],
            "generator": self.generator,
            "counters": [self.stage, self.finished, self.fewer_states, self.cpu_seconds],
            "position": [at.epoch, at.level, at.move, at.n_moves, at.best if math.isfinite(at.best) else None],
            "current": at.current and at.current.to_plain(),
            "successes": vars(self.successes),
            "misses": list(memory.misses.items()),
            "tallies": _pairs(memory.tallies),
            "finishing": [_plain(polishing.centres), _plain(polishing.pending), _plain(polishing.settled)],
            "converged": _plain(polishing.converged),
            "droughts": vars(memory.stagnation),
            "n_promoted": polishing.n_promoted,
            "thinning": dataclasses.astuple(self.thinning),
        } | ({} if self.population.agenda is None else {"population": self.population.to_plain()})

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        length, steps, current, criteria, visits = plain["chain"]
        sampled = Structure.from_plain(current) if current else None
        epoch, level, move, n_moves, best = plain["position"]
        fit = plain["current"] and Fit.from_plain(plain["current"])
        stage, finished, fewer_states, cpu_seconds = plain["counters"]
        lists = *plain["finishing"], plain.get("converged", [])
        centres, pending, settled, converged = (list(map(Structure.from_plain, one)) for one in lists)
        tallies = {structure: Tally(*own) for structure, own in _by_structure(plain.get("tallies", [])).items()}
        return cls(
            ledger=Ledger.from_plain(plain["ledger"]),
            scouted=Ledger.from_plain(plain["scouted"]),
            chain=SampledStructures(length, steps, sampled, _by_structure(criteria), _by_structure(visits)),
            generator=plain["generator"],
            stage=stage,
            finished=finished,
            fewer_states=fewer_states,
            cpu_seconds=cpu_seconds,
            position=Position(epoch, level, move, n_moves, math.inf if best is None else best, fit),
            successes=Successes(**plain["successes"]),
            memory=SearchMemory(dict(plain["misses"]), tallies, Stagnation(**plain.get("droughts", {}))),
            polishing=Polishing(centres, pending, settled, converged, plain["n_promoted"]),
            thinning=Thinning(*plain["thinning"]),
            population=Population.from_plain(plain["population"]) if "population" in plain else Population(),
        )


def _plain(structures: list[Structure]) -> list[list[int]]:
    return [structure.to_plain() for structure in structures]


def _pairs(by_structure: dict[Structure, Any]) -> list[Any]:
    return [[structure.to_plain(), value] for structure, value in by_structure.items()]


def _by_structure(pairs: list[Any]) -> dict[Structure, Any]:
    return {Structure.from_plain(structure): value for structure, value in pairs}
