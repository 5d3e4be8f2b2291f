"""The focused information criterion (Claeskens and Hjort, 2003): how well a model estimates one quantity."""

import math
from functools import cached_property

import numpy as np

from asaem.arrays import Floats
from asaem.criteria.base import Criterion
from asaem.data.training import TrainingSet
from asaem.errors import InputError, SearchError, field_error
from asaem.estimation.rescaling import to_component
from asaem.fitting.fitter import TO_CONVERGENCE, Fitter
from asaem.fitting.information import at_point, difference_steps, observed_information
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.starts import best_of_fresh_starts
from asaem.fitting.structure import Structure
from asaem.parts import EMISSION
from asaem.spec import Focus, Selection
from asaem.tables import Table
from asaem.validation import listed, nearest

_WIDE_STARTS = 20


class FocusedInformation(Criterion):
    """The focus's estimated mean squared error, in units of its variance in the widest model.

    The widest model is taken as unbiased. A model's squared bias is its squared distance from that model's
    estimate, less the variance of that distance, and never below zero.
    """

    guide = "aic"

    def __init__(self, fitter: Fitter, selection: Selection) -> None:
        super().__init__(fitter, selection)
        self._focus = selection.focus or Focus(mean_at={})
        self._response = _named_response(fitter.training, self._focus)
        means = dict(zip(fitter.training.column_names, fitter.training.design.fill_values.tolist(), strict=True))
        at = means | _named_covariates(fitter.training, self._focus)
        self._covariates = {name: np.array([value]) for name, value in at.items()}

    @classmethod
    def check(cls, training: TrainingSet, selection: Selection) -> None:
        focus, space = selection.focus or Focus(mean_at={}), Space(training)
        response = _named_response(training, focus)
        if training.levels[response] is not None:
            raise field_error("focus", "a categorical response has no single mean or coefficient.")
        columns = space.columns(space.allowed[EMISSION] & space.of_response[response])
        names = [training.column_names[column] for column in columns[1:]]
        if focus.coefficient is not None and focus.coefficient not in names:
            problem = f"focus.coefficient: {focus.coefficient!r} is no term of the emission."
            raise InputError(f"{problem} {nearest(focus.coefficient, names)}".strip(), field="focus.coefficient")
        _named_covariates(training, focus)
        if not space.has_room(_widest(space)):
            problem = "criterion: 'fic' fits all candidates at once, and the rows are too few."
            raise InputError(f"{problem} Name fewer candidates or states.", field="criterion")

    def score(self, fit: Fit) -> float:
        wide_estimate, wide_variance = self._wide
        estimate, variance = self._estimate(fit)
        squared_bias = max((estimate - wide_estimate) ** 2 - abs(wide_variance - variance), 0.0)
        error = (variance + squared_bias) / wide_variance
        return error if math.isfinite(error) else math.inf

    def likelihood_needed(self, structure: Structure, threshold: float, current: Fit) -> float:
        return -math.inf  # a model that fits badly may still estimate the focus well

    @cached_property
    def _wide(self) -> tuple[float, float]:
        """The widest model has every candidate, the first family, and the most states that can be fitted."""
        space = self.fitter.space
        for n_states in range(space.state_counts[-1], space.chain.least_states - 1, -1):
            widest = space.with_states(_widest(space), n_states)
            fit = best_of_fresh_starts(self.fitter, widest, _WIDE_STARTS, TO_CONVERGENCE)
            if not fit.flaw and 0 < (outcome := self._estimate(fit))[1] < math.inf:
                return outcome
        raise SearchError("'fic' needs a sound fit with all the candidates, and none was found. Name fewer of them.")

    def _estimate(self, fit: Fit) -> tuple[float, float]:
        """The focus and, by the delta method, its variance."""
        information = observed_information(self.fitter, fit, central=False)
        estimate = self._value(fit, information.point)
        shifts = np.diag(difference_steps(self.fitter, fit))
        slopes = np.array([(self._value(fit, information.point + shift) - estimate) / shift.sum() for shift in shifts])
        n_coefficients = len(self.fitter.layouts.of(fit.structure).vector(fit.parameters))
        slopes[n_coefficients:] = 0.0  # the initial distribution plays no part
        return estimate, float(slopes @ information.covariance(self.fitter.has_prior) @ slopes)

    def _value(self, fit: Fit, point: Floats) -> float:
        component = to_component(self.fitter, fit.structure, at_point(self.fitter, fit, point))
        shares = component.chain.long_run(component.chain.moves(self._covariates, 1))[0]
        margin = component.margins[self._response]
        if self._focus.coefficient is None:
            means = margin.family.mean(margin.law(self._covariates, np.ones(1), np.zeros(1)))
            return float(shares @ means[0])
        columns, coefficients = margin.parts[EMISSION]
        if self._focus.coefficient not in columns:
            return 0.0
        return float(shares @ coefficients[:, 0, 1 + columns.index(self._focus.coefficient)])


def _widest(space: Space) -> Structure:
    return space.nearest(Structure(space.state_counts[-1], 0, space.allowed))


def _named_response(training: TrainingSet, focus: Focus) -> int:
    names = training.spec.response_names
    if focus.response is None and len(names) == 1:
        return 0
    if (name := focus.response and training.table.find(focus.response)) not in names:
        raise field_error("focus.response", f"give one of {listed(names)}.")
    return names.index(name)


def _named_covariates(training: TrainingSet, focus: Focus) -> dict[str, float]:
    terms = {candidate.term.name: candidate.term for candidate in training.candidates}
    values: dict[str, float] = {}
    for name, value in (focus.mean_at or {}).items():
        if name not in terms:
            message = f"focus.mean_at: {name!r} is no candidate. {nearest(name, terms)}".strip()
            raise InputError(message, field="focus.mean_at")
        try:
            columns = terms[name].read(Table({name: [value]}, 1))
        except InputError as error:
            raise field_error("focus.mean_at", f"{error}") from None
        values.update(zip(terms[name].column_names, (float(column[0]) for column in columns), strict=True))
    return values
