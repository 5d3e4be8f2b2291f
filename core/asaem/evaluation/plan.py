"""A backtest's rows, windows and contenders, checked before anything runs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asaem.arrays import Bools
from asaem.data.candidates import GAP_COMPLAINT, gaps_of, read_filled
from asaem.data.known_states import read_known_states
from asaem.data.lags import Lags
from asaem.data.ordering import arrange, longest_step
from asaem.data.responses import any_observed, read_responses
from asaem.data.timeline import with_times_as_numbers
from asaem.data.training import TrainingSet, with_own_ordering
from asaem.errors import InputError, field_error
from asaem.evaluation.rivals import RIVALS, RivalData
from asaem.extras import INSTALL_COMMAND, is_installed
from asaem.finance.price_backtest import price_backtest
from asaem.fitting.space import Space
from asaem.parts import MAIN_PARTS, PARTS
from asaem.search.conclusion import prepare_search
from asaem.spec import Evaluation, Search, Selection, Spec, Train
from asaem.spec.parts import CONSTANTS
from asaem.tables import Table
from asaem.terms import feature_steps
from asaem.terms.feature_program import with_features
from asaem.terms.term import Term

MODEL, FULL = "model", "full_nhhmm"
MOST_WINDOWS = 5000
_UNSCORED_NOTE = "test rows lack a candidate and are not scored, though price paths and trading cover them."
_SEQUENCES_NOTE = "The sequences are tested one after another, which is fair only if they share no time axis."
_KNOWN_STATE_NOTE = "The model sees each test row's known state once the row has passed, and no rival does."
_CONDITIONAL_NOTE = "Some candidates are of the same row as the response, so these forecasts are conditional on them."


class BacktestPlan:
    def __init__(self, table: Table, request: Evaluation, notes: Sequence[str] = ()) -> None:
        self.request = request
        self.first = first = prepare_search(table, request, notes)
        self.spec = spec = first.spec
        self.n_train = first.table.n_rows
        table = with_times_as_numbers(with_own_ordering(table, request.spec, [])[0], request.spec, [])[0]
        whole = arrange(table, spec.sequence, spec.order)
        arranged = whole.cut_at(longest_step(table, spec))
        n_rows = min(table.n_rows, self.n_train + (request.test_rows or table.n_rows))
        self.raw, self.opens = arranged.table.head(n_rows), arranged.opens[:n_rows]
        self._n_series = int(whole.opens[:n_rows].sum())  # `max_gap` cuts each into several sequences
        self.table = with_features(self.raw, spec.features, self.opens)
        self.responses = [read_responses(self.table, *one) for one in zip(spec.singles, first.levels, strict=True)]
        self.numeric = [place for place, levels in enumerate(first.levels) if levels is None]  # of the responses
        observed = any_observed(self.responses)
        gaps = [gaps_of(self.table, candidate, self.opens) for candidate in first.distinct]
        lacking = np.logical_or.reduce(gaps) if gaps and spec.missing_covariates in ("skip", "error") else False
        if order := spec.orders[-1]:
            observed = observed & (lacking | ~Lags(observed & ~np.asarray(lacking), self.opens, order, {}).are_lacking)
        self.scored = (observed & ~np.asarray(lacking))[self.n_train :]
        every = request.walk_forward.every if request.walk_forward else n_rows
        self.windows = list(pairwise([*range(self.n_train, n_rows, every), n_rows]))
        is_real = all(family.support.is_real_line and not family.resolution for family in spec.family_choices[0])
        usual = ["least_squares", "least_squares_t"] if is_real else []
        self.contenders: list[str] = [MODEL, *dict.fromkeys(usual if request.rivals is None else request.rivals)]
        self._check_rows()
        self.price_backtest = price_backtest(request, first, self.raw, self.opens, self.responses[0])
        self.regressors = self._regressors()
        for name in self.contenders[1:]:
            self._check_rival(name, is_real)
        self.notes = list(first.notes)
        if (unscored := observed[self.n_train :] & ~self.scored).any():
            if spec.missing_covariates == "error":
                row = self.n_train + int(unscored.argmax())
                name = next(one.term.name for one, gap in zip(first.distinct, gaps, strict=True) if gap[row])
                raise self.table.problem(name, row, GAP_COMPLAINT)
            self.notes.append(f"{unscored.sum()} {_UNSCORED_NOTE}")
        reaches, calendar = feature_steps.reaches(spec.features), feature_steps.calendar_columns(spec.features)
        names = [term.name for term in (*self.regressors, *(candidate.term for candidate in first.candidates))]
        read = (pair for name in names for pair in reaches[name].items())
        self.is_conditional = any(nearest == 0 and raw not in calendar for raw, (nearest, _) in read)
        self.risk_levels = list(dict.fromkeys(request.risk_levels)) if is_real else []
        if self.opens.sum() > 1:
            self.notes.append(_SEQUENCES_NOTE)
        if spec.known_state:
            self.notes.append(_KNOWN_STATE_NOTE)
        if self.is_conditional:
            self.notes.append(_CONDITIONAL_NOTE)

    def scored_of(self, place: int) -> Bools:
        return np.asarray(self.scored & self.responses[place].observed[self.n_train :])

    def selection(self, contender: str, n_train: int) -> Selection:
        """The search that a hidden Markov contender runs on the first rows."""
        request, train = self.request, Train(rows=n_train)
        # Every window has the first one's candidates: one that came in later would bring its gaps with it.
        searched = (one for one in self.first.candidates if one.allowed.difference(one.forced).intersection(MAIN_PARTS))
        names = list(dict.fromkeys(one.term.name for one in searched))
        spec = self.spec.model_copy(update={"features": request.spec.features, "screen": None, "candidates": names})
        singles = [self._narrowed(single, place, contender == FULL) for place, single in enumerate(spec.singles)]
        spec = spec.with_singles(singles)
        if contender == FULL:
            kinds = spec.covariances
            widest = {"states": spec.state_counts[-1], "covariance": "full" if "full" in kinds else kinds[-1]}
            spec = spec.model_copy(update=widest | {"candidates": [], "nonlinear": False})
            search = Search(seed=request.search.seed)  # one structure needs only fresh starts
            return Selection.parse({"spec": spec, "train": train, "criterion": "aic", "search": search})
        given = {name: getattr(request, name) for name in Selection.model_fields}
        return Selection.parse(given | {"spec": spec, "train": train, "recipe": None})

    def _narrowed(self, spec: Spec, place: int, is_full: bool) -> Spec:
        """Limits one response's spec to the terms of the first search. The full model has all of them."""
        own = [one for one in self.first.candidates if one.response in (None, place)]
        for part in PARTS:
            entering = [one.term.name for one in own if part in one.allowed]
            if part not in MAIN_PARTS:
                spec = spec.with_part(part, candidates=entering)
            spec = spec.keeping(part, CONSTANTS.union(entering).__contains__)
            if is_full:
                spec = spec.with_part(part, always=entering, never=[])
        if is_full and spec.dispersion.always:
            spec = spec.model_copy(update={"family": [family.name for family in spec.families if family.width]})
        return spec

    def training(self, selection: Selection) -> TrainingSet:
        training = prepare_search(self.raw, selection)
        training.times = self.first.times  # its rows' keys are set already, and no longer show how
        return training

    def rival_data(self, window: tuple[int, int], place: int) -> tuple[RivalData, float, float]:
        """Returns one response's rows, standardised by the window's training rows, and its centre and scale."""
        n_train, end = window
        training = self.training(self.selection(MODEL, n_train))
        table = self.table.head(end)
        own, tested = self.responses[place], self.scored_of(place)[n_train - self.n_train : end - self.n_train]
        observed = np.append(training.responses[place].observed, tested)
        columns = []
        for term in self.regressors:
            means = read_filled(training.table, term, "mean", training.opens)[1]
            columns += read_filled(table, term, self.spec.missing_covariates, self.opens[:end], means)[0]
        covariates = np.reshape(columns, (len(columns), end)).T
        spreads = covariates[:n_train].std(axis=0)
        covariates = (covariates - covariates[:n_train].mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
        responses = np.where(observed, (own.values - own.offset)[:end], np.nan)
        centre, scale = float(np.nanmean(responses[:n_train])), float(np.nanstd(responses[:n_train]))
        has_dates = self.spec.order is not None and table.is_time(self.spec.order)
        days = table.keys(str(self.spec.order)) if has_dates else np.arange(end, dtype=float)
        return RivalData(covariates, (responses - centre) / scale, days, n_train), centre, scale

    def _regressors(self) -> list[Term]:
        if self.request.regressors is None:
            return [one.term for one in self.first.distinct if one.allowed.intersection(MAIN_PARTS)]
        names = [self.table.resolve(name, "regressors") for name in self.request.regressors]
        revealing = feature_steps.leaking_columns(self.spec.features, self.spec).union(self.spec.response_names)
        if leaks := revealing.intersection(names):
            raise field_error("regressors", f"{min(leaks)!r} holds its own row's response.")
        for name in names:
            self.table.numbers(name)
        return [Term(name) for name in dict.fromkeys(names)]

    def _check_rows(self) -> None:
        if self.spec.known_state:
            read_known_states(self.table, self.spec.known_state, self.spec.state_counts[-1])
        if not self.numeric:
            raise field_error("spec.family", "a backtest's scores need a numeric response.")
        for place in self.numeric:
            if self.scored_of(place).sum() < 2:
                what = repr(self.spec.response_names[place]) if self.spec.responses else "a response"
                raise field_error("train", f"fewer than 2 rows with {what} are left to test on.")
        if len(self.windows) > MOST_WINDOWS:
            raise field_error("walk_forward.every", f"it gives more than {MOST_WINDOWS} windows.")
        is_dated = self.spec.order is not None and self.raw.is_time(self.spec.order)
        if self._n_series > 1 and (is_dated or self.request.train.until is not None):
            raise field_error("spec.sequence", "sequences that share a time axis must be backtested one at a time.")

    def _check_rival(self, name: str, is_real: bool) -> None:
        def refusal(reason: str) -> InputError:
            return field_error("rivals", f"{name!r} {reason}")

        if name == FULL:
            try:
                Space(self.training(self.selection(FULL, self.n_train)))
            except InputError as error:
                raise refusal(f"cannot be fitted. {error}") from None
            return
        if not is_installed(module := RIVALS[name].module):
            raise refusal(f"needs {module}, which is not installed. In the project's folder, run: {INSTALL_COMMAND}")
        if not is_real:
            raise refusal("needs a response that is a real number, without a `resolution`.")
        if RIVALS[name].is_time_series and self.opens.sum() > 1:
            raise refusal("takes a single sequence.")
        if name in ("lasso", "ridge") and not self.regressors:
            raise refusal("needs candidates.")
        n_columns = sum(len(term.column_names) for term in self.regressors)
        if min(one.observed.sum() for one in self.first.responses) < n_columns + 6:
            raise refusal("needs more training rows than candidates. Screen them, or leave it out.")
