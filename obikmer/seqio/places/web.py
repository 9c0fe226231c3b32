"""Files on HTTP servers, streamed in one request. A server need not support ranges."""

import contextlib
import itertools
import uuid
from collections.abc import Iterator, Mapping
from email.utils import mktime_tz, parsedate_tz
from typing import Any, NamedTuple

import xxhash

from obikmer.remote.credentials import options_for
from obikmer.remote.replies import Reply
from obikmer.remote.retries import TransientError, retrying
from obikmer.remote.urls import public_name
from obikmer.remote.web import WebClient, byte_range
from obikmer.seqio.places.downloads import Download
from obikmer.seqio.places.interface import ChangedError, FileEntry, Place
from obikmer.seqio.streams import Stream

END_BYTES = 16 << 10
# The requests spent on a tag that is new: at least, so as to reach its mirror, and at most.
_FEWEST_LOOKS, _MOST_LOOKS = 8, 32


class _End(NamedTuple):
    """The first or the last bytes of a file."""

    start: int
    stop: int
    digest: str


class _Version(NamedTuple):
    """How to know a file again. Mirrors can give the same bytes different tags, so a tag is not enough."""

    tags: frozenset[str]
    modified: str | None  # only if it was long enough ago that any later change must show in it
    ends: tuple[_End, ...]
    is_whole: bool  # whether the ends are all of it


class WebPlace(Place):
    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self._client = WebClient(url, options_for(url, storage_options))
        self._vouched: set[tuple[str | None, str]] = set()

    def describe(self, location: str) -> FileEntry:
        return retrying(lambda: self._describe(location), public_name(location))

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        raise OSError("a web server has no folders")

    @contextlib.contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        download = Download(
            public_name(entry.location), lambda at: self._connect(entry, at, stop), start, stop
        )
        with contextlib.closing(download):
            yield download

    def _describe(self, url: str) -> FileEntry:
        with self._client.get(url, byte_range(0, END_BYTES)) as reply:
            head, size = reply.content(END_BYTES + (reply.status == 206)), reply.size
        seekable = reply.status == 206 and size is not None and len(head) == min(size, END_BYTES)
        # An empty file has no first byte, and a range may have been compressed on its way.
        if reply.status != 200 and not seekable:
            with self._client.get(url, {}) as reply:
                head, size = reply.content(END_BYTES), reply.size
        ends, tags = [_End(0, len(head), _digest(head))], {_tag(reply)}
        if seekable and size and size > END_BYTES:
            start = max(END_BYTES, size - END_BYTES)
            tag, digest = self._look(url, start, size, {})
            ends.append(_End(start, size, digest))
            tags.add(tag)
        is_whole = sum(end.stop - end.start for end in ends) == size
        # Without a tag, nothing shows that a later command reads the same content.
        mark = "" if is_whole else min(tags) or uuid.uuid4().hex
        stamp = f"{public_name(url)}:{size}:{''.join(end.digest for end in ends)}:{mark}"
        version = _Version(frozenset(tags), _settled_time(reply), tuple(ends), is_whole)
        return FileEntry(url, size, stamp, url, seekable, version=version)

    def _connect(self, entry: FileEntry, start: int, stop: int | None) -> Reply:
        reply = self._client.get(entry.location, byte_range(start, stop) if entry.seekable and stop else {})
        try:
            if reply.status == 416 or reply.size not in (entry.size, None):
                raise ChangedError
            if _tag(reply) not in entry.version.tags and (entry.stamp, _tag(reply)) not in self._vouched:
                if not self._is_a_mirror(entry, reply):
                    raise ChangedError
                self._vouched.add((entry.stamp, _tag(reply)))
            if not reply.advance_to(start):
                raise TransientError("the server closed the connection early")
        except BaseException:
            reply.close()
            raise
        return reply

    def _is_a_mirror(self, entry: FileEntry, reply: Reply) -> bool:
        """Say whether a new tag stands for the old bytes. That their ends agree is not always enough."""
        version: _Version = entry.version
        same_time = version.modified is not None and version.modified == reply.headers.get("last-modified")
        tags = []
        # Each end twice in a row and on new connections, or mirrors that take turns would keep one each.
        for end in itertools.islice(itertools.cycle(sorted(version.ends * 2)), _MOST_LOOKS):
            tag, digest = self._look(entry.location, end.start, end.stop, {"connection": "close"}, entry)
            if digest != end.digest:
                return False
            tags.append(tag)
            is_still_served = not version.tags.isdisjoint(tags)
            if len(tags) >= _FEWEST_LOOKS and (version.is_whole or same_time or is_still_served):
                return True
        # Tags that never repeat say nothing, and the time is all that is left.
        return len(set(tags)) == len(tags) and version.modified is None

    def _look(
        self, url: str, start: int, stop: int, headers: dict[str, str], entry: FileEntry | None = None
    ) -> tuple[str, str]:
        """The tag that the server now gives, and the digest of a range."""
        span = byte_range(start, stop) if entry is None or entry.seekable else {}
        with self._client.get(url, headers | span) as reply:
            return _tag(reply), _digest(reply.content(stop - start) if reply.advance_to(start) else b"")


def _digest(data: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(data)


def _tag(reply: Reply) -> str:
    return reply.headers.get("etag", "").removeprefix("W/") or reply.headers.get("last-modified", "")


def _settled_time(reply: Reply) -> str | None:
    modified, now = (parsedate_tz(reply.headers.get(name, "")) for name in ("last-modified", "date"))
    is_settled = modified and now and mktime_tz(now) - mktime_tz(modified) >= 2
    return reply.headers["last-modified"] if is_settled else None
