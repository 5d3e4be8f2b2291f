"""The three kinds of job. A plan checks a request against its data, starts its tasks, and makes their outcome."""

import dataclasses
import io
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from asaem.arrays import Ints
from asaem.errors import SearchError
from asaem.evaluation.contender import Contender, ContenderState
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.scoreboard import Scoreboard
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.jobs.recipes import Request, apply_recipe
from asaem.prediction.fitted_model import FittedModel
from asaem.search.conclusion import conclude, model_of, prepare_search
from asaem.search.nonlinear.expressions import Made
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.quorum import quorum_of
from asaem.search.refit import Refit
from asaem.search.state import ThreadState
from asaem.search.thread import SearchThread, slice_seconds
from asaem.search.trace import TracePoint
from asaem.spec import Search, Selection, Train
from asaem.spec.evaluation import Evaluation
from asaem.tables.table import Table

_RECIPE_NOTES = "recipe_notes"


class Checkpoint(NamedTuple):
    data: bytes
    progress: float
    summary: dict[str, Any] | None
    has_model: bool
    trace: list[dict[str, Any]]


class Outcome(NamedTuple):
    model: dict[str, Any] | None
    result: dict[str, Any] | None
    attachment: bytes | None
    notes: list[str]


class EndedTask(NamedTuple):
    status: str
    checkpoint: bytes | None
    error: str | None


class Task(Protocol):
    @property
    def finished(self) -> bool: ...

    @property
    def halted(self) -> bool:
        """Stopped in mid-step, so that its checkpoint holds its results but is not one to go on from."""

    @property
    def has_model(self) -> bool: ...

    def run(self, until: float) -> None: ...

    def checkpoint(self) -> Checkpoint: ...


class Plan(Protocol):
    n_tasks: int
    notes: list[str]
    slice_seconds: float

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task: ...

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome: ...


def in_full(table: Table, request: Selection) -> dict[str, Any]:
    """A request as it is stored: after its recipe, so that a later release runs the same job."""
    request, notes = apply_recipe(table, request)
    return request.model_dump(mode="json", exclude={"dataset_id"}) | ({_RECIPE_NOTES: notes} if notes else {})


def _parsed(kind: type[Request], stored: dict[str, Any]) -> tuple[Request, list[str]]:
    fields = {name: value for name, value in stored.items() if name not in (_RECIPE_NOTES, "group")}
    return kind.parse(fields), stored.get(_RECIPE_NOTES, [])


def plan_job(kind: str, table: Table, request: dict[str, Any], source: dict[str, Any]) -> Plan:
    """`source` is the document of the model to refit."""
    if kind == "refit":
        return RefitPlan(FittedModel(source), table, Train.parse(request["train"]))
    if kind == "evaluation":
        return EvaluationPlan(table, *_parsed(Evaluation, request))
    return SearchPlan(table, *_parsed(Selection, request))


def ranked_model(table: Table, request: dict[str, Any], attachment: bytes, rank: int) -> FittedModel:
    """One of a finished search's leaders, as a model of its own."""
    selection, notes = _parsed(Selection, request)
    training = prepare_search(table, selection, notes)
    leader = unpack(attachment)[rank - 1]
    if "made" in leader:
        training = Grammar(training).widened(training, list(map(Made.from_plain, leader["made"])))
    fit = Fit.from_plain(leader)
    return model_of(Fitter(training), selection.criterion, [fit], training.notes)


def pack(plain: Any) -> bytes:
    return zlib.compress(json.dumps(plain, separators=(",", ":")).encode(), 1)


def unpack(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))


