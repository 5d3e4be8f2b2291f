"""A damaged cache costs a compilation, and nothing else."""

import importlib
import re
import shutil
import sys
from pathlib import Path
from subprocess import PIPE, Popen

import pytest
from filelock import FileLock
from numba import types
from numba.core.errors import TypingError

from asaem.kernels import compiler
from asaem.kernels.compile_locks import on_compiling
from tests.support.environment import clean_environment


def doubled(value):
    return 2 * value


def changed_in_the_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGES = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit": changed_in_the_middle,
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "cache_directory", lambda: tmp_path)
    return tmp_path


def kernel_was_cached(value=21):
    """Each dispatcher reads the disk afresh, as a new process would."""
    kernel = compiler.kernel(doubled)
    assert repr(kernel(value)) == repr(2 * value)
    return bool(kernel.stats.cache_hits)


def callback_was_cached():
    callback = compiler._compiled_callback.__wrapped__(doubled, types.int64(types.int64))
    assert callback.ctypes(21) == 42
    return bool(callback.cache_hits)


@pytest.mark.parametrize("was_cached", [kernel_was_cached, callback_was_cached])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_once(folder, was_cached, suffix, caplog):
    assert not was_cached()
    (path,) = folder.rglob(f"*.{suffix}")
    for name, damage in DAMAGES.items():
        path.write_bytes(damage(path.read_bytes()))
        assert (was_cached(), was_cached()) == (False, True), name
    assert caplog.text.count("is damaged") == len(DAMAGES)


def test_an_index_that_names_another_signatures_code_is_not_believed(folder):
    """As when a process dies between writing a new index and the code that it names."""
    kernel_was_cached(21)
    (code,), (index,) = folder.rglob("*.nbc"), folder.rglob("*.nbi")
    for_integers = code.read_bytes()
    index.unlink()
    kernel_was_cached(0.25)
    code.write_bytes(for_integers)
    assert not kernel_was_cached(0.25)


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    kernel_was_cached()
    (index,) = folder.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert not kernel_was_cached()
    shutil.rmtree(index.parent)
    assert (kernel_was_cached(), kernel_was_cached()) == (False, True)


@pytest.mark.slow
def test_of_several_processes_one_compiles_and_all_say_so(tmp_path):
    code = """
import sys
from asaem.kernels.compile_locks import on_compiling
from asaem.kernels.chain.stationary import long_run_shares as kernel
import numpy as np
print(flush=True), sys.stdin.read()
news = []
with on_compiling(news.append):
    kernel(np.full((1, 2, 2), 0.5), np.empty((1, 2)))
print(len(kernel.stats.cache_misses), news)
"""
    settings = {"env": clean_environment(cache_dir=tmp_path), "stdin": PIPE, "stdout": PIPE, "text": True}
    with Popen([sys.executable, "-c", code], **settings) as one, Popen([sys.executable, "-c", code], **settings) as two:
        assert [one.stdout.readline(), two.stdout.readline()] == ["\n"] * 2
        one.stdin.close(), two.stdin.close()
        assert sorted([one.stdout.read(), two.stdout.read()]) == ["0 [True, False]\n", "1 [True, False]\n"]


def test_a_compilation_that_fails_ends_its_turn(folder):
    news = []
    with on_compiling(news.append), pytest.raises(TypingError):
        compiler.kernel(doubled)(None)
    assert news == [True, False]
    with FileLock(compiler.kernel(doubled)._cache._turn, timeout=0) as lock:
        assert lock.is_locked


def test_the_cache_is_named_after_every_file_that_can_be_compiled_in():
    hashed = compiler.compiled_sources()
    imported = {name for path in hashed for name in re.findall(r"from (asaem[\w.]*) import", path.read_text())}
    files = {Path(importlib.import_module(name).__file__) for name in imported}
    assert {path.name for path in files - set(hashed)} == {"arrays.py", "errors.py", "halting.py"}  # no kernel uses
