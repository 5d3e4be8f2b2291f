"""The interface through which the store, the worker, the service and the command run jobs.

A job is a search, a refit or an evaluation. In the service, `stored_request` completes its request and `plan_job`
checks that against the data. The `Plan` starts a `Task` for each search thread or contender. A task runs in slices and
leaves a `Checkpoint` after each, from which any process can resume it. The plan then turns the `EndedTask`s into an
`Outcome`. `run_search` and `run_backtest` get the same results in this process.

A batch has a job for each item of a `ForEach`. `item_request` writes its request, and `rows_of_job` picks its rows.
"""

from asaem.evaluation.results import Backtest
from asaem.jobs.batch_items import PLACEHOLDER, ForEach, item_request, rows_of_job
from asaem.jobs.in_process import run_backtest, run_search
from asaem.jobs.plans import Checkpoint, EndedTask, Outcome, Plan, Task, plan_job, ranked_model, stored_request
from asaem.jobs.thread_pool import usable_cores
from asaem.search.findings import Ranking, ScoredModel, SearchRecord

__all__ = [  # noqa: RUF022 (grouped by purpose)
    "stored_request", "plan_job", "Plan", "Task", "Checkpoint", "EndedTask", "Outcome", "ranked_model",
    "run_search", "run_backtest", "usable_cores", "Ranking", "ScoredModel", "SearchRecord", "Backtest",
    "ForEach", "PLACEHOLDER", "item_request", "rows_of_job",
]  # fmt: skip
