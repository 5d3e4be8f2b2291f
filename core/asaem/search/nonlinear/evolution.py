"""A genetic algorithm over a thread's made terms, after the idea of Hubin, Storvik and Frommlet.

In a generation, score tests rank the offspring of one model, the best few join the population and are fitted, and the
terms that no leading model uses die. Once generations stop gaining, the thread anneals again over what is left.
"""

import math
from collections.abc import Iterator

from asaem.data.training import TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.search.adaptation import Adaptation
from asaem.search.annealing import Position, anneal
from asaem.search.hyperparameters import Hyperparameters
from asaem.search.nonlinear.breeding import Breeding
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.numbering import Numbering, Renumbering, TermRelations
from asaem.search.nonlinear.population import Population, Trial
from asaem.search.nonlinear.trials import tidy, try_term
from asaem.search.scorer import Scorer
from asaem.search.subsampling import finalists
from asaem.search.thread_state import ThreadState
from asaem.search.tuned import TunedMethod

_ANNEAL = 0  # in an agenda
_MOST_GENERATIONS, _MOST_ANNEALINGS = 24, 2
_LEAST_GAIN, _WITHIN_REACH = 0.1, 20.0  # in the criterion


class Evolution:
    """It works on the `scouting` scorer. On long data, that one has blocks of the rows and `whole` has all."""

    def __init__(self, state: ThreadState, whole: Scorer, scouting: Scorer) -> None:
        self._state, self._whole, self._scouting = state, whole, scouting
        self._training, self._scouted = whole.fitter.training, scouting.fitter.training
        self._numbering = Numbering.of(self._training)
        self._grammar = Grammar(self._training)
        if state.population.terms:
            self._widen(scouting, self._scouted)
            if state.population.is_final:
                self.widen_whole()

    @property
    def share_done(self) -> float:
        population = self._state.population
        return 1.0 if population.is_final else 1 - 0.8**population.n_generations

    def space(self) -> Space:
        """Returns the space of structures with the current population."""
        return Space(self._grammar.widened(self._training, self._state.population.terms, with_values=False))

    def run(self, settings: Hyperparameters, homes: list[Structure]) -> Iterator[None]:
        population = self._state.population
        if population.agenda is None:
            population.agenda = [*(fit.structure.n_states for fit in self._champions()), _ANNEAL]
        while population.agenda:
            is_breeding = population.agenda[0] != _ANNEAL
            yield from self._generation(population.agenda) if is_breeding else self._anneal(settings, homes)
        self.widen_whole()

    def widen_whole(self) -> None:
        if self._whole is not self._scouting:
            self._widen(self._whole, self._training)

    def release_memory(self) -> None:
        """Frees a finished thread's own copy of the design."""
        self._whole.use(Fitter(self._training, self._whole.fitter.halt))

    def start_again(self) -> None:
        """Empties the population, for a thread that falls back to fewer states."""
        self._replace_terms([])
        self._state.population = Population()
        self.widen_whole()

    def _generation(self, agenda: list[int]) -> Iterator[None]:
        population, scorer, n_states = self._state.population, self._scouting, agenda[0]
        champions = scorer.ledger.by_state_count
        if population.trials is None:
            population.bred[n_states] = champions[n_states].criterion
            population.trials = self._conceive(champions[n_states])
            champions = scorer.ledger.by_state_count
            yield
        relations = TermRelations(self._training, population.terms)
        while population.trials:
            try_term(scorer, champions[n_states], population.trials.pop(0), relations)
            yield
        if champions[n_states].criterion < population.bred[n_states] - _LEAST_GAIN:
            tidy(scorer, n_states)
        population.trials, population.n_generations = None, population.n_generations + 1
        gain = population.bred[n_states] - champions[n_states].criterion
        lag = champions[n_states].criterion - self._champions()[0].criterion
        if gain < _LEAST_GAIN or lag > _WITHIN_REACH + 2 * gain or population.n_generations >= _MOST_GENERATIONS:
            agenda.pop(0)
        yield

    def _anneal(self, settings: Hyperparameters, homes: list[Structure]) -> Iterator[None]:
        """Made terms change which linear terms and how many states are best, so each number gets an epoch again."""
        state, population, scorer = self._state, self._state.population, self._scouting
        if not population.is_annealing:
            self._replace_terms(self._survivors())
            bent = sorted({name for term in self._terms_in(self._contenders()) for name in term.columns})
            if len(population.annealed) == _MOST_ANNEALINGS or not set(bent).difference(*population.annealed):
                if self._whole is not scorer:  # on all rows, each term is a long column
                    self._replace_terms(self._terms_in(finalists(scorer.ledger)))
                population.agenda = []
                return
            population.annealed.append(bent)
            population.is_annealing, state.position = True, Position()
            placements = state.successes.placements
            n_made = len(population.terms) * len(self._numbering.owners)
            placements[self._numbering.n_candidates :] = [[0] * len(placements[0]) for _ in range(n_made)]
        settings = settings._replace(epochs=min(settings.epochs, len(homes) + 1))
        adaptation = Adaptation(settings, scorer.space, scorer.generator, state.successes)
        method = TunedMethod(scorer, adaptation, homes, state.memory, may_stop=False)
        yield from anneal(state.position, method, adaptation, settings, scorer.generator)
        population.is_annealing = False
        bests = {fit.structure.n_states: fit.criterion for fit in self._contenders()}
        gained = [count for count, best in bests.items() if best < population.bred.get(count, math.inf) - _LEAST_GAIN]
        population.agenda = [*gained, _ANNEAL]

    def _conceive(self, parent: Fit) -> list[Trial]:
        """Adds the chosen offspring to the population, and removes the terms that no leading model uses."""
        relations = TermRelations(self._training, self._state.population.terms)
        breeding = Breeding(self._grammar, self._scouting, relations, parent)
        additions = breeding.additions()
        chosen = dict.fromkeys([*additions, *breeding.replacements()])
        self._replace_terms(list(dict.fromkeys([*self._survivors(), *(term for _, term in chosen)])))
        places = {term: place for place, term in enumerate(self._state.population.terms)}
        trials = []
        for choice in chosen:
            way, owner = divmod(choice.row, len(self._numbering.owners))
            trials.append(Trial(way, self._numbering.number(places[choice.term], owner), choice in additions))
        return trials

    def _champions(self) -> list[Fit]:
        """The best model with each number of states, best first."""
        return sorted(self._scouting.ledger.by_state_count.values(), key=lambda fit: (fit.criterion, fit.structure))

    def _contenders(self) -> list[Fit]:
        champions = self._champions()
        return [fit for fit in champions if fit.criterion <= champions[0].criterion + _WITHIN_REACH]

    def _survivors(self) -> list[MadeTerm]:
        return self._terms_in([*self._scouting.ledger.leaders.values(), *self._champions()])

    def _terms_in(self, fits: list[Fit]) -> list[MadeTerm]:
        return self._numbering.terms_in(fits, self._state.population.terms)

    def _replace_terms(self, terms: list[MadeTerm]) -> None:
        population = self._state.population
        if terms != population.terms:
            Renumbering(self._numbering, population.terms, terms).apply(self._scouting.ledger)
            population.terms = terms
            self._state.memory.misses.clear()  # these name terms by their numbers
            self._state.memory.tallies.clear()
            self._widen(self._scouting, self._scouted)

    def _widen(self, scorer: Scorer, training: TrainingSet) -> None:
        scorer.use(Fitter(self._grammar.widened(training, self._state.population.terms), scorer.fitter.halt))
