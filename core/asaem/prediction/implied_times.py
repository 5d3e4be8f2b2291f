"""How a model read its times, where its document does not say so."""

import polars as pl

from asaem.data.timeline import Times
from asaem.document.schema import ModelDocument
from asaem.prediction.cursor import CursorState
from asaem.terms.feature_steps import as_steps
from asaem.times.numbers import is_named_like_time, unit_of, unit_of_size

_LAST_DAY = 30_000  # since 1970. A key beyond it was a number, such as an Excel serial


def implied_times(document: ModelDocument, trained: CursorState | None, inputs: list[str]) -> Times:
    """From the values that it kept."""
    ends, order = list(trained.sequences.values())[:100] if trained else [], document.spec.order
    kept = {name: [mean] for name, mean in document.covariate_means.items()}
    histories = {name: [value for value in ends[0].history.get(name, []) if value] for name in inputs if ends}
    kept |= {name: values for name, values in histories.items() if values}
    edges = {step.columns[0]: step.edges for step in as_steps(document.spec) if step.edges}
    kept |= {name: values for name, values in edges.items() if name in inputs}
    keys = [end.key for end in ends if end.key is not None]
    kept = {name: values for name, values in kept.items() if is_named_like_time(name) or name.startswith("column_")}
    if order and keys and (max(keys) > _LAST_DAY or unit_of(pl.Series(keys)) == "YYYY.MM"):
        kept[order] = keys
    units = {name: unit_of(pl.Series(values, dtype=pl.Float64)) for name, values in kept.items()}
    means = document.covariate_means
    units |= {name: unit_of_size(means[name]) for name, values in kept.items() if values == [means.get(name)]}
    known = {name: unit for name, unit in units.items() if unit}
    return Times(units=known, local_days=all(key % 1 == 0 for key in keys))
