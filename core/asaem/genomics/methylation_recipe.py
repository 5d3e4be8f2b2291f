"""The recipe `methylation`. docs/genomics.md gives the reasons for its choices."""

from typing import Any

import numpy as np

from asaem.arrays import Floats
from asaem.data.ordering import arrange, steps_of
from asaem.data.sampling import thinned
from asaem.recipes.draft import filled
from asaem.spec import Evaluation, Selection, Spec
from asaem.spec.selection import replicate
from asaem.spec.sequences import SequenceKey, SequenceSpec
from asaem.tables import MissingColumnError, Table
from asaem.validation import listed

_SAMPLED_SITES = 48_000  # with reads; few enough for a search to use them all throughout
_SITES_NEEDED = {2: 0, 3: 500, 4: 1500, 6: 5000, 8: 15_000}  # for each number of states
_MOST_SEARCHED = 3  # numbers of states
_DISTANCES = {"log(distance+1)": 1, "log(distance+30)": 30}  # between them they span the usual curves
_MOST_ANNOTATIONS = 4  # searched
_SYMMETRIC = ["CG", "CpG"]


def is_filled(spec: Spec) -> bool:
    return any(feature.name in _DISTANCES for feature in spec.features)


def fill(table: Table, request: Selection) -> tuple[dict[str, Any], list[str]]:
    given, notes = request.model_dump(mode="json", exclude_unset=True), list[str]()
    if replicates := _replicates(table, request.spec):
        notes.append(f"{listed(entry['column'] for entry in replicates)} are taken as replicates of one chain.")
        given["spec"] = {name: value for name, value in given["spec"].items() if name not in ("response", "trials")}
        given["spec"]["responses"] = replicates
    spec = Spec.parse(given["spec"]) if replicates else request.spec
    order, chrom = spec.order or "pos", (spec.sequence_columns or ["chrom"])[0]
    reads = [(one.response, one.trials or "total") for one in spec.singles if one.trials or not spec.responses]
    used = [*spec.response_names, *(trials for _, trials in reads), order, chrom, *spec.sequence_columns[1:]]
    if lacking := [name for name in used if table.find(name) is None]:
        raise MissingColumnError(
            f"recipe: 'methylation' takes calls as the file reader gives them, and the data has no {listed(lacking)}. "
            "Name your own columns in spec.response, trials, sequence and order.",
            field="recipe",
            column=lacking[0],
        )
    train = request.train.model_copy(update={"sample": _SAMPLED_SITES})
    if not isinstance(request, Evaluation) and (windows := thinned(table, chrom, order, train)):
        table = windows.table
    contexts = table.labels("context").drop_nulls().unique().to_list() if table.find("context") else []
    sequence = spec.sequence or _chains(table, contexts, notes)
    steps = _steps(table, sequence, order)
    covered = [(table.numbers(trials) > 0) & ~np.isnan(table.numbers(successes)) for successes, trials in reads]
    n_sites = int(np.count_nonzero(np.logical_or.reduce(covered)))
    states = [count for count, needed in _SITES_NEEDED.items() if n_sites >= needed][-_MOST_SEARCHED:]
    own: dict[str, Any] = {"sequence": sequence, "order": order, "states": states, "missing_covariates": "mean"}
    own["max_gap"] = float(f"{np.clip(100 * np.median(steps) if len(steps) else 0, 10_000, 100_000):.1g}")
    own |= _parts(spec, ["context"] * (len(contexts) > 1), list(_DISTANCES) * (len(np.unique(steps)) > 3))
    if "candidates" not in given["spec"] and (annotations := _annotations(table, used)):
        notes.append(f"These mark annotations, and may enter the rate: {listed(annotations)}.")
        own["candidates"] = own["transition"]["never"] = annotations
        own["screen"] = _MOST_ANNOTATIONS
    given["spec"]["features"] = [*spec.features, *_features(order)]
    for part in ("emission", "dispersion", "transition"):
        if "always" in (theirs := given["spec"].get(part, {})):
            theirs["always"] = list(dict.fromkeys(own[part]["always"] + theirs["always"]))
    n_threads = len(spec.state_counts if "states" in given["spec"] else states) * len(spec.families)
    ours = {"spec": own, "criterion": "imputation", "search": _search(n_threads)}
    if n_sites > _SAMPLED_SITES and not isinstance(request, Evaluation):
        ours["train"] = {"sample": int(_SAMPLED_SITES * table.n_rows / n_sites)}
    return filled(given, ours), notes


def _replicates(table: Table, spec: Spec) -> list[dict[str, str]]:
    """Returns a response for each sample of joined calls files, unless the request names its own response."""
    if (spec.response, spec.trials) != ("methylated", "total") or table.find(spec.response):
        return []
    return [entry for entry in map(replicate, table.names) if table.find(entry.get("trials", "")) and "trials" in entry]


def _chains(table: Table, contexts: list[str], notes: list[str]) -> SequenceSpec:
    """A CG is methylated on both strands alike. Other cytosines, and their artefacts, follow their own strand."""
    chains = [SequenceKey(column="context")] * (len(contexts) > 1)
    if set(contexts) - set(_SYMMETRIC) and table.find("strand") and table.labels("strand").drop_nulls().n_unique() > 1:
        chains.append(SequenceKey(column="strand", unless={"context": _SYMMETRIC}))
    if not chains:
        return "chrom"
    notes.append(f"Each context has its own chain{', and outside CG so has each strand' * bool(chains[-1].unless)}.")
    return ["chrom", *chains]


def _steps(table: Table, sequence: SequenceSpec, order: str) -> Floats:
    arranged = arrange(table, sequence, order)
    assert arranged.keys is not None
    return steps_of(arranged.keys, arranged.opens)[~arranged.opens]


def _parts(spec: Spec, contexts: list[str], distances: list[str]) -> dict[str, Any]:
    """Distance stays out of the emission, where it would extrapolate across a gap."""
    terms = {
        "emission": contexts,
        "dispersion": contexts if all(family.width for families in spec.family_choices for family in families) else [],
        "transition": distances,
    }
    parts: dict[str, Any] = {}
    for part, names in terms.items():
        parts[part] = {"always": [name for name in names if name not in getattr(spec, part).never]}
    can_decay = not spec.transition.forbid and spec.initial in ("estimated", "uniform")
    is_free = "decay" not in spec.transition.model_fields_set
    parts["transition"]["decay"] = spec.transition.decay or (is_free and can_decay)
    return parts


def _features(order: str) -> list[dict[str, Any]]:
    first = next(iter(_DISTANCES))  # it holds the plain distance until its own turn, which is last
    logs = [{"kind": "log", "columns": [first], "shift": shift, "name": name} for name, shift in _DISTANCES.items()]
    return [{"kind": "distance", "columns": [order], "name": first}, *reversed(logs)]


def _annotations(table: Table, used: list[str]) -> list[str]:
    """Returns the columns of zeros and ones, which is how the reader adds annotations."""
    others = (name for name in table.names if name not in map(table.find, used) and table.kind(name) == "number")
    return [name for name in others if np.array_equal(np.unique(table.numbers(name)), [0, 1])]


def _search(n_threads: int) -> dict[str, Any]:
    """A thread for each number of states. With few terms to choose, its three or so moves are mostly new starts."""
    return {
        "threads": n_threads,
        "epochs": 1,
        "max_temperature": 1.0,
        "min_temperature": 1.0,
        "moves_prior": [3000.0, 1000.0],
        "tolerance": 0.05,
    }
