"""Nobody waits for the compiler who need not."""

import functools

import numba
import pytest
from filelock import FileLock

from asaem.kernels.compile_locks import NotCompiledError, end_turn, in_any_order, take_turn, without_compiling


def test_only_what_is_compiled_runs_and_a_refusal_leaves_the_rest_compilable():
    doubled = numba.njit(lambda value: 2 * value)
    with pytest.raises(NotCompiledError), without_compiling():
        doubled(2)
    assert doubled(2) == 4
    with without_compiling():
        assert doubled(3) == 6


def test_what_another_process_is_compiling_is_left_until_last(tmp_path):
    taken, free, done = tmp_path / "taken", tmp_path / "free", []
    other = FileLock(taken)

    @functools.cache
    def compiled(path):
        try:
            take_turn(path)
        finally:
            end_turn(path)
        done.append(path)
        other.release()
        return path.name

    other.acquire()
    assert in_any_order([lambda: compiled(taken), lambda: compiled(free)]) == ["taken", "free"]
    assert done == [free, taken]
