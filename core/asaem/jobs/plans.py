"""The three kinds of job. A plan checks a request against its data, starts its tasks, and combines their results."""

import dataclasses
import io
import json
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from asaem.arrays import Ints
from asaem.errors import SearchError
from asaem.evaluation.contender import Contender, ContenderState
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.scoreboard import Scoreboard
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.jobs.recipes import AnySelection, apply_recipe
from asaem.prediction.fitted_model import FittedModel
from asaem.search.conclusion import conclude, model_of, prepare_search
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.quorum import have_agreed, quorum_of
from asaem.search.refit import Refit
from asaem.search.thread import SearchThread, slice_seconds
from asaem.search.thread_state import ThreadState
from asaem.spec import Evaluation, Search, Selection, Train
from asaem.tables import Table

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
        """Whether it was stopped in mid-step. Its checkpoint then has its results, but cannot be resumed."""

    @property
    def has_model(self) -> bool: ...

    def run(self, until: float) -> object:
        """Works until a step ends after this monotonic time."""

    def checkpoint(self) -> Checkpoint: ...


class Plan(ABC):
    """Making one checks the request against its data, and raises `InputError` for all that needs no fitting."""

    notes: list[str]
    n_tasks = 0
    slice_seconds = 0.0  # how long a task runs before others get a turn
    quorum = 0  # how many of the first tasks can end the job early, by agreeing

    @abstractmethod
    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        """Starts or resumes a task. Setting the one element of `halt`, from any thread, stops it soon."""

    @abstractmethod
    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome: ...

    def have_agreed(self, criteria: Sequence[float | None]) -> bool:
        """Whether the job can end now, given the final criterion, or None, of each task in the quorum."""
        return self.quorum > 0 and have_agreed(criteria)


def stored_request(table: Table, request: Selection) -> dict[str, Any]:
    """Applies the recipe before the request is stored, so that a later release runs the same job."""
    request, notes = apply_recipe(table, request)
    return request.model_dump(mode="json", exclude={"dataset_id"}) | ({_RECIPE_NOTES: notes} if notes else {})


def _parsed(kind: type[AnySelection], stored: dict[str, Any]) -> tuple[AnySelection, list[str]]:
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
    """Builds the model at this rank of a finished search, from the job's attachment."""
    selection, notes = _parsed(Selection, request)
    training = prepare_search(table, selection, notes)
    leader = _unpack(attachment)[rank - 1]
    if "made" in leader:
        training = Grammar(training).widened(training, list(map(MadeTerm.from_plain, leader["made"])))
    fit = Fit.from_plain(leader)
    return model_of(Fitter(training), selection.criterion, [fit], training.notes)


def _pack(plain: Any) -> bytes:
    return zlib.compress(json.dumps(plain, separators=(",", ":")).encode(), 1)


def _unpack(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))


class SearchPlan(Plan):
    def __init__(self, table: Table, selection: Selection, notes: list[str]) -> None:
        self._selection = selection
        self._training = prepare_search(table, selection, notes)
        self.n_tasks = selection.search.threads
        self.quorum = quorum_of(self._training, selection)
        self.notes = self._training.notes
        self.slice_seconds = slice_seconds(selection.search)

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        return _ThreadTask(self._training, self._selection, position, self._state(checkpoint), halt)

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        states = [self._state(task.checkpoint) for task in tasks]
        failed = {index: task.error for index, task in enumerate(tasks) if task.status == "failed"}
        if failed and not any(state.has_model for state in states):
            raise SearchError(f"No thread found a model. Thread {min(failed)} was given up: {failed[min(failed)]}")
        model, ranking, leaders, terms = conclude(self._training, self._selection, states, failed)
        made = {"made": terms} if terms else {}
        attachment = _pack([fit.to_plain() | made for fit in leaders])
        return Outcome(model.document.to_plain(), ranking.model_dump(mode="json"), attachment, model.document.notes)

    def _state(self, checkpoint: bytes | None) -> ThreadState:
        return ThreadState.new(self._selection) if checkpoint is None else ThreadState.from_plain(_unpack(checkpoint))


class _ThreadTask(SearchThread):
    def checkpoint(self) -> Checkpoint:
        data, trace = _pack(self.state.to_plain()), [point._asdict() for point in self.trace]
        return Checkpoint(data, self.share_done, self.summary().model_dump(), self.has_model, trace)


class RefitPlan(Plan):
    """A refit has no tasks. `finish` does its one fit."""

    def __init__(self, model: FittedModel, table: Table, train: Train) -> None:
        self._refit = Refit(model, table, train)
        self.notes = self._refit.training.notes

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        raise LookupError("A refit has no tasks.")

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        model = self._refit.run(halt)
        return Outcome(model.document.to_plain(), None, None, model.document.notes)


class EvaluationPlan(Plan):
    """One task for the model, and one for each rival."""

    def __init__(self, table: Table, request: Evaluation, notes: list[str]) -> None:
        self._plan = BacktestPlan(table, request, notes)
        self.n_tasks = len(self._plan.contenders)
        self.notes = self._plan.notes
        self.slice_seconds = slice_seconds(Search())

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        state = ContenderState(**_unpack(checkpoint)) if checkpoint else None
        return _ContenderTask(self._plan, self._plan.contenders[position], state, halt)

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        named = dict(zip(self._plan.contenders, tasks, strict=True))
        if named[MODEL].status != "succeeded":
            raise SearchError(named[MODEL].error or "The backtest was stopped before the model's part was done.")
        done = {name: task.checkpoint or b"" for name, task in named.items() if task.status == "succeeded"}
        states = {name: ContenderState(**_unpack(checkpoint)) for name, checkpoint in done.items()}
        errors = {name: task.error or "it was stopped." for name, task in named.items() if name not in done}
        board, forecasts = Scoreboard(self._plan, {**states, **errors}), io.BytesIO()
        board.forecasts().write_parquet(forecasts)
        return Outcome(board.model, board.backtest().model_dump(mode="json"), forecasts.getvalue(), board.notes)


class _ContenderTask(Contender):
    def checkpoint(self) -> Checkpoint:
        return Checkpoint(_pack(dataclasses.asdict(self.state)), self.share_done, None, self.has_model, [])
