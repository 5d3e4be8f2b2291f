"""How a question to a model is asked, split into portions, and written as a reply.

The routes, the workers and the command use this and `asaem.questions.QUESTIONS`, and know no question by name.
"""

from asaem.answers.formats import Format, Reply, write_reply
from asaem.answers.options import RowsRequest
from asaem.answers.question import Question
from asaem.answers.spooling import SpooledPiece, answered_here, merge_spooled, spool

__all__ = [
    "Format",
    "Question",
    "Reply",
    "RowsRequest",
    "SpooledPiece",
    "answered_here",
    "merge_spooled",
    "spool",
    "write_reply",
]
