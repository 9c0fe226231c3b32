"""What every kind of location has in common: paths, URLs and retries."""

import os
import random
import re
from collections.abc import Callable
from time import sleep
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

Result = TypeVar("Result")

RETRY_DELAYS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)(?:::[^/]*)?://")
CHANGED = "it changed while it was being read"


class Entry(NamedTuple):
    """What a file system or server says about a location."""

    location: str
    size: int | None = None
    stamp: str | None = None
    identity: str = ""  # the same for all the names of one file
    seekable: bool = False
    is_folder: bool = False


class Final(OSError):
    """A failure that another attempt would meet again."""


def scheme(location: str) -> str:
    """The protocol of a URL; empty for a path."""
    match = _SCHEME.match(location)
    return match[1].lower() if match else ""


def is_web(location: str) -> bool:
    return scheme(location) in ("http", "https")


def plain(location: str | os.PathLike[str]) -> str:
    """A path or URL as text, with `file://` URLs as paths."""
    text = os.fsdecode(location)
    if scheme(text) != "file":
        return text
    path = text[len("file://") :]
    return path if os.path.lexists(path) else unquote(path)


def public_name(url: str) -> str:
    """Return a URL without its user, password and query."""
    url = re.sub(r"://[^/]*@", "://", url)
    return url.partition("?")[0] if re.search("https?://", url) else url


def retrying(attempt: Callable[[], Result]) -> Result:
    """The result of `attempt`, tried again after longer and longer pauses while its failure may pass."""
    for delay in RETRY_DELAYS:
        try:
            return attempt()
        except (Final, FileNotFoundError):
            raise
        except OSError:
            sleep(delay * random.uniform(0.5, 1.0))
    return attempt()
