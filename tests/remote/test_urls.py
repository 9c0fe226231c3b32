"""A URL is named without its secrets, even one that is not valid."""

import subprocess
import sys

import pytest

from obikmer.cli.app import run
from obikmer.remote.urls import origin, public_name


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("https://me:secret@host:8443/a@b.fa?token=secret", "https://host:8443/a@b.fa"),
        ("HTTPS://me:/secret@host/a.fa?token=secret", "HTTPS://host/a.fa"),
        ("https://me:se/cr/et@host/a@b.fa", "https://host/a@b.fa"),
        ("ftp://me@lab.org:se/cr@et@host/a.fa", "ftp://host/a.fa"),
        ("s3://KEY:/secret@bucket/a.fa", "s3://bucket/a.fa"),
        ("s3://KEY:12/secret@bucket/a.fa", "s3://bucket/a.fa"),
        ("zip://a.fa::https://me:se/cret@host/a.zip", "zip://a.fa::https://host/a.zip"),
        ("http://me@[::1]:80/a@b.fa", "http://[::1]:80/a@b.fa"),
        ("http://host:80/12:30@b.fa", "http://host:80/12:30@b.fa"),
        ("sftp://host:/a@b.fa", "sftp://host:/a@b.fa"),
        ("ftp://me:/secret@host/a.fa", "ftp://host/a.fa"),
        ("ftp://me:/secret@host", "ftp://host"),
        ("https://me:/se/cret@host/a.fa", "https://host/a.fa"),
        ("https://me:#secret@host/a.fa", "https://host/a.fa"),
        ("sftp://me:/secret@host/a.fa", "sftp://host/a.fa"),
        ("abfs://lab@acct.dfs.core.windows.net/index", "abfs://lab@acct.dfs.core.windows.net/index"),
        ("s3://bucket/12:30@b.fa", "s3://bucket/12:30@b.fa"),
    ],
)
def test_a_name_has_no_login_and_all_of_its_path(url, name):
    assert public_name(url) == name


@pytest.mark.parametrize(("protocol", "advice"), [("http", "%2F"), ("ftp", "%2F"), ("s3", "AWS settings")])
def test_a_password_with_a_slash_is_in_no_message_and_no_report(tmp_path, capfd, protocol, advice):
    url, report = f"{protocol}://me:hunter/2hidden@127.0.0.1:1/a.fa", tmp_path / "report.json"
    for command in (["build", url, "-o", str(tmp_path / "index"), "--report", str(report)], ["info", url]):
        assert run(command)
        shown = capfd.readouterr().err
        assert advice in shown
        assert "hunter" not in shown + report.read_text()
        assert "hidden" not in shown + report.read_text()


@pytest.mark.parametrize("protocol", ["ftp", "http"])
def test_a_user_whose_password_starts_with_a_slash_is_not_taken_for_the_host(protocol):
    with pytest.raises(OSError, match="%2F"):
        origin(f"{protocol}://me:/hunter2@host/a.fa")


def test_a_local_command_imports_no_client_library(tmp_path):
    (tmp_path / "a.fa").write_text(">a\n" + "GATTACACCGTAGCTTGACGGATCCATGCAAT\n")
    script = """
import sys, obikmer
obikmer.build("a.fa", "index", workers=1).query("a.fa")
print(*{"botocore", "aiobotocore", "s3fs", "aiohttp", "gcsfs", "adlfs", "ftplib"} & set(sys.modules))
"""
    loaded = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True)
    assert loaded.stdout.split() == []
