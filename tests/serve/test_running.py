"""A server over time: an index that changes or breaks, a bucket, a token, a crowd, and its end."""

import contextlib
import json
import shutil
import signal
import socket

import pytest

import obikmer
from benchmarks import harness
from benchmarks.clients import serving, under_load
from obikmer.serve.indexes import ServedIndex
from obikmer.serve.limits import RefusalError
from tests import oracle
from tests.conftest import wait_until
from tests.serve.study import GENE
from tests.store import servers
from tests.support import write_fasta

QUERY = "/api/indexes/index/query"
ASKED = {"sequences": {"gene": GENE}}


def expected(samples):
    """The reply to ASKED from an index of these samples, each a piece of the gene."""
    found = len(oracle.sample_counts(samples.values(), 31, 0.7))
    counts = {label: len(oracle.sample_counts([piece], 31, 0.7)) for label, piece in samples.items()}
    return {"records": [{"id": "gene", "kmers": len(GENE) - 30, "found": found, "samples": counts}]}


def build(samples, url, folder):
    return obikmer.build(
        [write_fasta(folder / f"{label}.fa", [piece]) for label, piece in samples.items()], url
    )


def test_each_reply_is_right_for_one_state_while_the_index_changes(tmp_path):
    samples = {"first": GENE[:300], "second": GENE[200:500]}
    index = build(samples, tmp_path / "index", tmp_path)
    states = {index.revision: expected(samples)}

    def note():
        states[index.revision] = expected(samples)
        wait_until(lambda: server.ask(QUERY, ASKED).headers["Obikmer-Revision"] == index.revision, "a change")

    def change():
        for number in range(2):
            label = f"new{number}"
            samples[label] = GENE[600 + 300 * number :][:200]
            index.add(write_fasta(tmp_path / f"{label}.fa", [samples[label]]))
            note()
            index.compact()
            note()
        index.remove("first")
        del samples["first"]
        note()

    with serving(harness.obikmer("serve --memory 500M --refresh 0.2", index.url), tmp_path / "log") as server:
        replies = under_load(server, QUERY, [ASKED], 32, change)
        assert server.peak_bytes() < 500_000_000
    assert {status for _, status, _, _ in replies} == {200}
    assert len({revision for _, _, revision, _ in replies}) > 3
    assert all(json.loads(text) == states[revision] for _, _, revision, text in replies)


def test_from_a_bucket_a_repeated_gene_makes_no_request(s3, s3_endpoint, tmp_path):
    samples, proxy = {"first": GENE[:300], "second": GENE[200:500]}, servers.Proxy(s3_endpoint)
    index = build(samples, f"{s3}/index", tmp_path)
    command = harness.obikmer("serve --refresh 3600", index.url)
    with (
        servers.serving(proxy.handler) as url,
        serving(command, tmp_path / "log", {"AWS_ENDPOINT_URL": url}) as server,
    ):
        assert server.ask(QUERY, ASKED).json == expected(samples)
        assert proxy.requests
        proxy.requests.clear()
        assert [server.ask(QUERY, ASKED).json for _ in range(20)] == [expected(samples)] * 20
        assert proxy.requests == []
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == 0
    assert len(server.log.read_text().splitlines()) == 1


def test_work_on_a_deleted_state_starts_again_and_damage_shows_no_path(tmp_path):
    index = build({"a": GENE[:300], "b": GENE}, tmp_path / "index", tmp_path)
    served, unread = (ServedIndex(obikmer.open(index.url), {}, refresh=3600) for _ in range(2))

    def labels_hit(snapshot):
        return snapshot.index.query({"gene": GENE}).labels

    index.remove("a")
    assert served.answer(labels_hit) == (("b",), index.revision)
    for folder in (tmp_path / "index").glob("*-*"):
        shutil.rmtree(folder)
    with pytest.raises(RefusalError, match=r"^The index cannot be read. The server's log says why.$"):
        unread.answer(labels_hit)


def test_latest_keeps_an_unchanged_index_and_leaves_a_changed_one_alone(tmp_path):
    first = build({"a": GENE}, tmp_path / "index", tmp_path)
    assert first.latest() is first
    renamed = obikmer.open(first.url).rename("a", "b")
    assert (first.latest().labels, first.labels) == (["b"], ["a"])
    assert first.latest().revision == renamed.revision != first.revision


def test_a_token_a_crowd_and_a_signal(study, tmp_path):
    command, token = harness.obikmer("serve --max-requests 2", study / "counts"), "made-up-token"
    right = {"Authorization": f"Bearer {token}"}
    with (
        serving(command, tmp_path / "log", {"OBIKMER_TOKEN": token}) as server,
        contextlib.ExitStack() as stack,
    ):
        for wrong in ["", token, f"Basic {token}", f"Bearer {token}x", f"Bearer {token[:-1]}", "Bearer é"]:
            reply = server.ask("/api/indexes", Authorization=wrong)
            assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert server.ask("/api/indexes/other/query", ASKED).status == 401
        assert server.ask("/api/indexes", **right).status == server.ask("/").status == 200

        body, waiting = json.dumps(ASKED).encode(), []
        for _ in range(2):
            waiting.append(stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 60)))
            head = f"Host: localhost\r\nAuthorization: Bearer {token}\r\nContent-Length: {len(body)}\r\n\r\n"
            waiting[-1].sendall(f"POST /api/indexes/counts/query HTTP/1.1\r\n{head}".encode())
        wait_until(lambda: server.ask("/api/indexes", **right).status == 503, "both places to be taken")
        assert server.ask("/healthz").status == 200
        waiting.pop().close()
        wait_until(lambda: server.ask("/api/indexes", **right).status == 200, "a place to be freed")

        server.process.terminate()
        waiting[0].sendall(body)
        assert waiting[0].recv(12) == b"HTTP/1.1 200"
        assert server.process.wait(60) == 0
    assert server.log.read_text() == f"Serving counts at http://127.0.0.1:{server.port}/\n"
