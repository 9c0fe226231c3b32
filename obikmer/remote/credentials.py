"""Storage settings: gathered where the command is typed, carried to workers, and kept out of messages."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from obikmer.remote.urls import is_web, origin, public_name

_WEB_OPTIONS = ("auth", "cookies", "proxy", "ssl", "trust_env")
_SECRET_NAME = re.compile("key|secret|token|pass|auth|cookie|sas|connection_string|credential", re.IGNORECASE)


class Options(dict[str, Any]):
    """fsspec storage options whose `repr` shows no value, since Dask logs the arguments of failed tasks."""

    def __repr__(self) -> str:
        return f"Options({', '.join(self)})"


def scrub(text: str, options: Mapping[str, Any]) -> str:
    """Remove credentials from a library's message."""
    text = re.sub(r"\w+://[^\s'\"]+", lambda url: public_name(url[0]), text)
    for secret in _secrets(options):
        text = text.replace(secret, "***")
    return text


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and len(value) > 3 and _SECRET_NAME.search(str(name)):
            yield value


def options_for(url: str, storage_options: Mapping[str, Any] | None) -> Options:
    """Return fsspec's settings for the protocol of `url`, overridden by the options that apply to it.

    Options under a key such as `https://example.org` apply to that origin alone.
    """
    import fsspec.config

    protocol = url.partition("://")[0].lower()
    given = {**fsspec.config.conf.get("s3" if protocol == "s3a" else protocol, {}), **(storage_options or {})}
    options = Options({name: value for name, value in given.items() if "://" not in name})
    for name, own in given.items():
        if "://" in name and origin(name) == origin(url):
            options.update(own)
    if not is_web(url):
        return options
    # The same options may be meant for a bucket, whose keys have no business with a web server.
    client = options.get("client_kwargs") or {}
    web = Options({name: each[name] for each in (client, options) for name in _WEB_OPTIONS if name in each})
    web["headers"] = {**(client.get("headers") or {}), **(options.get("headers") or {})}
    return web
