"""A worker's loop in both modes: it claims a task that is due, runs it for one slice, and stores how far it got."""

import contextlib
import gc
import logging
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from asaem import InputError, SearchError
from asaem.arrays import Ints
from asaem.halting import Halted
from asaem.jobs import Outcome, Plan, Task, item_request, rows_of_job
from asaem.questions import QUESTIONS
from asaem.tables import Table
from asaem_store.database import is_disk_full, is_unavailable
from asaem_store.errors import LeaseLostError, StoreError
from asaem_store.store import Store
from asaem_store.tasks import FINISHER, Claim, TaskEnd
from asaem_store.workers import worker_id
from asaem_worker.answering import AnswerPlan
from asaem_worker.logs import log
from asaem_worker.plans import make_plan

_POLL_SECONDS = 0.25
_STEP_SECONDS = 0.05
_LEAVING_SECONDS = 2.0  # how long a step may go on after SIGTERM before it is abandoned
_MOST_PLANS, _MOST_PLAN_CELLS = 8, 30_000_000


class Runner:
    """Each worker process has one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._plans: OrderedDict[str, tuple[Plan, int]] = OrderedDict()
        self._batch_rows: tuple[str, Table] | None = None
        self.id = worker_id(os.getpid())
        self.leaving = threading.Event()

    def run_next_slice(self) -> bool:
        """Returns whether there was anything to do. Calling it twice for one task, or for none, does no harm."""
        try:
            claim = self._store.tasks.claim(self.id)
            if claim is not None:
                started = time.monotonic()
                self._run(claim)
                self._store.tasks.fair_share.charge(claim.subqueue, time.monotonic() - started)
                gc.collect()  # a slice's working memory is held in cycles, and can be large
            return claim is not None
        except LeaseLostError:
            log("The lease was lost, so the slice was dropped", logging.WARNING)
            return True
        except Exception as error:
            if not is_unavailable(error):
                raise
            log("The disk is full" if is_disk_full(error) else "The database is unavailable", logging.ERROR)
            return False

    def _run(self, claim: Claim) -> None:
        started, tasks = time.process_time(), self._store.tasks
        watch = _Watch(self._store, claim, self.leaving)
        where: dict[str, Any] = {"job_id": claim.job_id, "thread": claim.position}
        try:
            with watch.watching():
                if not claim.is_planned:
                    self._plan_item(claim, started)
                elif claim.position == FINISHER:
                    outcome = self._outcome(self._plan(claim), claim, watch)
                    self._persist(lambda: tasks.finish(claim, time.process_time() - started, outcome))
                    self._plans.pop(claim.job_id, None)
                    log("The job ended", job_id=claim.job_id)
                else:
                    self._slice(self._plan(claim), claim, watch, started)
        except LeaseLostError:
            raise
        except Halted:
            tasks.save(claim, "queued", time.process_time() - started, None)
        except (InputError, SearchError, StoreError) as error:
            log("The task cannot succeed", logging.WARNING, **where, error=str(error))
            tasks.fail(claim, str(error), retry=False, cause=error if isinstance(error, InputError) else None)
        except Exception as error:
            if is_unavailable(error) and not is_disk_full(error):
                raise
            log("The task crashed", logging.ERROR, exc_info=True, **where)
            message = "The disk is full." if is_disk_full(error) else f"{type(error).__name__}: {error}"[:500]
            tasks.fail(claim, message, retry=True)

    def _slice(self, plan: Plan, claim: Claim, watch: "_Watch", started: float) -> None:
        task = watch.task = plan.start(claim.position, claim.checkpoint, watch.halt)
        pause_at = time.monotonic() + plan.slice_seconds
        while not (task.finished or watch.halt[0] or self.leaving.is_set()) and time.monotonic() < pause_at:
            task.run(time.monotonic() + _STEP_SECONDS)
        end: TaskEnd = "succeeded" if task.finished else "cancelled" if watch.stopped else "queued"
        checkpoint = None if task.halted and end == "queued" else task.checkpoint()
        self._persist(lambda: self._store.tasks.save(claim, end, time.process_time() - started, checkpoint))
        if claim.position < plan.quorum < plan.n_tasks:
            self._tend_quorum(claim.job_id, plan, end)
        level = logging.DEBUG if end == "queued" else logging.INFO
        log("A slice ended", level, job_id=claim.job_id, thread=claim.position, status=end)

    def _tend_quorum(self, job_id: str, plan: Plan, end: TaskEnd) -> None:
        """Runs the quorum first, and stops the job if it agrees. The finisher applies the same rule regardless."""
        tasks = self._store.tasks
        if end == "queued":
            tasks.hold_back(job_id, plan.quorum)
        elif plan.have_agreed(tasks.final_criteria(job_id, plan.quorum)):
            tasks.stop(job_id, "agreed")

    def _outcome(self, plan: Plan, claim: Claim, watch: "_Watch") -> Outcome:
        try:
            return plan.finish(self._store.tasks.ended(claim.job_id), watch.halt)
        except Halted:
            if not watch.stopped:
                raise
            return Outcome(None, None, None, plan.notes)

    def _persist(self, write: Callable[[], None]) -> None:
        """Waits out a short outage, rather than lose the slice."""
        give_up_at = time.monotonic() + self._store.tasks.lease_seconds
        while True:
            try:
                return write()
            except Exception as error:
                if not is_unavailable(error) or time.monotonic() > give_up_at or self.leaving.wait(0.5):
                    raise

    def _plan_item(self, claim: Claim, started: float) -> None:
        store = self._store
        request = item_request(self._rows(claim), store.batches.request(claim.subqueue.batch_id), claim.request)
        plan = self._plan(claim._replace(request=request))
        self._persist(lambda: store.tasks.plan(claim, time.process_time() - started, request, plan.notes, plan.n_tasks))

    def _plan(self, claim: Claim) -> Plan:
        """A job's columns are loaded once in each process, and kept while there is room."""
        if claim.kind in QUESTIONS:
            return AnswerPlan(self._store, claim)
        if claim.job_id not in self._plans:
            table = self._rows(claim)
            cells = table.n_rows * len(table.names)
            plans, room = self._plans, _MOST_PLAN_CELLS - cells
            while plans and (len(plans) >= _MOST_PLANS or sum(size for _, size in plans.values()) > room):
                plans.popitem(last=False)
            self._plans[claim.job_id] = make_plan(self._store, claim.workspace, claim.kind, table, claim.request), cells
        self._plans.move_to_end(claim.job_id)
        return self._plans[claim.job_id][0]

    def _rows(self, claim: Claim) -> Table:
        """A batch's items share the columns that one of them has loaded."""
        if self._batch_rows is not None and self._batch_rows[0] == claim.subqueue.batch_id:
            return rows_of_job(self._batch_rows[1], claim.request)
        table = self._store.datasets.table(claim.workspace, claim.dataset_id)
        if claim.subqueue.batch_id and table.n_rows * len(table.names) <= _MOST_PLAN_CELLS:
            self._batch_rows = claim.subqueue.batch_id, table
        return rows_of_job(table, claim.request)


