"""A request that a recipe is writing, together with the training rows and the features added so far."""

from typing import Any

import numpy as np

from asaem.arrays import Floats
from asaem.data.ordering import arrange_for
from asaem.data.training import rows_to_train, with_own_ordering
from asaem.parts import SHARING_PARTS, Part
from asaem.spec import Feature, Selection
from asaem.tables import Table
from asaem.terms import feature_steps
from asaem.terms.feature_program import with_features


class Draft:
    """The user's own features come first, so a recipe sees their results as columns."""

    def __init__(self, table: Table, request: Selection) -> None:
        self.request = request
        table, spec, times = with_own_ordering(table, request.spec, [])
        self.spec = spec
        self.all_rows = arrange_for(table, spec)
        raw, self.opens = rows_to_train(self.all_rows, spec, request.train, times)
        self.own_steps = feature_steps.expand(raw, spec)
        self.table = with_features(raw, self.own_steps, self.opens)
        self.response = self.table.resolve(spec.response, "spec.response")
        self.notes: list[str] = []
        parts: dict[str, Any] = {part.label: {"always": [], "shared": [], "priors": {}} for part in SHARING_PARTS}
        self.fields: dict[str, Any] = {"spec": parts}
        self._features: list[Feature] = []

    def add(self, kind: str, columns: str | list[str], name: str = "{column}", **options: Any) -> str:
        """Add a feature, and return its result's name."""
        feature = Feature.parse({"kind": kind, "columns": columns, "name": name, **_rounded(options)})
        steps = feature_steps.expand(self.table, self.spec.model_copy(update={"features": [feature]}))
        self.table = with_features(self.table, steps, self.opens)
        self._features.append(feature)
        return str(steps[0].name)

    def trial(self, kind: str, column: str, **options: Any) -> Floats:
        """Returns the values that a feature would have, without adding it."""
        step = Feature.parse({"kind": kind, "columns": [column], "name": column, **options})
        return with_features(self.table, [step], self.opens).numbers(column)

    def __getitem__(self, name: str) -> Floats:
        return self.table.numbers(name)

    def typical(self, name: str) -> float:
        return float(np.nanmean(self[name]))

    def shrink(self, part: Part, term: str, mean: float, sd: float) -> None:
        """Put the term in every model, shared by its states, with this prior. One that does not vary is left out."""
        values = self[term][~np.isnan(self[term])]
        if len(values) > 2 and np.ptp(values) > 1e-9 * np.abs(values).max():
            own = self.fields["spec"][part.label]
            own["always"].append(term)
            own["shared"].append(term)
            own["priors"][term] = _rounded({"mean": mean, "sd": sd})

    def request_fields(self) -> dict[str, Any]:
        """Merges the recipe's fields with the request's. The request's win, except that lists of terms are joined."""
        given, ours = self.request.model_dump(mode="json", exclude_unset=True), self.fields
        for part in SHARING_PARTS:
            theirs, own = given["spec"].get(part.label, {}), ours["spec"].pop(part.label)
            barred = {self.table.find(name) for name in theirs.get("never", [])}
            for field in ("always", "shared", "candidates"):
                own[field] = [name for name in own.get(field, []) if name not in barred]
            priors = own["priors"] if self.spec.prior == "weak" else {}
            own["priors"] = {name: prior for name, prior in priors.items() if name not in barred}
            own |= {field: _joined(own.get(field), value) for field, value in theirs.items()}
            given["spec"][part.label] = {field: value for field, value in own.items() if value}
        given["spec"]["features"] = [*self.spec.features, *self._features]
        given["spec"]["candidates"] = ours["spec"]["candidates"]  # the user's have chosen among the columns
        return filled(given, ours)


def _joined(ours: Any, theirs: Any) -> Any:
    if isinstance(ours, list) and isinstance(theirs, list):
        return list(dict.fromkeys(ours + theirs))
    return ours | theirs if isinstance(ours, dict) else theirs


def filled(given: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """Returns the request's fields, with the recipe's for those that it leaves out."""
    nested = ("spec", "search", "train", "emission", "dispersion", "transition")
    deeper = {name: filled(given[name], ours[name]) for name in nested if name in given and name in ours}
    return ours | {name: value for name, value in given.items() if value is not None} | deeper


def _rounded(value: Any) -> Any:
    """Rounds every float to four digits, so that the stored request is readable."""
    if isinstance(value, dict):
        return {name: _rounded(one) for name, one in value.items()}
    if isinstance(value, list):
        return [_rounded(one) for one in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value
