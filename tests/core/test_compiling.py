"""A thread can refuse to wait for the compiler."""

import numba
import pytest

from asaem.compiling import NotCompiledError, without_compiling


def test_only_what_is_compiled_runs_and_a_refusal_leaves_the_rest_compilable():
    doubled = numba.njit(lambda value: 2 * value)
    with pytest.raises(NotCompiledError), without_compiling():
        doubled(2)
    assert doubled(2) == 4
    with without_compiling():
        assert doubled(3) == 6
