"""Short ways into the library's inner layers."""

import itertools

import numpy as np

from asaem.criteria import CRITERIA
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.space import members
from asaem.fitting.starts import Starts, best_of_fresh_starts
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.local import LocalSearch
from asaem.spec import Selection
from asaem.tables.frames import as_table

QUICK = {"threads": 2}


def prepared(table, spec, **fields):
    selection = Selection.parse({"spec": spec, **fields})
    return prepare_search(as_table(table), selection), selection


def fitter_for(table, spec, seed=0):
    fitter = Fitter(prepared(table, spec)[0])
    return fitter, Starts(fitter, np.random.default_rng(seed))


def searched(table, spec, **fields):
    """The whole conclusion of a search: its model, ranking and leaders."""
    training, selection = prepared(table, spec, **fields)
    return conclude(training, selection, LocalSearch(training, selection).run())


def every_structure(table, spec, n_starts=3, effort=TO_CONVERGENCE, **fields):
    """The criterion of every structure, by (states, emission terms, transition terms), each from fresh starts."""
    training, selection = prepared(table, spec, **fields)
    fitter = Fitter(training)
    space, criterion, scores = fitter.space, CRITERIA[selection.criterion](fitter, selection), {}
    for n_states in space.state_counts:
        slots = [(part, term) for part in (0, 1) for term in members(space.free(part, n_states))]
        for chosen in itertools.product((False, True), repeat=len(slots)):
            structure = space.smallest(n_states)
            for slot in itertools.compress(slots, chosen):
                structure = structure.toggled(*slot)
            fit = best_of_fresh_starts(fitter, structure, n_starts, effort)
            key = n_states, tuple(space.names(structure.emission)), tuple(space.names(structure.transition))
            scores[key] = np.inf if fit.flaw else criterion.score(fit)
    return scores
