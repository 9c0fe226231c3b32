"""The compile cache: a file of machine code for each kernel, named after all that the code depends on.

Numba's own cache serves stale code when a callee in another file changes, and fails on a truncated file.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from xxhash import xxh3_64_digest

from obikmer.kernels.sources import source_digest

log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 8
_OTHERS_MAY_WRITE = 0o022
_IS_X86 = platform.machine() in ("x86_64", "amd64")
PORTABLE_PROCESSOR = "x86-64-v3" if _IS_X86 else "generic"
"""LLVM's name for what every processor of this architecture has had since about 2015."""
_PORTABLE_FEATURES = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe") if _IS_X86 else ()

_CHOSEN = os.environ.get("OBIKMER_CACHE_DIR")
CHOSEN_ROOT = Path(os.path.abspath(os.path.expanduser(_CHOSEN))) if _CHOSEN else None
"""The folder that OBIKMER_CACHE_DIR named when the kernels were imported."""

before_compiling: list[Callable[[], None]] = []
"""Each is called and removed when a kernel next has to be compiled."""


def compile_or_load(dispatcher: Any, signature: tuple[Any, ...], variant: str) -> None:
    """Give `dispatcher` its machine code. `variant` tells the signatures of one function apart."""
    names = [_name(dispatcher.py_func, variant, processor) for processor in _usable_processors()]
    if any(_load(dispatcher, root / name) for name in names if name for root in _roots()):
        return
    file = own_file(dispatcher.py_func, variant)
    # Of several workers on a cold cache, one compiles and the others load its result.
    with _locked(file, wait=True):
        if not (file and _load(dispatcher, file)):
            _announce_compilation()
            while before_compiling:
                before_compiling.pop()()
            dispatcher.compile(signature)
            _save(dispatcher.overloads[signature], file)


def compile_if_absent(dispatcher: Any, signature: tuple[Any, ...], variant: str) -> None:
    """Put a kernel in the cache, unless it is there or another process is compiling it."""
    file = own_file(dispatcher.py_func, variant)
    with _locked(file, wait=False) as is_mine:
        if file and is_mine and checked_content(file) is None:
            dispatcher.compile(signature)
            _save(dispatcher.overloads[signature], file)


def own_file(function: Callable[..., Any], variant: str, *, portable: bool = False) -> Path | None:
    """Where this process keeps a kernel for its own processor, or for any. None if it cannot keep it."""
    name = _name(function, variant, (PORTABLE_PROCESSOR, "") if portable else _usable_processors()[0])
    if name and (root := writable_root()):
        with contextlib.suppress(OSError):
            (root / name.parent).mkdir(mode=0o755, exist_ok=True)
            if _is_trusted((root / name.parent).stat()):
                return root / name
    return None


def checked_content(file: Path) -> bytes | None:
    """What a file of the cache holds, if it is there, intact and trusted."""
    with contextlib.suppress(OSError), open(file, "rb") as stream:
        checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
        is_trusted = _is_trusted(os.fstat(stream.fileno())) and _is_trusted(file.parent.stat())
        if is_trusted and checksum == xxh3_64_digest(content):
            return content
    return None


@contextlib.contextmanager
def _locked(file: Path | None, *, wait: bool) -> Iterator[bool]:
    """Yield False if another process holds the lock of `file`. Where there are no locks, none does."""
    with contextlib.ExitStack() as stack:
        is_mine = True
        try:
            if file is not None:
                lock = stack.enter_context(open(f"{file}.lock", "w"))
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            is_mine = not isinstance(error, BlockingIOError)
        yield is_mine


def _load(dispatcher: Any, file: Path) -> bool:
    """This and `_save` use calls that Numba does not promise: if they fail in any way, it compiles."""
    if (content := checked_content(file)) is not None:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.compiler_lock import global_compiler_lock

            with global_compiler_lock:
                dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))
            return True
    return False


def _save(result: Any, file: Path | None) -> None:
    with contextlib.suppress(Exception):
        from numba.core import serialize

        # Code that holds an address of this process is of no use to another.
        if file is None or result.library.has_dynamic_globals:
            return
        # The last part names the environments of helpers. Code without objects never reads them, and to
        # restore them would import much of Numba's compiler.
        (name, kind, (machine_code, _)), *others, _ = result._reduce()
        content = serialize.dumps(((name, kind, (machine_code, _entry_points(result))), *others, ()))
        with tempfile.NamedTemporaryFile(dir=file.parent) as draft:
            draft.write(xxh3_64_digest(content) + content)
            draft.flush()
            os.chmod(draft.name, 0o644)
            os.replace(draft.name, file)


def _entry_points(result: Any) -> bytes:
    """Bitcode that only names them. The whole is slow to read, and serves only calls from other kernels."""
    names = result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name
    module = binding.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}\n' for name in names))
    return bytes(module.as_bitcode())


def _is_trusted(status: os.stat_result) -> bool:
    """The cache is code: it is loaded only if nobody but this user or root could have written it."""
    return status.st_uid in (os.getuid(), 0) and not status.st_mode & _OTHERS_MAY_WRITE


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling kernels for this processor. It takes under a minute, once for each kind of command.")
    if (chosen := CHOSEN_ROOT) and chosen != writable_root():
        instead = f"They are kept in {writable_root()}" if writable_root() else "They will not be kept"
        log.warning("OBIKMER_CACHE_DIR: %s lacks some kernels, and cannot take them. %s.", chosen, instead)


def writable_root() -> Path | None:
    return next((root for root in _roots() if os.access(root, os.W_OK)), None)


@functools.cache
def _roots() -> list[Path]:
    """The usual places that can be trusted, as far as the first that this user can write to."""
    roots = []
    for root in _usual_places():
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_trusted(root.stat()):
                log.warning("%s: other users can write here, so it is not used as the kernel cache.", root)
                continue
            roots.append(root)
            if os.access(root, os.W_OK):
                break
    return roots


def _usual_places() -> Iterator[Path]:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    yield from (root for root in (CHOSEN_ROOT, user_cache / "obikmer") if root and root.is_absolute())
    with contextlib.suppress(OSError):  # A read-only container may have no temporary folder.
        yield Path(tempfile.gettempdir(), f"obikmer-cache-{os.getuid()}")


def _name(function: Callable[..., Any], variant: str, processor: tuple[str, str]) -> Path | None:
    """A kernel's path in a cache, with a digest of its source, the compiler and the processor."""
    if (source := source_digest(function.__module__, function.__code__.co_filename)) is None:
        return None
    target = (sys.version, numba.__version__, platform.machine(), processor, numba.config.BOUNDSCHECK)
    key = hashlib.sha256(source + repr(target).encode()).hexdigest()[:16]
    return Path(f"{function.__module__}-{key}", f"{function.__name__}-{variant}")


@functools.cache
def _usable_processors() -> list[tuple[str, str]]:
    """The name and features of the processor that Numba compiles for, then of another whose code runs."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    host = binding.get_host_cpu_features()
    own = (name or binding.get_host_cpu_name(), host.flatten() if features is None else features)
    runs_portable = name is None and all(host.get(feature) for feature in _PORTABLE_FEATURES)
    return [own, (PORTABLE_PROCESSOR, "")] if runs_portable else [own]
