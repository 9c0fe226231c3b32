"""Indexes and inputs in Google Cloud Storage and Azure, on their emulators."""

import os
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

import obikmer
from obikmer.errors import DamagedIndexError, InputError, StoreError
from obikmer.remote import clouds
from obikmer.seqio.streams import read
from obikmer.store.store import open_store
from tests import oracle
from tests.pipeline.test_law import Collection
from tests.remote.emulators import AZURE_KEY
from tests.seqio.reading import dna, source_of
from tests.store.samples import change, numbers_in, paths_in
from tests.support import dumped, write_fasta

K = 21


def samples(folder, labels):
    """The files of some samples, and each one's counts."""
    reads = {label: [dna(200), dna(100, ord(label))] for label in labels}
    files = {label: write_fasta(folder / f"{label}.fa", reads[label]) for label in labels}
    return files, {label: oracle.count(reads[label], K) for label in labels}


def test_objects_are_written_listed_read_and_deleted(cloud, monkeypatch):
    monkeypatch.setattr(clouds, "CHUNK_BYTES", 1 << 18)
    store = open_store(f"{cloud}/index")
    large = np.random.default_rng(0).bytes(600_000)
    objects = {"a": b"1", "b/c d+é": b"2\r", "b/e/f": b"", "bb/g": large}
    assert (store.children(), store.list(), store.holds("b")) == ([], [], False)
    for path, data in objects.items():
        store.write(path, data)
    open_store(f"{cloud}/index2").write("beside", b"")
    store = pickle.loads(pickle.dumps(store))
    assert {entry.path: entry.size for entry in store.list()} == {p: len(d) for p, d in objects.items()}
    assert {path: store.read(path, 1 << 20) for path in objects} == objects
    assert (store.children(), store.children("b")) == (["a", "b", "bb"], ["c d+é", "e"])
    with pytest.raises(DamagedIndexError, match="truncated"):
        store.read_ranges([("a", 8, np.empty(2, np.uint64))])
    # A lease lies beside all the scratch of its attempt, which is too much to list.
    monkeypatch.setattr(store.files, "walk", None)
    assert (store.stat("bb/g").size, store.stat("b/e/f").size, store.stat("b")) == (len(large), 0, None)
    # A lease expires by the server's time of its writing, not by when it was looked at.
    assert store.stat("a").modified == store.stat("a").modified == pytest.approx(time.time(), abs=600)
    store.delete(["a", "never there"])
    assert store.read_if_present("a") is store.stat("a") is None
    with pytest.raises(StoreError, match=r"no such bucket|container does not exist"):
        open_store(f"{cloud}-not/index").write("a", b"1")


class IndexesInBucket:
    """Stands for the law's folder: files stay there, and indexes, whose names have no dot, go to a bucket."""

    def __init__(self, folder, bucket):
        self.folder, self.bucket = folder, bucket

    def __truediv__(self, name):
        return self.folder / name if "." in name else f"{self.bucket}/{self.folder.name}/{name}"


def test_any_sequence_of_operations_keeps_the_law(cloud, tmp_path_factory):
    run_state_machine_as_test(
        lambda: Collection(IndexesInBucket(tmp_path_factory.mktemp("law"), cloud), "counts"),
        settings=settings(max_examples=2, stateful_step_count=5, phases=[Phase.generate]),
    )


def test_a_worker_needs_no_settings_of_its_own(cloud, monkeypatch):
    sent = pickle.dumps(open_store(cloud))
    monkeypatch.delenv("AZURE_STORAGE_CONNECTION_STRING", raising=False)
    store = pickle.loads(sent)
    change(store, [1, 2])
    assert numbers_in(store) == [1, 2]
    assert AZURE_KEY not in f"{store!r} {store.options!r}"


def test_a_server_that_ignores_generations_is_refused(google, monkeypatch):
    options = {"token": "anon", "endpoint_url": google.url, "project": "lab"}
    pytest.importorskip("gcsfs").GCSFileSystem(**options).mkdir("careless")
    monkeypatch.setattr(google, "meddle", lambda request: False)
    with pytest.raises(StoreError, match="ignores conditional writes"):
        change(store := open_store("gs://careless/index", options), [1])
    assert not paths_in(store)


@pytest.mark.parametrize("size", [1_500_000, 10_000_000])
def test_an_input_replaced_in_mid_read_is_refused(cloud, size):
    """Also by a task that reads only a part, and never comes to the end."""

    def read_while_it_is_replaced():
        with source_of(f"{cloud}/a.fa").open() as stream:
            read(stream, 100)
            store.write("a.fa", b"C" * size)
            read(stream, 1_500_000 - 100)

    store = open_store(cloud)
    store.write("a.fa", b"A" * size)
    with pytest.raises(InputError, match="changed while"):
        read_while_it_is_replaced()


@pytest.mark.parametrize(
    "cloud",
    [
        pytest.param("gs", marks=pytest.mark.extra("gcs")),
        pytest.param("az", marks=pytest.mark.extra("azure")),
    ],
    indirect=True,
)
def test_the_command_builds_from_a_folder_of_the_bucket(cloud, tmp_path):
    files, counts = samples(tmp_path, "ab")
    for file in files.values():
        open_store(cloud).write(f"reads/{file.name}", file.read_bytes())
    program = os.path.join(os.environ.get("OBIKMER_TEST_BIN", os.path.dirname(sys.executable)), "obikmer")
    command = f"build -o {cloud}/index {cloud}/reads/ -k {K} --theta 0 --quiet".split()
    done = subprocess.run([program, *command], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    assert dumped(obikmer.open(f"{cloud}/index")) == oracle.table(list(counts.values()))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(clouds, "find_spec", lambda name: None)
    for url, extra in (("gs://lab/index", "gcs"), ("az://lab/index", "azure")):
        with pytest.raises(StoreError, match=rf"pip install 'obikmer\[{extra}\]'"):
            open_store(url)
