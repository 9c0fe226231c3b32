from dataclasses import replace

import pytest

import obikmer
from obikmer.pipeline.common.change import Target, changing
from obikmer.pipeline.shuffle import rescatter
from obikmer.store.store import open_store
from tests import oracle
from tests.faults.scene import Operations, interrupt_before_commit
from tests.pipeline.shuffle.sizes import MANY_BLOCKS, with_passes
from tests.support import dumped


def rescattered(indexes, like, url, sizes=MANY_BLOCKS):
    """`indexes` as one, with the settings of `like`."""
    readers = [index._reader for index in indexes]
    empty = replace(like._reader.catalog, samples=[], layers=[], blocks=[], spectra=[])
    with changing(Target("merge", open_store(url), {"workers": 2, "_sizes": sizes}), ["rescatter"]) as change:
        grown, packs = rescatter.rescatter(readers, empty, 2, change)
        grown = replace(grown, samples=[sample for reader in readers for sample in reader.catalog.samples])
        spectra = [spectrum for reader in readers for spectrum in reader.spectra().values()]
        change.commit(change.add_spectra(grown, spectra), packs)
    return obikmer.open(url)


@pytest.mark.parametrize(
    ("k", "layout", "payload", "n_passes"),
    [
        (31, "dense", "counts", 0),
        (31, "mphf", "presence", 1),
        (22, "dense", "set", 0),
        (47, "dense", "counts", 2),
    ],
)
def test_indexes_of_any_layout_and_m_become_one(study, tmp_path, k, layout, payload, n_passes):
    (a, b, c), samples = study
    layered = obikmer.build(a, tmp_path / "ab", k=k, m=7, theta=0, layout="mphf", partition_bits=0).add(b)
    single = obikmer.build(c, tmp_path / "c", k=k, m=12, theta=0, layout="dense", partition_bits=2)
    like = obikmer.build(a, tmp_path / "like", k=k, m=10, theta=0, layout=layout, payload=payload)
    sizes = with_passes(n_passes, task_bases=2500, step_values=300)
    index = rescattered([layered, single], like, tmp_path / "i", sizes)
    table = oracle.table([oracle.count(reads, k) for reads in samples], payload)
    assert dumped(index) == table
    assert index.lookup(list(table)).present.all()


def test_it_resumes(study, tmp_path):
    files, _ = study
    source, written = obikmer.build(files, tmp_path / "source", layout="mphf"), []
    like = obikmer.build(files[0], tmp_path / "like", layout="dense")
    interrupt_before_commit(lambda: rescattered([source], like, tmp_path / "i"))
    for receipt in tmp_path.glob("i/_work/*/receipts/index*"):
        receipt.unlink()
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        assert dumped(rescattered([source], like, tmp_path / "i")) == dumped(source)
    assert not [path for path in written if "/scratch/" in path]
