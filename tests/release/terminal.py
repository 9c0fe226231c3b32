"""The command line, run in this process."""

import contextlib
import os
import shlex
import sys
import tempfile

from obikmer.cli import app


def outcome(line):
    """The exit status and the standard output of a command line."""
    sys.stdout.flush()
    saved = os.dup(1)
    with tempfile.TemporaryFile("w+", newline="") as captured:
        os.dup2(captured.fileno(), 1)
        try:
            with contextlib.redirect_stdout(captured):
                status = app.run(shlex.split(line))
        finally:
            os.dup2(saved, 1)
            os.close(saved)
        captured.seek(0)
        return status, captured.read()


def run(line):
    status, text = outcome(line)
    assert status == 0, f"obikmer {line} ended with {status}"
    return text
