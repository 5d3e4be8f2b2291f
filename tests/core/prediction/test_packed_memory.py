"""The features' memory in a cursor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asaem
from asaem.prediction import feature_memory
from asaem.prediction.cursor import decode_cursor, encode_cursor
from asaem.prediction.packed_memory import is_sound, packed, unpack_into

ROWS = [1.5, 0.0, -2.0]
# After those rows, with the memory as lists of numbers.
UNPACKED_CURSOR = (
    "v2.eAFljkEOgyAURO_y118CVNByFeJC8duSoqagTRrD3Ytuu5hkJjPJmwPmdaQABsQgWqcHLvRNuXrkgBB98ssDzNSHRAiJ3jstjhKYA05NPmw"
    "UaQRjLWe86xBe9AWz7CEguPXTR99v1z4jPH3a1ljqo4SZ5stbW3GmdGFKeb8LJWutUTLJG8F10wrRalU3Cv9XHdqLI5jCAsdKng9yzj-tsT0H"
)


def model(**spec):
    level = {"kind": "ewm_mean", "columns": "y", "half_life": 2, "lag": 1, "name": "level"}
    spec |= {"response": "y", "features": [level, {"kind": "lag", "columns": "y", "lag": 4}]}
    state = {"intercept": 0.0, "sd": 1.0, "coefficients": {"level": 0.5, "y_lag4": 0.25}}
    parameters = {"initial": [1.0], "emission": [state]}
    return asaem.Model({"format_version": 2, "spec": spec | {"missing_covariates": "zero"}, "parameters": parameters})


@given(st.lists(st.floats() | st.sampled_from([0.0, -0.0, np.nan]), max_size=40))
def test_cells_come_back_bit_for_bit_unless_they_are_too_large(cells):
    line, found = np.array(cells, dtype=float), np.zeros(len(cells))
    data = packed(line)
    assert is_sound(data, len(line))
    assert not is_sound(data + bytes(8), len(line))
    unpack_into(found, data)
    assert found.tobytes() == np.where(np.abs(line) <= 1e100, line, np.nan).tobytes()


def test_a_cursor_from_before_packing_goes_on_as_a_new_one_does():
    old, new = (model().predict([0.3, 1], cursor=one) for one in (UNPACKED_CURSOR, model().predict(ROWS).cursor))
    assert (old["mean"].tolist(), old.cursor) == (new["mean"].tolist(), new.cursor)


@pytest.mark.parametrize(
    "cells",
    [
        b"",
        b"\x80\0",
        b"\x01\0" + bytes(8),  # past the seventh, which is the last
        b"\x80\0" + np.array([np.inf], "<f8").tobytes(),
        packed(np.array([0.0, -1.0, 0, 0, 0, 0, 0])),  # the second is a weight
        packed(np.array([0.0, np.nan, 0, 0, 0, 0, 0])),
    ],
)
def test_forged_cells_are_refused(cells):
    state = decode_cursor(model().predict(ROWS).cursor)
    state.sequences[""].cells = cells
    with pytest.raises(asaem.InputError, match="not a cursor"):
        model().predict([0.0], cursor=encode_cursor(state))


def test_many_sequences_are_compressed_and_only_so_many_are_unpacked(monkeypatch):
    panel, rows = model(sequence="s"), {"s": np.arange(100), "y": np.ones(100)}
    cursor = panel.predict(rows).cursor
    assert cursor.startswith("v2.")
    monkeypatch.setattr(feature_memory, "MOST_VALUES", 70)
    with pytest.raises(asaem.InputError, match="at most 10 sequences"):
        panel.predict(rows, cursor=cursor)
