"""Gathers what a stored job's report needs."""

import contextlib
import io

import polars as pl

from asaem.jobs import Backtest, Ranking, SearchRecord
from asaem.report import render_backtest_report, render_model_report
from asaem_service.computing.resources import Resources
from asaem_store.errors import ConflictError, NotFoundError
from asaem_worker.plans import job_table

_MOST_TRACE_POINTS = 20_000
_COST_OF_A_ROW = 30


def report_of_job(resources: Resources, workspace: str, job_id: str) -> str:
    store = resources.store
    job = store.jobs.get(workspace, job_id)
    if job["model_id"] is None:
        raise ConflictError(f"A job has a report once it has ended with a model; this one is {job['status']}.")
    result, source, table = store.jobs.result(workspace, job_id), job["dataset_id"], None
    with contextlib.suppress(NotFoundError):
        source = store.datasets.get(workspace, job["dataset_id"])["name"] or source
        table = job_table(store, workspace, job["dataset_id"], job["request"])
    resources.require_light((table.n_rows if table else 0) * _COST_OF_A_ROW * job["request"].get("average", 1))
    if job["kind"] == "evaluation":
        forecasts = pl.read_parquet(io.BytesIO(store.jobs.attachment(workspace, job_id)))
        return render_backtest_report(Backtest.parse(result), forecasts, source, job["notes"])
    record = None
    if result is not None:
        ranking = Ranking.parse(result)
        summaries = [thread["summary"] for thread in store.jobs.threads(workspace, job_id, ranking.threads)]
        bests = [summary and summary["best"] and summary["best"]["criterion"] for summary in summaries]
        trace = [one for one in store.jobs.trace(workspace, job_id, _MOST_TRACE_POINTS) if one["thread"] < len(bests)]
        record = SearchRecord(ranking, bests, trace, job["cpu_seconds"])
    return render_model_report(resources.model(workspace, job["model_id"]).document, table, source, record)