class _Watch:
    """A thread that renews a running slice's lease, and halts the slice if the job is stopped or the lease is lost."""

    def __init__(self, store: Store, claim: Claim, leaving: threading.Event) -> None:
        self._tasks, self._claim, self._leaving = store.tasks, claim, leaving
        self._done = threading.Event()
        self.halt: Ints = np.zeros(1, dtype=np.int64)
        self.task: Task | None = None
        self.stopped = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        threading.Thread(target=self._watch, name="watch", daemon=True).start()
        try:
            yield
        finally:
            self._done.set()

    def _watch(self) -> None:
        renewed_at = staying_at = time.monotonic()
        while not self._done.wait(_POLL_SECONDS):
            now = time.monotonic()
            staying_at = staying_at if self._leaving.is_set() else now
            try:
                if now - renewed_at > self._tasks.lease_seconds / 4:
                    self._tasks.renew(self._claim, getattr(self.task, "progress", None))
                    renewed_at = now
                conditions = self._tasks.stop_conditions(self._claim)
                # A time limit waits for a first model, so that the job has something to show.
                has_model = conditions.has_model or (self.task is not None and self.task.has_model)
                self.stopped = self.stopped or conditions.stopped or (conditions.overdue and has_model)
            except LeaseLostError:
                self.halt[0] = 1
                return
            except Exception as error:
                if not is_unavailable(error):
                    raise
            if self.stopped or now - staying_at > _LEAVING_SECONDS:
                self.halt[0] = 1
