"""Which columns a search may use, in which part, and which it sets aside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.ordering import ages
from asaem.data.responses import Responses
from asaem.errors import InputError, field_error
from asaem.parts import CHAIN_PARTS, INITIAL, MAIN_PARTS, PARTS, SHARING_PARTS, Part
from asaem.spec import Spec
from asaem.spec.features import CURVE_KINDS
from asaem.spec.parts import CONSTANTS
from asaem.tables import Table
from asaem.terms.curves import curve_term
from asaem.terms.term import MOST_LEVELS, Factor, Term, Trend, describe_term, fill_missing
from asaem.validation import listed

GAP_COMPLAINT = "the value is missing. Fill it, or choose another spec.missing_covariates."


@dataclass
class Candidate:
    term: Term
    allowed: set[Part]
    forced: set[Part]
    named: bool  # by the user, not through "all"
    response: int | None = None  # with several, a term is a candidate of each one's parts, and again of the chain's
    charge: float = 0.0  # what a term that the search made adds to the criterion, in each part that has it


def choose_candidates(
    table: Table, spec: Spec, leaking: set[str], opens: Bools, responses: list[Responses], notes: list[str]
) -> list[Candidate]:
    """The spec's names must be the table's own. `leaking` columns hold something of their row's responses."""

    @cache
    def is_copy(name: str) -> bool:
        """Of any response."""
        values = read_filled(table, describe_term(table, name), spec.missing_covariates, opens)[0][0]
        return any(same_up_to_units([values[one.observed]], [one.values[one.observed]]) for one in responses)

    by_response, said = [], list[str]()
    for single, own in zip(spec.singles, responses, strict=True):
        candidates = _list_candidates(table, single, spec, leaking, said)
        candidates = _without_even_steps(table, spec, candidates, said)
        candidates = _sift(table, candidates, spec.missing_covariates, opens, own.observed, is_copy, said)
        if spec.screen is not None:
            whose = f" for {single.response!r}" * bool(spec.responses)
            candidates = _screen(table, candidates, spec.screen, own, whose, said)
        by_response.append(candidates)
    notes += dict.fromkeys(said)
    return _for_each_response(by_response) if spec.responses else by_response[0]


def _for_each_response(by_response: list[list[Candidate]]) -> list[Candidate]:
    """A term's candidates stand together."""
    by_term: dict[str, dict[int | None, Candidate]] = {}
    for response, candidates in enumerate(by_response):
        for one in candidates:
            for owner, parts in ((None, set(CHAIN_PARTS)), (response, set(SHARING_PARTS))):
                own = by_term.setdefault(one.term.name, {})
                if one.allowed & parts and not (owner in own and one.allowed & parts <= own[owner].allowed):
                    own[owner] = Candidate(one.term, one.allowed & parts, one.forced & parts, one.named, owner)
    return [candidate for own in by_term.values() for candidate in own.values()]


def distinct_terms(candidates: list[Candidate]) -> list[Candidate]:
    """One candidate for each term, with the parts of all of them."""
    merged: dict[str, Candidate] = {}
    for one in candidates:
        if earlier := merged.get(one.term.name):
            one = Candidate(one.term, one.allowed | earlier.allowed, one.forced | earlier.forced, one.named)
        merged[one.term.name] = one
    return list(merged.values())


