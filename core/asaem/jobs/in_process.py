"""Whole jobs in this process, for the library's entry points and the command."""

import time
from collections.abc import Callable

from asaem.evaluation.contender import Contender
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.scoreboard import Scoreboard
from asaem.jobs.recipes import apply_recipe
from asaem.model.backtest_result import BacktestResult
from asaem.model.model import Model
from asaem.prediction.fitted_model import FittedModel
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.findings import SearchRecord
from asaem.search.thread_pool import LocalSearch
from asaem.spec import Selection
from asaem.spec.evaluation import Evaluation
from asaem.tables.table import Table

_STEP_SECONDS = 0.2


def search_here(
    table: Table, selection: Selection, on_progress: Callable[[float], object] = lambda share: None
) -> tuple[FittedModel, SearchRecord]:
    selection, notes = apply_recipe(table, selection)
    training = prepare_search(table, selection, notes)
    search = LocalSearch(training, selection)
    states = search.run(on_progress)
    model, ranking, *_ = conclude(training, selection, states)
    bests = [state.ledger.best.criterion if state.ledger.best else None for state in states[: ranking.threads]]
    trace = [
        {"thread": index, **point._asdict()}
        for index, points in sorted(search.traces.items())
        for point in points
        if index < ranking.threads
    ]
    return model, SearchRecord(ranking, bests, trace, sum(state.cpu_seconds for state in states))


def evaluate_here(
    table: Table, request: Evaluation, on_progress: Callable[[float], object] = lambda share: None
) -> BacktestResult:
    """A rival that cannot be fitted is left out with a note, as in the service."""
    plan, states = BacktestPlan(table, *apply_recipe(table, request)), {}
    notes = list(plan.notes)
    for place, name in enumerate(plan.contenders):
        contender = Contender(plan, name)
        try:
            while not contender.finished:
                contender.run(time.monotonic() + _STEP_SECONDS)
                on_progress((place + contender.progress) / len(plan.contenders))
        except (ArithmeticError, ValueError, RuntimeError) as error:
            if name == MODEL:
                raise
            notes.append(f"The rival {name!r} was left out: {error}")
            continue
        states[name] = contender.state
        notes += contender.state.notes
    scoreboard = Scoreboard(plan, states)
    return BacktestResult(scoreboard.backtest(), scoreboard.forecasts(), Model(states[MODEL].model or {}), notes)
