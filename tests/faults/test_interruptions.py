"""Whatever stops a writing command, the index is the old one or the new, and a rerun finishes the job."""

import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.faults.scene import (
    COMMANDS,
    SETTINGS,
    K,
    Operations,
    interrupt_before_commit,
    leftovers,
    objects,
    receipts,
    state_of,
)
from tests.support import dumped, random_bases, write_fasta

pytestmark = pytest.mark.usefixtures("client")
each_command = pytest.mark.parametrize("command", COMMANDS)

SIGNALLED = """
import os, signal, sys, time
from obikmer.cli import main
from obikmer.runtime.progress import advance
from obikmer.files.local import LocalFiles

number, primitive, part = int(sys.argv.pop(1)), sys.argv.pop(1), sys.argv.pop(1)
real = getattr(LocalFiles, primitive)

def call(store, path, *arguments):
    if part in path:
        print(time.time(), flush=True)
        os.kill(os.getpid(), number)
        while True:  # A long task.
            advance()
            time.sleep(0.01)
    return real(store, path, *arguments)

setattr(LocalFiles, primitive, call)
signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in the background inherits it ignored.
main()
"""
LINES = {
    "build": f"build a.fa c.fa -k {K} --theta 0 --partition-bits 1 -o",
    "force": f"build a.fa c.fa -k {K} --theta 0 --partition-bits 1 --force -o",
    "add": "add {} c.fa",
    "merge": "merge ab c --partition-bits 1 -o",
    "compact": "compact",
    "filter": "filter ab --keep b -o",
    "reindex": "reindex --evidence approx -b 16 -z 1",
    "annotate": "annotate {} sites.csv",
    "remove": "remove {} a",
    "replace": "add {} c.fa --label a --replace",
}


def dying_at(kind, number):
    """A store that fails from one operation on, so that, as after a kill, nothing can be tidied."""
    count, dead = itertools.count(), []

    def watch(seen, path):
        if dead or (seen == kind and next(count) == number):
            dead.append(path)
            raise OSError(errno.EIO, "Input/output error")

    return Operations(watch)


@contextmanager
def nothing_redone(url):
    finished, written = receipts(url), []
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        yield finished
    assert not finished & {path.rpartition("/")[2] for path in written if "/receipts/" in path}


def signalled(scene, command, url, number):
    """Run the command as a process that gets a signal once it has some work behind it."""
    line = LINES[command] if "{}" in LINES[command] else LINES[command] + " {}"
    paths = {"{}": url} | {file.name: file for file in scene.files.values()}
    words = [str(paths.get(word, word)) for word in line.split()]
    words += ["--layout", scene.layout] if words[0] == "build" else []
    part = "spectra" if command in ("filter", "merge", "remove", "replace") else "part_00001"
    moment = ["swap", "zarr.json"] if command == "annotate" else ["writing", part]
    arguments = [sys.executable, "-c", SIGNALLED, str(int(number)), *moment, *words]
    return subprocess.run(arguments, cwd=scene.folder, capture_output=True, text=True, timeout=120)


@each_command
def test_a_store_that_dies_at_any_kind_of_operation(scene, tmp_path, command):
    url, seen = scene.prepare(command, tmp_path / "undisturbed"), []
    with Operations(lambda kind, path: seen.append(kind)):
        scene.perform(command, url)
    assert state_of(url) == scene.after(command)
    rng = random.Random(command)
    for kind in sorted(set(seen)):
        url = scene.prepare(command, tmp_path / kind)
        with dying_at(kind, rng.randrange(seen.count(kind))), suppress(obikmer.StoreError):
            scene.perform(command, url)
        with nothing_redone(url):
            scene.recover(command, url)


