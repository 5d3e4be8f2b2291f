"""The default method: the paper's loop with warm starts, informed moves, and early abandonment of poor fits.

The paper's own move keeps a fixed share of the proposals, so the chain stays irreducible.
"""

import hashlib
import math

import numpy as np

from asaem.fitting.degeneracy import COLLAPSED
from asaem.fitting.fitter import HOPELESS, Effort
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import NO_TERMS, Structure, Way, members
from asaem.parts import SHARING_PARTS
from asaem.search.adaptation import Adaptation, pick
from asaem.search.annealing import Proposal
from asaem.search.memory import SearchMemory
from asaem.search.neighbours import Neighbours
from asaem.search.scorer import TOLERANCE, Scorer

_ADD, _DROP, _SWAP, _BLOCK, _REDRAW, _RESTART, _JUMP = range(7)
_MOVE_SHARES = [0.38, 0.22, 0.12, 0.02, 0.06, 0.14, 0.06]
_COUPLED_MOVE_SHARES = [0.32, 0.19, 0.10, 0.15, 0.05, 0.13, 0.06]  # under a covariance, terms often pay only in blocks
_FRESH, _RESEEDED, _LOOSENED = range(3)
_RESTART_SHARES = [0.4, 0.4, 0.2], [0.2, 0.2, 0.6]  # without chosen terms, and with some
_RESTART_FAITH = 3.0  # after this many failures in a row, a kind of restart gets half its turns
_FEW_STATES = 3  # with more, fresh starts seldom agree, and moving one state does better
_MOST_IDLE_EPOCHS = 4
_GREAT_GAIN, _MOST_RESCUES = 25.0, 4
_MOST_STARTING_TERMS = 12
# A fit from a distant start gains slowly at first, so it gets more time to show promise.
_WARM_PATIENCE, _COLD_PATIENCE = 12.0, 40.0


