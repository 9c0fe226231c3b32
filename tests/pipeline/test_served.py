"""What each command that reads costs on a web server and in a bucket, in requests and in bytes."""

import contextlib
import io
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import obikmer
from benchmarks.hosting import web_host
from obikmer.cli.app import run
from obikmer.errors import DamagedIndexError, UsageError
from obikmer.index.reader import IndexReader
from obikmer.index.table import lookup
from obikmer.runtime.resources import INTERPRETER_BYTES
from obikmer.store import fetching
from obikmer.store.cache import CacheLimits
from obikmer.store.store import open_store
from tests.query_model import bases, write_fasta
from tests.store.servers import Proxy, serving


@pytest.fixture(scope="module", params=["dense", "mphf"])
def study(request, tmp_path_factory):
    """A folder with an index of four partitions and three layers, and some genes."""
    folder, rng = tmp_path_factory.mktemp("served"), random.Random(2)
    genomes = [bases(rng, size) for size in (1_500_000, 20_000, 20_000)]
    first, *later = (write_fasta(folder / f"g{n}.fa", [("g", genome)]) for n, genome in enumerate(genomes))
    index = obikmer.build(first, folder / "index", layout=request.param, partition_bits=2)
    for path in later:
        index.add(path)
    write_fasta(folder / "genes.fa", [(n, genome[5000:6000]) for n, genome in enumerate(genomes)])
    return folder


@pytest.fixture
def host(study):
    with web_host(study) as host:
        yield host


def rows(index, study):
    file = io.BytesIO()
    index.write_query(study / "genes.fa", file)
    return file.getvalue()


def test_a_kmer_costs_a_small_part_of_the_index(study, host, monkeypatch):
    monkeypatch.setattr(fetching, "SMALL_PACK_BYTES", 50_000)
    local, kmer = obikmer.open(study / "index"), (study / "genes.fa").read_text().splitlines()[1][:31]
    assert obikmer.open(f"{host.url}/index").lookup(kmer).values.tolist() == [[1, 0, 0]]
    assert host.requests <= 20
    assert host.bytes < local.info()["bytes"]["total"] / 10


@pytest.mark.parametrize("command", ["query", "verify", "dump", "unitigs", "distance", "merge"])
def test_no_command_fetches_a_byte_twice_or_takes_many_requests_for_a_pack(study, host, tmp_path, command):
    more = {"query": [str(study / "genes.fa")]}.get(command, [])
    output = [] if command == "verify" else ["-o", str(tmp_path / "result")]
    assert run([command, f"{host.url}/index", *more, *output, "--workers", "2", "-q"]) == 0
    files = [file for file in (study / "index").rglob("*") if file.is_file()]
    assert host.bytes <= 1.02 * sum(file.stat().st_size for file in files)
    chunks = [path for path in host.paths if path.endswith("c.0")]
    # The directory, and a request from each thread.
    assert len(chunks) <= 3 * len(set(chunks))


def test_a_small_layer_is_one_request_however_many_partitions_there_are(tmp_path):
    rng = random.Random(3)
    paths = [write_fasta(tmp_path / f"g{n}.fa", [("g", bases(rng, 20_000))]) for n in range(3)]
    index = obikmer.build(paths[0], tmp_path / "index", layout="dense", partition_bits=7).add(paths[1])
    older = {path.name for path in (tmp_path / "index").iterdir()}
    index.add(paths[2])
    with web_host(tmp_path) as host:
        hits = obikmer.open(f"{host.url}/index").query(paths)
    assert hits.values.tolist() == index.query(paths).values.tolist()
    assert hits.values.diagonal().tolist() == hits.kmers.tolist()
    names = [path.split("/")[2] for path in host.paths if path.split("/")[1] not in older]
    assert sorted(name.rpartition("_")[2] for name in names) == ["0", "table"]
    index.verify()


def test_a_repeated_query_with_a_cache_fetches_only_the_manifest(study, host, tmp_path):
    for _ in range(2):
        host.reset()
        options = ["--cache", str(tmp_path / "cache"), "--cache-size", "1G", "-o", str(tmp_path / "rows")]
        assert run(["query", f"{host.url}/index", str(study / "genes.fa"), *options]) == 0
        assert (tmp_path / "rows").read_bytes() == rows(obikmer.open(study / "index"), study)
    assert host.paths == ["index/zarr.json"]


