"""Runs whole jobs in this process, for the library's entry points and the command."""

import time

from asaem.evaluation.contender import Contender, ContenderState
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.scoreboard import Scoreboard
from asaem.jobs.progress import progress_bar
from asaem.jobs.recipes import apply_recipe
from asaem.jobs.thread_pool import LocalSearch
from asaem.model.backtest_result import BacktestResult
from asaem.model.model import Model
from asaem.prediction.fitted_model import FittedModel
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.findings import SearchRecord
from asaem.spec import Evaluation, Selection
from asaem.tables import Table

_STEP_SECONDS = 0.2


def run_search(
    table: Table, selection: Selection, shows_progress: bool | None = None
) -> tuple[FittedModel, SearchRecord]:
    with progress_bar("Searching", shows_progress) as on_progress:
        selection, notes = apply_recipe(table, selection)
        training = prepare_search(table, selection, notes)
        search = LocalSearch(training, selection)
        states = search.run(on_progress)
        model, ranking, *_ = conclude(training, selection, states)
    bests = [state.ledger.best.criterion if state.ledger.best else None for state in states[: ranking.threads]]
    counted = [index for index in sorted(search.threads) if index < ranking.threads]
    trace = [{"thread": index, **point._asdict()} for index in counted for point in search.threads[index].trace]
    return model, SearchRecord(ranking, bests, trace, sum(state.cpu_seconds for state in states))


def run_backtest(table: Table, request: Evaluation, shows_progress: bool | None = None) -> BacktestResult:
    """A rival that cannot be fitted is left out with a note, as in the service."""
    with progress_bar("Testing", shows_progress) as on_progress:
        plan, endings = BacktestPlan(table, *apply_recipe(table, request)), dict[str, ContenderState | str]()
        for place, name in enumerate(plan.contenders):
            contender = Contender(plan, name)
            try:
                while not contender.finished:
                    contender.run(time.monotonic() + _STEP_SECONDS)
                    on_progress((place + contender.share_done) / len(plan.contenders))
                endings[name] = contender.state
            except (ArithmeticError, ValueError, RuntimeError) as error:
                if name == MODEL:
                    raise
                endings[name] = str(error)
        board = Scoreboard(plan, endings)
        return BacktestResult(board.backtest(), board.forecasts(), Model(board.model or {}), board.notes)
