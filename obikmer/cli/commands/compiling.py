"""The command that fills the kernel cache."""

from typing import Annotated

import typer

import obikmer

_Portable = Annotated[
    bool,
    typer.Option("--portable", help="For any machine of this architecture, and readable by other users."),
]
_Processes = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Processes.  [default: the cores allowed]")
]


def compile_(portable: _Portable = False, workers: _Processes = None) -> None:
    """Compile the kernels of every command now.

    They go to the folder that OBIKMER_CACHE_DIR names, or else to ~/.cache/obikmer.
    """
    obikmer.compile(portable=portable, workers=workers)
