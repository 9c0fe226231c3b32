import errno
import itertools

import pytest

import obikmer
from tests import oracle
from tests.faults.scene import Operations, leftovers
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
    finished = {path.name for path in url.glob("_work/*/receipts/*")}
    assert sum(name.startswith(phase) for name in finished) == 2
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        index = obikmer.build(files, url, theta=0, partition_bits=2, workers=2, _sizes=with_passes(2))
    assert not finished & {path.rpartition("/")[2] for path in written if "/receipts/" in path}
    assert dumped(index) == table_of(samples, 31)
    assert not leftovers(url)
