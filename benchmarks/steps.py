"""Run a command line of obikmer, and print the CPU seconds of its steps as JSON on standard error.

It does so by wrapping private functions of the package.
"""

import atexit
import importlib
import json
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

STEPS = {
    "parse": ("parse_",),
    "super-k-mers": ("packing", "minimizers", "records"),
    "dereplicate": ("dereplicate",),
    "count and filter": ("counting",),
    "entropy": ("entropy",),
    "unitigs": ("unitigs",),
    "MPHF": ("pilots", "mphf"),
    "evidence": ("evidence",),
    "payload": ("payload_", "rows"),
    "order and tally": ("hits", "ordering"),
    "distances": ("pair_",),
    "text": ("text", "answers"),
}
_seconds: defaultdict[str, float] = defaultdict(float)
_inside = threading.local()


def _timed(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Only the outermost step of a thread is charged."""

    def call(*arguments: Any, **options: Any) -> Any:
        if getattr(_inside, "step", None):
            return function(*arguments, **options)
        _inside.step, start = step, time.thread_time()
        try:
            return function(*arguments, **options)
        finally:
            _inside.step, spent = None, time.thread_time() - start
            _seconds[step] += spent

    return call


def _wrap(step: str, owner: Any, *names: str) -> None:
    for name in names:
        setattr(owner, name, _timed(step, getattr(owner, name)))


def _report() -> None:
    times = os.times()
    _seconds["Python, NumPy and Dask"] = times.user + times.system - sum(_seconds.values())
    print(json.dumps({"steps": _seconds, "system": times.system}), file=sys.stderr)


def main() -> None:
    _seconds["imports"] = time.process_time()
    _wrap("imports", importlib.import_module("importlib._bootstrap"), "_find_and_load")
    from obikmer import cli
    from obikmer.kernels import jit
    from obikmer.seqio.streams import Decompressed
    from obikmer.store import arrays, packs, store

    original = _timed("load kernels", jit._load)

    def load(function: Callable[..., Any]) -> Any:
        module = function.__module__.rpartition(".")[2]
        step = next((step for step, prefixes in STEPS.items() if module.startswith(prefixes)), module)
        return _timed(step, original(function))

    jit._load = load
    _wrap("read and gunzip", Decompressed, "readinto")
    _wrap("write blocks", arrays, "write_array")
    _wrap("read and check", store.Store, "read_ranges")
    _wrap("read and check", packs.PackReader, "view")
    _wrap("write packs", packs.PackWriter, "add_all", "close")
    atexit.register(_report)
    cli.main()


if __name__ == "__main__":
    main()
