"""The groups that random effects belong to. Each is one or more whole sequences."""

import numpy as np

from asaem.arrays import Bools, Ints
from asaem.data.ordering import sequence_labels
from asaem.errors import field_error
from asaem.spec import Spec
from asaem.tables import Table


def read_groups(table: Table, spec: Spec, opens: Bools) -> list[str]:
    """The group of each sequence."""
    if spec.group_column is None:
        return sequence_labels(table, spec.sequence, opens)
    name = table.resolve(spec.group_column, "spec.random_effects.group")
    labels = table.labels(name)
    table.refuse(name, labels.is_null(), "it is empty, so the row is in no group.")
    changes = (labels != labels.shift(1)).fill_null(False).to_numpy() & ~opens
    table.refuse(name, changes, "the group changes within a sequence. Add the column to spec.sequence.")
    return list(labels.filter(opens).to_list())


def numbered_groups(groups: list[str], opens: Bools) -> tuple[list[str], Ints]:
    """The distinct groups, and each row's place among them."""
    places = {label: place for place, label in enumerate(dict.fromkeys(groups))}
    return list(places), np.array([places[label] for label in groups])[np.cumsum(opens) - 1]


def require_groups(groups: list[str], opens: Bools, observed: Bools) -> None:
    counts = np.bincount(numbered_groups(groups, opens)[1], observed)
    if np.count_nonzero(counts) < 2:
        raise field_error("spec.random_effects", "they need at least two groups with a response, and there is one.")
    if counts.max() < 2:
        raise field_error(
            "spec.random_effects", "every group has only one response, so its effect cannot be told from noise."
        )
