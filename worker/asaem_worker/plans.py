"""The plan of a stored job."""

from typing import Any

from asaem.inner import Plan, plan_job
from asaem_store.store import Store


def make_plan(store: Store, workspace: str, kind: str, dataset_id: str, request: dict[str, Any]) -> Plan:
    """Raises `InputError` for all that can be known before fitting."""
    table = store.datasets.table(workspace, dataset_id)
    source = store.models.document(workspace, request["refit"]) if kind == "refit" else {}
    return plan_job(kind, table, request, source)
