"""Short ways into the library's inner layers."""

import dataclasses
import itertools
from functools import partial

import numpy as np

from asaem import Model
from asaem.answers.formats import Format
from asaem.criteria import CRITERIA
from asaem.document.parameters import to_parameter_set
from asaem.estimation.rescaling import to_component
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.placements import Placements
from asaem.fitting.starts import Starts, best_of_fresh_starts
from asaem.genomics.track import Track
from asaem.jobs.thread_pool import LocalSearch
from asaem.questions import QUESTIONS, decode
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.ranking import scored_model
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
    found = conclude(training, selection, LocalSearch(training, selection).run())
    return found._replace(model=Model(found.model.document))


def structures_of(space):
    placements = Placements(space)
    for n_states, family in itertools.product(space.state_counts, range(len(space.forms))):
        smallest = space.smallest(n_states, family)
        for chosen in itertools.product(*(placements.open_to(smallest, term) for term in range(len(space.term_names)))):
            structure = smallest
            for term, placement in enumerate(chosen):
                structure = placements.placed(structure, term, placement)
            yield structure


def name_of(found):
    """Of a model, or of an entry in a ranking: (states, emission, transition, dispersion, initial, shared terms)."""
    kinds = ("emission", "transition", "dispersion", "initial", "shared")
    return found.n_states, *(tuple(getattr(found, f"{kind}_terms")) for kind in kinds)


def every_structure(table, spec, n_starts=3, effort=TO_CONVERGENCE, **fields):
    """The criterion of every structure, by `name_of`, each from fresh starts."""
    training, selection = prepared(table, spec, **fields)
    fitter, scores = Fitter(training), {}
    criterion = CRITERIA[selection.criterion](fitter, selection)
    for structure in structures_of(fitter.space):
        fit = best_of_fresh_starts(fitter, structure, n_starts, effort)
        key = name_of(scored_model(fitter.space, dataclasses.replace(fit, criterion=0.0, log_likelihood=0.0)))
        scores[key] = min(scores.get(key, np.inf), np.inf if fit.flaw else criterion.score(fit))
    return scores


def document_of(fitter, fit):
    """What the oracles need of a fit."""
    parameters = to_parameter_set(
        to_component(fitter, fit.structure, fit.parameters), fitter.training.spec
    ).model_dump()
    spec = fitter.training.spec.model_dump(mode="json") | {"family": fitter.space.forms[fit.structure.family].name}
    return {"spec": spec, "parameters": parameters, "levels": {"y": list("abc")}}


def question(model, name, rows, options=None, form=Format.JSON):
    kind = QUESTIONS[name]
    return kind(model._fitted, as_table(rows), kind.options_type.parse(options or {}), form)


def track_of(model, rows, seed=0):
    fitted = model._fitted
    decoded = partial(decode.decoded, fitted.reader, as_table(rows))
    return Track(
        *fitted.reader.timed(as_table(rows)), fitted.document, decoded().columns, lambda: decoded(seed).columns
    )
