"""The names of result columns."""

from collections.abc import Iterable, Sequence

from asaem.arrays import Floats
from asaem.errors import field_error
from asaem.families.summaries import Columns
from asaem.spec import Spec


def by_state(prefix: str, values: Floats) -> Columns:
    return {f"{prefix}_{state}": values[:, state] for state in range(values.shape[1])}


def by_response(spec: Spec, columns: Sequence[Columns]) -> Columns:
    """Each response's columns together. With several, they end in its name."""
    if not spec.responses:
        return columns[0]
    return together(ending_in(name, own) for name, own in zip(spec.response_names, columns, strict=True))


def ending_in(name: str, columns: Columns) -> Columns:
    return {f"{column}_{name}": values for column, values in columns.items()}


def together(groups: Iterable[Columns]) -> Columns:
    """Names that end in responses' names can clash."""
    joined: Columns = {}
    for columns in groups:
        if clash := joined.keys() & columns.keys():
            complaint = f"two result columns would be named {min(clash)!r}. Rename one of the responses."
            raise field_error("spec.responses", complaint)
        joined |= columns
    return joined
