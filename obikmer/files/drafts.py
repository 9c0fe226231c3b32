"""Replacing a file on condition, with no lock: on cluster file systems a lock may hold on one node only.

A writer leaves its draft beside the file, deletes everyone else's, checks the file, and renames its draft
over it. Of two writers, at least one finds the other's draft. It then either deletes it, so that the other
cannot rename it, or comes too late and sees the file changed. A writer that is killed holds nobody up.
"""

from __future__ import annotations

import errno
import os
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress

_LONGEST_PAUSE = 2.0
# An older obikmer may have left its lock file, which was its draft too.
_SUFFIX = re.compile(r"\.[0-9a-f]{16}\.draft|\.lock")


def is_draft(name: str, of: str) -> bool:
    """Say whether `name` is a draft of the file `of`. Deleting one is always safe."""
    return name.startswith(of) and _SUFFIX.fullmatch(name, len(of)) is not None


def replace_if(file: str, data: bytes, is_as_expected: Callable[[], bool]) -> bool:
    """Make `data` the content of `file`, unless `is_as_expected` fails at the last moment."""
    pause = 0.002
    while is_as_expected():
        began, draft = time.monotonic(), f"{file}.{os.urandom(8).hex()}.draft"
        try:
            _write(draft, data)
            _delete_rivals(file, draft)
            if not is_as_expected():
                break
            os.replace(draft, file)
            return True
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
        finally:
            with suppress(OSError):
                os.unlink(draft)
        # Another writer deleted our draft. Leave it the time to finish.
        pause = max(min(2 * pause, _LONGEST_PAUSE), time.monotonic() - began)
        time.sleep(random.uniform(0, 2 * pause))
    return False


def _write(draft: str, data: bytes) -> None:
    os.makedirs(os.path.dirname(draft), exist_ok=True)
    with open(draft, "xb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _delete_rivals(file: str, draft: str) -> None:
    folder, name = os.path.split(file)
    for other in os.listdir(folder):
        if is_draft(other, name) and other != os.path.basename(draft):
            with suppress(FileNotFoundError):
                os.unlink(os.path.join(folder, other))
