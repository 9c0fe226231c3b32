"""What a server accepts, and how it divides its memory."""

from typing import NamedTuple

from obikmer.errors import UsageError
from obikmer.runtime.resources import (
    INTERPRETER_BYTES,
    ComputeOptions,
    allowed_cores,
    format_size,
    local_resources,
)

REPLY_BYTES_IN_MEMORY = 1 << 18
"""A longer reply waits in a temporary file."""

# A short search is mostly Python, which runs in one thread at a time: more would only divide the memory.
_MOST_DEFAULT_WORKERS = 4
_LEAST_SHARE = 16_000_000
# Enough for the detail of thousands of samples. By default, fewer searches run rather than have less.
_GOOD_SHARE = 64_000_000
# A body that is being answered is also there as text, as checked letters and as a batch.
_COPIES_OF_A_BODY = 4


class RefusalError(Exception):
    """An HTTP status, and a message that anyone may read: it has no path and no credential."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class RequestLimits(NamedTuple):
    """The most that clients may ask. Sizes are in bytes."""

    max_body: int
    max_records: int
    max_reply: int
    max_requests: int


class MemoryPlan(NamedTuple):
    """`workers` searches run at once, each with the options `compute`. Waiting bodies get `body_bytes`."""

    workers: int
    compute: ComputeOptions
    body_bytes: int


def plan_memory(options: ComputeOptions, n_indexes: int, limits: RequestLimits) -> MemoryPlan:
    """Divide the memory into equal shares, after setting aside what the requests themselves take.

    The cache of each index has a share. Each search has one for its batches, and all but one another for the
    cache of a state that was replaced while they ran. The bodies that wait have the last.
    """
    memory = local_resources(options).memory
    most = options.get("workers") or min(allowed_cores(), _MOST_DEFAULT_WORKERS)
    for workers in [most] if options.get("workers") else range(most, 0, -1):
        fixed = INTERPRETER_BYTES + limits.max_requests * REPLY_BYTES_IN_MEMORY
        fixed += workers * _COPIES_OF_A_BODY * limits.max_body
        n_shares = n_indexes + 2 * workers
        share, is_last_choice = (memory - fixed) // n_shares, workers == (options.get("workers") or 1)
        if share >= (_LEAST_SHARE if is_last_choice else _GOOD_SHARE):
            # A search gives half of what the interpreter leaves to the cache, and half to its batches.
            compute = ComputeOptions(workers=1, memory=INTERPRETER_BYTES + 2 * share)
            return MemoryPlan(workers, compute, max(share, limits.max_body))
    raise UsageError(
        f"{format_size(memory)} of memory is too little for this server: the least that would do is --memory "
        f"{format_size(fixed + n_shares * _LEAST_SHARE)}. Fewer --workers or a smaller --max-body need less."
    )
