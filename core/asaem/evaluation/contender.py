"""Runs the model or one rival through a backtest's windows. It can stop, and resume in another process."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from asaem.arrays import Floats, Ints
from asaem.document.schema import ModelDocument
from asaem.errors import SearchError
from asaem.evaluation.plan import MODEL, BacktestPlan
from asaem.evaluation.rivals import RIVALS, RivalData, copula_log_density
from asaem.families import FAMILIES
from asaem.families.base import Law
from asaem.families.mixture import Mixture, Share
from asaem.families.summaries import Columns
from asaem.finance.risk import tail_columns
from asaem.finance.trading import signals_by_state
from asaem.halting import Halted
from asaem.hmm.component import Component
from asaem.parts import MAIN_PARTS, PARTS
from asaem.prediction.fitted_model import FittedModel
from asaem.prediction.one_step import marginal_log_density, one_step, point_forecast
from asaem.prediction.row_reader import RowReader
from asaem.search.conclusion import conclude
from asaem.search.refit import Refit
from asaem.search.thread import SearchThread
from asaem.search.thread_state import ThreadState
from asaem.spec import Train

_STEP_SECONDS = 0.1


@dataclass
class ContenderState:
    """Plain JSON. `columns` hold the forecasts so far; a row that is not scored has zeros."""

    window: int = 0
    columns: dict[str, list[float]] = field(default_factory=dict)
    description: str = ""
    model: dict[str, Any] | None = None
    threads: list[dict[str, Any]] = field(default_factory=list)  # of the search under way
    notes: list[str] = field(default_factory=list)


class Contender:
    def __init__(
        self, plan: BacktestPlan, name: str, state: ContenderState | None = None, halt: Ints | None = None
    ) -> None:
        self._plan, self._name, self._halt = plan, name, halt
        self._state = state or ContenderState()
        self._thread: SearchThread | None = None
        self._steps = self._walk()
        self.halted = False

    @property
    def finished(self) -> bool:
        return self._state.window == len(self._plan.windows)

    @property
    def has_model(self) -> bool:
        return self.finished and self._state.model is not None

    @property
    def share_done(self) -> float:
        searched = max(len(self._state.threads) - 1, 0) / self._plan.selection(self._name, 1).search.threads
        return (self._state.window + searched) / len(self._plan.windows)

    @property
    def state(self) -> ContenderState:
        if self._thread is not None:
            self._state.threads[-1] = self._thread.state.to_plain()
        return self._state

    def run(self, until: float = math.inf) -> None:
        try:
            for _ in self._steps:
                if time.monotonic() >= until:
                    return
        except Halted:
            self.halted = True

    def _walk(self) -> Iterator[None]:
        state, walk = self._state, self._plan.request.walk_forward
        while not self.finished:
            window = self._plan.windows[state.window]
            if self._name in RIVALS:
                columns = self._rival_columns(window)
            else:
                if state.model is None or (walk and walk.update == "search"):
                    yield from self._search(window[0])
                else:
                    self._refit(window[0])
                columns = self._model_columns(window)
            for name, values in columns.items():
                state.columns.setdefault(name, []).extend(np.nan_to_num(values).tolist())
            state.window += 1
            yield

    def _search(self, n_train: int) -> Iterator[None]:
        state, selection = self._state, self._plan.selection(self._name, n_train)
        training = self._plan.training(selection)
        for index in range(max(len(state.threads) - 1, 0), selection.search.threads):
            if index == len(state.threads):
                state.threads.append(ThreadState.new(selection).to_plain())
            resumed = ThreadState.from_plain(state.threads[index])
            self._thread = SearchThread(training, selection, index, resumed, self._halt)
            while not self._thread.finished:
                self._thread.run(time.monotonic() + _STEP_SECONDS)
                if self._thread.halted:
                    raise Halted
                yield
            state.threads[index], self._thread = self._thread.state.to_plain(), None
        model = conclude(training, selection, list(map(ThreadState.from_plain, state.threads))).model
        state.model, state.threads = model.document.to_plain(), []

    def _refit(self, n_train: int) -> None:
        try:
            refit = Refit(FittedModel(self._state.model or {}), self._plan.raw, Train(rows=n_train))
            self._state.model = refit.run(self._halt).document.to_plain()
        except SearchError:
            note = f"The refit of {self._name!r} on {n_train} rows was degenerate; the earlier parameters stayed."
            self._state.notes.append(note)

    @np.errstate(all="ignore")
    def _model_columns(self, window: tuple[int, int]) -> dict[str, Floats]:
        start, end = window
        document = ModelDocument.parse(self._state.model)
        reader = RowReader(document)
        reading = reader.read(self._plan.raw.head(end))
        step, best = one_step(reader, reading), reader.components[0]
        rows, suffixes, columns = slice(start, end), reader.spec.suffixes, Columns()
        for place in self._plan.numeric:
            mixture, own = step.predictive[place].of_rows(rows), marginal_log_density(step, reading, place)[rows]
            columns |= self._scored_columns(place, mixture, own, window)
        columns["log_density"] = step.log_density[rows]
        parts = [part for part in PARTS if part in MAIN_PARTS or best.columns(part)]
        *counts, last = (f"{len(best.columns(part))} {part.label}" for part in parts)
        kind = f" of {len(suffixes)} responses, a {best.covariance} covariance" if reader.spec.responses else ""
        families = " and ".join(dict.fromkeys(family.name for family in reader.families))
        self._state.description = (
            f"{best.n_states} {families} state(s){kind}, {', '.join(counts)} and {last} columns"
            + (f", best of {len(document.average)} averaged" if document.average else "")
        )
        if self._name != MODEL:
            return columns
        rule = point_forecast(reader, step.best, self._plan.request.point, document.modal_state)
        columns |= {name: values[rows] for name, values in rule.items()}
        codes = signals_by_state(self._plan.request.trading, document, best)
        columns["state"] = step.best.states.log_filtered[start:].argmax(axis=1).astype(float)
        columns["signal"] = codes[step.best.states.log_filtered[start - 1 : -1].argmax(axis=1)]
        columns["hindsight_signal"] = codes[self._hindsight_states(reader, best)[start - 1 : end - 1]]
        return columns

    def _hindsight_states(self, reader: RowReader, best: Component) -> Ints:
        return best.filter(reader.read(self._plan.raw).rows).states.most_likely_path()

    def _rival_columns(self, window: tuple[int, int]) -> dict[str, Floats]:
        """A rival forecasts each response by itself, and a copula then joins them."""
        datasets, scores, by_response = zip(*(self._rival_of(one, window) for one in self._plan.numeric), strict=True)
        columns = {name: values for own in by_response for name, values in own.items()}
        if self._plan.spec.responses:
            self._state.description += ", joined by a Gaussian copula"
            observed = np.column_stack([own.observed[slice(*window)] for own in self._plan.responses])
            margins = np.column_stack([columns[f"log_density{suffix}"] for suffix in self._plan.spec.suffixes])
            joining = copula_log_density(datasets, np.column_stack(scores), observed)
            columns["log_density"] = margins.sum(axis=1, where=observed) + joining
        return columns

    def _rival_of(self, place: int, window: tuple[int, int]) -> tuple[RivalData, Floats, Columns]:
        """Returns one response's data, the normal scores of its outcomes, and its forecast columns."""
        data, centre, scale = self._plan.rival_data(window, place)
        forecast, responses = RIVALS[self._name](data), self._plan.responses[place].pick(slice(*window))
        self._state.description = forecast.description
        note = f"A fit of the rival {self._name!r} did not converge at first, so it was fitted again in other ways."
        if forecast.was_restarted and note not in self._state.notes:
            self._state.notes.append(note)
        location = centre + scale * forecast.location + responses.offset
        widths = scale * np.broadcast_to(forecast.scale, location.shape)
        family = FAMILIES["gaussian" if forecast.df is None else "student_t"]
        shapes = [] if forecast.df is None else [np.array([forecast.df])]
        law = Law(location[:, None], (widths[:, None], *shapes), np.ones((len(location), 1)))
        from scipy import stats  # slow to import

        standard = stats.norm() if forecast.df is None else stats.t(forecast.df)
        residuals = (responses.values - location) / widths
        mixture = Mixture([Share(family, law, np.ones_like(law.trials))])
        scores = -np.sign(residuals) * special.ndtri_exp(standard.logcdf(-np.abs(residuals)))
        return data, scores, self._scored_columns(place, mixture, standard.logpdf(residuals) - np.log(widths), window)

    def _scored_columns(self, place: int, mixture: Mixture, log_density: Floats, window: tuple[int, int]) -> Columns:
        outcomes, support = self._plan.responses[place].values[slice(*window)], mixture.shares[0].family.support
        columns = {"point": mixture.mean, "log_density": log_density, "crps": mixture.crps(outcomes)}
        if levels := self._plan.risk_levels:
            columns |= tail_columns(mixture, levels)
        if mixture.has_density:
            columns |= {"sd": np.sqrt(mixture.variance), "pit": mixture.cdf(support.nearest(outcomes, mixture.mean))}
        for share in self._plan.request.intervals:
            ends = 0.5 + np.array([-share, share]) / 2
            columns[f"lower{share:g}"], columns[f"upper{share:g}"] = mixture.quantiles(ends)
        suffix = self._plan.spec.suffixes[place]
        return {name + suffix: values for name, values in columns.items()}
