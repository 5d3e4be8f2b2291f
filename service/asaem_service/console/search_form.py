"""The console's search form, and the job that it stands for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asaem.finance.vendor_names import likeliest_close
from asaem_service.submission import JobRequest
from asaem_store.datasets import Description

_LARGEST_DAILY_MOVE = 0.15
EITHER_TAILS = "gaussian or student_t"
EITHER_COVARIANCE = "diagonal or full"
_ROLES = ("response", "trials", "sequence", "order", "known_state")
_TICKS = ("log_returns", "searches_dispersion", "searches_sharing", "nonlinear", "left_to_right", "zero_inflated")
_SEARCH_FIELDS = ("threads", "seed", "max_seconds")
_CHOICES = ("family", "covariance", "states", "criterion", "recipe", "initial")
LISTS = ("more_numbers", "more_categories")  # further responses, with a name on each line
BLANK = dict.fromkeys((*_ROLES, *_SEARCH_FIELDS, *_CHOICES, *_TICKS, *LISTS), "")


def suggested(dataset: Description, first_rows: list[tuple[str, ...]]) -> tuple[dict[str, str], list[str]]:
    """The form's first values, and the candidates ticked."""
    types = {column["name"]: column["type"] for column in dataset["columns"]}
    form = BLANK | {"family": "gaussian", "states": "1, 2, 3", "criterion": "bic", "threads": "8", "seed": "1"}
    if {"chrom", "pos", "methylated", "total"} <= set(types):
        form |= {"response": "methylated", "family": "binomial", "trials": "total", "sequence": "chrom", "order": "pos"}
        return form | {"recipe": "methylation"}, []
    if {"chrom", "pos"} <= set(types) and any(name.startswith("methylated_") for name in types):
        return form | {"recipe": "methylation", "sequence": "chrom", "order": "pos"}, []
    numbers = {name: cells for name, *cells in zip(types, *first_rows, strict=True) if types[name] == "number"}
    if "date" in types.values() and (prices := [name for name, cells in numbers.items() if _look_like_prices(cells)]):
        return form | {"recipe": "returns", "response": likeliest_close(prices)}, []
    return form, list(numbers)


def _look_like_prices(cells: list[str]) -> bool:
    """Positive, with small steps, and not a count of the rows."""
    values = np.array([float(cell) for cell in cells if cell])
    if len(values) < 3 or not (values > 0).all():
        return False
    return bool(np.abs(np.diff(np.log(values))).max() < _LARGEST_DAILY_MOVE and np.diff(values, 2).any())


def to_request(dataset_id: str, form: Mapping[str, str], candidates: list[str]) -> JobRequest:
    spec: dict[str, Any] = {role: form[role] for role in _ROLES if form[role]}
    numbers, categories = ([name for name in form[field].splitlines() if name != form["response"]] for field in LISTS)
    spec["candidates"] = [name for name in candidates if name not in (*spec.values(), *numbers, *categories)]
    if numbers or categories:
        spec["responses"] = [spec.pop("response", ""), *numbers]
        spec["responses"] += [{"column": name, "family": "categorical"} for name in categories]
    spec |= {"nonlinear": True} if form["nonlinear"] else {}
    search = {name: form[name] for name in _SEARCH_FIELDS if form[name]}
    if form["recipe"]:  # it chooses the model, so of the rest only the columns, `nonlinear` and the seed count
        search.pop("threads", None)
        if form["recipe"] == "methylation":  # it finds the chains within a chromosome, and the annotations
            spec = {name: value for name, value in spec.items() if value and (name, value) != ("sequence", "chrom")}
        return JobRequest.parse({"dataset_id": dataset_id, "spec": spec, "recipe": form["recipe"], "search": search})
    spec["family"] = form["family"].split(" or ")
    spec["covariance"] = form["covariance"].split(" or ") if form["covariance"] else "diagonal"
    spec["states"] = form["states"].replace(",", " ").split()
    spec |= {"initial": form["initial"] or "estimated", "zero_inflated": bool(form["zero_inflated"])}
    sharing = {"shared": "search"} if form["searches_sharing"] else {}
    spec |= {"emission": sharing, "transition": {"forbid": "backward"} if form["left_to_right"] else {}}
    if form["searches_dispersion"]:
        spec["dispersion"] = {"candidates": spec["candidates"], **sharing}
    if form["log_returns"]:
        spec["features"] = [{"kind": "log_return", "columns": [form["response"], *numbers, *spec["candidates"]]}]
    return JobRequest.parse({"dataset_id": dataset_id, "spec": spec, "criterion": form["criterion"], "search": search})
