"""The failures that users are told about in one sentence, without a traceback."""


class ObikmerError(Exception):
    """Base of every expected failure. The message names the file, the place and the cause."""


class UsageError(ObikmerError, ValueError):
    """An option or argument is impossible, whatever the data holds."""


class InputError(ObikmerError):
    """A sequence file, sample sheet or histogram cannot be read."""


class StoreError(ObikmerError):
    """The folder or bucket of an index cannot be read or written."""


class DamagedIndexError(StoreError):
    """A stored object is missing, or is not what its checksum says."""


class ConflictError(StoreError):
    """Another run changed the index first."""
