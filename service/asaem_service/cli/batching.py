"""batch and predictions: many models at once, on a service."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import polars as pl

from asaem.answers import Reply
from asaem.datasets import Limits, parse_json
from asaem.jobs import PLACEHOLDER
from asaem.questions.predict import PredictiveOptions
from asaem.tables import json_table
from asaem_client import Client
from asaem_service.cli import FAILED, CommandError
from asaem_service.cli.asking import add_option_flags, given_options
from asaem_service.cli.inputs import data_paths, file_table, print_notes, read_options, split
from asaem_service.cli.job_flags import job_fields
from asaem_service.cli.outputs import Output


def batch(arguments: Namespace) -> None:
    fields = _batch_fields(arguments)
    with Client(arguments.url) as client:
        with data_paths(arguments) as paths:
            dataset = client.upload(paths, **read_options(arguments))
        print_notes(dataset["notes"])
        started = client.submit_batch(dataset["id"], **fields)
        try:
            ended = client.wait_batch(started["id"], progress=False if arguments.json else None)
        except KeyboardInterrupt:
            client.cancel_batch(started["id"])
            raise
    lines = ("\t".join((one["name"], one["status"], one["model_id"] or one["error"] or "")) for one in ended["items"])
    print(json.dumps(ended) if arguments.json else "\n".join(lines))
    _exit_if_any([item["name"] for item in ended["items"] if item["status"] != "succeeded"], "item(s) did not succeed")


def add_prediction_flags(parser: ArgumentParser) -> None:
    add_option_flags(parser, PredictiveOptions, without=["cursor"])


def predictions(arguments: Namespace) -> None:
    output, cursors, options = Output(arguments), _cursors(arguments), given_options(arguments, PredictiveOptions)
    with file_table(arguments) as table:
        rows = json.loads(json_table({name: table.series(name) for name in table.names}, {}))["columns"]
    with Client(arguments.url) as client:
        models = split(arguments.models) or _models_of(client, arguments.batch)
        given = {name: cursors[name] for name in models if name in cursors}
        results = client.predict_many(models, rows, cursors=given, **options)
    answers = {name: result for name, result in results.items() if "columns" in result}
    for name, result in results.items():
        print_notes([f"{name}: {note}" for note in (result["notes"] if "columns" in result else [result["detail"]])])
    if answers:
        frames = [pl.DataFrame({"model": name, **one["columns"]}, strict=False) for name, one in answers.items()]
        output.write(Reply.of(pl.concat(frames, how="diagonal_relaxed"), {}))
    if arguments.cursors:
        _replace(Path(arguments.cursors), json.dumps(cursors | {name: one["cursor"] for name, one in answers.items()}))
    _exit_if_any([name for name in results if name not in answers], "model(s) gave no prediction")


def _batch_fields(arguments: Namespace) -> dict[str, Any]:
    responses = split(arguments.each_response)
    each = {"response": "all" if responses == ["all"] else responses} if responses else {"group": arguments.each_group}
    if (responses or arguments.refit) and arguments.response is None and not arguments.responses:
        arguments.response = PLACEHOLDER
    fields = job_fields(arguments)
    if arguments.refit:
        fields = {"refit": arguments.refit, "train": fields["train"]}
    return fields | {"for_each": each, "alias": arguments.alias}


def _models_of(client: Client, batch_id: str) -> list[Any]:
    return [one["alias"] or one["model_id"] for one in client.batch(batch_id)["items"] if one["status"] == "succeeded"]


def _cursors(arguments: Namespace) -> dict[str, Any]:
    if arguments.cursors is None or not Path(arguments.cursors).exists():
        return {}
    if not isinstance(cursors := parse_json(Path(arguments.cursors).read_bytes(), Limits()), dict):
        raise CommandError("--cursors needs a file that this command wrote, or a new name.")
    return cursors


def _replace(path: Path, text: str) -> None:
    """In one step, so that an interruption leaves the earlier cursors."""
    (draft := path.with_name(f"{path.name}.new")).write_text(text, encoding="utf-8")
    draft.replace(path)


def _exit_if_any(names: list[str], complaint: str) -> None:
    if names:
        print(f"asaem: {len(names)} {complaint}, the first being {names[0]!r}.", file=sys.stderr)
        raise SystemExit(FAILED)
