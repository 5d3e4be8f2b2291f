"""The command line's grammar."""

import argparse
import importlib.util
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from asaem_service.cli.loading import load

MODEL_FILE = "a model file, as `asaem select` writes it; - is standard input"
_EXIT_CODES = "Exit codes: 0 done, 1 the search or the service failed, 2 bad input, 130 interrupted."


class _Parser(argparse.ArgumentParser):
    """Flags that follow from the library's options are added only once their command is chosen."""

    def parse_known_args(self, *arguments: Any, **keywords: Any) -> Any:
        if add_flags := self.get_default("add_flags"):
            self.set_defaults(add_flags=None)
            load(add_flags)(self)
        return super().parse_known_args(*arguments, **keywords)


def build_parser() -> argparse.ArgumentParser:
    description = "Find the best non-homogeneous hidden Markov model for a data set, and serve it."
    parser = _Parser(prog="asaem", description=description, epilog=_EXIT_CODES, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"asaem {version('asaem')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add in (_select, _evaluate, _refit, _batch, _questions, _predictions, _serve, _worker, _warm_up, _keys, _prune):
        add(commands)
    return parser


def _command(commands: Any, name: str, run: str, summary: str, *, json: bool = True) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    parser.set_defaults(run=run)
    if json:
        parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    return parser


def _list_option(parser: Any, flag: str, metavar: str, summary: str) -> None:
    parser.add_argument(flag, nargs="+", metavar=metavar, help=summary)


def _with_default(parser: Any, flag: str, default: object, summary: str, **more: Any) -> None:
    parser.add_argument(flag, default=default, type=type(default), help=f"{summary} (default: %(default)s)", **more)


def data_arguments(parser: argparse.ArgumentParser, without_file: str = "") -> None:
    formats = "CSV, Parquet, Arrow, a workbook, JSON or methylation calls, plain or packed; - is standard input"
    if without_file:
        parser.add_argument("file", nargs="?", help=f"{formats}; by default {without_file}")
    else:
        parser.add_argument("file", help=formats)
    joined = "more methylation calls, to join with the first by site"
    parser.add_argument("more_files", nargs="*", default=[], metavar="file", help=joined)
    override = "override a guess about the file, such as day_first=true"
    parser.add_argument("--read", action="append", default=[], metavar="OPTION=VALUE", help=override)


def _select(commands: Any) -> None:
    parser = _command(commands, "select", "selecting:select", "Search a file for its best model.")
    _search_arguments(parser)
    _where_arguments(parser)
    _with_default(parser, "--model", "model.json", "where to write the model, or -", metavar="FILE")


def _evaluate(commands: Any) -> None:
    summary = "Backtest a search against its rivals. It needs --train-rows or --train-until."
    parser = _command(commands, "evaluate", "evaluating:evaluate", summary)
    _search_arguments(parser)
    _where_arguments(parser)
    test = parser.add_argument_group("the backtest")
    _list_option(test, "--rivals", "NAME", "garch, gjr_garch, egarch, regression_garch, least_squares, ...; or none")
    test.add_argument("--test-rows", type=int, metavar="N", help="by default all that follow the training rows")
    test.add_argument("--refit-every", type=int, metavar="N", help="walk forward, refitting after this many rows")
    test.add_argument("--price-column", dest="price", metavar="COLUMN", help="where the response is its log return")
    test.add_argument("--price", help=argparse.SUPPRESS)  # its earlier name. In `forecast` it is a starting price
    test.add_argument("--cost", type=float, metavar="SHARE", help="of what is traded (default: 0.001)")
    parser.add_argument("--output", "-o", metavar="FILE", help="write every forecast to this .csv or .parquet file")


def _refit(commands: Any) -> None:
    parser = _command(commands, "refit", "asking:refit", "Fit a model's structure to a file, from its parameters.")
    parser.add_argument("source", metavar="model", help=MODEL_FILE)
    data_arguments(parser)
    _train_arguments(parser)
    _with_default(parser, "--model", "refitted.json", "where to write the new one, or -", metavar="FILE")


def _batch(commands: Any) -> None:
    summary = "Search or refit every response of a file, or every group of its rows, on a service."
    parser = _command(commands, "batch", "batching:batch", summary)
    _search_arguments(parser)
    each = parser.add_mutually_exclusive_group(required=True)
    _list_option(each, "--each-response", "COLUMN", "columns, or all")
    each.add_argument("--each-group", metavar="COLUMN")
    parser.add_argument("--alias", metavar="PATTERN", help="moves to each item's model, such as daily-{name}")
    parser.add_argument("--refit", metavar="PATTERN", help="refit these models, in place of a search")
    _service_argument(parser)


def _predictions(commands: Any) -> None:
    parser = _command(commands, "predictions", "batching:predictions", "Predict a file's rows with many stored models.")
    data_arguments(parser)
    models = parser.add_mutually_exclusive_group(required=True)
    _list_option(models, "--models", "NAME", "ids or aliases")
    models.add_argument("--batch", metavar="ID", help="the models of this batch")
    parser.set_defaults(add_flags="batching:add_prediction_flags")
    parser.add_argument("--cursors", metavar="FILE", help="go on from the cursors in this file, and write the next")
    output_arguments(parser)
    _service_argument(parser)


def _service_argument(parser: argparse.ArgumentParser) -> None:
    _with_default(parser, "--url", "http://127.0.0.1:8000", "the service; the key is ASAEM_API_KEY")


def _search_arguments(parser: argparse.ArgumentParser) -> None:
    data_arguments(parser)
    parser.add_argument("--recipe", metavar="NAME", help="returns, returns_conditional or methylation")
    spec = parser.add_argument_group("the models to search (lists may also be comma-separated)")
    spec.add_argument("--response", metavar="COLUMN")
    _list_option(spec, "--responses", "COLUMN[:FAMILY[:TRIALS]]", "several behind one chain")
    _list_option(spec, "--covariance", "KIND", "diagonal (the default), full or shared; a list is searched")
    _list_option(spec, "--candidates", "COLUMN", "searched for both parts: columns, all (the default) or none")
    _list_option(spec, "--family", "NAME", "gaussian (the default), student_t, binomial, poisson, beta, gamma, ...")
    _list_option(spec, "--states", "N", "default: 1 2 3")
    for name in ("trials", "offset", "order"):
        spec.add_argument(f"--{name}", metavar="COLUMN")
    spec.add_argument("--sequence", action="append", metavar="COLUMN", help="one, or several with commas")
    spec.add_argument("--max-gap", metavar="STEP", help="a longer step starts a new sequence; for times, such as P4D")
    spec.add_argument("--link", metavar="NAME")
    spec.add_argument("--transition-lag", type=int, choices=(0, 1))
    spec.add_argument("--prior", choices=("weak", "none"))
    spec.add_argument("--missing-covariates", choices=("skip", "mean", "zero", "carry_forward", "error"))
    spec.add_argument("--screen", type=int, metavar="K", help="keep the K candidates most correlated with the response")
    spec.add_argument("--log-returns", action="store_true", help="model the log returns of all columns of numbers")
    _constraints(parser.add_argument_group("more parts, and constraints"))
    search = parser.add_argument_group("the search")
    search.add_argument("--criterion", metavar="NAME", help="bic (the default), aic, icl, mlik, cv, ...")
    search.add_argument("--average", type=int, metavar="N", help="average the N best models")
    _train_arguments(search)
    search.add_argument("--method", choices=("tuned", "paper", "posterior"))
    search.add_argument("--threads", type=int, metavar="N")
    search.add_argument("--seed", type=int, metavar="N")
    search.add_argument("--max-seconds", type=float, metavar="S")
    search.add_argument("--job", metavar="FILE", help="a job's JSON body, for all else; flags override it")


def _train_arguments(parser: Any) -> None:
    parser.add_argument("--train-rows", type=int, metavar="N")
    parser.add_argument("--train-until", metavar="DATE")
    parser.add_argument("--train-sample", type=int, metavar="N", help="at most N rows, in evenly spread stretches")


def _where_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--url", help="run on this service; the key is ASAEM_API_KEY")
    _with_default(parser, "--report", "report.html", "where to write the report", metavar="FILE")


def _constraints(group: Any) -> None:
    _list_option(group, "--dispersion", "COLUMN", "searched for the log of each state's spread: columns or all")
    _list_option(group, "--shared", "NAME", "one value for all states: terms, (intercept), (sd), ...; or search")
    _list_option(group, "--dispersion-shared", "NAME", "the same, for the dispersion's terms")
    first = group.add_mutually_exclusive_group()
    first.add_argument("--initial", choices=("estimated", "stationary", "uniform"))
    _list_option(first, "--initial-terms", "COLUMN", "searched for each sequence's first state: columns or all")
    _list_option(group, "--forbid", "FROM:TO", "moves that never happen, such as 1:0; or backward, or all")
    group.add_argument("--decay", action="store_true", default=None, help="the chain forgets along the order column")
    group.add_argument("--known-state", metavar="COLUMN", help="state numbers, empty where unknown")
    group.add_argument("--zero-inflated", action="store_true", default=None, help="extra zeros, or a hurdle")
    group.add_argument("--resolution", type=float, metavar="STEP", help="the response was rounded to this step")
    _list_option(group, "--autoregression", "ORDER", "of the errors around each state's mean; a list is searched")
    _list_option(group, "--dwell", "KIND", "geometric (the default) or negative_binomial; a list is searched")
    group.add_argument("--min-dwell", type=int, metavar="ROWS", help="no stay is shorter")
    _list_option(group, "--random-effects", "PART", "emission, transition or both; or search")
    group.add_argument("--group", metavar="COLUMN", help="whose random effects; by default each sequence's")
    _list_option(group, "--spline", "COLUMN", "add the term COLUMN_spline, a smooth curve")
    _list_option(group, "--cycle", "COLUMN:PERIOD", "add the term COLUMN_cycle; the period is a number, or such as P1Y")
    group.add_argument("--nonlinear", action="store_true", default=None, help="also make products, hinges and more")


def output_arguments(parser: argparse.ArgumentParser, formats: Sequence[str] = ("csv", "parquet", "json")) -> None:
    endings = ", ".join(f".{name}" for name in formats)
    parser.add_argument("--output", "-o", metavar="FILE", help=f"{endings}, also with .gz; by default -, which prints")
    parser.add_argument("--format", metavar="NAME", help="in place of the output's ending; by default csv is printed")


def _questions(commands: Any) -> None:
    """Each file in `asaem.questions` is one, and begins with its summary. Importing them would slow --help down."""
    package = cast(ModuleSpec, importlib.util.find_spec("asaem"))
    for file in sorted(Path(str(package.origin)).parent.glob("questions/[!_]*.py")):
        summary = file.read_text(encoding="utf-8").partition("\n")[0].strip('"')
        parser = _command(commands, file.stem, "asking:ask", summary)
        parser.set_defaults(question=file.stem, add_flags="asking:add_question_flags")


def _serve(commands: Any) -> None:
    summary = "Run the service. With no settings it is embedded."
    parser = _command(commands, "serve", "operating:serve", summary, json=False)
    _with_default(parser, "--host", "127.0.0.1", "the address to listen on")
    _with_default(parser, "--port", 8000, "0 takes a free one")
    parser.add_argument("--allow-unauthenticated", action="store_true", help="with no API keys, answer other machines")


def _worker(commands: Any) -> None:
    parser = _command(commands, "worker", "operating:worker", "Run jobs for a distributed service.", json=False)
    parser.add_argument("--concurrency", type=int, metavar="N", help="processes; by default one for each core")
    parser.add_argument("--check", action="store_true", help="only check that a worker on this host is alive")


def _warm_up(commands: Any) -> None:
    _command(commands, "warm-up", "warming:warm_up", "Compile every kernel, so that nothing waits later.", json=False)


def _keys(commands: Any) -> None:
    parser = commands.add_parser("keys", help="Create, list and revoke API keys.")
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    create = _command(actions, "create", "operating:create_key", "Make a key, and print it this once.")
    _with_default(create, "--workspace", "default", "the default one holds what was stored without keys")
    _with_default(create, "--role", "full", "read may read and predict", choices=("full", "read"))
    create.add_argument("--name", default="", help="a reminder of what it is for")
    _command(actions, "list", "operating:list_keys", "List the keys, without their secrets.")
    revoke = _command(actions, "revoke", "operating:revoke_key", "Revoke a key.")
    revoke.add_argument("id", help="as `asaem keys list` shows it")


def _prune(commands: Any) -> None:
    summary = "Delete old jobs with their traces. Models and datasets stay."
    parser = _command(commands, "prune", "operating:prune", summary)
    _with_default(parser, "--days", 30.0, "jobs that ended longer ago than this")
    parser.add_argument("--dry-run", action="store_true", help="only count them")