class TunedMethod:
    def __init__(
        self, scorer: Scorer, adaptation: Adaptation, homes: list[Structure], memory: SearchMemory, may_stop: bool
    ) -> None:
        """The first epochs start from `homes`, one each; later ones go to the leader."""
        self._scorer = scorer
        self._adaptation = adaptation
        self._homes = homes
        self._memory = memory
        self._may_stop = may_stop
        self._space = scorer.space
        self._starts = scorer.starts
        self._generator = scorer.generator
        self._neighbours = Neighbours(scorer)

    def start(self, epoch: int, iterations: int) -> Fit | None:
        """A search that is still improving continues from its best. Otherwise it starts afresh, a few times."""
        best, n_homes, stagnation = self._scorer.ledger.best, len(self._homes), self._memory.stagnation
        if best is None:
            return self._fresh(self._homes[epoch % n_homes], iterations)
        has_gained = stagnation.end_epoch(best.criterion, counts=epoch > n_homes)
        if epoch < n_homes:
            home = self._homes[epoch]
            for part in SHARING_PARTS:  # what explains the response is worth keeping when the number of states changes
                home = home.with_terms(part, best.structure.terms[part], best.structure.shared[part])
            return self._fresh(self._space.nearest(home), iterations)
        if self._may_stop and (stagnation.idle_epochs >= _MOST_IDLE_EPOCHS or self._is_exhausted(best.structure)):
            return None
        if has_gained:
            return best
        structure = best.structure
        placements, smallest = self._adaptation.placements, self._space.smallest(structure.n_states, structure.family)
        for term in [term for term in placements.free_terms(structure) if self._generator.random() < 0.5]:
            structure = placements.placed(structure, term, placements.of(smallest, term))
        is_known = structure == best.structure and self._memory.is_settled(structure)
        return best if is_known else self._fresh(structure, iterations)

    def propose(self, current: Fit, epoch: int, iterations: int, threshold: float) -> Proposal:
        if current.flaw:
            return Proposal(self._fresh(self._neighbours_or_smallest(current), iterations), [])
        is_coupled = self._space.forms[current.structure.family].coupled
        move = pick(self._generator, _COUPLED_MOVE_SHARES if is_coupled else _MOVE_SHARES)
        structure = self._neighbour(move, current, may_change_states=epoch >= len(self._homes))
        if structure is None or structure == current.structure:
            return Proposal(self._restart(current, iterations, threshold), [])
        if move == _BLOCK:
            fit = self._grow_and_prune(current, structure, iterations, threshold)
        elif (fit := self._known(current, structure)) is None or fit.criterion > threshold:
            fit = self.step(current, structure, iterations, threshold)
        return Proposal(fit, list(members(structure.differences(current.structure))))

    def abandons(self, current: Fit, share_done: float) -> bool:
        best = self._scorer.ledger.best
        if self._is_exhausted(current.structure):
            return True
        if best is None or current.structure.n_states == best.structure.n_states:
            return current.structure.n_states == 1 and share_done >= 0.6
        return current.criterion - best.criterion > 60.0 * (1.0 - share_done)

    def step(self, current: Fit, structure: Structure, iterations: int, threshold: float) -> Fit | None:
        """Fits a neighbour, starting from the current parameters. Returns None if the move is known to fail."""
        if structure.n_states != current.structure.n_states:
            start = self._starts.warm(current, structure)
            return self._scorer.challenge(structure, start, current, threshold, iterations, _COLD_PATIENCE)
        move = _move_key(current, structure)
        if self._memory.misses.get(move, -math.inf) > threshold:
            return None
        start = self._starts.warm(current, structure)
        fit = self._scorer.challenge(structure, start, current, threshold, iterations, _WARM_PATIENCE)
        if fit.flaw not in (None, COLLAPSED, HOPELESS) and fit.log_likelihood > current.log_likelihood + _GREAT_GAIN:
            # The new term did a state's work and emptied it. From a fresh start, that state may find other work.
            rescues = (self._fresh(structure, iterations) for _ in range(_MOST_RESCUES))
            fit = next((one for one in rescues if not one.flaw), fit)
        if fit.criterion > threshold:
            self._memory.misses[move] = self._least_criterion(fit, threshold)
        return fit

    def _known(self, current: Fit, structure: Structure) -> Fit | None:
        """Returns the ledger's fit of a neighbour, unless `current` is a lesser optimum that may lead elsewhere."""
        ledger = self._scorer.ledger
        is_likeliest = current.objective > ledger.visited.get(current.structure, (0.0, math.inf))[1] - 0.25
        is_near = is_likeliest and structure.n_states == current.structure.n_states
        return ledger.leaders.get(structure) if is_near else None

    def _neighbour(self, move: int, current: Fit, may_change_states: bool) -> Structure | None:
        structure = current.structure
        if move == _ADD:
            return self._neighbours.added(current)
        if move == _DROP:
            return self._neighbours.dropped(current)
        if move == _SWAP:
            return self._neighbours.swapped(current)
        if move == _BLOCK and self._space.forms[structure.family].coupled and self._generator.random() < 0.6:
            return self._neighbours.added_to_all(current)
        if move == _BLOCK:
            return self._neighbours.added(current, int(self._generator.integers(2, 7)))
        if move == _REDRAW:
            return self._adaptation.redraw(structure, self._adaptation.draw_terms(structure))
        if move == _JUMP:
            options = [self._space.with_family(structure, family) for family in range(len(self._space.forms))]
            if may_change_states:
                options += [self._space.with_states(structure, home.n_states) for home in self._homes]
            options = [option for option in options if option != structure]
            return options[self._generator.integers(len(options))] if options else None
        return None

    def _neighbours_or_smallest(self, current: Fit) -> Structure:
        """Returns what to try after a degenerate start: the same terms, or as few as the spec allows."""
        structure = current.structure
        family = int(self._generator.integers(len(self._space.forms)))
        return structure if self._generator.random() < 0.5 else self._space.smallest(structure.n_states, family)

    def _fresh(self, structure: Structure, iterations: int) -> Fit:
        if self._space.has_identical_states(structure):
            structure = self._with_switching_terms(structure)
        start = self._starts.fresh(structure, guided=True, attempt=self._memory.n_starts(structure))
        fit = self._scorer.score(structure, start, Effort(iterations, TOLERANCE))
        self._memory.count_start(fit, is_fresh=True)
        return fit

    def _is_exhausted(self, structure: Structure) -> bool:
        """Whether only the number of states is left to choose, and fresh starts have settled the fit."""
        return not self._space.has_choices and len(self._space.forms) == 1 and self._memory.is_settled(structure)

    def _with_switching_terms(self, structure: Structure) -> Structure:
        """Where only terms can tell the states apart, a start takes as many as it has room for, and later prunes."""
        space, grown = self._space, structure._replace(shared=NO_TERMS)
        options = [
            (Way(part), term)
            for part in SHARING_PARTS
            for term in members(space.enlarging(Way(part), grown) & ~space.always_shared(part, grown))
        ]
        for index in self._generator.permutation(len(options))[:_MOST_STARTING_TERMS]:
            larger = grown.toggled(*options[index])
            grown = larger if space.has_room(larger) else grown
        return grown

    def _restart(self, current: Fit, iterations: int, threshold: float) -> Fit | None:
        """Refits the structure from another start. If terms are searched too, a failing kind of restart gets rarer."""
        structure, space, generator, memory = current.structure, self._space, self._generator, self._memory
        failures = memory.stagnation.restarts
        if structure.n_states == 1 or memory.is_settled(structure):
            return None
        kind = pick(generator, _RESTART_SHARES[space.has_choices and bool(structure.used)])
        may_settle = space.has_several or (not space.has_choices and structure.n_states <= _FEW_STATES)
        if (may_settle and not memory.has_local_optima(structure)) or (kind == _RESEEDED and structure.n_states == 2):
            kind = _FRESH
        if space.has_choices and generator.random() * (_RESTART_FAITH + failures[kind]) > _RESTART_FAITH:
            return None
        if space.chain.is_numbered and generator.random() < 0.3:
            kind, start = _RESEEDED, self._starts.relabelled(current)
        elif kind == _FRESH:
            start = self._starts.fresh(structure, guided=space.has_several, attempt=memory.n_starts(structure))
        elif kind == _RESEEDED:
            start = self._starts.reseeded(current)
        else:
            start = self._starts.loosened(current.parameters, generator.uniform(2.0, 8.0))
            if np.array_equal(start.transition, current.parameters.transition):
                return None
        fit = self._scorer.challenge(structure, start, current, threshold, iterations, _COLD_PATIENCE)
        memory.count_start(fit, is_fresh=kind == _FRESH)
        failures[kind] = 0 if fit.criterion < current.criterion - 1 else failures[kind] + 1
        return fit

    def _grow_and_prune(self, current: Fit, grown: Structure, iterations: int, threshold: float) -> Fit | None:
        """Adds a block of terms, then drops the weakest for as long as that helps."""
        effort, scorer = Effort(iterations, 5 * TOLERANCE), self._scorer
        fit = scorer.score(grown, self._starts.warm(current, grown), effort)
        while not fit.flaw and (smaller := self._neighbours.weakest_dropped(fit)) is not None:
            if smaller == current.structure:
                break
            start = self._starts.warm(fit, smaller)
            pruned = scorer.challenge(smaller, start, fit, fit.criterion, iterations, _WARM_PATIENCE)
            if not pruned.criterion < fit.criterion:
                break
            fit = pruned
        return fit

    def _least_criterion(self, fit: Fit, threshold: float) -> float:
        """Returns a criterion that this move will not beat. It allows for what an abandoned fit would still gain."""
        if fit.flaw != HOPELESS:
            return min(fit.criterion, 1e300)
        reached = -2.0 * fit.log_likelihood + self._scorer.criterion.penalty(fit.structure)
        return threshold + (0.5 * (reached - threshold) if self._scorer.criterion.is_bounded else 2.0)


def _move_key(current: Fit, structure: Structure) -> int:
    """Hashes a move. The likelihood tells local optima apart. Python's own hash would fold bit 61 onto bit 0."""
    move = (*current.structure.to_plain(), round(current.log_likelihood * 4), *structure.to_plain())
    return int.from_bytes(hashlib.blake2b(repr(move).encode(), digest_size=6).digest())
