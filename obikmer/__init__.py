"""An exact, partitioned k-mer index for metagenomes and genome collections.

The names in `__all__` are the public API; the subpackages are private. Each is imported on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from obikmer import clock as _clock  # noqa: F401
from obikmer.errors import ConflictError, DamagedIndexError, InputError, ObikmerError, StoreError, UsageError
from obikmer.version import __version__

if TYPE_CHECKING:
    from obikmer.analysis.association.result import Associations
    from obikmer.analysis.distances import Distances
    from obikmer.analysis.evidence import estimate_evidence
    from obikmer.analysis.ordination import Ordination
    from obikmer.analysis.profile.result import Profile
    from obikmer.api.compiling import compile
    from obikmer.api.forecast import estimate_build
    from obikmer.api.index import Index
    from obikmer.api.methods.selecting import FilterOptions
    from obikmer.api.profiling import profile
    from obikmer.api.sequences import estimate_spectrum, superkmers
    from obikmer.api.verbs import build, clean, merge, open, sample_sheet
    from obikmer.index.codec import decode, encode
    from obikmer.index.reader import Spectrum
    from obikmer.index.table import Table
    from obikmer.pipeline.exports.lazy import LazyTable
    from obikmer.pipeline.query.run import QueryResult
    from obikmer.runtime.resources import ComputeOptions
    from obikmer.serve.running import run_server

__all__ = [
    "Associations",
    "ComputeOptions",
    "ConflictError",
    "DamagedIndexError",
    "Distances",
    "FilterOptions",
    "Index",
    "InputError",
    "LazyTable",
    "ObikmerError",
    "Ordination",
    "Profile",
    "QueryResult",
    "Spectrum",
    "StoreError",
    "Table",
    "UsageError",
    "__version__",
    "build",
    "clean",
    "compile",
    "decode",
    "encode",
    "estimate_build",
    "estimate_evidence",
    "estimate_spectrum",
    "merge",
    "open",
    "profile",
    "run_server",
    "sample_sheet",
    "superkmers",
]

_MODULES = {
    "analysis.association.result": ("Associations",),
    "analysis.distances": ("Distances",),
    "analysis.evidence": ("estimate_evidence",),
    "analysis.ordination": ("Ordination",),
    "analysis.profile.result": ("Profile",),
    "api.profiling": ("profile",),
    "api.compiling": ("compile",),
    "api.forecast": ("estimate_build",),
    "api.index": ("Index",),
    "api.methods.selecting": ("FilterOptions",),
    "api.sequences": ("estimate_spectrum", "superkmers"),
    "api.verbs": ("build", "clean", "merge", "open", "sample_sheet"),
    "index.reader": ("Spectrum",),
    "index.codec": ("decode", "encode"),
    "index.table": ("Table",),
    "pipeline.exports.lazy": ("LazyTable",),
    "pipeline.query.run": ("QueryResult",),
    "runtime.resources": ("ComputeOptions",),
    "serve.running": ("run_server",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            from obikmer.type_checks import checks_types

            thing = getattr(importlib.import_module(f"obikmer.{module}"), name)
            if not isinstance(thing, type):
                thing = checks_types(thing)
                thing.__module__ = __name__  # Where pickle finds it.
            return globals().setdefault(name, thing)
    raise AttributeError(f"module 'obikmer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
