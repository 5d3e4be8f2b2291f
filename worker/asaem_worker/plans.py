"""The plan of a stored job."""

from typing import Any

from asaem.jobs.batch_items import item_request, rows_of_job
from asaem.jobs.plans import Plan, in_full, plan_job
from asaem.spec.selection import Selection
from asaem.tables.table import Table
from asaem_store.store import Store


def job_table(store: Store, workspace: str, dataset_id: str, request: dict[str, Any]) -> Table:
    return rows_of_job(store.datasets.table(workspace, dataset_id), request)


def make_plan(store: Store, workspace: str, kind: str, table: Table, request: dict[str, Any]) -> Plan:
    """Raises `InputError` for all that can be known before fitting."""
    source = store.models.document(workspace, request["refit"]) if kind == "refit" else {}
    return plan_job(kind, table, request, source)


def full_request(table: Table, template: dict[str, Any], item: dict[str, Any]) -> dict[str, Any]:
    """Of a batch's search, from the batch's fields."""
    return in_full(table, Selection.parse(item_request(template, item))) | group_of(item)


def group_of(item: dict[str, Any]) -> dict[str, Any]:
    """The field of an item's request that picks its rows, if it has one."""
    return {"group": item["group"]} if "group" in item else {}
