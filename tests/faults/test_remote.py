"""Whole commands with everything in a bucket, on worker processes that have no credentials of their own."""

import io
import resource
import subprocess
import sys
from collections import Counter

import pytest
from dask.utils import key_split
from distributed import Client, get_task_stream

import obikmer
from obikmer.runtime.resources import BASE_FILES, FILES_PER_THREAD
from obikmer.store.store import open_store
from tests import oracle
from tests.faults.scene import COMMANDS, SETTINGS, K, copy, leftovers, objects, perform, state_of
from tests.store.servers import web_server
from tests.support import dumped, write_fasta

SECRETS = (b"made-up-key", b"made-up-secret")


def cli(*words, **options):
    command = [sys.executable, "-m", "obikmer", *map(str, words)]
    process = subprocess.run(command, capture_output=True, timeout=120, **options)
    assert process.returncode == 0, process.stderr
    assert not any(secret in process.stdout + process.stderr for secret in SECRETS)
    return process.stdout


def written(verb, *inputs, **options):
    verb(*inputs, file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.fixture
def inputs(scene, s3):
    copy(scene.folder, f"{s3}/in")
    return f"{s3}/in"


def test_every_writing_command(scene, s3, inputs, process_cluster):
    for command in COMMANDS:
        url = scene.prepare(command, f"{s3}/{command}")
        perform(command, inputs, url, scheduler=process_cluster.address, scratch=f"{s3}/scratch")
        assert state_of(url) == scene.after(command)
        assert not leftovers(url)
    assert not objects(f"{s3}/scratch")
    assert not any(secret in process_cluster.log().encode() for secret in SECRETS)


def test_every_reading_command(scene, s3, inputs, process_cluster):
    there, here = obikmer.open(f"{inputs}/ab"), obikmer.open(scene.folder / "ab")
    on = {"scheduler": process_cluster.address}
    there.verify(**on)
    assert written(there.unitigs, **on) == written(here.unitigs)
    assert written(there.write_query, f"{inputs}/c.fa", **on) == written(here.write_query, scene.files["c"])
    assert (there.distance(**on).values == here.distance().values).all()
    estimate = obikmer.estimate_spectrum(f"{inputs}/a.fa", k=K, **on)
    assert estimate["f1"] == oracle.count(scene.reads["a"], K).total()

    cli("dump", f"{inputs}/ab", "-o", f"{s3}/out/dump.tsv", "--scheduler", process_cluster.address)
    lines = open_store(s3).read("out/dump.tsv").splitlines()
    assert sorted(lines) == sorted(written(here.dump).splitlines())

    options = {"k": K, "theta": 0, "dereplicate": True, "scratch": f"{s3}/scratch"}
    lines = written(obikmer.superkmers, f"{inputs}/a.fa", **options, **on).decode().splitlines()
    assert set(oracle.count(lines[1::2], K)) == set(oracle.count(scene.reads["a"], K))
    assert not objects(f"{s3}/scratch")


def test_standard_input_reaches_a_remote_scheduler(scene, s3, process_cluster):
    options = ["-k", K, "--theta", 0, "--label", "a", "--scheduler", process_cluster.address]
    cli("build", "-", "-o", f"{s3}/index", *options, input=scene.files["a"].read_bytes())
    assert state_of(f"{s3}/index") == scene.state("a")


def test_a_path_that_workers_cannot_see_is_reported_before_any_work(scene, s3, tmp_path, process_cluster):
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    # Another process finds its own working directory there.
    private, on = "/proc/self/cwd", {"scheduler": process_cluster.address}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        with pytest.raises(obikmer.StoreError, match=r"cannot see.*--scratch"):
            obikmer.build(scene.files["a"], f"{s3}/index", scratch=f"{private}/scratch", **on)
        with pytest.raises(obikmer.StoreError, match="cannot see"):
            obikmer.build(scene.files["a"], f"{private}/index", **on)
    assert not objects(s3)
    assert not list(tmp_path.iterdir())


def test_a_web_server_and_a_public_bucket_can_be_read(scene, s3, proxy, process_cluster, monkeypatch):
    def check(url):
        index = obikmer.open(url)
        index.verify(scheduler=process_cluster.address)
        assert dumped(index) == scene.state("ab").table
        assert written(index.write_query, scene.files["c"], scheduler=process_cluster.address) == answer

    def make_public(request):
        request.headers["x-amz-acl"] = "public-read"

    answer = written(obikmer.open(scene.folder / "ab").write_query, scene.files["c"])
    with web_server(scene.folder, ranges=True) as server:
        check(f"{server}/ab")
        with pytest.raises(obikmer.StoreError, match=server):
            obikmer.open(f"{server}/ab").compact()

    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    proxy.meddle = make_public
    copy(scene.folder / "ab", f"{s3}/ab")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    signed = Counter()
    proxy.meddle = lambda request: signed.update(["Authorization" in request.headers])
    check(f"{s3}/ab")
    assert list(signed) == [False]


def test_a_killed_worker_is_survived_and_no_credential_is_stored(
    scene, s3, inputs, proxy, new_cluster, monkeypatch
):
    cluster, commands = new_cluster(), ["build", "compact"]
    cluster.add_worker()
    urls = [scene.prepare(command, f"{s3}/{command}") for command in commands]
    to_kill, bodies = set(commands), []

    def kill(request):
        bodies.append(request.body)
        command = request.path.split("/")[2] if request.command == "PUT" else None
        if "part_00001" in request.path and command in to_kill:
            to_kill.remove(command)
            cluster.workers[-1].kill()
            cluster.add_worker()

    proxy.meddle = kill
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    for command, url in zip(commands, urls, strict=True):
        perform(command, inputs, url, scheduler=cluster.address, scratch=f"{s3}/scratch")
        assert state_of(url) == scene.after(command)
    assert not to_kill
    assert not any(secret in b"".join(bodies) for secret in SECRETS)


@pytest.mark.parametrize("place", ["local", "s3"])
def test_the_least_number_of_open_files_is_enough(scene, tmp_path, request, place):
    least = BASE_FILES + FILES_PER_THREAD
    url = f"{request.getfixturevalue('s3') if place == 's3' else tmp_path}/index"
    files = [write_fasta(tmp_path / f"{n}.fa", scene.reads["a"]) for n in range(2 * least)]

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (least, least))

    options = ["-k", SETTINGS["k"], "--theta", 0, "--partition-bits", 3, "--max-open-files", least]
    cli("build", *files, "-o", url, *options, preexec_fn=limit)
    lines = cli("query", url, *files, "--max-open-files", least, preexec_fn=limit).splitlines()
    assert len(lines) == 1 + 2 * len(files)
    assert obikmer.open(url).n_kmers == len(oracle.count(scene.reads["a"], K))


def test_tasks_are_named_after_the_phases(scene, tmp_path, process_cluster):
    with Client(process_cluster.address, set_as_default=False) as client, get_task_stream(client) as stream:
        scene.perform("build", tmp_path / "index", scheduler=process_cluster.address)
    assert {key_split(task["key"]) for task in stream.data} - {"job"} == {"scatter", "plan", "index"}
