"""The rows of a forecast or a simulation: given, or made up over a horizon."""

from asaem.errors import InputError, TooLargeError, field_error
from asaem.parts import DISPERSION, EMISSION, INITIAL, PARTS, TRANSITION
from asaem.prediction.cursor import CursorState
from asaem.prediction.row_reader import Reading, RowReader
from asaem.tables import Table
from asaem.terms import feature_steps
from asaem.validation import listed

_MOST_MADE_UP = 100_000_000  # values of features and terms over a horizon


def read_future(reader: RowReader, table: Table | None, horizon: int | None, state: CursorState | None) -> Reading:
    """Their responses are ignored, so a test set may be passed as it is."""
    if table is not None and horizon is None:
        return reader.read(table, state, unknown=reader.response_sources)
    if table is not None or horizon is None:
        raise InputError("Give either the future rows or a `horizon`.", field="horizon")
    n_columns = reader.memory.program.n_slots + 2 * len(reader.columns_of(*PARTS))  # a term's is copied as it is filled
    if horizon * n_columns > _MOST_MADE_UP:
        most = _MOST_MADE_UP // n_columns
        message = f"horizon: this model has so many features that it takes at most {most:,}."
        raise TooLargeError(message, field="horizon")
    spec, notes = reader.spec, _lacking_futures(reader, horizon, state)
    names = [*spec.own_row_columns, *(term.name for term in reader.terms)]
    labels = list(state.sequences) if state and spec.sequence is not None else [""]
    if len(labels) != 1:
        columns = spec.sequence_columns
        complaint = f"there are several sequences. Give future rows with the column {listed(columns)} instead."
        raise field_error("horizon", complaint, columns[0])
    unknown = {*names, *reader.raw_inputs, *reader.response_sources}
    reading = reader.read(Table({}, horizon), state, unknown=unknown, label=labels[0])
    notes += usual_step_notes(reader)
    return reading._replace(notes=notes + reading.notes)


def _lacking_futures(reader: RowReader, horizon: int, state: CursorState | None) -> list[str]:
    """Refuses a horizon that needs other columns' future values; if the model can do without, it notes them."""
    spec, reaches = reader.spec, feature_steps.reaches(reader.steps)
    lacking: dict[str, None] = {}
    own_row = spec.own_row_columns
    at_once = [EMISSION, DISPERSION, *([] if state else [INITIAL] if spec.initial != "stationary" else [TRANSITION])]
    undelayed = {*own_row, *(term.name for term in reader.terms_of(reader.columns_of(*at_once)))}
    calendar = feature_steps.calendar_columns(reader.steps)
    for name in (*own_row, *(term.name for term in reader.terms if not (state and term in reader.opening_terms))):
        delay = 0 if name in undelayed else spec.transition_lag
        for raw, (nearest, _) in reaches[name].items():
            if nearest + delay >= horizon or raw in reader.response_sources:
                continue
            can_fill = spec.missing_covariates == "mean" and name not in own_row and not reader.memory.keeps_rows
            if not (can_fill and (nearest > 0 or raw in calendar)):
                complaint = f"the model needs future values of {raw!r}. Give the future rows instead."
                raise field_error("horizon", complaint, raw)
            lacking[raw] = None
    if not lacking:
        return []
    return [
        f"The future values of {listed(lacking, 3)} are not known, so their terms follow the response, stay where they "
        "are, or take the training means." + " Rows with dates would bring the calendar's effect." * bool(calendar)
    ]


def usual_step_notes(reader: RowReader) -> list[str]:
    if (decay := reader.components[0].chain.decay) is None:
        return []
    usual = f"{decay.usual_step:.4g}{reader.step_unit}"
    return [f"Where the step of {reader.spec.order!r} is not given, the usual one is taken: {usual}."]
