"""The API answers as the command does, and refuses what it should, quickly and clearly."""

import itertools
import json
import socket

import pytest

import obikmer
from obikmer.cli.app import run
from tests import oracle
from tests.query_model import write_fasta
from tests.serve.study import GENE, LABELS, MAX_BODY, MAX_RECORDS, METADATA, READS

QUERY = "/api/indexes/counts/query"
SEQUENCES = {
    "gene": GENE,
    '"quoted"\\é<b>': oracle.reverse_complement(GENE[100:700]).lower(),
    "=gapped": GENE[:200] + "N" + GENE[201:400].replace("T", "U"),
    "foreign": GENE[::-1],
    "short": "ACGT",
    "empty": "",
}


@pytest.mark.parametrize("name", ["counts", "presence", "set", "windows"])
def test_every_option_answers_as_the_command_does(server, study, tmp_path, name):
    fasta, out = write_fasta(tmp_path / "q.fa", SEQUENCES.items()), tmp_path / "out"
    choices = [{"min_value": 0.5}, {"top": 2}, {"detail": True}, {"min_fraction": 0.5}]
    combinations = [{}, *choices, {key: value for one in choices for key, value in one.items()}]
    for value, options in itertools.product(["count", "fraction", "mean"], combinations):
        flags = [f"--{key.replace('_', '-')}" + f"={v}" * (v is not True) for key, v in options.items()]
        status = run(
            [
                "query",
                str(study / name),
                str(fasta),
                "-q",
                "--format=jsonl",
                f"--value={value}",
                f"--output={out}",
                *flags,
            ]
        )
        reply = server.ask(f"/api/indexes/{name}/query", {"sequences": SEQUENCES, "value": value, **options})
        assert reply.status == {0: 200, 2: 422}[status], reply.body
        if not status:
            assert reply.json == {"records": [json.loads(line) for line in out.read_text().splitlines()]}


def test_a_long_reply_is_whole(server):
    reply = server.ask(QUERY, {"sequences": dict.fromkeys("abcde", GENE), "detail": True})
    assert len(reply.body) > 500_000
    assert [record["values_at"]["s0"] for record in reply.json["records"]] == [[1] * 90 + [0] * 1180] * 5
    assert server.ask(QUERY, {"sequences": {}}).json == {"records": []}


def test_indexes_and_samples_are_listed(server, study):
    listed = server.ask("/api/indexes").json
    assert [(one["name"], one["k"], one["n_samples"], one["min_length"]) for one in listed] == [
        ("counts", 31, 60, 31), ("presence", 21, 3, 21), ("set", 31, 3, 31), ("windows", 31, 3, 34)
    ]  # fmt: skip
    assert listed[0]["n_kmers"] == len(oracle.sample_counts([GENE], 31, 0.7))
    pages = [server.ask(f"/api/indexes/counts/samples?offset={n}&limit=25").json for n in (0, 25, 50, 75)]
    assert [(page["total"], len(page["samples"])) for page in pages] == [
        (60, 25),
        (60, 25),
        (60, 10),
        (60, 0),
    ]
    assert {one["label"]: one["metadata"] for page in pages for one in page["samples"]} == METADATA
    assert server.ask("/healthz").json == {"status": "ready"}
    described = server.ask("/openapi.json").json["paths"]["/api/indexes/{name}/query"]["post"]
    assert "min_value" in described["requestBody"]["content"]["application/json"]["schema"]["properties"]


@pytest.mark.parametrize(("length", "step"), [(400, 1), (1300, 2)])
def test_depths_are_the_counts_of_the_oracle(server, length, step):
    sequence, counts = GENE[:150] + "N" + GENE[151:length], oracle.sample_counts(READS["s7"], 31, 0.7)
    at = [counts.get(kmer, 0) if kmer else None for kmer in oracle.windows(sequence, 31)]
    stretches = [[n for n in at[start : start + step] if n is not None] for start in range(0, len(at), step)]
    assert server.ask("/api/indexes/counts/depth", {"sequence": sequence, "sample": "s7"}).json == {
        "positions": length - 30,
        "step": step,
        "depths": [sum(some) / len(some) if some else None for some in stretches],
    }


