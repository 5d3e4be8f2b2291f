"""One seeded thread of a search. It runs in slices, and its result does not depend on where they fall."""

import math
import time
from collections.abc import Iterator

import numpy as np

from asaem.arrays import Ints
from asaem.data.training import TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.structure import Structure
from asaem.halting import Halted
from asaem.search.adaptation import Adaptation
from asaem.search.annealing import Position, anneal
from asaem.search.findings import ThreadSummary
from asaem.search.homes import homes_of
from asaem.search.hyperparameters import choose_hyperparameters
from asaem.search.memory import Stagnation
from asaem.search.nonlinear.evolution import Evolution
from asaem.search.paper import PaperMethod
from asaem.search.polishing import Polishing, descend, settle
from asaem.search.posterior import MetropolisSampler
from asaem.search.ranking import scored_model
from asaem.search.scorer import Scorer
from asaem.search.subsampling import on_all_rows, promote, sample_blocks
from asaem.search.thread_state import ThreadState
from asaem.search.trace import TracePoint
from asaem.search.tuned import TunedMethod
from asaem.spec import Search, Selection

_SLICE_SECONDS = 2.0


def slice_seconds(search: Search) -> float:
    """How long a thread runs before others get a turn. Under a time limit, every thread should get one."""
    return max(min(_SLICE_SECONDS, (search.max_seconds or math.inf) / search.threads), 0.2)


