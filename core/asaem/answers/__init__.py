"""The interface through which the routes, the workers and the command ask a model a question.

`asaem.questions.QUESTIONS` has a `Question` for each name. It is made from a `FittedModel`, rows and its `Options`, and
knows its cost and how to split its rows. `answered_here` answers it in this process. Workers `spool` a portion each,
and `merge_spooled` joins those. `write_reply` writes the `Reply` in a `Format`.
"""

from asaem.answers.formats import TABLE_FORMATS, Format, Reply, write_reply
from asaem.answers.options import Options, RowsRequest
from asaem.answers.question import Question
from asaem.answers.spooling import SpooledPiece, answered_here, merge_spooled, spool
from asaem.prediction.cursor import compressed_cursor
from asaem.prediction.fitted_model import FittedModel

__all__ = [
    "TABLE_FORMATS", "FittedModel", "Format", "Options", "Question", "Reply", "RowsRequest", "SpooledPiece",
    "answered_here", "compressed_cursor", "merge_spooled", "spool", "write_reply",
]  # fmt: skip
