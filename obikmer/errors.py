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


class ClosedPipeError(Exception):
    """The reader of the results has seen enough. Not an OSError, lest it pass for a broken connection."""


def explain(error: BaseException) -> str:
    """Return what a user is told of any failure."""
    match error:
        case ObikmerError():
            return str(error)
        case KeyboardInterrupt():
            return "Interrupted."
        case MemoryError():
            return "Out of memory. Give --memory a size that this machine can spare, or use fewer --workers."
        case OSError(filename=name, strerror=str(cause)) if name is not None:
            return f"{name}: {cause}."
        case OSError():
            return f"{error.strerror or error}."
    return f"Unexpected {type(error).__name__}: {error}\nSet OBIKMER_TRACEBACK=1 to see where it happened."
