"""The command that fills the kernel cache."""

from typing import Annotated

import obikmer
from obikmer.cli import options as o

_Portable = Annotated[
    bool, o.flag("--portable", "For any machine of this architecture, and readable by other users.")
]
_Processes = Annotated[int | None, o.option("--workers", "N", "Processes.  [default: the cores allowed]")]


def compile_(portable: _Portable = False, workers: _Processes = None) -> None:
    """Compile the kernels of every command now.

    They go to the folder that OBIKMER_CACHE_DIR names, or else to ~/.cache/obikmer.
    """
    obikmer.compile(portable=portable, workers=workers)
