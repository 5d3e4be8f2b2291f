"""All that the store, the worker and the service use of the library beyond its public names. It may change."""

from asaem.arrays import Floats, Ints
from asaem.evaluation.request import Backtest, Evaluation, RivalName, Trading, WalkForward
from asaem.evaluation.result import summarise_backtest
from asaem.families import FAMILIES
from asaem.files.containers import json_columns, parse_json
from asaem.files.options import Limits, ReadOptions, TooLargeError
from asaem.files.reader import open_sheet
from asaem.files.sheet import Sheet
from asaem.fitting.fitter import Halted
from asaem.jobs import Checkpoint, EndedTask, Outcome, Plan, Task, in_full, plan_job, ranked_model
from asaem.local import evaluate_here, search_here
from asaem.model.document.schema import Estimate, ModelDocument
from asaem.model.document.summary import chain_rules
from asaem.model.model import Start, decoded_track
from asaem.model.prediction.cursor import compressed_cursor
from asaem.model.prediction.forecast import MOST_HORIZON
from asaem.model.prediction.one_step import DEFAULT_QUANTILES, PointRule
from asaem.model.prediction.overview import overview
from asaem.model.tracks.big_wig import write_big_wig
from asaem.model.tracks.regions import RegionOptions, regions_bed
from asaem.model.tracks.track import key_columns
from asaem.search.findings import Inclusion, Ranking, ScoredModel, SearchRecord
from asaem.search.local import usable_cores
from asaem.spec import MOST_STATES, CriterionName, Focus, Name, RecipeName, Selection, Train
from asaem.tables.columns import kind_of
from asaem.tables.frames import as_table, to_frame
from asaem.tables.table import Table
from asaem.tables.writing import csv_pieces, json_pieces, json_table, tab_separated_pieces
from asaem.validation import Strict, expecting, first_problem, listed, nearest
from asaem.warm_up import warm_up_fitting, warm_up_serving

__all__ = [  # noqa: RUF022 (grouped by purpose)
    # Running a job, in slices or here and now
    "plan_job", "Plan", "Task", "Checkpoint", "EndedTask", "Outcome", "Halted", "ranked_model",
    "in_full", "search_here", "evaluate_here", "usable_cores", "warm_up_fitting", "warm_up_serving",
    # Requests, and the checks that they share
    "Selection", "Train", "Focus", "CriterionName", "RecipeName", "Evaluation", "RivalName", "Trading", "WalkForward",
    "PointRule", "Start", "Name", "FAMILIES", "DEFAULT_QUANTILES", "MOST_HORIZON", "MOST_STATES",
    "Strict", "expecting", "first_problem", "listed", "nearest",
    # What a job found, and views of a model on rows
    "ModelDocument", "Estimate", "Ranking", "ScoredModel", "Inclusion", "SearchRecord", "Backtest",
    "summarise_backtest", "overview", "chain_rules", "key_columns",
    "decoded_track", "RegionOptions", "regions_bed", "write_big_wig",
    # Tables in
    "open_sheet", "Sheet", "ReadOptions", "Limits", "TooLargeError", "parse_json", "json_columns",
    "as_table", "Table", "kind_of", "Floats", "Ints",
    # Tables out
    "to_frame", "json_table", "json_pieces", "csv_pieces", "tab_separated_pieces", "compressed_cursor",
]  # fmt: skip