class SearchPlan:
    def __init__(self, table: Table, selection: Selection, notes: list[str]) -> None:
        self._selection = selection
        self._training = prepare_search(table, selection, notes)
        self.n_tasks = selection.search.threads
        self.quorum = quorum_of(self._training, selection)
        self.notes = self._training.notes
        self.slice_seconds = slice_seconds(selection.search)

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        return _ThreadTask(SearchThread(self._training, self._selection, position, self._state(checkpoint), halt))

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        states = [self._state(task.checkpoint) for task in tasks]
        failed = {index: task.error for index, task in enumerate(tasks) if task.status == "failed"}
        if failed and not any(state.has_model for state in states):
            raise SearchError(f"No thread found a model. Thread {min(failed)} was given up: {failed[min(failed)]}")
        model, ranking, leaders, terms = conclude(self._training, self._selection, states, failed)
        made = {"made": terms} if terms else {}
        attachment = pack([fit.to_plain() | made for fit in leaders])
        return Outcome(model.document.to_plain(), ranking.model_dump(mode="json"), attachment, model.document.notes)

    def _state(self, checkpoint: bytes | None) -> ThreadState:
        return ThreadState.new(self._selection) if checkpoint is None else ThreadState.from_plain(unpack(checkpoint))


class _ThreadTask:
    def __init__(self, thread: SearchThread) -> None:
        self._thread = thread
        self._trace: list[TracePoint] = []

    @property
    def finished(self) -> bool:
        return self._thread.state.finished

    @property
    def halted(self) -> bool:
        return self._thread.halted

    @property
    def has_model(self) -> bool:
        return self._thread.state.has_model

    def run(self, until: float) -> None:
        self._trace += self._thread.run(until)

    def checkpoint(self) -> Checkpoint:
        thread, trace = self._thread, [point._asdict() for point in self._trace]
        return Checkpoint(
            pack(thread.state.to_plain()), thread.progress, thread.summary().model_dump(), self.has_model, trace
        )


class RefitPlan:
    """One fit, which the finisher does."""

    n_tasks = 0
    slice_seconds = 0.0

    def __init__(self, model: FittedModel, table: Table, train: Train) -> None:
        self._refit = Refit(model, table, train)
        self.notes = self._refit.training.notes

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        raise LookupError("A refit has no tasks.")

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        model = self._refit.run(halt)
        return Outcome(model.document.to_plain(), None, None, model.document.notes)


class EvaluationPlan:
    """One task for the model, and one for each rival."""

    def __init__(self, table: Table, request: Evaluation, notes: list[str]) -> None:
        self._plan = BacktestPlan(table, request, notes)
        self.n_tasks = len(self._plan.contenders)
        self.notes = self._plan.notes
        self.slice_seconds = slice_seconds(Search())

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        state = ContenderState(**unpack(checkpoint)) if checkpoint else None
        return _ContenderTask(Contender(self._plan, self._plan.contenders[position], state, halt))

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        named = dict(zip(self._plan.contenders, tasks, strict=True))
        if named[MODEL].status != "succeeded":
            raise SearchError(named[MODEL].error or "The backtest was stopped before the model's part was done.")
        states = {
            name: ContenderState(**unpack(task.checkpoint or b""))
            for name, task in named.items()
            if task.status == "succeeded"
        }
        notes = [*self.notes, *(note for state in states.values() for note in state.notes)]
        notes += [
            f"The rival {name!r} was left out: {task.error or 'it was stopped.'}"
            for name, task in named.items()
            if name not in states
        ]
        scoreboard, forecasts = Scoreboard(self._plan, states), io.BytesIO()
        scoreboard.forecasts().write_parquet(forecasts)
        return Outcome(states[MODEL].model, scoreboard.backtest().model_dump(mode="json"), forecasts.getvalue(), notes)


class _ContenderTask:
    def __init__(self, contender: Contender) -> None:
        self._contender = contender
        self.run = contender.run

    @property
    def finished(self) -> bool:
        return self._contender.finished

    @property
    def halted(self) -> bool:
        return self._contender.halted

    @property
    def has_model(self) -> bool:
        return self.finished and self._contender.state.model is not None

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            pack(dataclasses.asdict(self._contender.state)), self._contender.progress, None, self.has_model, []
        )
