"""From the flags of `select` and `evaluate` to a job's fields."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from asaem.inner import Limits, parse_json
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import split

_SPEC_FLAGS = (
    "response",
    "trials",
    "offset",
    "sequence",
    "order",
    "link",
    "transition_lag",
    "prior",
    "missing_covariates",
    "screen",
    "initial",
    "known_state",
    "zero_inflated",
)


def require_writable(arguments: Namespace, *flags: str) -> None:
    for flag in flags:
        if (given := getattr(arguments, flag)) is None:
            continue
        path = Path(given)
        if not os.access(path.parent, os.W_OK) or path.is_dir() or path.resolve() == Path(arguments.file).resolve():
            raise CommandError(f"Cannot write {path}. Choose another place with --{flag}.")


def job_fields(arguments: Namespace) -> dict[str, Any]:
    job = parse_json(Path(arguments.job).read_bytes(), Limits()) if arguments.job else {"spec": {"candidates": "all"}}
    if not isinstance(job, dict) or not all(
        isinstance(job.setdefault(part, {}), dict) for part in ("spec", "search", "train")
    ):
        raise CommandError("--job needs a JSON object, as `POST /v1/jobs` takes it.")
    job.pop("dataset_id", None)
    candidates = split(arguments.candidates)
    flags = {
        "spec": {name: getattr(arguments, name) for name in _SPEC_FLAGS}
        | {"family": split(arguments.family), "states": split(arguments.states)}
        | {"candidates": "all" if candidates == ["all"] else [] if candidates == ["none"] else candidates},
        "search": {name: getattr(arguments, name) for name in ("method", "threads", "seed", "max_seconds")},
        "train": {"rows": arguments.train_rows, "until": arguments.train_until},
    }
    for part, values in flags.items():
        job[part] |= {name: value for name, value in values.items() if value is not None}
    for part, fields in _part_flags(arguments).items():
        if given := {name: value for name, value in fields.items() if value is not None}:
            earlier = job["spec"].get(part)
            job["spec"][part] = (earlier if isinstance(earlier, dict) else {}) | given
    if arguments.log_returns:
        job["spec"]["features"] = [{"kind": "log_return", "columns": "all"}, *job["spec"].get("features", [])]
    if "response" not in job["spec"]:
        raise CommandError("Name the column to model with --response.")
    return job | {
        name: value for name in ("recipe", "criterion", "average") if (value := getattr(arguments, name)) is not None
    }


def _part_flags(arguments: Namespace) -> dict[str, dict[str, Any]]:
    def names_or(word: str, given: list[str] | None) -> Any:
        return word if split(given) == [word] else split(given)

    forbid = names_or("backward", arguments.forbid)
    return {
        "emission": {"shared": names_or("search", arguments.shared)},
        "transition": {"forbid": list(map(_move, forbid)) if isinstance(forbid, list) else forbid},
        "dispersion": {
            "candidates": names_or("all", arguments.dispersion),
            "shared": names_or("search", arguments.dispersion_shared),
        },
        "initial": {"candidates": names_or("all", arguments.initial_terms)},
    }


def _move(text: str) -> list[int]:
    source, _, target = text.partition(":")
    if not (source.isdecimal() and target.isdecimal()):
        raise CommandError(f"--forbid takes moves as FROM:TO, such as 1:0, or backward; not {text!r}.")
    return [int(source), int(target)]
