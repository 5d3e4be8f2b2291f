"""The cursor: a token that holds the filter's state, so that nobody else has to."""

import base64
import binascii
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from asaem.errors import InputError

MOST_SEQUENCES = 1000
LEAST_LOG = -1e300  # JSON has no infinity
_PREFIX = "v1."

_Value = Annotated[float, Field(ge=-1e100, le=1e100)]


class _Sealed(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class SequenceEnd(_Sealed):
    """One sequence, after its last row."""

    filtered: list[list[Annotated[float, Field(ge=LEAST_LOG, le=1e-9)]]]  # log probabilities, for each component
    key: float | None  # of the order column
    covariates: dict[str, _Value]  # those that a transition lag or a carried value needs
    history: dict[str, list[_Value | None]]  # the raw values that features look back on


class CursorState(_Sealed):
    model: str  # its fingerprint
    rising: bool  # the order column had no ties in training, so an equal key is a row sent twice
    sequences: dict[str, SequenceEnd]


def encode_cursor(state: CursorState) -> str | None:
    if len(state.sequences) > MOST_SEQUENCES:
        return None
    return _PREFIX + base64.urlsafe_b64encode(state.model_dump_json().encode()).decode().rstrip("=")


def decode_cursor(token: str) -> CursorState:
    if not token.startswith(_PREFIX):
        raise damaged_cursor()
    try:
        payload = base64.b64decode(token.removeprefix(_PREFIX) + "=" * (-(len(token) - len(_PREFIX)) % 4), b"-_", True)
        return CursorState.model_validate_json(payload)
    except (binascii.Error, ValidationError, ValueError):
        raise damaged_cursor() from None


def damaged_cursor() -> InputError:
    return InputError("cursor: this is not a cursor that `predict` gave. Pass it on unchanged.", field="cursor")
