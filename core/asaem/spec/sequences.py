"""What divides the rows into independent sequences."""

import datetime
from typing import Annotated

from pydantic import Field, field_validator

from asaem.validation import Name, Strict, expecting


class SequenceKey(Strict):
    """A column of `sequence` in which an empty value is a value like any other."""

    column: Name
    unless: dict[Name, list[str]] = {}
    """It counts as empty on the rows where one of these columns has one of these values."""

    @field_validator("unless", mode="before")
    @classmethod
    def _one_value_is_a_list(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        return {name: [values] if isinstance(values, str) else values for name, values in given.items()}


SequenceSpec = Annotated[
    Name | Annotated[list[Name | SequenceKey], Field(min_length=1, max_length=20)],
    expecting('a column, or a list of columns and of objects with "column" and "unless"'),
]
Gap = Annotated[
    Annotated[float, Field(gt=0, le=1e100)] | Annotated[datetime.timedelta, Field(gt=datetime.timedelta(0))],
    Field(union_mode="left_to_right"),
    expecting('a positive number or, for times, an ISO 8601 duration such as "PT6H" or "P4D"'),
]


def entries_of(sequence: SequenceSpec | None) -> list[str | SequenceKey]:
    return [] if sequence is None else [sequence] if isinstance(sequence, str) else sequence


def columns_of(sequence: SequenceSpec | None) -> list[str]:
    """All that are read to tell the sequences apart."""
    read = ([one] if isinstance(one, str) else [one.column, *one.unless] for one in entries_of(sequence))
    return list(dict.fromkeys(name for names in read for name in names))
