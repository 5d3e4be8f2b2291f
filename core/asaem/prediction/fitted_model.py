"""A model document that has been checked and is ready to be asked questions. `asaem.Model` is its public face."""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Literal, NamedTuple, Self

from asaem.document.schema import ModelDocument, ResponseTerms
from asaem.errors import InputError, TooLargeError, field_error
from asaem.hmm.group_effects import N_NODES
from asaem.hmm.margin import Margin
from asaem.parts import DISPERSION, EMISSION, PARTS
from asaem.prediction.cursor import CursorState, unpacked_size
from asaem.prediction.future_rows import read_future
from asaem.prediction.resuming import Cursors
from asaem.prediction.row_reader import RowReader

Start = Literal["initial", "after_training"]

_MOST_MIXED_CELLS = 30_000_000


class ModelSize(NamedTuple):
    """What the cost of using a model grows with."""

    n_mixed: int  # the states of all its averaged models
    n_values: int  # its parameters and features
    lookback: int
    n_read: int  # by its features, for each row
    n_kept: int  # in a cursor, for each sequence
    cursor_bytes: int
    n_inner: int  # the ages and nodes that a filter may go through, beyond its states


class FittedModel:
    def __init__(self, given: Mapping[str, object] | ModelDocument) -> None:
        """Its `document` is the one given, with the fields that follow from the parameters filled in."""
        document = ModelDocument.parse(given)
        self.reader = RowReader(document)
        self.cursors = Cursors(self.reader)
        best = self.reader.components[0]
        self.n_states = best.n_states
        self.spec = document.spec.model_copy(update={"states": best.n_states})
        if document.modal_state is not None and document.modal_state >= best.n_states:
            raise field_error("modal_state", f"the model has only {best.n_states} states.")
        own = dict(zip(self.spec.response_names, map(self._response_terms, best.margins), strict=True))
        derived = {
            "spec": self.spec,
            "n_states": best.n_states,
            "n_parameters": best.n_parameters,
            "shared_terms": list(dict.fromkeys(name for one in own.values() for name in one.shared_terms)),
            "response_terms": own if self.spec.responses else {},
            **{f"{part.label}_terms": self.reader.term_names(best.columns(part)) for part in PARTS},
        }
        self.document = document.model_copy(update=derived)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls(parse_document(text))

    @cached_property
    def size(self) -> ModelSize:
        reader, components = self.reader, self.reader.components
        n_mixed = sum(one.n_predictors for one in components) + math.comb(len(reader.families), 2)  # and covariances
        n_values = sum(one.n_parameters for one in components) + len(reader.steps)
        n_inner = sum(
            one.n_predictors * (one.chain.dwell.n_ages * (N_NODES if one.effects else 1) - 1) for one in components
        )
        cursor_bytes = unpacked_size(self.document.training_cursor)
        return ModelSize(
            n_mixed, n_values, reader.lookback, reader.memory.n_read, reader.memory.n_kept, cursor_bytes, n_inner
        )

    def require_memory(self, n_rows: int) -> None:
        """A prediction holds every state of every averaged model for every row at once."""
        if n_rows > (most := _MOST_MIXED_CELLS // self.size.n_mixed):
            raise TooLargeError(f"This model predicts at most {most:,} rows at once. Send them in parts, with cursors.")

    def starting_state(self, cursor: str | None, start: Start | None, default: Start = "initial") -> CursorState | None:
        """None is the initial distribution."""
        if cursor is not None and start is not None:
            raise field_error("start", "give 'initial' or 'after_training', or else a cursor.")
        if cursor is not None:
            return self.cursors.open(cursor)
        return self._after_training if (start or default) == "after_training" else None

    def can_forecast(self) -> bool:
        """Whether it can over a horizon, with no future rows."""
        try:
            read_future(self.reader, None, 2, self.starting_state(None, "after_training"))
        except InputError:
            return False
        return True

    @cached_property
    def _after_training(self) -> CursorState:
        if self.document.training_cursor is None:
            raise field_error("start", "this model's document has no `training_cursor`.")
        return self.cursors.open(self.document.training_cursor)

    def _response_terms(self, margin: Margin) -> ResponseTerms:
        return ResponseTerms(
            emission_terms=self.reader.term_names(margin.columns(EMISSION)),
            dispersion_terms=self.reader.term_names(margin.columns(DISPERSION)),
            shared_terms=self.reader.term_names([name for names in margin.shared.values() for name in names]),
        )


def parse_document(text: str | bytes) -> ModelDocument:
    if not text.strip():
        raise InputError("This is not a model document: it is empty.")
    try:
        return ModelDocument.parse(json.loads(text))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"This is not a model document: it is not valid JSON ({error}).") from None
