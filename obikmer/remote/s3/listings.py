"""Listing many objects of a bucket: a page names only the next, so long listings are cut into spans."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from obikmer.files.interface import concurrently
from obikmer.remote.s3.client import S3Client

Item = Mapping[str, Any]

PAGES_IN_TURN = 4
"""A listing that ends within this many pages is not cut."""
_SPANS_AT_ONCE = 32


class _Span(NamedTuple):
    """The keys above `after`, up to and with `last`; None for no end."""

    after: str
    last: str | None


class _DisorderError(Exception):
    """The server does not list in the order of the keys, or ignores where to start."""


def objects_under(client: S3Client, prefix: str) -> Iterator[Item]:
    """Yield every object whose key starts with `prefix`, the first after one request."""
    pages, keys = client.pages(prefix), []
    for page in itertools.islice(pages, PAGES_IN_TURN):
        yield from page.get("Contents", [])
        keys += [item["Key"] for item in page.get("Contents", [])]
    if page.get("IsTruncated") and page.get("Contents") and keys == sorted(keys):
        try:
            yield from _in_spans(client, prefix, _cut(prefix, keys[-len(page["Contents"]) :], None))
            return
        except _DisorderError:
            pass
    for page in pages:
        yield from page.get("Contents", [])


def _in_spans(client: S3Client, prefix: str, spans: list[_Span]) -> list[Item]:
    def first_page(span: _Span) -> tuple[list[Item], list[_Span]]:
        page = next(client.pages(prefix, StartAfter=span.after))
        keys = [item["Key"] for item in page.get("Contents", [])]
        if keys != sorted(keys) or (keys[0] <= span.after if keys else page.get("IsTruncated")):
            raise _DisorderError
        items = [item for item in page.get("Contents", []) if span.last is None or item["Key"] <= span.last]
        goes_on = page.get("IsTruncated") and len(items) == len(keys)
        return items, _cut(prefix, keys, span.last) if goes_on else []

    found: list[Item] = []
    while spans:
        results = concurrently(first_page, spans, _SPANS_AT_ONCE)
        found += [item for items, _ in results for item in items]
        spans = [span for _, rest in results for span in rest]
    return found


def _cut(prefix: str, keys: list[str], last: str | None) -> list[_Span]:
    """Cut what follows a page. Keys are numbered, so the cuts are the next values of the slower digits."""
    key = keys[-1]
    varying = next((at for at, letter in enumerate(keys[0]) if letter != key[at]), len(keys[0]))
    is_hex = any(other[varying : varying + 1] in tuple("abcdef") for other in keys)
    digits = "0123456789abcdef" if is_hex else "0123456789"
    places = [at for at in (varying - 2, varying - 1) if at >= len(prefix) and key[at] in digits]
    cuts = sorted(key[:at] + digit for at in places for digit in digits if digit > key[at])
    bounds = [key, *(cut for cut in cuts if last is None or cut < last)]
    return [_Span(after, end) for after, end in zip(bounds, [*bounds[1:], last], strict=True)]
