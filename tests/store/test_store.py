"""Objects in folders, buckets and behind web servers."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from obikmer.errors import ConflictError, DamagedIndexError, StoreError, UsageError
from obikmer.remote.s3 import server as s3_module
from obikmer.store.manifest import read_manifest
from obikmer.store.store import digest, open_beside, open_store
from obikmer.store.transactions.transaction import Transaction
from tests.store.samples import change, numbers_in, paths_in
from tests.store.servers import web_server


def test_objects_are_written_listed_read_and_deleted(store):
    objects = {"a": b"1", "b/c d+é": b"22", "b/e/f": b"", "bb/g": b"4444"}
    for path, data in objects.items():
        store.write(path, data)
    store = pickle.loads(pickle.dumps(store))
    assert {entry.path: entry.size for entry in store.list()} == {p: len(d) for p, d in objects.items()}
    assert {path: store.read(path, 10) for path in objects} == objects
    assert store.children() == ["a", "b", "bb"]
    assert [entry.path for entry in store.list("b")] == ["b/c d+é", "b/e/f"]
    store.delete(["a", "never there"])
    assert store.read_if_present("a") is None


def test_ranges_fill_their_arrays_or_fail(store):
    words = np.arange(1000, dtype=np.uint64)
    store.write("x", words.tobytes())
    outs = [np.empty(size, np.uint64) for size in (0, 1, 500)]
    store.read_ranges([("x", 8 * 500, out) for out in outs])
    assert all(np.array_equal(out, words[500:][: out.size]) for out in outs)
    for offset in (8 * 999, 8 * 1000, 8 * 5000):
        with pytest.raises(DamagedIndexError, match=r"index/x: .*truncated"):
            store.read_ranges([("x", offset, np.empty(2, np.uint64))])
    with pytest.raises(DamagedIndexError, match=r"index/y: .*missing"):
        store.read_ranges([("y", 0, np.empty(2, np.uint64))])


def test_an_interrupted_write_keeps_the_old_object(store):
    def interrupted():
        with store.writing("x") as file:
            file.write(b"new")
            raise KeyboardInterrupt

    store.write("x", b"old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (paths_in(store), store.read("x")) == ({"x"}, b"old")


@pytest.mark.parametrize("store", ["local", "s3", "gs", "az"], indirect=True)
def test_a_swap_needs_the_expected_content(store):
    with pytest.raises(ConflictError):
        store.swap("x", digest(b"absent"), b"0")
    store.swap("x", None, b"1")
    for stale in (None, digest(b"0")):
        with pytest.raises(ConflictError):
            store.swap("x", stale, b"2")
    store.swap("x", digest(b"1"), b"3")
    assert (paths_in(store), store.read("x")) == ({"x"}, b"3")


@pytest.mark.parametrize(("store", "n_swaps"), [("local", 100), ("gs", 8), ("az", 8)], indirect=["store"])
def test_racing_swaps_lose_no_update(store, n_swaps):
    def append(racer):
        while True:
            old = store.read("racers")
            try:
                return store.swap("racers", digest(old), old + bytes([racer]))
            except ConflictError:
                continue

    store.write("racers", b"-")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(append, range(n_swaps)))
    assert (paths_in(store), sorted(store.read("racers")[1:])) == ({"racers"}, list(range(n_swaps)))


def test_a_full_disk_is_named_and_leaves_no_object(local):
    def write_to_a_full_device():
        with local.writing("x") as file, open("/dev/full", "wb") as full:
            os.dup2(full.fileno(), file.fileno())
            file.write(b"data")

    if not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    with pytest.raises(StoreError, match=r"index/x: the disk is full"):
        write_to_a_full_device()
    assert not paths_in(local)


def test_a_local_index_needs_no_heavy_import(tmp_path):
    script = f"""
import sys
from obikmer.store import packs
from obikmer.store.transactions import transaction as runs
from obikmer.store import store
with runs.Transaction(store.open_store({str(tmp_path)!r}), base=None, recipe=1) as run:
    run.commit(lambda _: runs.Revision({{}}), [])