class SearchThread:
    def __init__(
        self,
        training: TrainingSet,
        selection: Selection,
        index: int,
        state: ThreadState | None = None,
        halt: Ints | None = None,
    ) -> None:
        """Setting the one element of `halt`, from any thread, makes `run` return within an EM iteration."""
        self._selection, self._index = selection, index
        search = selection.search
        self._generator = np.random.default_rng([search.seed, index])
        fitter = Fitter(training, halt)
        self.space = fitter.space
        homes = homes_of(index, search.threads, self.space.state_counts, len(self.space.forms))
        self.settings = choose_hyperparameters(search, self.space, homes, self._generator)
        self.state = state or ThreadState.new(selection)
        if self.state.generator:
            self._generator.bit_generator.state = self.state.generator
        self._scorer = self._scouting = Scorer(fitter, selection, self.state.ledger, self._generator)
        if (blocks := sample_blocks(training, selection, index)) is not None:
            self._scouting = Scorer(Fitter(blocks, halt), selection, self.state.scouted, self._generator)
        self._adaptation = Adaptation(self.settings, self.space, self._generator, self.state.successes)
        self._evolution = Evolution(self.state, self._scorer, self._scouting) if training.spec.nonlinear else None
        self._steps = self._all_steps()
        self.trace: list[TracePoint] = []  # since this object was made
        self.halted = False  # in mid-move: the ledger is good, but going on would not repeat an undisturbed run

    @property
    def finished(self) -> bool:
        return self.state.finished

    @property
    def has_model(self) -> bool:
        return self.state.has_model

    @property
    def share_done(self) -> float:
        at, chain = self.state.position, self.state.chain
        annealed = min((at.epoch + at.level / self.settings.n_temperatures) / self.settings.epochs, 1.0)
        annealed = 1.0 if self.state.stage else annealed
        if self._evolution:
            annealed = (2 * annealed + 3 * self._evolution.share_done) / 5
        sampled = chain.steps / (chain.length + chain.burn_in) if chain.length else annealed
        return 1.0 if self.state.finished else 0.95 * (annealed + sampled) / 2

    def summary(self) -> ThreadSummary:
        ledger = self.state.ledger
        best = ledger.best and scored_model(self._evolution.space() if self._evolution else self.space, ledger.best)
        return ThreadSummary(best=best, n_fits=self.state.n_fits, hyperparameters=self.settings._asdict())

    def ensure_model(self) -> None:
        """If the thread was stopped while still on blocks of rows, fits their best model to all rows."""
        if self.state.ledger.best is None and self.state.scouted.best is not None:
            if self._evolution:
                self._evolution.widen_whole()
            on_all_rows(self.state.scouted.best, self._scouting.fitter, self._scorer)

    def release_memory(self) -> None:
        self._scorer.fitter.release_memory()
        if self._evolution and self.state.finished:
            self._evolution.release_memory()

    def run(self, until: float = math.inf) -> list[TracePoint]:
        """Works until finished, halted, or a move ends after this monotonic time. Returns the trace's new points."""
        state, points = self.state, []
        started = time.thread_time() - state.cpu_seconds
        best = state.ledger.best
        try:
            for _ in self._steps:
                if state.thinning.keeps(state.n_fits, state.ledger.best is not best):
                    points.append(self._trace_point(time.thread_time() - started))
                best = state.ledger.best
                if time.monotonic() >= until:
                    break
            else:
                if not (state.finished or self.halted):
                    state.finished = True
                    last = self._trace_point(time.thread_time() - started)
                    points.append(last._replace(step=last.step + 1))  # the end is a step of its own
        except Halted:
            self.halted = True
        state.cpu_seconds = time.thread_time() - started
        state.generator = dict(self._generator.bit_generator.state)
        self.trace += points
        return points

    def _all_steps(self) -> Iterator[None]:
        state = self.state
        while True:
            stages = self._stages()
            while state.stage < len(stages):
                yield from stages[state.stage]
                state.stage += 1
                if self._evolution:  # it changes the scorers' terms
                    stages = self._stages()
            if state.ledger.best is not None or self._state_counts()[0] == self.space.chain.least_states:
                return
            state.fewer_states += 1
            state.stage, state.position, state.polishing = 0, Position(), Polishing()
            state.memory.stagnation = Stagnation()
            if self._evolution:
                self._evolution.start_again()

    def _stages(self) -> list[Iterator[None]]:
        state, scorer, adaptation = self.state, self._scorer, self._adaptation
        n_members, search = self._selection.average, self._selection.search
        if search.method == "paper":
            paper = PaperMethod(scorer, adaptation, self._homes()[0])
            annealing = anneal(state.position, paper, adaptation, self.settings, self._generator)
            return [annealing, settle(state.polishing, scorer, n_members, search.tolerance, keep=False)]
        homes, may_stop = self._homes(), search.epochs is None
        tuned, scout = (TunedMethod(one, adaptation, homes, state.memory, may_stop) for one in (scorer, self._scouting))
        return [
            anneal(state.position, scout, adaptation, self.settings, self._generator),
            *([self._evolution.run(self.settings, homes)] if self._evolution else []),
            promote(state.polishing, self._scouting, scorer) if self._scouting is not scorer else iter(()),
            descend(state.polishing, scorer, tuned),
            MetropolisSampler(scorer, adaptation, self._state_counts()).run(state.chain),
            settle(state.polishing, scorer, n_members, search.tolerance, keep=True),
        ]

    def _state_counts(self) -> list[int]:
        counts, fewer = self.space.state_counts, self.state.fewer_states
        return [counts[0] - fewer] if fewer else counts

    def _homes(self) -> list[Structure]:
        homes = homes_of(self._index, self._selection.search.threads, self._state_counts(), len(self.space.forms))
        return [self.space.smallest(*start) for start in homes.starts]

    def _trace_point(self, cpu_seconds: float) -> TracePoint:
        at, best = self.state.position, self.state.ledger.best
        current = at.current or best
        is_on_all_rows = at.current is None or self._scouting is self._scorer
        return TracePoint(
            step=self.state.n_fits,
            epoch=min(at.epoch, self.settings.epochs - 1),
            temperature=self.settings.temperature(at.level) if at.current else None,
            n_states=current.structure.n_states if current else None,
            criterion=current.criterion if current and is_on_all_rows and math.isfinite(current.criterion) else None,
            best_criterion=best.criterion if best else None,
            cpu_seconds=cpu_seconds,
        )
