"""The cursor: a token that holds the filter's state, so that nobody else has to."""

import base64
import binascii
import zlib
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from asaem.errors import InputError, field_error
from asaem.validation import left_out_unless_given

MOST_SEQUENCES, _MOST_PLAIN = 250_000, 1000
LEAST_LOG = -1e300  # JSON has no infinity
# A v1 cursor is JSON in base64. A v2 cursor has many sequences or much feature memory, and is compressed first.
_PLAIN, _COMPRESSED = "v1.", "v2."
_MOST_BYTES = 1 << 26
_MOST_PLAIN_BYTES = 2400  # with memory. It then fits in a header, and compressing would take longer than all the rest
MOST_VALUES = _MOST_BYTES // 4  # no raw one is shorter than "0.0,"
_SHORT_TOKEN, _SAMPLED_TOKEN = 2000, 4_000_000
CURSOR_LIMIT = f"a cursor holds at most {MOST_SEQUENCES:,} sequences, and {_MOST_BYTES >> 20} MB"

_Value = Annotated[float, Field(ge=-1e100, le=1e100)]


class _Sealed(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64")


class InnerMemory(_Sealed):
    """Of a component with inner states."""

    log_weights: list[Annotated[float, Field(ge=LEAST_LOG, le=1e-9)]]  # of the nodes
    chances: bytes  # packed doubles: (nodes, histories, ages), up to the last age that has any
    errors: list[list[_Value]]


class SequenceEnd(_Sealed):
    """One sequence, after its last row."""

    filtered: list[list[Annotated[float, Field(ge=LEAST_LOG, le=1e-9)]]]  # log probabilities, for each component
    key: float | None  # of the order column
    covariates: dict[str, _Value]  # those that a transition lag or a carried value needs
    history: dict[str, list[_Value | None]]  # the raw values that features look back on
    cells: bytes = left_out_unless_given(b"")  # or else what the features remember, packed
    memory: list[list[_Value | None]] = left_out_unless_given([])  # the same, by feature, in cursors from before that
    inner: list[InnerMemory | None] = left_out_unless_given([])  # for each component, if any has inner states
    lags: list[Annotated[int, Field(ge=1, le=2**53)]] = left_out_unless_given([])  # rows back to the latest responses
    group: str | None = left_out_unless_given(None)  # where random effects have a column of their own


class CursorState(_Sealed):
    model: str  # its fingerprint
    rising: bool  # the order column had no ties in training, so an equal key is a row sent twice
    sequences: dict[str, SequenceEnd]


def encode_cursor(state: CursorState | None) -> str | None:
    if state is None or len(state.sequences) > MOST_SEQUENCES:
        return None
    payload, prefix = state.model_dump_json().encode(), _PLAIN
    has_much = len(payload) > _MOST_PLAIN_BYTES and any(
        end.cells or end.memory or end.inner for end in state.sequences.values()
    )
    if has_much or len(state.sequences) > _MOST_PLAIN:
        if len(payload) > _MOST_BYTES:
            return None
        payload, prefix = zlib.compress(payload, 1), _COMPRESSED
    return _token(prefix, payload)


def compressed_cursor(token: str) -> str:
    """The same cursor, as short as it can be made."""
    return _token(_COMPRESSED, zlib.compress(decode_cursor(token).model_dump_json().encode(), 9))


def _token(prefix: str, payload: bytes) -> str:
    return prefix + base64.urlsafe_b64encode(payload).decode().rstrip("=")


def decode_cursor(token: str) -> CursorState:
    prefix, body = token[: len(_PLAIN)], token[len(_PLAIN) :]
    if prefix not in (_PLAIN, _COMPRESSED):
        raise damaged_cursor()
    try:
        payload = base64.b64decode(body + "=" * (-len(body) % 4), b"-_", True)
        if prefix == _COMPRESSED:
            payload = zlib.decompressobj().decompress(payload, _MOST_BYTES)
        return CursorState.model_validate_json(payload)
    except (binascii.Error, zlib.error, ValidationError, ValueError):
        raise damaged_cursor() from None


def unpacked_size(token: str | None) -> int:
    """Of a very long one, roughly. A short sample would mislead, since sequences with no past pack far tighter."""
    if token is None or not token.startswith(_COMPRESSED) or len(token) < _SHORT_TOKEN:
        return len(token or "")
    try:
        start = base64.urlsafe_b64decode(token[len(_COMPRESSED) :][:_SAMPLED_TOKEN] + "==")
        size = len(zlib.decompressobj().decompress(start, _MOST_BYTES))
        return size * max(len(token), _SAMPLED_TOKEN) // _SAMPLED_TOKEN
    except (ValueError, zlib.error):
        return len(token)


def damaged_cursor() -> InputError:
    return field_error("cursor", "this is not a cursor that `predict` gave. Pass it on unchanged.")
