"""A build loses no finished task: not to an outage, a wrong option or a bad file, nor with its workers."""

import gzip
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.conftest import wait_until
from tests.faults.scene import K, Operations, interrupt_before_commit, leftovers
from tests.store.servers import Handler, serving
from tests.support import dumped, random_bases

N_FILES = 20
OPTIONS = {"k": K, "theta": 0, "label": "all", "_sizes": TaskSizes(task_bases=10_000)}
# Logs each receipt that the worker writes, and kills it in the task after its last.
SHORT_LIVED = """
import os, signal
from obikmer.files.local import LocalFiles

finished = []

def watched(store, path, durable, put=LocalFiles.writing):
    if "/receipts/" in path:
        if len(finished) == int(os.environ["LIFE"]):
            os.kill(os.getpid(), signal.SIGKILL)
        finished.append(path)
        with open(os.environ["FINISHED"], "a") as log:
            print(path, file=log)
    return put(store, path, durable)

def dask_setup(worker):
    LocalFiles.writing = watched
"""


@pytest.fixture
def files(monkeypatch):
    """Names and contents, of which each is a task. `files.table` is their index."""
    monkeypatch.setattr("obikmer.remote.retries.PAUSES", (0, 0))
    monkeypatch.setattr("obikmer.runtime.runner.current_client", lambda: None)
    reads = [random_bases(random.Random(number), 100) for number in range(N_FILES)]

    class Files(dict):
        table = oracle.table([oracle.count(reads, K)])

    return Files({f"{n:02}.fa.gz": gzip.compress(f">r\n{read}\n".encode()) for n, read in enumerate(reads)})


@pytest.mark.parametrize("mishap", ["503", "an expired token", "a truncated file"])
def test_after_a_failure_at_85_percent_only_the_rest_is_read(files, tmp_path, mishap):
    names, downloads, served = list(files), [], dict(files)

    class Archive(Handler):
        def do_GET(self):
            name, _, token = self.path[1:].partition("?")
            if "Range" not in self.headers:  # It serves no ranges, so only a look at a file asks for one.
                if token == "old" and len(downloads) >= 17 and mishap != "a truncated file":
                    return self.answer(503 if mishap == "503" else 403)
                downloads.append(name)
            self.answer(200, served[name], [("ETag", f'"{len(served[name])}"')])

    def build(token, **options):
        urls = [f"{url}/{name}?{token}" for name in names]
        return obikmer.build(urls, tmp_path / "index", workers=1, **OPTIONS, **options)

    with serving(Archive) as url:
        if mishap == "a truncated file":
            served[names[17]] = files[names[17]][:-20]
        with pytest.raises(obikmer.InputError, match=r"\d\d\.fa\.gz"):
            build("old")
        finished = set(downloads) - {name for name in names if served[name] != files[name]}
        assert 17 <= len(finished) < N_FILES or mishap == "a truncated file"
        with pytest.raises(obikmer.UsageError, match="memory"):
            build("new", memory="10M")
        served |= files
        downloads.clear()
        assert dumped(build("new")) == files.table
    assert sorted(downloads) == sorted(set(names) - finished)
    assert finished
    assert not leftovers(tmp_path / "index")


def test_a_damaged_block_costs_only_the_reading_of_its_own_file(files, tmp_path):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    url, written = tmp_path / "index", []

    def build():
        return obikmer.build([tmp_path / name for name in files], url, workers=1, **OPTIONS)

    interrupt_before_commit(build)
    for receipt in url.glob("_work/*/receipts/index*"):
        receipt.unlink()
    block = sorted(url.glob("_work/*/scratch/*/c.0"))[7]
    block.write_bytes(bytes(byte ^ 1 for byte in block.read_bytes()))
    with pytest.raises(obikmer.DamagedIndexError, match=block.parent.name):
        build()
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        assert dumped(build()) == files.table
    assert {path.split("/")[3] for path in written if "/scratch/" in path} == {block.parent.name}


def test_a_build_ends_on_a_relay_of_workers_that_each_live_for_a_quarter_of_it(files, tmp_path, new_cluster):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "short_lived.py").write_text(SHORT_LIVED)
    n_tasks, cluster = N_FILES + 8, new_cluster()
    life = {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": str([str(tmp_path / "short_lived.py")]),
        "LIFE": str(n_tasks // 4),
        "FINISHED": str(tmp_path / "finished"),
    }
    options = OPTIONS | {"partition_bits": 3, "scheduler": cluster.address}
    with ThreadPoolExecutor(1) as pool:
        build = pool.submit(obikmer.build, [tmp_path / name for name in files], tmp_path / "index", **options)
        try:
            while not build.done():
                assert len(cluster.workers) < 5
                worker = cluster.add_worker(env=life)
                wait_until(lambda: build.done() or worker.poll() is not None, "the end of a worker")  # noqa: B023
        finally:
            cluster.close()
    assert dumped(build.result()) == files.table
    finished = (tmp_path / "finished").read_text().split()
    assert len(cluster.workers) >= 4
    assert len(set(finished)) == len(finished) >= n_tasks
