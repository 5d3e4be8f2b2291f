"""What to say of rows that are not of the kind that a model was trained on."""

from collections.abc import Collection

from asaem.document.schema import ModelDocument
from asaem.errors import InputError
from asaem.spec import Spec
from asaem.tables import MissingColumnError, Table
from asaem.times.numbers import unit_of
from asaem.validation import listed


def missing_column(error: MissingColumnError, given: Table, document: ModelDocument) -> InputError:
    """The error as the `given` table would raise it, with the way to get that column into calls."""
    name, message = str(error.column), str(error)
    try:
        given.resolve(name, error.field)
    except MissingColumnError as plain:
        message = str(plain)
    if document.spec.has_reads and given.find("chrom") and given.find("pos"):
        if name in ("context", "strand"):
            message += f" The model was trained on calls that give each site's {name}, as a cytosine report does."
        elif document.covariate_ranges.get(name) == (0, 1):
            message += " If it marks an annotation, read the calls with the same `annotations=` as in training."
    return MissingColumnError(message, field=error.field, column=name)


def context_notes(table: Table, spec: Spec, read_columns: Collection[str]) -> list[str]:
    """Contexts differ in their rates by orders of magnitude, so a model of one misreads the others."""
    if not spec.has_reads or "context" in read_columns or table.n_rows < 2:
        return []
    if (name := table.find("context")) is None or table.kind(name) != "text":
        return []
    if len(contexts := table.labels(name).drop_nulls().unique().sort()) < 2:
        return []
    return [
        f"The data has the contexts {listed(contexts, 5)}, and the model does not use {name!r}, so it treats all sites "
        "as one kind. Read only the context that it was trained on, as with `contexts=CG`, or train on all."
    ]


def require_numbers(table: Table, names: Collection[str]) -> None:
    """Of columns that features read as numbers in training, in a unit that the model does not tell."""
    for name in filter(None, map(table.find, names)):
        if table.kind(name) == "date":
            table.numbers(name)


def require_same_steps(table: Table, document: ModelDocument) -> None:
    """A half-life that was fitted along plain numbers is in their units. The table's times are read already."""
    times, order = document.times, document.spec.order
    if document.parameters.decay is None or times is None or order is None or order in times.columns:
        return
    if (name := table.find(order)) is None:
        return
    trained = times.units.get(order, "plain numbers")
    found: str | None = None
    if table.is_time(name):
        found = "times"
    elif trained.startswith("epoch") and table.kind(name) == "number":
        found = unit_of(table.series(name))
    if found not in (None, trained):
        message = f"Column {name!r} holds {found}, and the model's half-life is in {trained}. Give it as in training."
        raise InputError(message, column=name)
