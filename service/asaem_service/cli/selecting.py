"""select: a search in this process, or on a service."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asaem import Model
from asaem.jobs import run_search
from asaem.report import render_model_report
from asaem.spec import Selection
from asaem_client.client import Client
from asaem_client.replies import Job
from asaem_service.cli.inputs import data_paths, data_title, file_table, print_notes, read_options, shows_progress
from asaem_service.cli.job_flags import job_fields, require_writable, with_genome_defaults
from asaem_service.cli.outputs import write_model


def select(arguments: Namespace) -> None:
    fields = job_fields(arguments)
    Selection.parse(fields)  # a wrong flag is refused before the file is read
    require_writable(arguments, "model", "report")
    model, report = _on_service(arguments, fields) if arguments.url else _here(arguments, fields)
    Path(arguments.report).write_text(report, encoding="utf-8")
    write_model(model, arguments, arguments.report)


def _here(arguments: Namespace, fields: dict[str, Any]) -> tuple[Model, str]:
    with file_table(arguments) as table:
        selection = Selection.parse(with_genome_defaults(arguments, fields, table.names))
        model, record = run_search(table, selection, shows_progress(arguments))
        return Model(model.document), render_model_report(model.document, table, data_title(arguments), record)


def _on_service(arguments: Namespace, fields: dict[str, Any]) -> tuple[Model, str]:
    with Client(arguments.url) as client:
        job = run_on_service(client, client.submit, arguments, fields)
        return Model(client.model(str(job["model_id"]))), client.report(job["id"])


def run_on_service(client: Client, start: Callable[..., Job], arguments: Namespace, fields: dict[str, Any]) -> Job:
    with data_paths(arguments) as paths:
        dataset = client.upload(paths, **read_options(arguments))
    print_notes(dataset["notes"])
    job = start(dataset["id"], **with_genome_defaults(arguments, fields, [one["name"] for one in dataset["columns"]]))
    try:
        return client.wait(job["id"], progress=False if arguments.json else None)
    except KeyboardInterrupt:
        client.cancel(job["id"])
        raise
