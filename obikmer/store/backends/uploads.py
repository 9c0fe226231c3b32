"""Where an object waits until it is complete, and can be sent to a server again and again."""

import errno
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

_SPOOL_BYTES = 8 << 20


@contextmanager
def spooled(upload: Callable[[IO[bytes]], None]) -> Iterator[IO[bytes]]:
    """Yield a file, and unless the block raises give it to `upload`, positioned at its end."""
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        try:
            yield spool
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise OSError(f"{tempfile.gettempdir()}, where uploads wait, is full; set TMPDIR") from None
            raise
        upload(spool)
