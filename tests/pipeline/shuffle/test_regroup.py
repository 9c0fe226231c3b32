import errno
import itertools

import pytest

import obikmer
from tests import oracle
from tests.faults.scene import Operations, interrupt_before_commit, leftovers
from tests.pipeline.shuffle.sizes import with_passes
from tests.support import dumped, spectra_of


def table_of(samples, k):
    return oracle.table([oracle.count(reads, k) for reads in samples])


@pytest.mark.parametrize(("layout", "k"), [("dense", 31), ("mphf", 21), ("dense", 47)])
@pytest.mark.parametrize("n_passes", [0, 1, 2])
def test_passes_change_nothing(study, tmp_path, n_passes, layout, k):
    (first, *others), samples = study
    sizes = with_passes(n_passes, slab_bytes=2000)
    index = obikmer.build(first, tmp_path / "i", k=k, theta=0, layout=layout, partition_bits=2, _sizes=sizes)
    assert ("regroup" in index.summary["phases"]) == bool(n_passes)
    index.add(others, _sizes=sizes)
    assert dumped(index) == table_of(samples, k)
    assert list(spectra_of(index).values()) == [oracle.spectrum(oracle.count(r, k)) for r in samples]
    index.verify()


def test_passes_through_a_bucket(study, s3):
    files, samples = study
    sizes = with_passes(2, block_superkmers=5000)
    assert dumped(obikmer.build(files, f"{s3}/i", theta=0, partition_bits=1, _sizes=sizes)) == table_of(
        samples, 31
    )


@pytest.mark.parametrize("phase", ["block_", f"regroup_{1 << 22}_", f"regroup_{1 << 21}_", "index_"])
def test_each_pass_resumes(study, tmp_path, phase):
    files, samples = study
    url, ended, written = tmp_path / "i", itertools.count(), []
    dead = []

    def die_after_two(kind, path):
        if dead or (kind == "put" and f"/receipts/{phase}" in path and next(ended) == 2):
            dead.append(path)
            raise OSError(errno.EIO, "Input/output error")

    with Operations(die_after_two), pytest.raises(obikmer.StoreError):
        obikmer.build(files, url, theta=0, partition_bits=2, workers=1, _sizes=with_passes(2))
    finished = {path.name for path in url.glob("_work/*/receipts/*")} - {"latest_pass"}
    assert sum(name.startswith(phase) for name in finished) == 2
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        index = obikmer.build(files, url, theta=0, partition_bits=2, workers=2, _sizes=with_passes(2))
    assert not finished & {path.rpartition("/")[2] for path in written if "/receipts/" in path}
    assert dumped(index) == table_of(samples, 31)
    assert not leftovers(url)


def blocks_in(url):
    """The passes of which blocks are stored, by the keys in one of their ranges. Scatter's is 0."""
    names = [path.parent.name.split("_") for path in url.glob("_work/*/scratch/*/c.0")]
    return {int(name[1]) if name[0] == "regroup" else 0 for name in names}


@pytest.mark.parametrize("keep", [False, True])
def test_the_blocks_of_a_pass_go_once_the_next_is_complete(study, tmp_path, keep):
    (files, samples), url, seen = study, tmp_path / "i", []

    def note(kind, path):
        if kind == "put" and ("/receipts/regroup" in path or "/receipts/index" in path):
            seen.append(frozenset(blocks_in(url)))

    with Operations(note):
        options = {"keep_intermediate": keep, "workers": 1, "_sizes": with_passes(2, block_superkmers=2000)}
        index = obikmer.build(files, url, theta=0, partition_bits=2, **options)
    first, second = 1 << 22, 1 << 21
    expected = [{0, first}, {0, first, second}] if keep else [{0, first}, {first, second}, {second}]
    assert list(dict.fromkeys(seen)) == expected
    assert dumped(index) == table_of(samples, 31)


@pytest.mark.parametrize("n_deletions", range(4))
def test_a_build_that_dies_while_it_deletes_a_pass_reads_no_file_again(study, tmp_path, n_deletions):
    (files, samples), url, deletions, dead, written = study, tmp_path / "i", itertools.count(), [], []

    def build():
        return obikmer.build(
            files, url, theta=0, partition_bits=2, _sizes=with_passes(2, block_superkmers=2000)
        )

    def die(kind, path):
        is_tidying = kind == "delete" and list(url.glob("_work/*/receipts/latest_pass"))
        if dead or (is_tidying and next(deletions) == n_deletions):
            dead.append(path)
            raise OSError(errno.EIO, "Input/output error")

    with Operations(die), pytest.raises(obikmer.StoreError):
        build()
    with Operations(lambda kind, path: kind == "put" and written.append((path, blocks_in(url)))):
        index = build()
    assert not [path for path, _ in written if "/block_" in path]
    assert all(blocks == {1 << 21} for path, blocks in written if "/part_" in path)
    assert dumped(index) == table_of(samples, 31)
    assert index.summary["occurrences"] == sum(oracle.count(reads, 31).total() for reads in samples)


@pytest.mark.parametrize("change", ["a damaged block", "another option"])
def test_the_files_are_read_again_when_a_deleted_pass_is_needed(study, tmp_path, change):
    (files, samples), url = study, tmp_path / "i"

    def build(**options):
        sizes = with_passes(1, block_superkmers=2000)
        return obikmer.build(files, url, theta=0, partition_bits=2, _sizes=sizes, **options)

    interrupt_before_commit(lambda: build(min_count=1 + (change == "another option")))
    if change == "a damaged block":
        for receipt in url.glob("_work/*/receipts/index*"):
            receipt.unlink()
        next(url.glob("_work/*/scratch/regroup*/c.0")).unlink()
        with pytest.raises(obikmer.DamagedIndexError, match="Run the command again"):
            build()
    assert dumped(build()) == table_of(samples, 31)
    assert not leftovers(url)
