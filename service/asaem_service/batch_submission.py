"""Checks a batch as far as that is quick, and queues its items."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_validator

from asaem import InputError
from asaem.errors import TooLargeError, field_error
from asaem.jobs import PLACEHOLDER, ForEach, item_request, rows_of_job
from asaem.tables import MissingColumnError, Table
from asaem.validation import Name, Strict
from asaem_service.computing.resources import Resources
from asaem_service.submission import (
    JobRequest,
    RefitRequest,
    checked_table,
    request_hash,
    require_within_limits,
    same_request,
)
from asaem_store.batches import Batch, NewBatch, NewItem
from asaem_store.database import is_id
from asaem_store.models import ID_PREFIX
from asaem_worker.logs import log
from asaem_worker.plans import make_plan

_OWN_FIELDS = {"dataset_id", "for_each", "alias"}
_COST_OF_AN_ITEM = 500.0


class _Batching(Strict):
    for_each: ForEach
    alias: Annotated[Name | None, Field(examples=["daily-{name}"])] = None
    """Moves to each item's model when it succeeds. In `{name}`, what an alias cannot hold becomes `_`."""


class BatchRequest(_Batching, JobRequest):
    """A search for each item. In the spec, `{name}` stands for the item's name."""

    model_config = ConfigDict(json_schema_extra={"required": ["dataset_id", "for_each"]})

    @model_validator(mode="before")
    @classmethod
    def _the_items_name_the_response(cls, given: Any) -> Any:
        each = given.get("for_each") if isinstance(given, Mapping) else None
        if not isinstance(each, Mapping) or each.get("response") is None:
            return given
        spec = {} if given.get("spec") is None else given["spec"]
        is_open = isinstance(spec, Mapping) and "responses" not in spec
        return {**given, "spec": {"response": PLACEHOLDER, **spec}} if is_open else given


class RefitBatchRequest(_Batching, RefitRequest):
    """A refit for each item. `refit` is a pattern, as `alias` is."""


def submit_batch(
    resources: Resources, workspace: str, body: BatchRequest | RefitBatchRequest, key: str | None
) -> Batch:
    batches, settings, digest = resources.store.batches, resources.settings, request_hash("batch", body)
    if (batch_id := batches.with_key(workspace, key)) is None:
        new = _checked(resources, workspace, body)._replace(idempotency_key=key, request_hash=digest)
        batch_id = batches.create(workspace, new, settings.max_queued_jobs, settings.max_batch_items)
        log("The batch was accepted", batch_id=batch_id, items=len(new.items))
    return same_request(batches.get(workspace, batch_id), digest)


def _checked(resources: Resources, workspace: str, body: BatchRequest | RefitBatchRequest) -> NewBatch:
    spec, most = body.spec if isinstance(body, BatchRequest) else None, resources.settings.max_batch_items
    table = checked_table(resources, workspace, body.dataset_id, spec)
    if len(own := body.for_each.list_items(table, spec, most)) > most:
        raise TooLargeError(f"for_each: there are more than {most:,} items, the limit set by ASAEM_MAX_BATCH_ITEMS.")
    resources.require_light(len(own) * _COST_OF_AN_ITEM)
    aliases = _aliases(body.alias, list(own)) if body.alias else {}
    items = [NewItem(name, aliases.get(name), request) for name, request in own.items()]
    if isinstance(body, RefitBatchRequest):
        return NewBatch("refit", body.dataset_id, {}, None, "", None, _refits(resources, workspace, body, items))
    require_within_limits(body.model_dump(mode="json"), resources.settings)
    template = body.model_dump(mode="json", exclude=_OWN_FIELDS, exclude_unset=True)
    _require_columns(resources, workspace, table, template, items[0])
    return NewBatch("search", body.dataset_id, template, None, "", body.search.max_seconds, items)


def _filled(pattern: str, name: str) -> str:
    return pattern.replace(PLACEHOLDER, re.sub(r"[^A-Za-z0-9._-]", "_", name))


def _aliases(pattern: str, names: list[str]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for name in names:
        if not is_id(alias := _filled(pattern, name)) or alias.startswith(ID_PREFIX):
            rule = f"at most 100 letters, digits and . _ -, and begins with a letter or digit but not {ID_PREFIX!r}"
            raise field_error("alias", f"{alias[:120]!r} cannot be one. An alias has {rule}.")
        if owners.setdefault(alias, name) != name:
            hint = "Rename one." if PLACEHOLDER in pattern else f"Put {PLACEHOLDER} in it."
            raise field_error("alias", f"{owners[alias]!r} and {name!r} would both be {alias!r}. {hint}")
    return {name: alias for alias, name in owners.items()}


def _refits(resources: Resources, workspace: str, body: RefitBatchRequest, items: list[NewItem]) -> list[NewItem]:
    """Each is checked and fitted in one turn, since it has no tasks to make."""
    if body.for_each.response and PLACEHOLDER not in body.refit and len(items) > 1:
        raise field_error("refit", f"each response has its own model, so put {PLACEHOLDER} in it.")
    names = [_filled(body.refit, item.name) for item in items]
    if not (ids := resources.store.models.resolve_all(workspace, names)):
        raise field_error("refit", f"there is no model {names[0]!r}, nor one for any other item.")
    train = body.train.model_dump(mode="json")
    return [
        item._replace(
            request=(item.request if body.for_each.group else {}) | {"refit": ids.get(name, name), "train": train},
            is_planned=True,
            error=None if name in ids else f"There is no model {name[:100]!r}.",
        )
        for name, item in zip(names, items, strict=True)
    ]


def _require_columns(
    resources: Resources, workspace: str, table: Table, template: dict[str, Any], first: NewItem
) -> None:
    """A column that is missing for one item is missing for all, unless it is named after the item."""
    try:
        rows = rows_of_job(table, first.request)
        make_plan(resources.store, workspace, "search", rows, item_request(rows, template, first.request))
    except InputError as error:
        is_the_recipes = error.field == "recipe" and first.name not in str(error.column)
        if isinstance(error, MissingColumnError) and (is_the_recipes or repr(error.column) in repr(template)):
            raise
