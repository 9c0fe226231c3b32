"""The one S3 configuration: from options in the terms of s3fs, and the AWS settings, to a botocore client."""

from __future__ import annotations

import asyncio
import inspect
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from botocore import UNSIGNED
from botocore.config import Config
from botocore.configprovider import ConfiguredEndpointProvider
from botocore.credentials import SharedCredentialProvider
from botocore.exceptions import BotoCoreError
from botocore.session import Session

from obikmer.remote.connections import CONNECT_SECONDS, KEPT_ALIVE, SILENCE_SECONDS
from obikmer.remote.credentials import Options, options_for, scrub

# Keys from these are sent to the workers. Any other kind is got, and renewed, by each machine for itself.
_SENT = {"env", "shared-credentials-file", "config-file", "boto-config", "ec2-credentials-file"}
_KEY_NAMES = {
    "key": ("username", "aws_access_key_id"),
    "secret": ("password", "aws_secret_access_key"),
    "token": ("token", "aws_session_token"),
}
_KEPT = ("endpoint_url", "use_ssl", "s3_additional_kwargs", "keys_from")
_CLIENT_ARGUMENTS = ("region_name", "api_version", "use_ssl", "verify")
_CONFIG = {
    "connect_timeout": CONNECT_SECONDS,
    "read_timeout": SILENCE_SECONDS,
    "max_pool_connections": KEPT_ALIVE,
    "retries": {"total_max_attempts": 1},
    # Everything stored has its own checksum, and not every server knows the newer ones of AWS.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}


def s3_options(url: str, storage_options: Mapping[str, Any] | None) -> Options:
    """Return the options with which a process that lacks this one's settings can open `url`."""
    given = options_for(url, storage_options)
    try:
        return _settled(given)
    except BotoCoreError as error:
        raise OSError(f"the AWS settings cannot be used: {scrub(str(error), given).rstrip('.')}") from None


def _settled(given: Mapping[str, Any]) -> Options:
    client = given.get("client_kwargs") or {}
    config = given.get("config_kwargs") or {}
    options = Options({name: given[name] for name in _KEPT if name in given})
    options |= {name: _is_on(given.get(name)) for name in ("anon", "requester_pays")}
    options["client_kwargs"] = {name: client[name] for name in _CLIENT_ARGUMENTS if name in client}
    options["config_kwargs"] = {name: config[name] for name in config if name in Config.OPTION_DEFAULTS}
    for name, (alias, in_client) in _KEY_NAMES.items():
        options[name] = given.get(name) or given.get(alias) or client.get(in_client)

    session = given.get("session") or Session(profile=given.get("profile"))
    endpoint = given.get("endpoint_url") or client.get("endpoint_url")
    if not endpoint and not session.get_config_variable("ignore_configured_endpoint_urls"):
        provider = ConfiguredEndpointProvider(session.full_config, session.get_scoped_config(), "s3")
        endpoint = provider.provide()
    options["endpoint_url"] = endpoint
    region = config.get("region_name") or session.get_config_variable("region") or os.getenv("AWS_REGION")
    if region:
        options["client_kwargs"].setdefault("region_name", region)
    if not (options["anon"] or options["key"]):
        options |= _credentials_of(session, is_callers=session is given.get("session"))
    return options


def _credentials_of(session: Session, *, is_callers: bool) -> dict[str, Any]:
    credentials = _awaited(session.get_credentials())
    if credentials is None:
        return {"anon": True}
    if credentials.method not in _SENT and (session.profile or not is_callers):
        return {"profile": session.profile}
    keys = _keys(_awaited(credentials.get_frozen_credentials()))
    if credentials.method == "shared-credentials-file":
        file = os.path.abspath(os.path.expanduser(session.get_config_variable("credentials_file")))
        return keys | {"keys_from": {"file": file, "profile": session.profile or "default"}}
    if credentials.method in _SENT:
        return keys | {"keys_from": {"process": _this_process(), "profile": session.profile}}
    return keys


def renewed(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return `options` with the keys that their source now holds, if this process can see it."""
    source, credentials = options.get("keys_from") or {}, None
    with suppress(BotoCoreError):
        if "file" in source:
            credentials = SharedCredentialProvider(source["file"], source["profile"]).load()
        elif source.get("process") == _this_process():
            credentials = Session(profile=source["profile"]).get_credentials()
    return Options({**options, **_keys(credentials.get_frozen_credentials())}) if credentials else options


def connect(options: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return a botocore client for settled options, and its credentials: None if it is anonymous."""
    session = Session(profile=options.get("profile"))
    config = _CONFIG | options["config_kwargs"]
    if options["anon"]:
        config["signature_version"] = UNSIGNED
    elif options["key"]:
        session.set_credentials(options["key"], options["secret"], options["token"])
    arguments = {"use_ssl": _is_on(options.get("use_ssl", True)), **options["client_kwargs"]}
    client = session.create_client(
        "s3", endpoint_url=options["endpoint_url"], config=Config(**config), **arguments
    )
    return client, None if options["anon"] else session.get_credentials()


def _keys(frozen: Any) -> dict[str, Any]:
    return {"key": frozen.access_key, "secret": frozen.secret_key, "token": frozen.token}


def _is_on(value: Any) -> bool:
    """fsspec's variables, such as FSSPEC_S3_REQUESTER_PAYS, give text."""
    return value.lower() not in ("", "0", "false", "no") if isinstance(value, str) else bool(value)


def _this_process() -> str:
    return f"{os.uname().nodename} {os.getpid()}"


def _awaited(value: Any) -> Any:
    """A caller's session is asynchronous if it was made for s3fs. A notebook's own loop is busy."""
    if not inspect.iscoroutine(value):
        return value
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, value).result()
