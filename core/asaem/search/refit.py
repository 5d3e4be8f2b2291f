"""The same model on newer data: it starts from the old parameters, and its states keep their labels."""

import dataclasses

import numpy as np

from asaem.arrays import Ints
from asaem.data.training import TrainingSet, prepare
from asaem.errors import InputError, SearchError
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space, Structure
from asaem.model.component import Component
from asaem.model.document.parameters import read_components
from asaem.model.document.schema import ModelDocument
from asaem.model.fitted.assembly import build_model
from asaem.model.fitted.rescaling import to_parameters
from asaem.model.model import Model
from asaem.model.prediction.inputs import Reader
from asaem.search.conclusion import penalised_criteria
from asaem.spec import Train
from asaem.tables.table import Table
from asaem.validation import listed


class Refit:
    """Checks the data on creation."""

    def __init__(self, model: Model, table: Table, train: Train) -> None:
        document = ModelDocument.parse(model.to_dict())
        self._components = read_components(document)
        self._reader = Reader(document, self._components)
        families = list(dict.fromkeys(component.family.name for component in self._components))
        update = {
            "family": families,
            "candidates": [term.name for term in self._reader.terms],
            "screen": None,
        }
        self.training: TrainingSet = prepare(table, model.spec.model_copy(update=update), train)
        self._space = Space(self.training)
        if lost := [term.name for term in self._reader.terms if term.name not in self._space.term_names]:
            message = f"The new rows cannot fit the model's terms {listed(lost)}. {' '.join(self.training.notes)}"
            raise InputError(message, column=lost[0])
        now = {candidate.term.name: candidate.term.levels for candidate in self.training.candidates}
        now[self.training.spec.response] = self.training.levels
        for name, levels in document.levels.items():
            if now.get(name, levels) != levels:
                message = (
                    f"Column {name!r} must have the model's levels, {listed(levels)}. Other levels need a new search."
                )
                raise InputError(message, column=name)

    def run(self, halt: Ints | None = None) -> Model:
        fitter = Fitter(self.training, halt)
        fits = [self._fit(fitter, component) for component in self._components]
        if fits[0].flaw:
            raise SearchError(f"The model degenerates on the new rows ({fits[0].flaw}). Run a new search.")
        kept = [(fit, one.weight) for fit, one in zip(fits, self._components, strict=True) if not fit.flaw]
        weights = np.array([weight for _, weight in kept])
        notes = list(self.training.notes)
        if len(kept) < len(fits):
            notes.append(
                f"{len(fits) - len(kept)} of the averaged models degenerated on the new rows, and were left out."
            )
        criteria = penalised_criteria(fitter.space, fits[0])
        return build_model(fitter, [fit for fit, _ in kept], (weights / weights.sum()).tolist(), criteria, notes)

    def _fit(self, fitter: Fitter, component: Component) -> Fit:
        emission, transition = (
            sum(1 << self._space.term_names.index(term.name) for term in self._reader.terms_of(columns))
            for columns in (component.emission_columns, component.transition_columns)
        )
        structure = Structure(component.n_states, self._space.families.index(component.family), emission, transition)
        # The new rows may begin in any state.
        opened = dataclasses.replace(component, initial=0.9 * component.initial + 0.1 / component.n_states)
        return fitter.fit(structure, to_parameters(fitter, structure, opened), TO_CONVERGENCE)
