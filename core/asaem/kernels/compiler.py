"""How kernels are compiled, and where the machine code is cached."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba import extending
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from asaem.kernels.checked_cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: sums keep their written order, so a seed gives the same bits in every process.
# No runtime (`_nrt`): kernels never allocate, so array views need no reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, keep the code on disk, and run without the GIL."""
    # Nothing calls a kernel by address, and a wrapper for that would only lengthen its compilation.
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _own_cache(function)
    return cast(Function, dispatcher)


def kernel_with_generator(function: Function) -> Function:
    """A kernel that takes a NumPy generator, which Numba lets go of only with its runtime.

    That also counts references to every array view, so the work belongs in a subroutine.
    """
    dispatcher: Any = kernel(function)
    dispatcher.targetoptions["_nrt"] = True
    return cast(Function, dispatcher)


def kernel_of_one_type(function: Function) -> Function:
    """A kernel whose arguments always have the types of its first call, every array being contiguous.

    Numba would work those types out on each call, which for tuples of many arrays costs as much as a small fit.
    Its attribute `compile` takes those types, to compile it ahead.
    """
    dispatcher: Any = kernel(function)
    entry_point = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    vars(call)["compile"] = dispatcher.compile
    return cast(Function, call)


def subroutine(function: Function) -> Function:
    """Compile as part of the kernels that call it. Python callers get the plain function."""
    return cast(Function, extending.register_jitable(**_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """A subroutine that calls code of Numba's own which allocates."""
    return cast(Function, extending.register_jitable(**_OPTIONS | {"_nrt": True})(function))


def inlined(function: Function) -> Function:
    """A subroutine that is always inlined, so that the loops around it vectorise.

    That also saves copying its arguments, which for tuples of many arrays costs as much as ten passes over a tile.
    """
    return cast(Function, extending.register_jitable(forceinline=True, **_OPTIONS)(function))


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation written in LLVM's own terms, for use inside kernels only."""
    return cast(Callable[..., Any], extending.intrinsic(definition))


@cache
def _compiled_callback(function: Callable[..., None], signature: Any) -> Any:
    # What `numba.cfunc` does, which would compile before the cache could be replaced.
    callback = CFunc(function, normalize_signature(signature), locals={}, options=dict(_OPTIONS))
    callback._cache = _own_cache(function)
    callback.compile()
    return callback


@cache
def callback_address(function: Callable[..., None], signature: Any) -> int:
    """Compile a function that kernels call by address, so that they compile once for all families."""
    with numba.core.compiler_lock.global_compiler_lock:
        return int(_compiled_callback(function, signature).address)


@cache
def cache_directory() -> Path:
    """A writable folder named after the compiled sources.

    Numba checks only the file of a cached function, and would miss a change to code that it inlined.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for source in sorted([*package.glob("kernels/*.py"), *package.glob("families/*.py")]):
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


def _own_cache(function: Callable[..., Any]) -> CheckedCache:
    """Numba reads this setting as a cache is made; the host program keeps its own."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_directory())
    try:
        return CheckedCache(function)
    finally:
        numba.config.CACHE_DIR = previous
