"""Paths and URLs: telling them apart, and naming them without their secrets."""

import os
import re
from urllib.parse import unquote, urlsplit

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)(?:::[^/]*)?://")
_LOGIN = re.compile(
    r"""(?: (?<=s3)://[^/:]*:                        # A password may hold a bare `/`, as AWS secrets do.
          | ://[^/:\[]*:(?!:|\d+(?:[/?\#]|$)|/|$)    # It shows by a colon that no port follows.
          | (?:(?<=[^s]ftp)|(?<=^ftp)|(?<=http)|(?<=https))://[^/:\[]*:(?=/)
          | ://[^/:\[]*:(?=/[^@]*@[^/]*/)            # But in SSH's `host:/a@b.fa` the `@` is in a name.
        ) [^@]*@ (?:[^/]*@)?
    | ://(?![^/:]*@[^/]*\.core\.windows\.net)[^/]*@  # Before Azure's host stands a container, not a user.
    """,
    re.VERBOSE | re.IGNORECASE,
)
_PORTS = {"http": 80, "https": 443, "ftp": 21}


def scheme(location: str) -> str:
    """The protocol of a URL; empty for a path."""
    match = _SCHEME.match(location)
    return match[1].lower() if match else ""


def is_web(location: str) -> bool:
    return scheme(location) in ("http", "https")


def origin(url: str) -> tuple[str, str, int]:
    """The protocol, host and port, which together say whose server it is."""
    try:
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.netloc.endswith(":") and "@" in url:
            raise ValueError("the user would be taken for the host, and be sent the password")
        return parts.scheme, parts.hostname or "", parts.port or _PORTS.get(parts.scheme, 0)
    except ValueError:
        advice = " (in a password, write / as %2F, ? as %3F and # as %23)" if "@" in url else ""
        raise OSError(f"this is not a valid address{advice}") from None


def plain(location: str | os.PathLike[str]) -> str:
    """A path or URL as text, with `file://` URLs as paths."""
    text = os.fsdecode(location)
    if scheme(text) != "file":
        return text
    path = text[len("file://") :]
    return path if os.path.lexists(path) else unquote(path)


def public_name(url: str) -> str:
    """Return a URL without its user, password and query."""
    url = _LOGIN.sub("://", url)
    return url.partition("?")[0] if re.search("(?i)https?://", url) else url
