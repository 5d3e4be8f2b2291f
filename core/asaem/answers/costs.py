"""What a question will take, known before it is answered."""

import math

import numpy as np

from asaem.answers.formats import TRACKS
from asaem.answers.question import Question
from asaem.errors import InputError
from asaem.model.model import bulk_of
from asaem.prediction.cursor import unpacked_size
from asaem.prediction.joint import N_SCALES
from asaem.prediction.one_step import DEFAULT_QUANTILES

_USUAL_PATHS = {"forecast": 4000, "simulate": 1}
_FEW_ROWS, _MOST_COUNTED_ROWS = 100_000, 2_000_000
_UNCOUNTED_ROWS = 100


def reply_cells(question: Question) -> int:
    """At least so many. Those of segments, tracks and regions are only known afterwards."""
    options, n_states, n_levels = question.options, question.model.n_states, _n_levels(question)
    if question.form in TRACKS or options.get("segments"):
        return 0
    n_responses, n_numbers = _n_responses(question)
    n_predictive = 2 * n_responses + n_levels * n_numbers + math.comb(n_numbers, 2)
    widths = {
        "decode": 2 * n_states + 1 + 2 * n_responses,
        "predict": n_predictive + 1 + 2 * n_states,
        "forecast": n_predictive + n_states,
        "simulate": (3 + n_responses) * options.get("paths", 1),
        "transitions": n_states * (n_states + 2) * (3 if options.get("intervals") else 1),
    }
    return int(question.n_rows * widths.get(question.action, 0))


def cost_of(question: Question) -> float:
    """Very roughly, in microseconds."""
    options, bulk, n_rows = question.options, bulk_of(question.model), question.n_rows
    has_paths = question.action == "simulate" or bulk.lookback or options.get("cumulative") or options.get("price")
    n_paths = options.get("paths", _USUAL_PATHS.get(question.action, 0)) if has_paths else 0
    spec = question.model.spec
    each_level = 1 if all(one.support == "real" for one in spec.family_choices[0]) else 4  # only those are compiled
    each_row: float = bulk.n_mixed * (1 + each_level * _n_levels(question) + 4 * spec.has_reads)
    if options.get("weights"):
        each_row += bulk.n_mixed * (1 + _n_levels(question)) * (N_SCALES / 20 if bulk.has_independent_ts else 1)
    each_row += bulk.n_values / 20 + bulk.n_read / 1000
    if options.get("intervals"):
        each_row += bulk.n_values * question.model.n_states**2 / 20
    cost = n_rows * each_row + n_paths * (n_rows + bulk.lookback / 20) * (
        len(spec.response_names) / 2 + bulk.n_values / 200 + bulk.n_read / 1000
    )
    cost += 10 * bulk.n_values + (bulk.cursor_bytes + unpacked_size(options.get("cursor"))) / 5
    if spec.sequence is not None:
        cost += _n_sequences(question) * (20 + bulk.n_mixed + bulk.n_kept / 3)
    return float(cost + _n_trials(question) * bulk.n_mixed * (1 + _n_levels(question)) / 20)


def _n_responses(question: Question) -> tuple[int, int]:
    """In all, and those that are numbers."""
    families = question.model.spec.family_choices[0]
    return len(families), sum(family.support != "category" for family in families)


def _n_levels(question: Question) -> int:
    if question.action not in ("predict", "forecast"):
        return 0
    return len(question.options.get("quantiles", DEFAULT_QUANTILES)) + len(
        question.options.get("expected_shortfall", ())
    )


def _n_sequences(question: Question) -> int:
    """At most. Very many rows are costly anyway, so theirs are not counted."""
    if (table := question.table) is None:
        return 1
    if not _UNCOUNTED_ROWS < table.n_rows <= _MOST_COUNTED_ROWS:
        return table.n_rows
    columns = filter(None, map(table.find, question.model.spec.sequence_columns))
    try:
        return min(math.prod(table.labels(name).n_unique() for name in columns), table.n_rows)
    except InputError:  # raised again by the answer
        return 1


def _n_trials(question: Question) -> float:
    """A beta-binomial's cdf is a sum over them. Many rows are costly anyway, so theirs are not loaded."""
    table, trials = question.table, [one.trials for one in question.model.spec.singles if one.trials]
    if table is None or table.n_rows > _FEW_ROWS:
        return 0.0
    try:
        return float(sum(np.nansum(np.abs(table.numbers(name))) for name in trials if table.find(name)))
    except InputError:  # raised again by the answer
        return 0.0
