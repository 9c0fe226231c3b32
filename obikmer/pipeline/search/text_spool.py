"""Where the text of a long record waits until its last part has been answered."""

import contextlib
import os
import tempfile

from obikmer.errors import ObikmerError
from obikmer.kernels.jit import U8Array

_KEPT_IN_MEMORY = 1 << 22


class TextSpool:
    """In memory while it is small, and then in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY, prefix="obikmer-")  # noqa: SIM115

    def keep(self, text: U8Array) -> range:
        """Return the place of `text`, for `read`."""
        try:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(text.data)
            self._file.flush()
        except OSError as error:
            raise ObikmerError(
                f"{tempfile.gettempdir()}: the text of a long record cannot wait here: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        return range(start, start + text.size)

    def read(self, place: range) -> bytes:
        self._file.seek(place.start)
        return self._file.read(len(place))

    def clear(self) -> None:
        self._file.truncate(0)

    def close(self) -> None:
        # Closing flushes, which fails again if the disk was full.
        with contextlib.suppress(OSError):
            self._file.close()
