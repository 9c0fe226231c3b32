"""gzip is read in the same way when isal lacks the private reader that is quickest."""

import gzip
import io
import types

import pytest
from isal import isal_zlib

from obikmer.seqio import streams
from obikmer.seqio.formats import Malformed

TEXT = b"ACGT" * 100_000
STORED = gzip.compress(TEXT) + gzip.compress(b"") + gzip.compress(b"TTT") + bytes(10)


@pytest.fixture(autouse=True, params=["as installed", "without the reader", "with another signature"])
def isal(request, monkeypatch):
    if request.param != "as installed":
        others = {"_GzipReader": lambda: None} if request.param == "with another signature" else {}
        monkeypatch.setattr(
            streams, "isal_zlib", types.SimpleNamespace(IsalError=isal_zlib.IsalError, **others)
        )


def inflated(stored):
    return streams.read(streams.Decompressed(io.BytesIO(stored), "gzip"), 1 << 20)


def test_every_member_is_read():
    assert inflated(STORED) == TEXT + b"TTT"


@pytest.mark.parametrize(
    ("stored", "cause"),
    [(STORED[:200], "ends early"), (STORED + b"junk" * 9, "corrupt"), (STORED[:-15] + bytes(15), "corrupt")],
    ids=["cut short", "junk after it", "a wrong checksum"],
)
def test_damage_is_refused(stored, cause):
    with pytest.raises(Malformed, match=cause):
        inflated(stored)
