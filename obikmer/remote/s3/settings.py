"""Settling the endpoint and the identity once, as botocore would, so that every worker uses the same."""

from __future__ import annotations

import asyncio
import inspect
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from botocore.config import Config
from botocore.configprovider import ConfiguredEndpointProvider
from botocore.credentials import Credentials, SharedCredentialProvider
from botocore.exceptions import NoCredentialsError
from botocore.session import Session

from obikmer.remote.credentials import Options

# Keys from these are sent to the workers. Any other kind is got, and renewed, by each machine for itself.
_SENT = {"env", "shared-credentials-file", "config-file", "boto-config", "ec2-credentials-file"}
_KEY_NAMES = {
    "key": ("username", "aws_access_key_id"),
    "secret": ("password", "aws_secret_access_key"),
    "token": ("token", "aws_session_token"),
}
_CLIENT_ARGUMENTS = ("region_name", "api_version", "use_ssl", "verify")


def settled(given: Mapping[str, Any]) -> Options:
    """Return options in the terms of s3fs that serve a process which lacks this one's AWS settings."""
    client, config = given.get("client_kwargs") or {}, given.get("config_kwargs") or {}
    session = given.get("session") or Session(profile=given.get("profile"))
    endpoint = given.get("endpoint_url") or client.get("endpoint_url")
    if not endpoint and not session.get_config_variable("ignore_configured_endpoint_urls"):
        provider = ConfiguredEndpointProvider(session.full_config, session.get_scoped_config(), "s3")
        endpoint = provider.provide()
    region = config.get("region_name") or session.get_config_variable("region") or os.getenv("AWS_REGION")
    arguments = {"endpoint_url": endpoint, "region_name": region, "use_ssl": _is_on(given.get("use_ssl", 1))}
    payer = {"RequestPayer": "requester"} if _is_on(given.get("requester_pays")) else {}
    options = Options(
        anon=_is_on(given.get("anon")),
        keys_from=given.get("keys_from"),
        client_kwargs=arguments | {name: client[name] for name in _CLIENT_ARGUMENTS if name in client},
        config_kwargs={name: config[name] for name in config if name in Config.OPTION_DEFAULTS},
        s3_additional_kwargs={**(given.get("s3_additional_kwargs") or {}), **payer},
    )
    for name, (alias, in_client) in _KEY_NAMES.items():
        options[name] = given.get(name) or given.get(alias) or client.get(in_client)
    if not (options["anon"] or options["key"]):
        options |= _identity(session, is_callers=session is given.get("session"))
    return options


def _identity(session: Session, *, is_callers: bool) -> dict[str, Any]:
    """The options that lead to the credentials which botocore chooses for `session`."""
    credentials = _awaited(session.get_credentials())
    if credentials is None:
        return {"anon": True}
    method = credentials.method
    # Once a profile is passed by name, botocore ignores the keys and the pod's role that variables give.
    is_pods = method == "assume-role-with-web-identity" and "AWS_WEB_IDENTITY_TOKEN_FILE" in os.environ
    needs_no_profile = is_pods or method in ("env", "container-role", "iam-role")
    profile = session.instance_variables().get("profile") or (None if needs_no_profile else session.profile)
    if method not in _SENT and (session.profile or not is_callers):
        return {"profile": profile}
    source = {"method": method, "profile": profile, "process": _this_process()}
    if method == "shared-credentials-file":
        source["file"] = os.path.abspath(os.path.expanduser(session.get_config_variable("credentials_file")))
    key, secret, token = _awaited(credentials.get_frozen_credentials())[:3]
    return {"key": key, "secret": secret, "token": token, "keys_from": source if method in _SENT else None}


def credentials_of(options: Mapping[str, Any]) -> Any:
    """Return botocore's credentials for settled options; None for anonymous requests."""
    if options["anon"]:
        return None
    if options["key"]:
        return Credentials(options["key"], options["secret"], options["token"])
    if (credentials := Session(profile=options["profile"]).get_credentials()) is None:
        raise NoCredentialsError
    return credentials


def reloaded(options: Mapping[str, Any], stale: Any) -> Any:
    """Return what the source of the `stale` credentials now gives, or None. No other source is asked."""
    source = options["keys_from"] or {"method": stale.method, "profile": options.get("profile")}
    if "file" in source:
        return SharedCredentialProvider(source["file"], source["profile"] or "default").load()
    if options["key"] and source.get("process") != _this_process():
        return None
    providers = Session(profile=source["profile"]).get_component("credential_provider")
    return providers.get_provider(source["method"]).load()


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
