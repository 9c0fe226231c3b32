"""Compiling the kernels before they are needed."""

import logging
from pathlib import Path

from obikmer.runtime.resources import local_resources

log = logging.getLogger(__name__)


def compile(*, portable: bool = False, workers: int | None = None) -> Path:
    """Fill the kernel cache for every command, so that none has to compile at its first use.

    Args:
        portable: Make code for any machine of this architecture from about 2015 on, as an image needs, and
            let other users read the cache. They trust it if root wrote it.
        workers: Processes to compile with. Default: the cores allowed.

    Returns:
        The folder of the cache, which OBIKMER_CACHE_DIR chooses.

    Example:
        >>> obikmer.compile(portable=True)  # doctest: +SKIP
        PosixPath('/opt/obikmer/kernels')
    """
    from obikmer.runtime.compiling import PROCESS_BYTES, all_modules, compile_modules

    n_processes = local_resources({"workers": workers}, PROCESS_BYTES).threads
    log.info("Compiling in %d process%s. It takes a few minutes.", n_processes, "es" * (n_processes > 1))
    folder, n_kernels = compile_modules(all_modules(), n_processes, portable=portable)
    log.info("%s holds all %d kernels, for %s processor.", folder, n_kernels, "any" if portable else "this")
    return folder
