"""evaluate: a backtest in this process, or on a service."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import polars as pl

from asaem.jobs import Backtest, run_backtest
from asaem.report import render_backtest_report
from asaem.spec import Evaluation
from asaem.tables import csv_pieces, to_frame
from asaem_client.client import Client
from asaem_service.cli import CommandError
from asaem_service.cli.inputs import data_title, file_table, print_notes, shows_progress, split
from asaem_service.cli.job_flags import given, job_fields, require_writable, update_part, with_genome_defaults
from asaem_service.cli.selecting import run_on_service

_Outcome = tuple[Backtest, pl.DataFrame, list[str]]


def evaluate(arguments: Namespace) -> None:
    fields = _fields(arguments)
    Evaluation.parse(fields)  # a wrong flag is refused before the file is read
    output = arguments.output and Path(arguments.output)
    require_writable(arguments, "report", "output")
    if output and output.suffix.lower() not in (".csv", ".parquet"):
        raise CommandError("--output must end in one of .csv, .parquet.")
    backtest, forecasts, notes = _on_service(arguments, fields) if arguments.url else _here(arguments, fields)
    print_notes(notes)
    report = render_backtest_report(backtest, forecasts, data_title(arguments), notes)
    Path(arguments.report).write_text(report, encoding="utf-8")
    if output and output.suffix.lower() == ".csv":
        output.write_bytes(b"".join(csv_pieces(forecasts)))
    elif output:
        forecasts.write_parquet(output)
    if arguments.json:
        print(json.dumps(backtest.model_dump(mode="json")))
    else:
        print(f"{backtest.summary()}\n\nWrote {arguments.report}{f' and {output}' if output else ''}.")


def _fields(arguments: Namespace) -> dict[str, Any]:
    fields, rivals = job_fields(arguments), split(arguments.rivals)
    fields |= given(rivals=[] if rivals == ["none"] else rivals, test_rows=arguments.test_rows, price=arguments.price)
    update_part(fields, "walk_forward", every=arguments.refit_every)
    update_part(fields, "trading", cost=arguments.cost)
    return fields


def _here(arguments: Namespace, fields: dict[str, Any]) -> _Outcome:
    with file_table(arguments) as table:
        request = Evaluation.parse(with_genome_defaults(arguments, fields, table.names))
        result = run_backtest(table, request, shows_progress(arguments))
    return result.backtest, result.forecasts, result.notes


def _on_service(arguments: Namespace, fields: dict[str, Any]) -> _Outcome:
    with Client(arguments.url) as client:
        job = run_on_service(client, client.evaluate, arguments, fields)
        return Backtest.parse(job["result"]), to_frame(client.forecasts(job["id"])), job["notes"]
