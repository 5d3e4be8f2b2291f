"""Splits a batch into one job for each response of a table, or for each group of its rows."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from asaem.errors import field_error
from asaem.jobs.plans import stored_request
from asaem.spec import Selection, Spec
from asaem.tables import Table
from asaem.tables.portions import label_spans
from asaem.validation import Name, Strict, expecting

PLACEHOLDER = "{name}"
_LONGEST_NAME = 500


class ForEach(Strict):
    """Give one of the two."""

    response: (
        Annotated[Literal["all"] | Annotated[list[Name], Field(min_length=1)], expecting('a list of columns, or "all"')]
        | None
    ) = None
    """`all` is every column of numbers that has no other role in the spec."""
    group: Name | None = None
    """A column. Each of its values gets a model of its own rows."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.response is None) == (self.group is None):
            raise ValueError("give either `response` or `group`.")
        return self

    def list_items(self, table: Table, spec: Spec | None, most: int) -> dict[str, dict[str, Any]]:
        """Returns what sets each item apart, by its name. A batch of more than `most` may be listed only in part."""
        if self.group is not None:
            return _groups(table, table.resolve(self.group, "for_each.group"), most)
        if spec and spec.responses and not any(PLACEHOLDER in name for name in spec.response_names):
            complaint = f"put {PLACEHOLDER} in it, where each of for_each.response is to stand."
            raise field_error("spec.responses", complaint)
        field = "for_each.response"
        if isinstance(self.response, list):
            names = [table.resolve(name, field) for name in self.response[: most + 1]]
            if len(set(names)) < len(names):
                twice = next(name for index, name in enumerate(names) if name in names[:index])
                raise field_error(field, f"{twice!r} is listed twice.", twice)
        else:
            taken = {table.find(name) for name in (_roles(spec) if spec else []) if name}
            if not (names := [name for name in table.names if name not in taken and table.kind(name) == "number"]):
                raise field_error(field, "no column of numbers is left to model.")
        return {name: {"response": name} for name in names}


def item_request(table: Table, template: dict[str, Any], item: dict[str, Any]) -> dict[str, Any]:
    """The request to store for one search of a batch. `table` has the item's rows."""
    request = stored_request(table, Selection.parse(_item_fields(template, item)))
    return request | ({"group": item["group"]} if "group" in item else {})


def _item_fields(template: dict[str, Any], item: dict[str, Any]) -> dict[str, Any]:
    """Replaces `{name}` in the spec with the item's name, and keeps a response from being its own candidate."""
    if "spec" not in template:
        return template
    name = item["response"] if "response" in item else item["group"]["name"]
    spec = _with_name(template["spec"], name)
    if "response" in item:
        if "responses" not in spec:
            spec["response"] = spec["response"] if PLACEHOLDER in template["spec"]["response"] else name
        columns = (entry if isinstance(entry, str) else entry["column"] for entry in spec.get("responses", []))
        responses = {one.casefold() for one in [spec.get("response", ""), *columns]}
        for part in (spec, *(part for part in spec.values() if isinstance(part, dict))):
            for field in ("candidates", "always", "shared"):
                if isinstance(part.get(field), list):
                    part[field] = [one for one in part[field] if one.casefold() not in responses]
    return template | {"spec": spec}


def rows_of_job(table: Table, request: Mapping[str, Any]) -> Table:
    """Returns all rows, unless the job is for one group of a batch."""
    if (group := request.get("group")) is None:
        return table
    table = table.window(range(*group["rows"]))
    is_own = (table.labels(group["column"]) == group["name"]).fill_null(False).to_numpy()
    return (table if is_own.all() else table.pick(np.flatnonzero(is_own))).unlisted(group["column"])


def _groups(table: Table, column: str, most: int) -> dict[str, dict[str, Any]]:
    items = {}
    for name, start, stop in label_spans(table, column).head(most + 1).iter_rows():
        if name is None or len(name) > _LONGEST_NAME or "\0" in name:
            raise table.problem(column, start, f"a group needs a name, of at most {_LONGEST_NAME} characters.")
        items[name] = {"group": {"column": column, "name": name, "rows": [start, stop]}}
    return items


def _roles(spec: Spec) -> list[str | None]:
    forced = (name for part in (spec.emission, spec.transition, spec.dispersion) for name in part.always)
    partners = (entry.column for entry in spec.responses)
    labels = spec.known_state, spec.group_column, *spec.sequence_columns
    return [spec.order, *spec.own_row_columns, *labels, *forced, *partners]


def _with_name(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {_with_name(key, name): _with_name(one, name) for key, one in value.items()}
    if isinstance(value, list):
        return [_with_name(one, name) for one in value]
    return value.replace(PLACEHOLDER, name) if isinstance(value, str) else value
