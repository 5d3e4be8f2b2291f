"""The library's errors."""


class InputError(ValueError):
    """A spec, option, table or model document that cannot be used. The message names the cause and what to do.

    Attributes:
        field: The option or the field of the spec that is at fault, if one is.
        column: The column at fault, if one is.
        row: The row at fault, if one is. Rows count from 1, in the order given.
    """

    def __init__(
        self, message: str, *, field: str | None = None, column: str | None = None, row: int | None = None
    ) -> None:
        super().__init__(message)
        self.field = field
        self.column = column
        self.row = row


class TooLargeError(InputError):
    """An input that is past a limit on its size or its cost."""


class SearchError(RuntimeError):
    """A search that ended with no model it could stand behind."""


def field_error(field: str, complaint: str, column: str | None = None) -> InputError:
    """An error whose message begins with the field or option at fault."""
    return InputError(f"{field}: {complaint}", field=field, column=column)
