"""The one policy for trying again. Every client library has its own retries off, or they would multiply."""

from __future__ import annotations

import logging
import random
from collections.abc import Callable, Sequence
from time import monotonic, sleep, time
from typing import TYPE_CHECKING, TypeVar

from obikmer.remote.traffic import count

if TYPE_CHECKING:
    from tenacity import RetryCallState

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

PAUSES: Sequence[float] = (0.1, 0.2, 0.5, 1, 2, 4, 8, 8)
"""The longest wait before each retry, in seconds. The wait itself is between half of it and all of it."""
PATIENCE_SECONDS = 15 * 60
"""How long one request may wait for a server that says when to come back, or that it is full."""
TRANSIENT_STATUSES = frozenset({408, 425, 429, 500, 502, 503, 504})

_SECONDS_BETWEEN_LINES = 30
_last_line = [-float("inf")]


class TransientError(OSError):
    """A failure that may not happen again. Any other `OSError` would."""

    def __init__(self, cause: str, retry_after: str | None = None) -> None:
        super().__init__(cause)
        self.pause = _seconds_in(retry_after.strip()) if retry_after else 0.0
        """The seconds for which the server asked to be left alone."""


class CrowdedError(TransientError):
    """The server takes no more connections until another one ends, which may be our own other worker's."""


def retrying(attempt: Callable[[], Result], name: str) -> Result:
    """Return the result of `attempt`, tried again while it raises `TransientError`. `name` is for the log."""
    try:
        return attempt()
    except TransientError as error:
        first = [error]
    # Only a request that has failed pays for the library's import and its bookkeeping.
    from tenacity import Retrying, retry_if_exception_type

    def again() -> Result:
        if first:
            raise first.pop()
        count(retries=1)
        return attempt()

    return Retrying(
        retry=retry_if_exception_type(TransientError),
        wait=_pause,
        stop=_is_hopeless,
        sleep=sleep,
        before_sleep=lambda state: _announce(state, name),
        retry_error_callback=_give_up,
    )(again)


def _failure(state: RetryCallState) -> TransientError:
    error = state.outcome and state.outcome.exception()
    assert isinstance(error, TransientError)
    return error


def _pause(state: RetryCallState) -> float:
    usual = PAUSES[min(state.attempt_number, len(PAUSES)) - 1]
    return _failure(state).pause + usual * random.uniform(0.5, 1)


def _is_hopeless(state: RetryCallState) -> bool:
    error = _failure(state)
    if state.idle_for + error.pause > PATIENCE_SECONDS:
        return True
    return state.attempt_number > len(PAUSES) and not isinstance(error, CrowdedError)


def _announce(state: RetryCallState, name: str) -> None:
    is_due = monotonic() - _last_line[0] > _SECONDS_BETWEEN_LINES
    if is_due:
        _last_line[0] = monotonic()
    cause = str(_failure(state)).rstrip(".")
    level = logging.INFO if is_due else logging.DEBUG
    logger.log(level, "%s: %s. Trying again in %.1f s.", name, cause, state.upcoming_sleep)


def _give_up(state: RetryCallState) -> None:
    error = _failure(state)
    asked = f", and asks for a wait of {error.pause:,.0f} s" if error.pause >= 1 else ""
    tried = f" (tried {state.attempt_number} times)" if state.attempt_number > 1 else ""
    raise OSError(f"{str(error).rstrip('.')}{asked}{tried}") from None


def _seconds_in(retry_after: str) -> float:
    """Read a `Retry-After` header, which is a number of seconds or a date."""
    from email.utils import mktime_tz, parsedate_tz

    if retry_after.replace(".", "", 1).isdecimal():
        return float(retry_after)
    date = parsedate_tz(retry_after)
    try:
        return max(0.0, mktime_tz(date) - time()) if date else 0.0
    except (OverflowError, ValueError):
        return 0.0
