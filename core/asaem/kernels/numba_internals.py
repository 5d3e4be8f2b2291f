"""Every use of Numba's private interfaces. When Numba is upgraded, this is the file to check.

Then raise the upper bound on its version in pyproject.toml.
"""

import contextlib
import hashlib
import inspect
import io
import logging
from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import IO, Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.sigutils import normalize_signature

from asaem.kernels.compile_locks import end_turn, enter_compiler, leave_compiler, take_turn

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_logger = logging.getLogger(__name__)


def _options(allocates: bool) -> dict[str, Any]:
    """There is no fast-math: sums keep their written order, so a seed gives the same bits in every process.

    Without Numba's runtime (`_nrt`) code cannot allocate, but its array views need no reference counting.
    """
    return {"error_model": "numpy", "_nrt": allocates}


def cached_dispatcher(function: Callable[..., Any], folder: Path, allocates: bool) -> Any:
    # Nothing calls a kernel by address, and a wrapper for that would only lengthen its compilation.
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_options(allocates))(function)
    dispatcher._cache = _CheckedCache(function, folder)
    return dispatcher


def entry_point(dispatcher: Any, kinds: tuple[Any, ...]) -> Any:
    """The compiled function for arguments of these types, which it does not check."""
    return dispatcher.compile(kinds)


def cached_callback(function: Callable[..., Any], signature: Any, folder: Path) -> Any:
    """What `numba.cfunc` does, except that it would compile before its cache could be replaced."""
    callback = CFunc(function, normalize_signature(signature), locals={}, options=_options(False))
    callback._cache = _CheckedCache(function, folder)
    callback.compile()
    return callback


def one_compilation_at_a_time() -> Any:
    return global_compiler_lock


def jitable(function: Callable[..., Any], allocates: bool, is_inlined: bool) -> Any:
    return extending.register_jitable(forceinline=is_inlined, **_options(allocates))(function)


def register_type(name: str, llvm_type: Any) -> Any:
    """A new Numba type whose values LLVM holds as `llvm_type`."""
    kind = type(name, (types.Type,), {})
    extending.register_model(kind)(lambda manager, own: extending.models.PrimitiveModel(manager, own, llvm_type))
    return kind(name)


def intrinsic(emit: Callable[..., Any], signature_of: Callable[..., Any]) -> Any:
    """`emit` takes an LLVM builder and the arguments. It gets an array as a pointer, so that must be contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        result = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    @wraps(emit)
    def typed(_: Any, *kinds: Any) -> Any:
        return (signature_of(*kinds), generate) if all(getattr(one, "layout", "C") == "C" for one in kinds) else None

    return extending.intrinsic(typed)


def indirect_call(signature_of: Callable[..., Any]) -> Any:
    """Calls a `cached_callback`. `signature_of` takes the types of its address and its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *values = arguments
        prototype = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in values])
        result = builder.call(builder.inttoptr(address, prototype.as_pointer()), values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    @wraps(signature_of)
    def typed(_: Any, *kinds: Any) -> Any:
        callee = signature_of(*kinds)
        return callee.return_type(types.int64, *callee.args), generate

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    vars(typed)["__signature__"] = inspect.Signature([context, *inspect.signature(signature_of).parameters.values()])
    return extending.intrinsic(typed)


class _CompilerLockListener(event.Listener):  # type: ignore[misc]
    """Numba calls it before taking its one lock, which another thread's compilation may hold for minutes."""

    def on_start(self, _: object) -> None:
        enter_compiler()

    def on_end(self, _: object) -> None:
        leave_compiler()


event.register("numba:compiler_lock", _CompilerLockListener())


class _CheckedCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache with a checksum on every file, so that what is damaged is compiled again.

    Numba trusts its files: an empty one raises on every call, and a changed byte of code can crash the process.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        # Numba reads this setting as a cache is made; the host program keeps its own.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = previous
        # The folder's name stands for the sources, whose times an image's layers or a new install would change.
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp=None)
        self._turn = Path(self.cache_path) / f"{self._impl.filename_base}.lock"

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba's key holds a pickle of the closure, which for a local function differs in every process."""
        key = super()._index_key(signature, codegen)
        return (*key[:2], _described(self._py_func)) if self._py_func.__closure__ else key

    def load_overload(self, signature: Any, context: Any) -> Any:
        """After None, Numba compiles and saves. Other processes wait for that, and then load it."""
        if (compiled := super().load_overload(signature, context)) is None:
            take_turn(self._turn)
            if (compiled := super().load_overload(signature, context)) is not None:
                end_turn(self._turn)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk the code still runs, and the next start compiles it again
            super().save_overload(signature, compiled)
        end_turn(self._turn)


def _described(value: object) -> object:
    if not inspect.isfunction(value):
        return repr(value)
    return value.__module__, value.__qualname__, *(_described(cell.cell_contents) for cell in value.__closure__ or ())


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """The checksum comes last, where Numba's own reader ignores it."""

    def save(self, key: Any, code: Any) -> None:
        # A new index hands out the old file names again, so each file says what it holds.
        super().save(key, ((numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        label, code = super().load(key) or (None, None)
        return code if label == (numba.__version__, key) else None

    def _load_index(self) -> Any:
        return super()._load_index() if _keep_if_whole(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _keep_if_whole(Path(self._data_path(name))) else None

    @contextlib.contextmanager
    def _open_for_write(self, path: str) -> Iterator[IO[bytes]]:
        buffer = io.BytesIO()
        yield buffer
        with super()._open_for_write(path) as file:
            file.write(buffer.getvalue() + _checksum(Path(path), buffer.getvalue()))


def _keep_if_whole(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    if content[-_CHECKSUM_BYTES:] == _checksum(path, content[:-_CHECKSUM_BYTES]):
        return True
    _logger.warning("The kernel cache file %s is damaged, so its code is compiled again.", path)
    with contextlib.suppress(OSError):
        path.unlink()
    return False


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
