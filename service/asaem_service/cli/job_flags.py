"""From the flags of `select` and `evaluate` to a job's fields."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from asaem.datasets import Limits, parse_json
from asaem.families import FAMILIES
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import STANDARD, print_notes, split

_PARTS = ("spec", "search", "train")
_COLUMN_FLAGS = ("response", "trials", "offset", "max_gap", "order")
_MODEL_FLAGS = ("link", "transition_lag", "prior", "missing_covariates", "screen", "initial", "resolution", "min_dwell")
_SPEC_FLAGS = (*_COLUMN_FLAGS, *_MODEL_FLAGS, "known_state", "zero_inflated", "nonlinear")


def require_writable(arguments: Namespace, *flags: str) -> None:
    for flag in flags:
        if (name := getattr(arguments, flag)) is None or (flag, name) == ("model", STANDARD):
            continue
        path = Path(name)
        is_data = name == STANDARD or path.resolve() == Path(arguments.file).resolve()
        if not os.access(path.parent, os.W_OK) or path.is_dir() or is_data:
            raise CommandError(f"Cannot write {path}. Choose another place with --{flag}.")


def job_fields(arguments: Namespace) -> dict[str, Any]:
    job: Any = parse_json(Path(arguments.job).read_bytes(), Limits()) if arguments.job else {}
    if not isinstance(job, dict) or not all(isinstance(job.setdefault(part, {}), dict) for part in _PARTS):
        raise CommandError("--job needs a JSON object, as `POST /v1/jobs` takes it.")
    job.pop("dataset_id", None)
    recipe = arguments.recipe or job.get("recipe")
    arguments.searches_all = not arguments.candidates and recipe != "methylation" and _leaves_terms_open(job, recipe)
    if arguments.searches_all:
        job["spec"]["candidates"] = "all"
    job["spec"] |= given(**_flags(arguments, *_SPEC_FLAGS), **_list_flags(arguments))
    job["search"] |= given(**_flags(arguments, "method", "threads", "seed", "max_seconds"))
    job["train"] |= given(rows=arguments.train_rows, until=arguments.train_until, sample=arguments.train_sample)
    for part, fields in _part_flags(arguments).items():
        update_part(job["spec"], part, **fields)
    if arguments.log_returns:
        job["spec"]["features"] = [{"kind": "log_return", "columns": "all"}, *job["spec"].get("features", [])]
    if curves := _curves(arguments):
        job["spec"]["features"] = [*job["spec"].get("features", []), *curves]
        if arguments.candidates and isinstance(named := job["spec"]["candidates"], list):  # else they would go unused
            job["spec"]["candidates"] = list(
                dict.fromkeys([*named, *(f"{one['columns']}_{one['kind']}" for one in curves)])
            )
    if not {"response", "responses"} & set(job["spec"]) and recipe != "methylation":
        message = "Name the column to model with --response, or several with --responses."
        raise CommandError(f"{message} Methylation calls need only --recipe methylation.")
    return job | given(**_flags(arguments, "recipe", "criterion", "average"))


def _leaves_terms_open(job: dict[str, Any], recipe: str | None) -> bool:
    """A file that places terms itself describes its whole model, and means what it would to the service."""
    parts = [part for name in ("emission", "transition") if isinstance(part := job["spec"].get(name), dict)]
    if any("candidates" in fields for fields in (job["spec"], *parts)):
        return False
    if (has_terms := any("always" in part for part in parts)) and not recipe:
        print_notes(["The job names its terms, so no other candidates are searched (override with --candidates all)."])
    return not has_terms


def given(**values: Any) -> dict[str, Any]:
    """The values of those flags that were given."""
    return {name: value for name, value in values.items() if value is not None}


def update_part(fields: dict[str, Any], part: str, **values: Any) -> None:
    """Put the flags that were given into a nested object, over what --job has there."""
    if changes := given(**values):
        earlier = fields.get(part)
        fields[part] = (earlier if isinstance(earlier, dict) else {}) | changes


def with_genome_defaults(arguments: Namespace, job: dict[str, Any], columns: list[str]) -> dict[str, Any]:
    """Where every other column is a candidate by default, a site's place must not become one."""
    if arguments.sequence and arguments.sequence[-1] in columns and "," in arguments.sequence[-1]:
        job = job | {"spec": job["spec"] | {"sequence": arguments.sequence[-1]}}  # one name after all
    if not arguments.searches_all or job.get("recipe") or not {"chrom", "pos"} <= set(columns):
        return job
    places = {role: name for role, name in (("sequence", "chrom"), ("order", "pos")) if role not in job["spec"]}
    places = {role: name for role, name in places.items() if name not in job["spec"].values()}
    if places:
        print_notes([f"Taken as given: {' '.join(f'--{role} {name}' for role, name in places.items())}."])
    return job | {"spec": job["spec"] | places}


def _flags(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def _names_or(word: str, values: list[str] | None) -> Any:
    return word if split(values) == [word] else split(values)


def _list_flags(arguments: Namespace) -> dict[str, Any]:
    candidates, sequence = _names_or("all", arguments.candidates), split(arguments.sequence)
    return {
        "family": split(arguments.family),
        "states": split(arguments.states),
        "responses": list(map(_response, split(arguments.responses) or [])) or None,
        "covariance": split(arguments.covariance),
        "autoregression": split(arguments.autoregression),
        "dwell": split(arguments.dwell),
        "sequence": sequence[0] if sequence and len(sequence) == 1 else sequence,
        "candidates": [] if candidates == ["none"] else candidates,
    }


def _part_flags(arguments: Namespace) -> dict[str, dict[str, Any]]:
    forbid = "all" if arguments.forbid == ["all"] else _names_or("backward", arguments.forbid)
    forbid = list(map(_move, forbid)) if isinstance(forbid, list) else forbid
    return {
        "emission": {"shared": _names_or("search", arguments.shared)},
        "transition": {"forbid": forbid, "decay": arguments.decay},
        "dispersion": {
            "candidates": _names_or("all", arguments.dispersion),
            "shared": _names_or("search", arguments.dispersion_shared),
        },
        "initial": {"candidates": _names_or("all", arguments.initial_terms)},
        "random_effects": {"group": arguments.group, "parts": _names_or("search", arguments.random_effects)},
    }


def _curves(arguments: Namespace) -> list[dict[str, str]]:
    curves = [{"kind": "spline", "columns": name} for name in split(arguments.spline) or []]
    for text in split(arguments.cycle) or []:
        name, _, period = text.rpartition(":")
        if not name:
            raise CommandError(f"--cycle takes COLUMN:PERIOD, such as date:P1Y or hour:24; not {text!r}.")
        curves.append({"kind": "cycle", "columns": name, "period": period})
    return curves


def _response(text: str) -> str | dict[str, str]:
    """A column's own name may have colons, so only a family's name ends it."""
    pieces = text.split(":")
    for count in (1, 2):
        if len(pieces) > count and pieces[-count] in FAMILIES:
            values = ":".join(pieces[:-count]), *pieces[-count:]
            return dict(zip(("column", "family", "trials"), values, strict=False))
    return text


def _move(text: str) -> list[int]:
    source, _, target = text.partition(":")
    if not (source.isdecimal() and target.isdecimal()):
        raise CommandError(f"--forbid takes moves as FROM:TO, such as 1:0, or backward; not {text!r}.")
    return [int(source), int(target)]
