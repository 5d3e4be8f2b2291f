"""The same model on newer data: it starts from the old parameters, and its states keep their labels."""

import dataclasses
from itertools import product

import numpy as np
import polars as pl

from asaem.arrays import Ints
from asaem.data.training import TrainingSet, prepare
from asaem.document.schema import ModelDocument
from asaem.errors import InputError, SearchError
from asaem.estimation.assembly import build_document
from asaem.estimation.rescaling import to_parameters
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.hmm.component import Component
from asaem.parts import CHAIN_PARTS, DISPERSION, EMISSION, INITIAL, INTERCEPT, MAIN_PARTS, PARTS, SHARING_PARTS
from asaem.prediction.fitted_model import FittedModel
from asaem.search.conclusion import penalised_criteria
from asaem.search.diagnosis import known_cause
from asaem.spec import Spec, Train
from asaem.spec.parts import CONSTANTS, DispersionSpec, InitialSpec
from asaem.tables import Table
from asaem.terms.feature_steps import columns_behind
from asaem.validation import listed


def _with_levels_in_order(table: Table, document: ModelDocument) -> Table:
    """A frame may declare the model's levels in another order, or more of them."""
    for name, own in document.levels.items():
        if (
            (found := table.find(name))
            and table.kind(found) == "text"
            and table.labels(found).drop_nulls().is_in(own).all()
        ):
            declared = pl.Enum(document.levels[name] + document.unseen_levels.get(name, []))
            table = table.with_columns({found: table.labels(found).cast(declared)})
    return table


class Refit:
    """Checks the data on creation."""

    def __init__(self, model: FittedModel, table: Table, train: Train) -> None:
        document, self._reader, self._components = model.document, model.reader, model.reader.components
        spec, times = self._spec_of(model), self._reader.times
        table = _with_levels_in_order(table, document)
        try:
            self.training: TrainingSet = prepare(table, spec, train, times)
        except InputError as error:
            if error.field != "spec.known_state":
                raise
            self.training = prepare(table, spec.model_copy(update={"known_state": None}), train, times)
            self.training.notes.append(
                "The new rows have no known states, so the states keep their labels by their start."
            )
        self._space = Space(self.training)
        self._leave_out_copies()
        if lost := self._lost(self._components):
            message = f"The new rows cannot fit the model's terms {listed(lost)}. {' '.join(self.training.notes)}"
            raise InputError(message, column=lost[0])
        now = {one.term.name: getattr(one.term, "levels", None) for one in self.training.candidates}
        now |= dict(zip(self.training.spec.response_names, self.training.levels, strict=True))
        for name, levels in document.levels.items():
            if now.get(name, levels) != levels:
                message = (
                    f"Column {name!r} must have the model's levels, {listed(levels)}. Other levels need a new search."
                )
                raise InputError(message, column=name)

    def run(self, halt: Ints | None = None) -> FittedModel:
        fitter = Fitter(self.training, halt)
        fits = [self._fit(fitter, component) for component in self._components]
        if fits[0].flaw:
            message = f"The model degenerates on the new rows ({fits[0].flaw}). Run a new search."
            raise SearchError(" ".join(filter(None, [message, known_cause(self.training)])))
        kept = [(fit, one.weight) for fit, one in zip(fits, self._components, strict=True) if not fit.flaw]
        weights = np.array([weight for _, weight in kept])
        notes = list(self.training.notes)
        if len(kept) < len(fits):
            notes.append(
                f"{len(fits) - len(kept)} of the averaged models degenerated on the new rows, and were left out."
            )
        criteria = penalised_criteria(fitter.space, fits[0])
        shares = (weights / weights.sum()).tolist()
        return FittedModel(build_document(fitter, [fit for fit, _ in kept], shares, criteria, notes))

    def _lost(self, components: list[Component]) -> list[str]:
        columns = [name for one in components for part in PARTS for name in one.columns(part)]
        return [term.name for term in self._reader.terms_of(columns) if term.name not in self._space.term_names]

    def _leave_out_copies(self) -> None:
        """Averaged models often differ only by a knot, and new rows may not tell the two made terms apart."""
        made, (best, *others) = set(columns_behind(self._reader.steps)), self._components
        kept = [one for one in others if made.isdisjoint(self._lost([one]))]
        if n_left_out := len(others) - len(kept):
            self._components = [best, *kept]
            self.training.notes.append(f"{n_left_out} of the averaged models had those made terms, and were left out.")

    def _spec_of(self, model: FittedModel) -> Spec:
        """One whose space holds every component."""
        spec, components = model.spec, self._components
        initial = self._reader.term_names(self._reader.columns_of(INITIAL))
        update: dict[str, object] = {
            "family": list(dict.fromkeys(component.family for component in components)),
            "covariance": list(dict.fromkeys(component.covariance for component in components)),
            "candidates": self._reader.term_names(self._reader.columns_of(*MAIN_PARTS)),
            "initial": InitialSpec(candidates=initial) if initial else spec.initial,
            "autoregression": sorted({component.autoregression.order for component in components}),
            "dwell": sorted({component.dynamics.dwell for component in components}),
            "screen": None,
            "nonlinear": False,
        }
        if spec.random_effects and any(
            one.dynamics.random_effects != spec.dynamics[-1].with_states(one.n_states).random_effects
            for one in components
        ):
            update["random_effects"] = spec.random_effects.model_copy(update={"parts": "search"})
        spec = spec.model_copy(update=update)
        return spec.with_singles([self._single(single, place) for place, single in enumerate(spec.singles)])

    def _single(self, spec: Spec, place: int) -> Spec:
        margins, shared = [one.margins[place] for one in self._components], set()
        for one, margin in zip(self._components, margins, strict=True):
            is_held = one.coupling and one.coupling.is_shared and place in one.coupling.members  # and so are its shapes
            shared |= ({INTERCEPT} if is_held else CONSTANTS).intersection(margin.shared.get(EMISSION, []))
        widening = self._reader.term_names([name for margin in margins for name in margin.columns(DISPERSION)])
        dispersion = DispersionSpec(candidates=widening, priors=spec.dispersion.priors)
        return spec.model_copy(update={"dispersion": dispersion}).with_part(EMISSION, shared=sorted(shared))

    def _structure(self, component: Component) -> Structure:
        space, terms, shared = self._space, [0] * len(PARTS), [0] * len(PARTS)
        for part in CHAIN_PARTS:
            terms[part] = space.mask(self._reader.term_names(component.columns(part))) & space.allowed[part]
        for (margin, own), part in product(zip(component.margins, space.of_response, strict=True), SHARING_PARTS):
            terms[part] |= space.mask(self._reader.term_names(margin.columns(part))) & own
            shared[part] |= space.mask(self._reader.term_names(margin.shared.get(part, []))) & own
        forms = [form.identity(component.n_states) for form in space.forms]
        form = forms.index((component.family, component.covariance, component.dynamics))
        return Structure(component.n_states, form, tuple(terms), tuple(shared))

    def _fit(self, fitter: Fitter, component: Component) -> Fit:
        structure = self._structure(component)
        # The new rows may begin in any state.
        chain = dataclasses.replace(component.chain, initial=0.9 * component.chain.initial + 0.1 / component.n_states)
        opened = dataclasses.replace(component, chain=chain)
        return fitter.fit(structure, to_parameters(fitter, structure, opened), TO_CONVERGENCE)