@each_command
def test_a_killed_command_resumes(scene, tmp_path, command):
    url = scene.prepare(command, tmp_path / "index")
    process = signalled(scene, command, url, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL, process.stderr
    with nothing_redone(url) as finished:
        assert finished or command in ("reindex", "annotate")
        scene.recover(command, url)


def test_ctrl_c_stops_a_build_within_seconds(scene, tmp_path):
    process = signalled(scene, "build", tmp_path / "index", signal.SIGINT)
    assert time.time() - float(process.stdout.split()[0]) < 10
    assert process.returncode == 1
    assert process.stderr.endswith("Error: Interrupted.\n")
    assert process.stderr.count("--dashboard") == 1
    with nothing_redone(tmp_path / "index") as finished:
        assert finished
        scene.recover("build", tmp_path / "index")


@pytest.fixture
def full_disk(tmp_path):
    """A context in which `tmp_path` takes only a few more small files: a real tmpfs if one may be mounted."""

    @contextmanager
    def real(files):
        (tmp_path / "ballast").write_bytes(bytes(shutil.disk_usage(tmp_path).free - files * 4096))
        yield
        (tmp_path / "ballast").unlink()

    def simulated(files):
        count = itertools.count()

        def watch(kind, path):
            if kind in ("put", "swap") and next(count) >= files:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return Operations(watch)

    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        yield simulated
        return
    yield real
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@each_command
def test_a_full_disk_is_explained(scene, tmp_path, full_disk, command):
    for files in (0, 2) if command == "annotate" else (0, 9):
        url = scene.prepare(command, tmp_path / str(files))
        with full_disk(files), pytest.raises(obikmer.StoreError, match="the disk is full"):
            scene.perform(command, url)
        with nothing_redone(url):
            scene.recover(command, url)


@each_command
def test_s3_errors_are_explained_if_they_last_and_otherwise_retried(scene, s3, proxy, monkeypatch, command):
    url, outage = scene.prepare(command, f"{s3}/index"), []
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)

    def go_down(request):
        if request.command == "PUT" and ("part_" in request.path or request.path.endswith("index/zarr.json")):
            outage.append(request)
        return outage and request.refuse(500, "InternalError")

    def refuse_once(request):
        key = request.command, request.path
        return (
            proxy.requests.count(key) == 1 and key[0] in ("PUT", "POST") and request.refuse(503, "SlowDown")
        )

    proxy.meddle = go_down
    with pytest.raises(obikmer.StoreError, match=f"{url}.*InternalError"):
        scene.perform(command, url)
    proxy.requests.clear()
    proxy.meddle = refuse_once
    scene.recover(command, url)


@pytest.mark.parametrize("change", ["input", "min_count", "k"])
def test_work_is_not_reused_once_an_input_or_an_option_has_changed(tmp_path, change):
    rng = random.Random(1)
    reads = [random_bases(rng, 100)] * 2 + [random_bases(rng, 100)]
    file, url = write_fasta(tmp_path / "x.fa", reads), tmp_path / "index"
    interrupt_before_commit(lambda: obikmer.build(file, url, **SETTINGS))
    assert receipts(url)
    options = SETTINGS | {"min_count": 1} | {"min_count": {"min_count": 2}, "k": {"k": 23}}.get(change, {})
    if change == "input":  # The size stays.
        reads[0] = random_bases(rng, 100)
        write_fasta(file, reads)
    counts = oracle.bounded(oracle.count(reads, options["k"]), options["min_count"])
    assert dumped(obikmer.build(file, url, **options)) == oracle.table([counts])
    assert not leftovers(url)


def test_scatter_tasks_are_reused_by_a_run_that_would_cut_them_otherwise(scene, tmp_path):
    url = tmp_path / "index"
    interrupt_before_commit(lambda: scene.perform("build", url, _sizes=TaskSizes(task_bases=400)))
    for receipt in url.glob("_work/*/receipts/*"):  # As after a `clean` that was itself interrupted.
        if not receipt.name.startswith("block"):
            receipt.unlink()
    written = []
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        scene.recover("build", url)
    assert not [path for path in written if "/scratch/" in path]


def test_partitions_that_were_planned_otherwise_are_not_reused(scene, tmp_path):
    def build(**options):
        obikmer.build(scene.files["a"], tmp_path / "index", k=K, theta=0, **options)

    interrupt_before_commit(lambda: build(_sizes=TaskSizes(partition_kmers=200)))
    assert len(list(tmp_path.glob("index/_work/*/receipts/index*"))) > 1
    next(tmp_path.glob("index/_work/*/receipts/plan")).unlink()
    build()
    assert state_of(tmp_path / "index") == scene.state("a")


@pytest.mark.parametrize("damage", ["deleted", "truncated", "flipped"])
def test_a_damaged_intermediate_is_an_error_and_the_next_run_succeeds(scene, tmp_path, damage):
    url = tmp_path / "index"
    interrupt_before_commit(lambda: scene.perform("build", url))
    for receipt in url.glob("_work/*/receipts/index*"):
        receipt.unlink()
    [block] = (url / path for path in objects(url) if "/scratch/" in path and path.endswith("c.0"))
    data = block.read_bytes()
    block.write_bytes(data[:-8] if damage == "truncated" else data[:-1] + bytes([data[-1] ^ 1]))
    if damage == "deleted":
        block.unlink()
    with pytest.raises(obikmer.DamagedIndexError, match=block.parent.name):
        scene.perform("build", url)
    scene.recover("build", url)