def test_so_does_one_in_a_bucket_and_compact_fetches_each_byte_once(study, s3, s3_endpoint, tmp_path):
    local, bucket, proxy = open_store(study / "index"), open_store(s3), Proxy(s3_endpoint)
    for entry in local.list():
        bucket.write(entry.path, local.read(entry.path))
    with serving(proxy.handler) as url:
        for _ in range(2):
            proxy.requests = []
            index = obikmer.open(s3, cache=tmp_path, storage_options={"endpoint_url": url})
            assert rows(index, study) == rows(obikmer.open(study / "index"), study)
        assert [path.rpartition("/")[2] for _, path in proxy.requests] == ["zarr.json"]
        proxy.bytes = 0
        obikmer.open(s3, storage_options={"endpoint_url": url}).compact(workers=2)
    assert 0 < proxy.bytes < 1.1 * sum(entry.size for entry in local.list())


def test_readers_share_a_cache_that_is_too_small_for_one_of_them(study, host, tmp_path):
    def answer(_):
        return rows(obikmer.open(f"{host.url}/index", cache=tmp_path, cache_size="600k"), study)

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(answer, range(6))) == {rows(obikmer.open(study / "index"), study)}
    assert list(tmp_path.iterdir())


def test_verify_fills_a_cache_but_looks_at_the_store(study, tmp_path):
    copy = shutil.copytree(study / "index", tmp_path / "served" / "index")
    with web_host(copy.parent) as host:
        obikmer.open(f"{host.url}/index", cache=tmp_path / "cache").verify()
        largest = max(copy.rglob("c.0"), key=lambda file: file.stat().st_size)
        largest.write_bytes(b"damage!!" + largest.read_bytes()[8:])
        host.reset()
        index = obikmer.open(f"{host.url}/index", cache=tmp_path / "cache")
        assert (sum(len(table.kmers) for table in index.blocks()), host.requests) == (index.n_kmers, 1)
        with pytest.raises(DamagedIndexError, match="piece 0"):
            index.verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cache_size": "1G"}, "needs --cache"),
        ({"cache": "somewhere", "cache_size": "big"}, "--cache-size must be a size"),
        ({"cache": "s3://bucket/cache"}, "a folder on this machine"),
        ({"cache": __file__}, "not a folder"),
    ],
)
def test_an_impossible_cache_is_refused_before_any_request(tmp_path, options, message):
    with web_host(tmp_path) as host, pytest.raises(UsageError, match=message):
        obikmer.open(f"{host.url}/index", **options)
    assert not host.requests


@pytest.mark.parametrize("served", [False, True])
def test_queries_at_once_each_keep_their_own_cap(study, host, monkeypatch, served):
    index, caps = obikmer.open(f"{host.url}/index" if served else study / "index"), {}
    operation, together = IndexReader.operation, threading.Barrier(8, timeout=120)

    @contextlib.contextmanager
    def watched(reader, limits):
        with operation(reader, limits) as own:
            together.wait()
            yield own
            caps[threading.get_ident()] = own.cache.max_bytes

    def ask(memory):
        hits = index.query(study / "genes.fa", memory=memory, workers=1)
        return hits.values.tolist(), caps[threading.get_ident()]

    expected = obikmer.open(study / "index").query(study / "genes.fa").values.tolist()
    monkeypatch.setattr(IndexReader, "operation", watched)
    memories = [None, *range(500_000_000, 1_200_000_000, 100_000_000)]
    with ThreadPoolExecutor(8) as pool:
        answers, limits = zip(*pool.map(ask, memories), strict=True)
    assert answers == (expected,) * 8
    assert limits[1:] == tuple((memory - INTERPRETER_BYTES) // 2 for memory in memories[1:])


def test_a_small_cache_stays_small_beside_a_large_one(study, host):
    reader, small = IndexReader(open_store(f"{host.url}/index")), 1 << 20
    kmers = obikmer.encode([bases(random.Random(n), 31) for n in range(3000)])
    with reader.operation(CacheLimits(small)) as one, reader.operation(CacheLimits(1 << 30)) as other:
        lookup(one, kmers), lookup(other, kmers)
        assert one.cache.used_bytes <= small < other.cache.used_bytes


def test_a_repeated_query_of_one_index_object_fetches_nothing(study, host):
    index = obikmer.open(f"{host.url}/index")
    first = rows(index, study)
    host.reset()
    assert (rows(index, study), host.requests) == (first, 0)
