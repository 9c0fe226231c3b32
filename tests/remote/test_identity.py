"""A command signs as whoever botocore would choose, and as nobody else."""

import pickle
import re

import pytest
from botocore.session import Session

from obikmer.errors import StoreError
from obikmer.store.store import open_store

ADMIN = "aws_access_key_id = admin-key\naws_secret_access_key = admin-secret\n"


@pytest.fixture
def signers(proxy, monkeypatch):
    """The access key of each request to the bucket. Only those in `proxy.allowed`, if any, get through."""
    signers, proxy.allowed, proxy.refusal = [], None, (403, "AccessDenied")

    def meddle(request):
        if not (signer := re.search(r"Credential=([^/]+)/.*/s3/", request.headers.get("Authorization", ""))):
            return False
        signers.append(signer[1])
        return proxy.allowed is not None and signer[1] not in proxy.allowed and request.refuse(*proxy.refusal)

    proxy.meddle = meddle
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    return signers


@pytest.fixture
def settings(tmp_path, monkeypatch):
    def write(config="", credentials="", **variables):
        for name, text in (("AWS_CONFIG_FILE", config), ("AWS_SHARED_CREDENTIALS_FILE", credentials)):
            (tmp_path / name).write_text(text)
            monkeypatch.setenv(name, str(tmp_path / name))
        for name, value in variables.items():
            monkeypatch.delenv(name) if value is None else monkeypatch.setenv(name, value)

    return write


@pytest.mark.parametrize(
    "refusal", [(403, "AccessDenied"), (403, "InvalidAccessKeyId"), (400, "ExpiredToken")]
)
@pytest.mark.parametrize("token", ["", "made-up-token"])
def test_a_refusal_does_not_make_the_command_someone_else(proxy, s3, signers, settings, refusal, token):
    keys = {"AWS_ACCESS_KEY_ID": "reader-key", "AWS_SESSION_TOKEN": token}
    settings(credentials=f"[admin]\n{ADMIN}", AWS_PROFILE="admin", **keys)
    proxy.allowed, proxy.refusal = ["admin-key"], refusal
    with pytest.raises(StoreError, match=r"denied|expired"):
        open_store(s3).write("x", b"")
    assert signers == ["reader-key"]


def test_lasting_keys_are_not_replaced_by_what_their_file_now_holds(proxy, s3, signers, settings):
    reader = ADMIN.replace("admin", "reader")
    settings(credentials=f"[default]\n{reader}", AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY=None)
    store = open_store(s3)
    settings(credentials=f"[default]\n{ADMIN}")
    proxy.allowed, proxy.refusal = ["admin-key"], (403, "InvalidAccessKeyId")
    with pytest.raises(StoreError, match="denied"):
        store.write("x", b"")
    assert signers == ["reader-key"]


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("has_variables", [False, True])
@pytest.mark.parametrize("source", ["credentials", "config", "process"])
def test_the_keys_are_those_that_botocore_chooses(
    s3, signers, settings, tmp_path, source, has_variables, by_name
):
    (tmp_path / "keys").write_text(
        '{"Version": 1, "AccessKeyId": "process-key", "SecretAccessKey": "made-up"}'
    )
    files = {
        "credentials": {"credentials": f"[lab]\n{ADMIN}"},
        "config": {"config": f"[profile lab]\n{ADMIN}"},
        "process": {"config": f"[profile lab]\ncredential_process = cat {tmp_path}/keys\n"},
    }
    variables = {} if has_variables else {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}
    settings(**files[source], **variables, **({} if by_name else {"AWS_PROFILE": "lab"}))
    profile = "lab" if by_name else None
    open_store(s3, {"profile": profile}).write("x", b"")
    assert signers == [Session(profile=profile).get_credentials().access_key]


def test_a_pods_role_works_beside_a_profile_that_only_sets_a_region(
    s3, signers, settings, tmp_path, monkeypatch
):
    (tmp_path / "token").write_text("made-up-web-identity")
    settings(
        config="[profile lab]\nregion = us-east-1\n",
        AWS_PROFILE="lab",
        AWS_ACCESS_KEY_ID=None,
        AWS_SECRET_ACCESS_KEY=None,
        AWS_ROLE_ARN="arn:aws:iam::123456789012:role/pod",
        AWS_WEB_IDENTITY_TOKEN_FILE=str(tmp_path / "token"),
    )
    sent = pickle.dumps(open_store(s3))
    settings(AWS_PROFILE=None)  # A worker has the role, and need not have the profile.
    pickle.loads(sent).write("x", b"")
    assert [signer[:4] for signer in signers] == ["ASIA"]
