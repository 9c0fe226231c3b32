"""How many threads, how much memory and how many open files a run may use on this machine."""

from __future__ import annotations

import math
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypedDict

from obikmer.errors import UsageError

INTERPRETER_BYTES = 350_000_000
"""What Python, Numba and Dask take before any work is done."""
BASE_FILES = 32
"""The standard streams, and the sockets of an embedded cluster."""
FILES_PER_THREAD = 12
"""A partition's four packs, and eight requests to a bucket."""
USABLE_SHARE = 0.8
"""Dask pauses a worker at this share of its limit."""

_SHARE_OF_MACHINE = 0.75
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


class ComputeOptions(TypedDict, total=False):
    """Where and within what limits a command computes. None means the default."""

    workers: int | None
    """Threads on this machine. Default: the cores allowed, or as many as the other limits can feed."""
    memory: int | str | None
    """A cap on the whole local run, in bytes or as "2G"."""
    scheduler: str | None
    """The address of a Dask scheduler to compute on."""
    scheduler_file: str | os.PathLike[str] | None
    """The file in which a Dask scheduler wrote its address."""
    max_open_files: int | None
    """A cap on this process's descriptors. Default: `ulimit -n`."""
    scratch: str | os.PathLike[str] | None
    """A path or URL for intermediate files. Default: inside the index."""
    dashboard: str | bool | None
    """Serve Dask's dashboard: True for loopback, or `HOST:PORT`."""
    progress: bool
    """Show progress on standard error."""
    report: str | os.PathLike[str] | None
    """A .json or .html file that says how the command goes, and is rewritten as it does."""


class Resources(NamedTuple):
    """The limits of a run on this machine."""

    threads: int
    memory: int
    max_open_files: int

    @property
    def process_memory(self) -> int:
        """The bytes that all threads together may use."""
        return self.memory - INTERPRETER_BYTES

    @property
    def task_memory(self) -> int:
        """The bytes that each thread may use."""
        return self.process_memory // self.threads


def parse_size(size: int | str, flag: str = "--memory") -> int:
    """Return a size in bytes. K, M, G and T are powers of 1000; KiB, MiB, GiB and TiB of 1024."""
    match = _SIZE.fullmatch(str(size).strip())
    if match is None or float(match[1]) == 0:
        raise UsageError(f"{flag} must be a size such as 800M or 2G, not {size!r}.")
    power = "kmgt".index(match[2].lower()) + 1 if match[2] else 0
    return round(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_size(size: int) -> str:
    """Return a size as `parse_size` reads it, rounded up."""
    if size < 1_000_000:
        return f"{size} bytes"
    return f"{math.ceil(size / 1e6)}M" if size < 1e9 else f"{math.ceil(size / 1e7) / 100:g}G"


def check_options(options: ComputeOptions) -> None:
    """Refuse options that are impossible on any machine."""
    if unknown := sorted(set(options) - {*ComputeOptions.__annotations__, "_sizes"}):
        known = ", ".join(ComputeOptions.__annotations__)
        raise UsageError(f"There is no option {unknown[0]!r}. The options for computing are {known}.")
    counts = {"--workers": options.get("workers"), "--max-open-files": options.get("max_open_files")}
    for flag, count in counts.items():
        if count is not None and (not hasattr(count, "__index__") or count < 1):
            raise UsageError(f"{flag} must be a whole number of at least 1, not {count!r}.")
    if (memory := options.get("memory")) is not None:
        parse_size(memory)
    if options.get("scheduler") and options.get("scheduler_file"):
        raise UsageError("Give --scheduler or --scheduler-file, not both.")


def local_resources(options: ComputeOptions, least_task_memory: int = 1) -> Resources:
    """Fill in the defaults, and refuse limits that cannot give each thread `least_task_memory` bytes."""
    check_options(options)
    asked = options.get("memory")
    memory = allowed_memory() if asked is None else min([parse_size(asked), *_memory_limits()])
    files = min(options.get("max_open_files") or _open_file_limit(), _open_file_limit())
    fed = min(
        (memory - INTERPRETER_BYTES) // max(least_task_memory, 1), (files - BASE_FILES) // FILES_PER_THREAD
    )
    threads = int(options.get("workers") or max(1, min(allowed_cores(), fed)))

    work = "one thread" if threads == 1 else f"{threads} threads"
    fewer = ", or fewer --workers" if threads > 1 else ""
    if memory < (least := INTERPRETER_BYTES + threads * least_task_memory):
        raise UsageError(
            f"{format_size(memory)} of memory is too little for {work}: "
            f"the least that would do is --memory {format_size(least)}{fewer}."
        )
    if files < (least := BASE_FILES + threads * FILES_PER_THREAD):
        raise UsageError(
            f"{files} open files are too few for {work}: the least that would do is "
            f"--max-open-files {least}, with `ulimit -n` no lower{fewer}."
        )
    return Resources(threads, memory, int(files))


def usable_memory(limit: int) -> int:
    """Return the bytes that the tasks of a Dask worker with this memory limit may use together."""
    return int(limit * USABLE_SHARE) - INTERPRETER_BYTES


def allowed_cores() -> int:
    """Return the cores that the affinity mask, the cgroups and Slurm leave to this process."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    if slurm := _slurm_cores():
        limits.append(slurm)
    return max(1, min(limits))


def allowed_memory() -> int:
    """Return the default cap: most of the machine, or less where a cgroup or Slurm says so."""
    return min([_share_of_machine(), *_memory_limits()])


def has_memory_limit() -> bool:
    """Say whether a cgroup or Slurm holds this process to less than most of the machine."""
    return allowed_memory() < _share_of_machine()


def _share_of_machine() -> int:
    return int(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * _SHARE_OF_MACHINE)


def _memory_limits() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            yield from _numbers(folder / name)
    if per_node := _variable("SLURM_MEM_PER_NODE"):
        yield per_node << 20
    elif per_core := _variable("SLURM_MEM_PER_CPU"):
        yield (per_core << 20) * (_slurm_cores() or 1)


def _slurm_cores() -> int:
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _open_file_limit() -> int:
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return 1 << 20 if soft == resource.RLIM_INFINITY else soft


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield this process's cgroups, version 1 or 2, and their ancestors, whose limits hold too."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUP_ROOT / controllers / folder for folder in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """Return the numbers in a cgroup file: none if it is absent, and none for "max" or -1."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdecimal()]
    except OSError:
        return []
