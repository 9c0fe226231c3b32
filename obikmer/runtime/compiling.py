"""Filling the compile cache with several processes: Numba compiles on one thread of each.

They all go through the same list of modules, and each skips the kernels that another has taken.
"""

import contextlib
import gc
import importlib
import os
import pkgutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE

from obikmer import kernels
from obikmer.errors import ObikmerError
from obikmer.kernels import cache
from obikmer.kernels.jit import DECLARED, NARROW, WIDE_VARIANT, Variant

PROCESS_BYTES = 600_000_000
"""The memory that a compiling process is given."""
_SCRIPT = "import sys; from obikmer.runtime.compiling import work; work(*sys.argv[1:])"


def all_modules() -> list[str]:
    return [found.name for found in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")]


def compile_modules(modules: Sequence[str], n_processes: int, *, portable: bool) -> tuple[Path, int]:
    """Compile the kernels of `modules` that the cache lacks. Return the cache, and their number in all."""
    root, chosen = cache.writable_root(), cache.CHOSEN_ROOT
    if root is None or chosen not in (None, root):
        raise ObikmerError(
            f"{chosen or 'The usual folders'} cannot hold compiled kernels. Set OBIKMER_CACHE_DIR to a "
            "folder that you alone can write to."
        )
    variants = [variant for module in modules for variant in _variants(module, (NARROW, WIDE_VARIANT))]
    files = [cache.own_file(one.function, one.name, portable=portable) for one in variants]
    if _missing(variants, files):
        with _processes(n_processes, (NARROW, WIDE_VARIANT), modules, portable=portable) as started:
            complaints = "".join(process.communicate()[1] for process in started)
        if missing := _missing(variants, files):
            cause = complaints.strip().rpartition("\n")[2] or "Is its disk full?"
            raise ObikmerError(
                f"{root}: {len(missing)} kernels were not stored, such as {missing[0]}. {cause}"
            )
    if portable:
        for folder in {root, *(file.parent for file in files if file)}:
            folder.chmod(0o755)
    return root, len(files)


@contextlib.contextmanager
def compiled_ahead(modules: Sequence[str], k: int, n_processes: int) -> Iterator[None]:
    """If the block finds the cache cold, other processes compile the `modules` that it will need later."""
    with contextlib.ExitStack() as stack:

        def start() -> None:
            names = (WIDE_VARIANT if k > 32 else NARROW,)
            with contextlib.suppress(OSError):
                if cache.writable_root():
                    stack.enter_context(_processes(min(n_processes, len(modules)), names, modules))

        cache.before_compiling.append(start)
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):
                cache.before_compiling.remove(start)


def work(names: str, *modules: str) -> None:
    """What each process does."""
    gc.disable()
    for module in modules:
        for variant in _variants(module, names.split(",")):
            cache.compile_if_absent(variant.dispatcher(), variant.signature(), variant.name)
        gc.collect(0)
    os._exit(0)


def _variants(module: str, names: Sequence[str]) -> list[Variant]:
    """A module's kernels at the named widths. One that takes no k-mers has a single variant for both."""
    importlib.import_module(module)
    return [
        variant
        for variants in DECLARED.get(module, [])
        for variant in variants
        if len(variants) == 1 or variant.name in names
    ]


def _missing(variants: list[Variant], files: list[Path | None]) -> list[str]:
    pairs = zip(variants, files, strict=True)
    return [one.function.__name__ for one, file in pairs if not (file and cache.checked_content(file))]


@contextlib.contextmanager
def _processes(
    count: int, names: Sequence[str], modules: Sequence[str], *, portable: bool = False
) -> Iterator[list[subprocess.Popen[str]]]:
    """Start them, and kill those that are still at work afterwards."""
    environment = os.environ | {"OBIKMER_CACHE_DIR": str(cache.writable_root())}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    if portable:
        environment |= {"NUMBA_CPU_NAME": cache.PORTABLE_PROCESSOR, "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-P", "-c", _SCRIPT, ",".join(names), *modules]
    with contextlib.ExitStack() as stack:
        started = []
        for _ in range(count):
            process = subprocess.Popen(
                command, stdin=DEVNULL, stdout=DEVNULL, stderr=PIPE, env=environment, text=True
            )
            started.append(stack.enter_context(process))
            stack.callback(started[-1].kill)
        yield started