@pytest.mark.parametrize("name", ["counts", "presence", "set", "windows"])
def test_the_example_is_in_the_index(server, name):
    example = server.ask(f"/api/indexes/{name}/example").json["sequence"]
    assert len(example) >= 21
    assert example in GENE or oracle.reverse_complement(example) in GENE


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        (QUERY, b"", 400, "not JSON"),
        (QUERY, b'{"sequences": {"a": "\xff"}}', 400, "not JSON"),
        (QUERY, b"[" * 100_000, 422, "Expected `object`"),
        (QUERY, b'{"sequences": {"a": "A", "a": "C"}}', 422, "'a' is given 2 times"),
        (QUERY, {}, 422, "sequences"),
        (QUERY, {"sequences": {"a": 5}}, 422, "Expected `str`"),
        (QUERY, {"sequences": "/etc/passwd"}, 422, "Expected `object`"),
        (QUERY, {"sequences": {"a": "MKTLLILAVVAAALAQPEEIFLLPQ"}}, 422, "protein"),
        (QUERY, {"sequences": {"a": ">x\nACGT"}}, 422, "without a header"),
        (QUERY, {"sequences": {}, "top": 0}, 422, "top"),
        (QUERY, {"sequences": {}, "top": 10**30}, 422, "top"),
        (QUERY, {"sequences": {}, "value": "most"}, 422, "value"),
        (QUERY, {"sequences": {}, "value": "fraction", "min_value": 2}, 422, "min_value must be from 0 to 1"),
        (QUERY, {"sequences": {}, "scheduler": "x"}, 422, "unknown field `scheduler`"),
        (QUERY, {"sequences": dict.fromkeys(range(MAX_RECORDS + 1), "")}, 413, "--max-records"),
        (QUERY, {"sequences": dict.fromkeys(range(20_000), "")}, 413, "--max-records"),
        (QUERY, {"sequences": {"a": "A" * 20 * MAX_BODY}}, 413, "--max-body"),
        (QUERY, {"sequences": dict.fromkeys(range(20), GENE), "detail": True}, 413, "--max-reply"),
        ("/api/indexes/other/query", {"sequences": {}}, 404, "no index of that name"),
        ("/api/indexes/counts/depth", {"sequence": GENE, "sample": "other"}, 404, "'other'"),
        ("/api/indexes/counts/samples?limit=0", None, 422, "limit"),
        ("/page/../routes.py", None, 404, "Not Found"),
        ("/docs", None, 404, "Not Found"),
    ],
    ids=lambda given: str(given)[:30],
)
def test_a_refusal_names_its_cause(server, study, path, body, status, cause):
    reply = server.ask(path, body)
    assert (reply.status, reply.headers["Content-Type"]) == (status, "application/json")
    assert cause in reply.json["detail"]
    assert str(study) not in reply.json["detail"]


def test_the_most_records_are_answered_whatever_their_ids_hold(server):
    sequences = {f'"{n}"\\': GENE[:40] for n in range(MAX_RECORDS)}
    records = server.ask(QUERY, {"sequences": sequences, "top": 1, "value": "count"}).json["records"]
    assert [(one["id"], one["samples"]) for one in records] == [(id, {LABELS[0]: 10}) for id in sequences]


@pytest.mark.parametrize("framing", [b"Transfer-Encoding: chunked", b"Content-Length: 1000000000000"])
def test_an_endless_body_is_refused_and_not_held(server, framing):
    before, chunk = server.peak_bytes(), b"10000\r\n" + b"A" * 0x10000 + b"\r\n"
    with socket.create_connection(("127.0.0.1", server.port), 60) as client:
        client.sendall(b"POST %b HTTP/1.1\r\nHost: localhost\r\n%b\r\n\r\n" % (QUERY.encode(), framing))
        client.sendall(chunk * 5)
        assert client.recv(12) == b"HTTP/1.1 413"
        with pytest.raises(ConnectionError):
            any(client.sendall(chunk) for _ in itertools.count())
    assert server.peak_bytes() - before < 10_000_000


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:1", 200),
        ("Proxy.test", 200),
        ("other.test", 400),
        ("127.0.0.1.test", 400),
    ],
)
def test_on_loopback_a_foreign_host_is_refused(server, host, status):
    assert {server.ask(path, Host=host).status for path in ("/", "/api/indexes")} == {status}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        # The address is refused before anything is bound.
        ({"listen": "0.0.0.0:0"}, "OBIKMER_TOKEN .* --public"),
        ({"listen": "http"}, "PORT or HOST:PORT"),
        ({"memory": "360M"}, "the least that would do is --memory 4"),
        ({"max_records": 0}, "--max-records"),
        ({}, "Two indexes would be named 'counts'"),
    ],
)
def test_a_server_that_cannot_be_does_not_start(study, monkeypatch, options, cause):
    monkeypatch.delenv("OBIKMER_TOKEN", raising=False)
    with pytest.raises(obikmer.UsageError, match=cause):
        obikmer.run_server([study / "counts", f"{study}/counts/"], **options)


def test_a_port_that_is_taken_is_named(server, study):
    with pytest.raises(obikmer.ObikmerError, match=f"--listen {server.port}: Address already in use"):
        obikmer.run_server(study / "counts", listen=server.port)
