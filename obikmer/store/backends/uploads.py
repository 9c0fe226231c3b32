"""Where an object waits until it is complete, and can be sent to a server again and again."""

import errno
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO

from obikmer.store.backends.interface import Store

MOST_PARTS = 10_000
_SPOOL_BYTES = 8 << 20


class MultipartStore(Store):
    """A store whose objects can be sent in parts, from several machines."""

    @abstractmethod
    def uploading(self, path: str, size: int) -> AbstractContextManager[tuple[str, list[str]]]:
        """Yield the name of an upload, and a list for the tags of its parts. Leaving completes the object."""

    @abstractmethod
    def upload_part(self, path: str, upload: str, number: int, data: bytes | memoryview) -> str:
        """Send a part, and return its tag. They are numbered from 0, and all but the last are large."""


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
