"""Loads the rows and the plan of a stored job."""

from typing import Any

from asaem.jobs import Plan, plan_job, rows_of_job
from asaem.tables import Table
from asaem_store.store import Store


def job_table(store: Store, workspace: str, dataset_id: str, request: dict[str, Any]) -> Table:
    return rows_of_job(store.datasets.table(workspace, dataset_id), request)


def make_plan(store: Store, workspace: str, kind: str, table: Table, request: dict[str, Any]) -> Plan:
    """Raises `InputError` for every problem that can be found before fitting."""
    source = store.models.document(workspace, request["refit"]) if kind == "refit" else {}
    return plan_job(kind, table, request, source)
