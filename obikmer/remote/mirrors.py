"""Knowing an input on a web server again. Mirrors can give the same bytes different tags."""

import itertools
import uuid
from collections.abc import Callable, Mapping
from email.utils import mktime_tz, parsedate_tz
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest as digest

from obikmer.files.interface import FileEntry
from obikmer.remote.bodies import Reply, byte_range, content
from obikmer.remote.urls import public_name

Get = Callable[[str, Mapping[str, str]], Reply]
"""Sends one request, for a URL and with headers."""

END_BYTES = 16 << 10
# The requests spent on a tag that is new: at least, so as to reach its mirror, and at most.
_FEWEST_LOOKS, _MOST_LOOKS = 8, 32


class _Version(NamedTuple):
    """What a file was like when it was described."""

    tags: frozenset[str]
    modified: str | None  # only if it was long enough ago that any later change must show in it
    ends: tuple[tuple[int, int, str], ...]  # the start, stop and digest of its first and its last bytes
    is_whole: bool  # whether the ends are all of it


def describe(get: Get, url: str) -> FileEntry:
    """Look at both ends of a file, or at the first if the server gives no ranges."""
    reply = get(url, byte_range(0, END_BYTES))
    head, size = content(reply, END_BYTES + (reply.status == 206)), reply.size
    seekable = reply.status == 206 and size is not None and len(head) == min(size, END_BYTES)
    # An empty file has no first byte, and a range may have been compressed on its way.
    if reply.status != 200 and not seekable:
        reply = get(url, {})
        head, size = content(reply, END_BYTES), reply.size
    ends, tags = [(0, len(head), digest(head))], {reply.tag}
    if seekable and size and size > END_BYTES:
        start = max(END_BYTES, size - END_BYTES)
        tail = get(url, byte_range(start, size)).from_offset(start)
        ends.append((start, size, digest(content(tail, size - start))))
        tags.add(tail.tag)
    is_whole = sum(stop - start for start, stop, _ in ends) == size
    # Without a tag, nothing shows that a later command reads the same content.
    mark = "" if is_whole else min(tags) or uuid.uuid4().hex
    stamp = f"{public_name(url)}:{size}:{''.join(checksum for *_, checksum in ends)}:{mark}"
    version = _Version(frozenset(tags), _settled_time(reply), tuple(ends), is_whole)
    return FileEntry(url, size, stamp, url, seekable, version=version)


def has_same_content(get: Get, entry: FileEntry, reply: Reply) -> bool:
    """Say whether the new tag of `reply` stands for the old bytes. That their ends agree is not enough."""
    version: _Version = entry.version
    same_time = version.modified is not None and version.modified == reply.headers.get("last-modified")
    tags = []
    # Each end twice in a row and on new connections, or mirrors that take turns would keep one each.
    for start, stop, checksum in itertools.islice(itertools.cycle(sorted(version.ends * 2)), _MOST_LOOKS):
        end = get(
            entry.location, {"connection": "close"} | (byte_range(start, stop) if entry.seekable else {})
        )
        if digest(content(end.from_offset(start), stop - start)) != checksum:
            return False
        tags.append(end.tag)
        is_still_served = not version.tags.isdisjoint(tags)
        if len(tags) >= _FEWEST_LOOKS and (version.is_whole or same_time or is_still_served):
            return True
    # Tags that never repeat say nothing, and the time is all that is left.
    return len(set(tags)) == len(tags) and version.modified is None


def _settled_time(reply: Reply) -> str | None:
    modified, now = (parsedate_tz(reply.headers.get(name, "")) for name in ("last-modified", "date"))
    is_settled = modified and now and mktime_tz(now) - mktime_tz(modified) >= 2
    return reply.headers["last-modified"] if is_settled else None