assert not {{"fsspec", "zarr", "dask", "numba"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_large_objects_go_up_in_parts(proxy, monkeypatch):
    monkeypatch.setattr(s3_module, "PART_BYTES", 5 << 20)
    data = np.random.default_rng(1).bytes(11 << 20)
    with proxy.store.writing("x") as file:
        file.write(data)
    assert sum("partNumber" in path for _, path in proxy.requests) == 3
    assert proxy.store.read("x") == data


@pytest.mark.parametrize("fault", ["SlowDown", "InternalError", "hang up", "half a body"])
def test_transient_errors_are_retried(proxy, fault):
    def every_other(request):
        if len(proxy.requests) % 2 == 0:
            return False
        if fault in ("SlowDown", "InternalError"):
            return request.refuse(503 if fault == "SlowDown" else 500, fault)
        if fault == "half a body":
            request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nabc")
        request.close_connection = True
        return True

    proxy.meddle = every_other
    proxy.store.write("x", b"data")
    proxy.store.swap("x", digest(b"data"), b"more")
    assert (proxy.store.read("x"), paths_in(proxy.store)) == (b"more", {"x"})
    proxy.store.delete(["x"])
    assert not paths_in(proxy.store)


def test_lasting_errors_are_reported_without_credentials(proxy):
    proxy.meddle = lambda request: request.refuse(403, "AccessDenied")
    with pytest.raises(StoreError, match=r"Cannot write s3://.*/index/x: access is denied"):
        proxy.store.write("x", b"")
    assert len(proxy.requests) == 1
    proxy.meddle = lambda request: request.refuse(500, "made-up-secret")
    with pytest.raises(StoreError, match="tried 4 times") as raised:
        proxy.store.read("x")
    assert "made-up" not in f"{raised.value} {proxy.store!r} {proxy.store.options!r}"


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(StoreError, match="there is no bucket"):
        read_manifest(open_store(f"{s3}-not/index"))


def test_credentials_in_an_s3_url_are_refused_unrepeated(s3):
    with pytest.raises(UsageError) as raised:
        open_store("s3://me:hunter2@bucket/index")
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("header", ["If-Match", "If-None-Match"])
def test_a_server_that_ignores_conditions_is_refused_before_any_work(proxy, header):
    proxy.meddle = lambda request: request.headers.__delitem__(header)
    with pytest.raises(StoreError, match="ignores conditional writes"):
        Transaction(proxy.store, base=None, recipe=1).__enter__()
    assert not paths_in(proxy.store)


@pytest.mark.parametrize("overtaken", [False, True])
def test_a_commit_whose_answer_is_lost_still_succeeds(proxy, s3, overtaken):
    direct = open_store(f"{s3}/index")

    def lose_the_answer(request):
        if request.command != "PUT" or not request.path.endswith("/index/zarr.json"):
            return False
        proxy.meddle = lambda request: False
        request.forward()
        if overtaken:
            change(direct, [2], base=read_manifest(direct))
        return request.refuse(500, "InternalError")

    proxy.meddle = lose_the_answer
    change(proxy.store, [1])
    assert numbers_in(direct) == ([1, 2] if overtaken else [1])


def test_a_profile_becomes_options_that_work_without_it(s3, s3_endpoint, tmp_path, monkeypatch):
    config = tmp_path / "config"
    config.write_text(
        f"[profile lab]\nendpoint_url = {s3_endpoint}\nregion = us-east-1\n"
        "aws_access_key_id = lab-key\naws_secret_access_key = lab-secret\n"
    )
    for name in ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(config))
    options = open_store(s3, {"profile": "lab"}).options
    assert (options["client_kwargs"]["endpoint_url"], options["key"], options["secret"]) == (
        s3_endpoint,
        "lab-key",
        "lab-secret",
    )
    config.unlink()
    change(open_store(s3, options), [1])
    with pytest.raises(StoreError, match=r"profile \(lab\) could not be found"):
        open_store(s3, {"profile": "lab", "endpoint_url": s3_endpoint})


def test_a_second_bucket_store_inherits_the_endpoint_and_a_folder_does_not(proxy, s3, tmp_path):
    open_beside(proxy.store, f"{s3}/scratch").write("x", b"")
    assert [path.rpartition("/")[2] for _, path in proxy.requests] == ["x"]
    assert not open_beside(proxy.store, tmp_path).options


def test_a_public_bucket_is_read_without_credentials(s3, monkeypatch):
    change(open_store(s3, {"s3_additional_kwargs": {"ACL": "public-read"}}), [1, 2])
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert numbers_in(open_store(s3)) == [1, 2]


@pytest.mark.parametrize("ranges", [True, False])
def test_a_web_server_is_read_with_or_without_ranges(local, tmp_path, ranges):
    manifest = change(local, [1, 2])
    with web_server(tmp_path, ranges=ranges, token="hunter2") as url:
        store = open_store(f"{url}/index?token=hunter2")
        assert numbers_in(store) == [1, 2]
        with pytest.raises(StoreError, match="can only be read"):
            change(store, [3], base=manifest)
        with pytest.raises(StoreError, match="403") as raised:
            read_manifest(open_store(url.replace("://", "://me:hunter3@") + "/index?token=hunter4"))
        assert "hunter" not in str(raised.value)


def test_other_fsspec_stores_work_through_the_same_steps(tmp_path):
    store = open_store(f"memory://{tmp_path.name}")
    manifest = change(store, [3], base=change(store, [1, 2]))
    assert (numbers_in(store), paths_in(store)) == ([1, 2, 3], manifest.objects())
    with pytest.raises(StoreError, match=r"nonsense://.*not known"):
        read_manifest(open_store("nonsense://index"))
