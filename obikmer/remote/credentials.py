"""Storage settings: gathered where the command is typed, carried to workers, and kept out of messages."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from obikmer.errors import StoreError
from obikmer.remote.urls import public_name

# These never expire, or come with a token that the user renews. Any other kind is renewed by each machine.
_FIXED_CREDENTIALS = {"env", "shared-credentials-file", "config-file", "boto-config", "ec2-credentials-file"}
_SECRET_NAME = re.compile("key|secret|token|pass|auth|cookie|sas", re.IGNORECASE)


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


def resolve_options(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Options:
    """Return the options with which a process that lacks this one's settings can open `url`."""
    protocol, separator, _ = os.fspath(url).partition("://")
    if not separator or protocol in ("file", "local"):
        return Options(storage_options or {})
    import fsspec.config

    if protocol not in ("s3", "s3a"):
        return Options({**fsspec.config.conf.get(protocol, {}), **(storage_options or {})})
    from botocore.exceptions import BotoCoreError

    options = Options({**fsspec.config.conf.get("s3", {}), **(storage_options or {})})
    try:
        _add_aws_settings(options)
    except BotoCoreError as error:
        cause = scrub(str(error), options).rstrip(".")
        raise StoreError(
            f"{public_name(os.fspath(url))}: the AWS settings cannot be used: {cause}."
        ) from None
    return options


def _add_aws_settings(options: Options) -> None:
    from botocore.configprovider import ConfiguredEndpointProvider
    from botocore.session import Session

    profile = options.pop("profile", None)
    session = Session(profile=profile)
    client = options["client_kwargs"] = dict(options.get("client_kwargs") or {})
    endpoint = client.pop("endpoint_url", None)
    endpoint = options.get("endpoint_url") or endpoint
    if not endpoint and not session.get_config_variable("ignore_configured_endpoint_urls"):
        endpoint = ConfiguredEndpointProvider(
            session.full_config, session.get_scoped_config(), "s3"
        ).provide()
    if endpoint:
        options["endpoint_url"] = endpoint
    if region := session.get_config_variable("region") or os.environ.get("AWS_REGION"):
        client.setdefault("region_name", region)

    if (
        any(options.get(name) for name in ("anon", "key", "username", "session"))
        or "aws_access_key_id" in client
    ):
        return
    credentials = session.get_credentials()
    if credentials is None:
        options["anon"] = True
    elif credentials.method in _FIXED_CREDENTIALS:
        fixed = credentials.get_frozen_credentials()
        options.update(key=fixed.access_key, secret=fixed.secret_key, token=fixed.token)
    elif session.profile:
        options["profile"] = session.profile
