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
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from xxhash import xxh3_64_digest

log = logging.getLogger(__name__)
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE
)
_CHECKSUM_BYTES = 8
_OTHERS_MAY_WRITE = 0o022


def compile_or_load(dispatcher: Any, signature: tuple[Any, ...], variant: str) -> None:
    """Give `dispatcher` its machine code. `variant` tells the signatures of one function apart."""
    function = dispatcher.py_func
    folder = _folder(_root(), function)
    with contextlib.ExitStack() as stack:
        file = folder and folder / f"{function.__name__}-{variant}"
        if file is not None:
            if _load(dispatcher, file):
                return
            # Of several workers on a cold cache, one compiles and the others load its result.
            with contextlib.suppress(OSError):
                fcntl.flock(stack.enter_context(open(f"{file}.lock", "w")), fcntl.LOCK_EX)
            if _load(dispatcher, file):
                return
        _announce_compilation()
        dispatcher.compile(signature)
        if file is not None:
            _save(dispatcher.overloads[signature], file)


def _load(dispatcher: Any, file: Path) -> bool:
    """This and `_save` use calls that Numba does not promise: if they fail in any way, it compiles."""
    with contextlib.suppress(Exception), open(file, "rb") as stream, global_compiler_lock:
        checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
        if _is_private(os.fstat(stream.fileno())) and checksum == xxh3_64_digest(content):
            dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))
            return True
    return False


def _save(result: Any, file: Path) -> None:
    # Code that holds an address of this process is of no use to another.
    if result.library.has_dynamic_globals:
        return
    with contextlib.suppress(Exception), tempfile.NamedTemporaryFile(dir=file.parent) as draft:
        # The last part names the environments of helpers. Code without objects never reads them, and to
        # restore them would import much of Numba's compiler.
        content = serialize.dumps((*result._reduce()[:-1], ()))
        draft.write(xxh3_64_digest(content) + content)
        draft.flush()
        os.replace(draft.name, file)


def _is_private(status: os.stat_result) -> bool:
    """The cache is code: what another user could have written is never loaded."""
    return status.st_uid == os.getuid() and not status.st_mode & _OTHERS_MAY_WRITE


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling kernels for this processor. It takes under a minute, once for each kind of command.")


@functools.cache
def _root() -> Path | None:
    """The first of the usual places that this user alone can write to, if there is one."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [os.environ.get("OBIKMER_CACHE_DIR", ""), os.path.join(user_cache, "obikmer")]
    for root in filter(os.path.isabs, [*roots, f"{tempfile.gettempdir()}/obikmer-cache-{os.getuid()}"]):
        with contextlib.suppress(OSError):
            os.makedirs(root, mode=0o700, exist_ok=True)
            if not os.access(root, os.W_OK):
                continue
            if _is_private(os.stat(root)):
                return Path(root)
            log.warning("%s: other users can write here, so it is not used as the kernel cache.", root)
    return None


def _folder(root: Path | None, function: Callable[..., Any]) -> Path | None:
    if root is None:
        return None
    folder = root / f"{function.__module__}-{_key(function.__module__, function.__code__.co_filename)}"
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if _is_private(folder.stat()):
            return folder
    return None


@functools.cache
def _key(module: str, file: str) -> str:
    """A digest of the compiler, the processor, and the module with all of its package that it imports."""
    key = hashlib.sha256(_target())
    top = Path(file).parents[module.count(".")]
    seen, waiting = set(), [Path(file)]
    while waiting:
        if (source := waiting.pop()) not in seen:
            seen.add(source)
            digest, imported = _read(source, top)
            key.update(digest)
            waiting += imported
    return key.hexdigest()[:16]


@functools.cache
def _target() -> bytes:
    config = numba.config
    processor = (config.CPU_NAME, config.CPU_FEATURES, binding.get_host_cpu_features().flatten())
    return repr((sys.version, numba.__version__, processor, config.BOUNDSCHECK)).encode()


@functools.cache
def _read(source: Path, top: Path) -> tuple[bytes, list[Path]]:
    """The digest of a file, and the files of its own package, which lies in `top`, that it imports."""
    text = source.read_bytes()
    package = source.relative_to(top).parts[:-1]
    files = (_file_of(top, name) for name in _imported(text.decode(), package) if name[:1] == package[:1])
    return hashlib.sha256(text).digest(), list(dict.fromkeys(filter(None, files)))


def _imported(text: str, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """The dotted name of all that is imported, anywhere in `text`. Parsing it would slow every start."""
    for origin, names in _IMPORT.findall(text):
        dots = len(origin) - len(origin.lstrip("."))
        base = (*(package[: len(package) + 1 - dots] if dots else ()), *filter(None, origin.split(".")))
        for name in re.sub(r"#.*|[()\\]", "", names).split(","):
            if words := name.split():
                yield (*base, *words[0].split("."))


def _file_of(top: Path, name: tuple[str, ...]) -> Path | None:
    """The module that `name` is, or else is defined in."""
    parent = _module(top, name[:-1])
    return parent if parent and parent.name != "__init__.py" else _module(top, name) or parent


@functools.cache
def _module(top: Path, name: tuple[str, ...]) -> Path | None:
    path = top.joinpath(*name)
    return next(
        (file for file in (Path(f"{path}.py"), path / "__init__.py") if name and file.is_file()), None
    )
