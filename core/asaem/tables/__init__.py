"""Tables in memory: the `Table` that the library reads, and the frames and text that go in and out."""

from asaem.tables.columns import kind_of
from asaem.tables.file_rows import FileRows
from asaem.tables.frames import to_frame
from asaem.tables.stacking import by_type, end_to_end, split_evenly
from asaem.tables.table import MissingColumnError, Table
from asaem.tables.writing import csv_pieces, json_table

__all__ = [
    "FileRows", "MissingColumnError", "Table", "by_type", "csv_pieces", "end_to_end", "json_table", "kind_of",
    "split_evenly", "to_frame",
]  # fmt: skip