def _list_candidates(table: Table, spec: Spec, whole: Spec, leaking: set[str], notes: list[str]) -> list[Candidate]:
    """`spec` is that of one of the `whole`'s responses."""
    responses = whole.response_names
    used = {*responses, *whole.own_row_columns, *spec.sequence_columns, spec.order, spec.known_state, spec.group_column}
    unused = [name for name in table.names if name not in used]
    listed_for = {part: spec.candidates_of(part) for part in PARTS}
    searched = {part: dict.fromkeys(unused if names == "all" else names) for part, names in listed_for.items()}
    named = {name for names in listed_for.values() if names != "all" for name in names}
    always = {part: dict.fromkeys(spec.of_part(part).always) for part in PARTS}
    never = {part: set(spec.of_part(part).never) for part in PARTS}
    _require_named_terms(spec, {part: {*searched[part], *always[part]}.difference(never[part]) for part in PARTS})
    candidates, hidden = [], "response or known state" if spec.known_state else "response"
    curves = {step.name: step for step in spec.features if step.kind in CURVE_KINDS}
    for name in dict.fromkeys(name for names in (*searched.values(), *always.values()) for name in names):
        forced = {part for part in PARTS if name in always[part]}
        barred = {part for part in PARTS if name in never[part]}
        if clash := forced & barred:
            field = f"spec.{min(clash).label}"
            raise field_error(field, f"{name!r} is in both `always` and `never`.", name)
        if name in (*responses, spec.known_state):
            role = "response" if name in responses else "known state"
            raise InputError(f"The {role} {name!r} cannot also be a covariate.", field="spec", column=name)
        allowed = {part for part in PARTS if name in searched[part]} - barred | forced
        if not allowed:
            continue
        term = curve_term(curves[name], table.numbers(name)) if name in curves else describe_term(table, name)
        if term.n_penalised and any(name in spec.priors_in(part) for part in SHARING_PARTS):
            raise InputError(f"{name!r} is a curve, which has its own prior. Remove it from `priors`.", column=name)
        candidate = Candidate(term, allowed, forced, bool(forced) or name in named)
        if name in leaking:
            reason = f"holds its own row's {hidden} (a lag of 1 or more would not)"
            set_aside(candidate, reason, notes, refuse=candidate.named)
        elif isinstance(candidate.term, Trend) and candidate.named:
            notes.append(f"{name!r} holds times, so it enters as a trend: its coefficients are per day.")
            candidates.append(candidate)
        elif isinstance(candidate.term, Trend):
            set_aside(candidate, "holds dates", notes)
        elif table.kind(name) == "other":
            if candidate.named:
                table.series(name)  # which says what is wrong
            set_aside(candidate, "holds neither numbers, text nor times", notes)
        elif isinstance(candidate.term, Factor) and len(candidate.term.levels) > MOST_LEVELS:
            set_aside(candidate, f"is text with more than {MOST_LEVELS} levels", notes, refuse=candidate.named)
        else:
            candidates.append(candidate)
    return candidates


def _require_named_terms(spec: Spec, possible: dict[Part, set[str]]) -> None:
    for part in SHARING_PARTS:
        for kind, names in (("shared", spec.shared_in(part)), ("priors", spec.priors_in(part))):
            if stray := [name for name in names if name not in possible[part] and name not in CONSTANTS]:
                field = f"spec.{part.label}.{kind}"
                complaint = f"{stray[0]!r} cannot enter the {part.label}. Add it to the candidates, or to `always`."
                raise field_error(field, complaint, stray[0])


def set_aside(candidate: Candidate, reason: str, notes: list[str], *, refuse: bool = False) -> None:
    name, remedy = candidate.term.name, "Remove it from the spec."
    if refuse or candidate.forced:
        raise InputError(f"Column {name!r} {reason}, so it cannot be a covariate. {remedy}", column=name)
    notes.append(f"Candidate {name!r} {reason}, and was set aside.")


def read_filled(
    table: Table, term: Term, policy: str, opens: Bools, means: list[float] | None = None
) -> tuple[list[Floats], list[float], Bools]:
    """The term's columns with no gaps, the means that filled them (by default their own), and where gaps were."""
    columns = term.read(table)
    missing = np.isnan(columns[0]) if columns else np.zeros(table.n_rows, dtype=bool)
    if means is None:
        means = [0.0 if missing.all() else float(values[~missing].mean()) for values in columns]
    if missing.any():
        columns = [fill_missing(values, policy, mean, opens) for values, mean in zip(columns, means, strict=True)]
    return columns, means, missing


def _without_even_steps(table: Table, spec: Spec, candidates: list[Candidate], notes: list[str]) -> list[Candidate]:
    """The steps between hours, or between tenths, differ by their inputs' rounding alone."""
    sources = {one.name: one.columns[0] for one in spec.features if one.kind in ("difference", "distance")}

    def is_even(name: str) -> bool:
        steps = table.numbers(name)
        spread = np.ptp(steps[~np.isnan(steps)]) if not np.isnan(steps).all() else 0.0
        return bool(0 < spread <= 2 * np.spacing(np.nanmax(np.abs(table.keys(sources[name])))))

    even = [one.term.name for one in candidates if one.term.name in sources and is_even(one.term.name)]
    notes += [f"Candidate {name!r} is constant but for rounding, and was set aside." for name in even]
    return [one for one in candidates if one.term.name not in even]


