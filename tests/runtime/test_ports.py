"""No port of a local command takes work, since anyone on the machine could reach it."""

import asyncio
import logging
import socket
import urllib.error
import urllib.request

import psutil
import pytest
from distributed.comm import connect

from obikmer.runtime.runner import runner, wants_cluster


def listening(process):
    return {link.laddr for link in process.net_connections() if link.status == "LISTEN"}


def test_a_default_build_listens_on_no_port(held_build):
    with held_build("--quiet") as build:
        process = psutil.Process(build.pid)
        assert (process.net_connections("all"), process.children()) == ([], [])


def test_the_dashboard_stays_on_loopback_and_answers_no_dask_client(caplog, monkeypatch):
    pytest.importorskip("bokeh", reason="the dashboard is an extra")
    monkeypatch.setattr("distributed.comm.inproc.global_manager._ip", None)
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: pytest.fail("it looked outward"))
    before = listening(psutil.Process())
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with caplog.at_level(logging.INFO, "obikmer"), runner({"workers": 1, "dashboard": "0"}):
        (url,) = (text.split()[-1] for text in caplog.messages if text.startswith("Dashboard: "))
        assert url.startswith("http://127.0.0.1:")
        with fetch(url) as page:
            assert b"Dask" in page.read()
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch(url.replace("/status", "/api/v1/get_workers"))
        ports = listening(psutil.Process()) - before
        assert {host for host, _ in ports} == {"127.0.0.1"}
        for host, port in ports:
            with pytest.raises(OSError):  # noqa: PT011
                asyncio.run(asyncio.wait_for(connect(f"tcp://{host}:{port}"), 0.5))
        assert not wants_cluster({})
    for address in ports:
        with socket.socket() as probe:
            assert probe.connect_ex(tuple(address)) != 0
