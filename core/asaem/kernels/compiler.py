"""The decorators that compile kernels, and where the machine code is cached.

With NUMBA_DISABLE_JIT=1 nothing is compiled. Kernels then run as plain Python, slowly, and a debugger can step in.
"""

import atexit
import hashlib
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from scipy import special

from asaem.kernels import numba_internals

Function = TypeVar("Function", bound=Callable[..., Any])
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)

# Compiled code gets NaN or infinity where Python's `math` would raise, and NumPy's functions do the same.
_FORGIVING = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "cosh")}
_FORGIVING_MATH = SimpleNamespace(**vars(math) | _FORGIVING | {"lgamma": special.gammaln})
_interpreted_callbacks: dict[int, Callable[..., Any]] = {}


def _interpreted(function: Function) -> Function:
    function.__globals__["math"] = _FORGIVING_MATH
    return function


def _interpreted_kernel(function: Function) -> Function:
    """Like a compiled one, it gives no warnings and returns Python's own numbers."""

    @wraps(_interpreted(function))
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*arguments)
        return (
            tuple(np.asarray(one).item() for one in result) if isinstance(result, tuple) else np.asarray(result).item()
        )

    return cast(Function, call)


def kernel(function: Function, *, allocates: bool = False) -> Function:
    """Compile on the first call from Python, keep the code on disk, and run without the GIL."""
    if IS_INTERPRETED:
        return _interpreted_kernel(function)
    return cast(Function, numba_internals.cached_dispatcher(function, cache_directory(), allocates))


def kernel_with_generator(function: Function) -> Function:
    """The kernel through which Python calls a subroutine that takes a NumPy generator.

    Numba lets go of a generator only with its runtime, which would also count references to every array view.
    """

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    call.__qualname__ = function.__qualname__  # which names its files in the cache
    return cast(Function, kernel(call, allocates=True))


def entry_point(function: Function, kinds: tuple[Any, ...]) -> Function:
    """A kernel compiled for arguments of these types, which it does not check. Every array must be contiguous."""
    return function if IS_INTERPRETED else cast(Function, numba_internals.entry_point(function, kinds))


def kernel_of_one_type(function: Function) -> Function:
    """A kernel whose arguments always have the types of its first call.

    Numba would work those types out on each call, which for tuples of many arrays costs as much as a small fit.
    """
    dispatcher, compiled = kernel(function), None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = entry_point(dispatcher, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def subroutine(function: Function, *, allocates: bool = False, is_inlined: bool = False) -> Function:
    """Compile as part of the kernels that call it. Python callers get the plain function."""
    if IS_INTERPRETED:
        return _interpreted(function)
    return cast(Function, numba_internals.jitable(function, allocates, is_inlined))


def allocating(function: Function) -> Function:
    """A subroutine that calls code of Numba's own which allocates."""
    return subroutine(function, allocates=True)


def inlined(function: Function) -> Function:
    """A subroutine that is always inlined, so that the loops around it vectorise.

    That also saves copying its arguments, which for tuples of many arrays costs as much as ten passes over a tile.
    """
    return subroutine(function, is_inlined=True)


def instruction(
    signature_of: Callable[..., Any], plain: Callable[..., Any]
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates an operation written in LLVM's own terms, for use inside kernels. `plain` does the same in Python."""
    return lambda emit: plain if IS_INTERPRETED else numba_internals.intrinsic(emit, signature_of)


def by_address(signature_of: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates the callee's signature, as a function of the arguments' types. The address is the first argument."""
    if IS_INTERPRETED:
        return lambda address, *arguments: _interpreted_callbacks[address](*arguments)
    return cast(Callable[..., Any], numba_internals.indirect_call(signature_of))


@cache
def _compiled_callback(function: Callable[..., Any], signature: Any) -> Any:
    return numba_internals.cached_callback(function, signature, cache_directory())


@cache
def callback_address(function: Callable[..., Any], signature: Any) -> int:
    """Compile a function that kernels call by address, so that they compile once for all families."""
    if IS_INTERPRETED:
        _interpreted_callbacks[id(function)] = _interpreted(function)
        return id(function)
    with numba_internals.one_compilation_at_a_time():
        return int(_compiled_callback(function, signature).address)


def compiled_sources() -> list[Path]:
    """The files whose code or constants can end up in machine code."""
    package = Path(__file__).parent.parent
    return sorted([*package.glob("kernels/**/*.py"), *package.glob("families/*.py"), package / "parts.py"])


@cache
def cache_directory() -> Path:
    """A writable folder named after the compiled sources.

    Numba checks only the file of a cached function, and would miss a change to code that it inlined.
    """
    digest = hashlib.sha256()
    for source in compiled_sources():
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    # Cached code is executed, so the last resort is a private folder, never a shared name.
    private = tempfile.mkdtemp(prefix="asaem-kernels-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("ASAEM_CACHE_DIR"):
        yield Path(chosen)
    yield platformdirs.user_cache_path("asaem")
    if data := os.environ.get("ASAEM_DATA_DIR"):
        yield Path(data) / "cache"
