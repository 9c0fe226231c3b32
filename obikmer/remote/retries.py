"""The one policy for trying again. Every client library has its own retries off, or they would multiply."""

from __future__ import annotations

import logging
import random
from collections.abc import Callable, Sequence
from time import monotonic, sleep, time

from obikmer.files.interface import Result
from obikmer.remote.traffic import count
from obikmer.remote.urls import public_name

logger = logging.getLogger(__name__)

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
    tries, waited = 0, 0.0
    while True:
        try:
            return attempt()
        except TransientError as error:
            tries, cause, asked = tries + 1, str(error).rstrip("."), error.pause
            has_tries_left = tries <= len(PAUSES) or isinstance(error, CrowdedError)
        if not has_tries_left or waited + asked > PATIENCE_SECONDS:
            cause += f", and asks for a wait of {asked:,.0f} s" if asked >= 1 else ""
            raise OSError(f"{cause} (tried {tries} times)" if tries > 1 else cause)
        pause = asked + PAUSES[min(tries, len(PAUSES)) - 1] * random.uniform(0.5, 1)
        if is_due := monotonic() - _last_line[0] > _SECONDS_BETWEEN_LINES:
            _last_line[0] = monotonic()
        level = logging.INFO if is_due else logging.DEBUG
        logger.log(level, "%s: %s. Trying again in %.1f s.", public_name(name), cause, pause)
        sleep(pause)
        waited += pause
        count(retries=1)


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
