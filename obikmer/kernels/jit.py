"""How kernels are compiled: the Numba defaults, the argument types and the compile cache.

A `kernel` is called from Python. Its annotations are its one signature, so it is compiled once,
whatever it is given. An `inline` or `routine` function is called from kernels only. None of them
allocates or holds the GIL: callers pass the output and work arrays.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])

# An "Array" is written to, a "View" only read. Both are contiguous; a "Matrix" is in C order.
U8Array: TypeAlias = Annotated[NDArray[np.uint8], types.uint8[::1]]
U32Array: TypeAlias = Annotated[NDArray[np.uint32], types.uint32[::1]]
U64Array: TypeAlias = Annotated[NDArray[np.uint64], types.uint64[::1]]
I64Array: TypeAlias = Annotated[NDArray[np.int64], types.int64[::1]]
F64Array: TypeAlias = Annotated[NDArray[np.float64], types.float64[::1]]
U8View: TypeAlias = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]
U32View: TypeAlias = Annotated[NDArray[np.uint32], types.Array(types.uint32, 1, "C", readonly=True)]
U64View: TypeAlias = Annotated[NDArray[np.uint64], types.Array(types.uint64, 1, "C", readonly=True)]
I64View: TypeAlias = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
U32Matrix: TypeAlias = Annotated[NDArray[np.uint32], types.uint32[:, ::1]]
U64Matrix: TypeAlias = Annotated[NDArray[np.uint64], types.uint64[:, ::1]]
I64Matrix: TypeAlias = Annotated[NDArray[np.int64], types.int64[:, ::1]]
F64Matrix: TypeAlias = Annotated[NDArray[np.float64], types.float64[:, ::1]]
U64: TypeAlias = Annotated[Any, types.uint64]

# Casts. A variable that is given both a signed and an unsigned value silently becomes a float, and
# a signed index costs a test for being negative.
u8: Any = np.uint8
u32: Any = np.uint32
u64: Any = np.uint64
i64: Any = np.int64

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
# Without Numba's run-time, passing an array to a helper costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_loading = threading.Lock()


def inline(function: Function) -> Function:
    """A small helper of kernels, copied into each caller."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A step of a kernel that has loops of its own."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point from Python, compiled or loaded from the cache on its first call."""
    compiled: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _loading:
                compiled = compiled or _load(function)
        return compiled(*arguments)

    return cast(Function, call)


def _numba_type(annotation: Any) -> Any:
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    if hasattr(annotation, "_fields"):
        # Numba does not convert the members of a tuple: they must be writable "Array"s or scalars.
        members = [_numba_type(member) for member in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(members, annotation)
    return _SCALARS[annotation]


def _load(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = tuple(_numba_type(a) for name, a in function.__annotations__.items() if name != "return")
    dispatcher = numba.njit(**_OPTIONS)(function)
    folder = _cache_folder(Path(function.__code__.co_filename))
    with contextlib.ExitStack() as stack:
        if folder is not None:
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            dispatcher.enable_caching()
            numba.config.CACHE_DIR = users_folder
            # Of several workers on a cold cache, one compiles and the others load its result.
            lock = stack.enter_context(open(folder / f"{function.__name__}.lock", "w"))
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        if not _load_cached(dispatcher, signature):
            stack.enter_context(event.install_listener("numba:compile", _Announcer()))
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Callable[..., Any], dispatcher)


def _load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Take machine code from the cache without importing all that Numba could compile, as `compile` does.

    That saves half a second but is not public: if it fails in any way, `compile` does the work.
    """
    with contextlib.suppress(Exception), global_compiler_lock:
        dispatcher.add_overload(dispatcher._cache._load_overload(signature, dispatcher.targetctx))
        return True
    return False


class _Announcer(event.Listener):
    """Hears of real compilations only, not of what comes from the cache."""

    def on_start(self, _: Any) -> None:
        _announce_compilation()

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling kernels for this processor. It takes under a minute, once for each kind of command.")


@functools.cache
def _cache_folder(module: Path) -> Path | None:
    """A writable folder named after all that the machine code of `module` depends on, if there is one."""
    config = numba.config
    target = (config.CPU_NAME, config.CPU_FEATURES, binding.get_host_cpu_features().flatten())
    key = hashlib.sha256(repr((sys.version, numba.__version__, target, config.BOUNDSCHECK)).encode())
    for source in sorted(_sources(module)):
        key.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("OBIKMER_CACHE_DIR", ""), os.path.join(user_cache, "obikmer")]
    for root in filter(os.path.isabs, [*roots, f"{tempfile.gettempdir()}/obikmer-cache-{os.getuid()}"]):
        folder = Path(root, f"{module.stem}-{key.hexdigest()[:16]}")
        with contextlib.suppress(OSError):
            os.makedirs(root, mode=0o700, exist_ok=True)
            # The cache is executable code: one that another user laid down is not loaded.
            if os.stat(root).st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return None


@functools.cache
def _sources(module: Path) -> frozenset[Path]:
    """`module` and the kernel modules that it imports, whose changes Numba's own cache misses."""
    names = re.findall(r"^from obikmer\.kernels\.(\w+) import", module.read_text("utf-8"), re.MULTILINE)
    return frozenset([module]).union(*(_sources(Path(__file__).with_name(f"{name}.py")) for name in names))
