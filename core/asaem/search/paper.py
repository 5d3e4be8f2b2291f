"""The method as published: every model starts afresh and gets l plain EM iterations."""

from asaem.fitting.fitter import Effort
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure
from asaem.search.adaptation import Adaptation
from asaem.search.annealing import Proposal
from asaem.search.scorer import Scorer


class PaperMethod:
    """A thread keeps the number of states and the family of `home`."""

    def __init__(self, scorer: Scorer, adaptation: Adaptation, home: Structure) -> None:
        self._scorer = scorer
        self._adaptation = adaptation
        self._home = home

    def start(self, epoch: int, iterations: int) -> Fit:
        terms = self._adaptation.placements.free_terms(self._home)
        structure = self._adaptation.redraw(self._home, terms)
        return self._score(structure if self._scorer.space.has_room(structure) else self._home, iterations)

    def propose(self, current: Fit, epoch: int, iterations: int, threshold: float) -> Proposal:
        """A neighbourhood of size 0 refits the same model from a new start."""
        terms = self._adaptation.draw_terms(current.structure)
        return Proposal(self._score(self._adaptation.redraw(current.structure, terms), iterations), terms)

    def abandons(self, current: Fit, share_done: float) -> bool:
        return False

    def _score(self, structure: Structure, iterations: int) -> Fit:
        effort = Effort(iterations, tolerance=1e-8, accelerate=False)
        return self._scorer.score(structure, self._scorer.starts.fresh(structure), effort)
