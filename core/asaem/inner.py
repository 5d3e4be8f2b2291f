"""All that the store, the worker and the service use of the library beyond its public names. It may change."""

from asaem.answers.costs import cost_of, reply_cells
from asaem.answers.formats import BED, BED_GRAPH, BIG_WIG, CSV, JSON, PARQUET, TRACKS, Reply, write_reply
from asaem.answers.question import Question
from asaem.answers.requests import (
    ACTIONS,
    DecodeRequest,
    ForecastRequest,
    Predicting,
    PredictRequest,
    RegionsRequest,
    RowsRequest,
    SimulateRequest,
    TransitionsRequest,
)
from asaem.answers.spooling import Shelved, answered_here, from_shelves, shelve
from asaem.arrays import Ints
from asaem.datasets import Input, ReadOptions, open_sheet, open_table
from asaem.document.schema import ModelDocument
from asaem.errors import TooLargeError
from asaem.evaluation.results import Backtest, summarise_backtest
from asaem.families import FAMILIES
from asaem.finance.vendor_names import likeliest_close
from asaem.genomics.files.joining.samples import MOST_SAMPLES
from asaem.genomics.region_calling import RegionOptions
from asaem.halting import Halted, listening
from asaem.jobs.batch_items import PLACEHOLDER, ForEach, item_request, list_items, rows_of_job
from asaem.jobs.in_process import evaluate_here, search_here
from asaem.jobs.plans import Checkpoint, EndedTask, Outcome, Plan, SearchPlan, Task, in_full, plan_job, ranked_model
from asaem.kernels.compile_locks import NotCompiledError, on_compiling, without_compiling
from asaem.kernels.compiler import cache_directory
from asaem.model.model import bulk_of, can_forecast, document_of
from asaem.prediction.cursor import compressed_cursor
from asaem.progress import progress_bar
from asaem.reading.json_files import parse_json
from asaem.reading.limits import Limits
from asaem.reading.sheet import Sheet
from asaem.report import words
from asaem.report.page import render_backtest_report, render_model_report
from asaem.report.templating import TEMPLATES
from asaem.search.findings import Ranking, ScoredModel, SearchRecord
from asaem.search.quorum import have_agreed
from asaem.search.thread_pool import usable_cores
from asaem.spec import MOST_STATES, CriterionName, Focus, Name, RecipeName, Selection, Train
from asaem.spec.evaluation import Evaluation, PointRule, RivalName, Trading, WalkForward
from asaem.tables.columns import kind_of
from asaem.tables.frames import to_frame
from asaem.tables.stacking import by_type, end_to_end, split_evenly
from asaem.tables.table import MissingColumnError, Table
from asaem.tables.writing import csv_pieces, json_table
from asaem.validation import Strict, first_problem, listed, nearest
from asaem.warm_up import warm_up_everything, warm_up_fitting, warm_up_serving

__all__ = [  # noqa: RUF022 (grouped by purpose)
    # Running a job, in slices or here and now
    "plan_job", "Plan", "Task", "Checkpoint", "EndedTask", "Outcome", "Halted", "listening", "ranked_model",
    "in_full", "search_here", "evaluate_here", "usable_cores", "progress_bar", "SearchPlan", "have_agreed",
    "warm_up_fitting", "warm_up_serving", "warm_up_everything", "on_compiling", "cache_directory",
    # Requests, and the checks that they share
    "Selection", "Train", "Focus", "CriterionName", "RecipeName", "Evaluation", "RivalName", "Trading", "WalkForward",
    "PointRule", "Name", "FAMILIES", "MOST_STATES", "Strict", "first_problem", "listed", "nearest",
    "likeliest_close",
    # Batches
    "ForEach", "PLACEHOLDER", "list_items", "item_request", "rows_of_job",
    # What a job found
    "ModelDocument", "document_of", "Ranking", "ScoredModel", "SearchRecord", "Backtest", "summarise_backtest",
    "render_model_report", "render_backtest_report", "words", "TEMPLATES",
    # Asking a model
    "ACTIONS", "RowsRequest", "DecodeRequest", "RegionsRequest", "Predicting", "PredictRequest", "ForecastRequest",
    "SimulateRequest", "TransitionsRequest", "RegionOptions", "Question", "can_forecast", "cost_of",
    "reply_cells", "bulk_of",
    "answered_here", "shelve", "Shelved", "from_shelves", "without_compiling", "NotCompiledError",
    # Tables in
    "open_sheet", "open_table", "Sheet", "ReadOptions", "Limits", "TooLargeError", "parse_json",
    "Input", "MOST_SAMPLES",
    "Table", "MissingColumnError", "kind_of", "by_type", "end_to_end", "split_evenly", "Ints",
    # Tables out
    "Reply", "write_reply", "JSON", "CSV", "PARQUET", "BED", "BED_GRAPH", "BIG_WIG", "TRACKS",
    "to_frame", "json_table", "csv_pieces", "compressed_cursor",
]  # fmt: skip