def _sift(
    table: Table,
    candidates: list[Candidate],
    policy: str,
    opens: Bools,
    observed: Bools,
    is_copy: Callable[[str], bool],
    notes: list[str],
) -> list[Candidate]:
    """Set aside what is constant, or a copy of a response or of another candidate."""
    kept: list[tuple[Candidate, float]] = []
    # Copies, in any unit, have the same projection on a random direction; only those are compared in full.
    direction = np.random.default_rng(0).standard_normal(table.n_rows)
    for candidate in sorted(candidates, key=lambda candidate: not candidate.forced):
        columns, _, missing = read_filled(table, candidate.term, policy, opens)
        if not ((opens if candidate.allowed == {INITIAL} else observed) & ~missing).any():
            set_aside(candidate, "has no values beside a response", notes)
            continue
        if all(_is_constant(values) for values in columns):
            set_aside(candidate, "is constant", notes)
            continue
        if not isinstance(candidate.term, Factor) and is_copy(candidate.term.name):
            set_aside(candidate, "is a copy of the response", notes)
            continue
        signature = sum(abs(float((_standardised(values) * direction).sum())) for values in columns)
        twins = (
            other
            for other, known in kept
            if abs(known - signature) <= 1e-5 * (signature + table.n_rows**0.5)
            and _makes_redundant(other, candidate)
            and same_up_to_units(columns, read_filled(table, other.term, policy, opens)[0])
        )
        if twin := next(twins, None):
            set_aside(candidate, f"duplicates {twin.term.name!r}", notes)
        else:
            kept.append((candidate, signature))
    names = {candidate.term.name for candidate, _ in kept}
    return [candidate for candidate in candidates if candidate.term.name in names]


def _screen(
    table: Table, candidates: list[Candidate], count: int, responses: Responses, whose: str, notes: list[str]
) -> list[Candidate]:
    """The forced candidates, and the `count` others most correlated with the response.

    That says nothing of the dispersion or the first state, whose candidates stay.
    """
    outcome = responses.rates

    def correlation(values: Floats) -> float:
        rows = responses.observed & ~np.isnan(values)
        return abs(float((_standardised(values[rows]) * _standardised(outcome[rows])).mean()))

    main = set(MAIN_PARTS)
    optional = [one.term for one in candidates if one.allowed & main and not one.forced & main]
    optional.sort(key=lambda term: -max(map(correlation, term.read(table))))
    if dropped := [term.name for term in optional[count:]]:
        notes.append(f"Screening kept {count} of {len(optional)} candidates{whose}, and set aside {listed(dropped)}.")
    left = (replace(one, allowed=one.allowed - main) if one.term.name in dropped else one for one in candidates)
    return [candidate for candidate in left if candidate.allowed]


def gaps_of(table: Table, candidate: Candidate, opens: Bools) -> Bools:
    """A candidate for the first state alone is needed only on first rows."""
    missing = np.isnan(candidate.term.read(table)[0])
    return missing & opens if candidate.allowed == {INITIAL} else missing


def rows_with_gaps(
    table: Table,
    candidates: list[Candidate],
    policy: str,
    observed: Bools,
    opens: Bools,
    reaches: dict[str, int],
    notes: list[str],
) -> Bools:
    """The rows that have a response and lack a candidate. `reaches` says how many rows back each feature reads."""
    lacking = np.zeros(table.n_rows, dtype=bool)
    gaps: dict[str, int] = {}
    row_ages = ages(opens)
    is_early = row_ages < max(reaches.values(), default=0)
    for candidate in candidates:
        missing = gaps_of(table, candidate, opens)
        if policy == "mean":  # that a feature has no value yet costs nothing, and is not worth a note
            missing &= row_ages >= reaches.get(candidate.term.name, 0)
        if policy == "error":
            table.refuse(candidate.term.name, missing & (observed | ~is_early), GAP_COMPLAINT)
        if (missing := missing & observed).any():
            gaps[candidate.term.name] = int(missing.sum())
            lacking |= missing
    if gaps:
        notes.append(_gap_note(int(lacking.sum()), gaps, policy))
    return lacking


def filling_note(policy: str) -> str:
    filler = {"zero": "Zeros", "carry_forward": "The last known values"}.get(policy, "The training means")
    return f"{filler} fill the gaps."


def _gap_note(n_rows: int, gaps: dict[str, int], policy: str) -> str:
    worst = sorted(gaps, key=lambda name: -gaps[name])
    skipped = "Such a row keeps its time step, and its response is left out of every model's score."
    outcome = skipped if policy == "skip" else filling_note(policy)
    rows = "1 row lacks" if n_rows == 1 else f"{n_rows} rows lack"
    most = f", most often {worst[0]!r} ({gaps[worst[0]]} rows)" if len(set(gaps.values())) > 1 else ""
    return f"{rows} a value of {listed(worst)}{most}. {outcome}"


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= max(1e-13 * abs(values[0]), 1e-100))


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))


def _makes_redundant(earlier: Candidate, later: Candidate) -> bool:
    return later.allowed <= earlier.allowed and later.forced <= earlier.forced


def same_up_to_units(left: list[Floats], right: list[Floats]) -> bool:
    return len(left) == len(right) and all(
        any(abs(float((_standardised(one) * _standardised(other)).mean())) > 1 - 1e-14 for other in right)
        for one in left
    )
