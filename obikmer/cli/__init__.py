"""The command line: it parses options, calls the public API and prints."""

import gc
import os


def main() -> None:
    """Run the command that `sys.argv` names, and end the process."""
    # Nothing here needs BLAS threads, and starting one a core is slow on a large node.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Numba and Dask, which happens on first use, makes many objects and no garbage.
    gc.set_threshold(500_000)
    from obikmer.cli import app, process, signals

    gc.freeze()
    signals.stop_on_signals(process.FAILURE)
    process.leave(app.run())
