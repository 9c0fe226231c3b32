"""How a command behaves as a process: its messages and its exit status."""

import atexit
import contextlib
import logging
import os
import sys
import traceback
from collections.abc import Iterator
from typing import NoReturn

from obikmer.cli.signals import stop_reminding
from obikmer.errors import ClosedPipeError, UsageError, explain
from obikmer.runtime.watching.display import say

log = logging.getLogger(__name__)
FAILURE, WRONG_USAGE = 1, 2


class _Messages(logging.Handler):
    """Prints on standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        say(f"{prefix}{record.getMessage()}")


@contextlib.contextmanager
def reporting(*, quiet: bool) -> Iterator[None]:
    """Print the package's messages, and turn a failure into one more message and an exit status."""
    package, handler = logging.getLogger("obikmer"), _Messages()
    level = package.level
    package.setLevel(logging.WARNING if quiet else logging.INFO)
    package.addHandler(handler)
    try:
        yield
    except ClosedPipeError:
        pass
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("OBIKMER_TRACEBACK"):
            traceback.print_exc()
        log.error("%s", explain(error))
        raise SystemExit(WRONG_USAGE if isinstance(error, UsageError) else FAILURE) from None
    finally:
        package.removeHandler(handler)
        package.setLevel(level)


def leave(status: int) -> NoReturn:
    """End the process without dismantling the interpreter, which is slow with Numba and Dask loaded."""
    stop_reminding()
    if not hasattr(atexit, "_run_exitfuncs"):  # Private: without it, only the slow way runs them.
        sys.exit(status)
    try:
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with contextlib.suppress(OSError):
                stream.flush()
    finally:
        os._exit(status)
