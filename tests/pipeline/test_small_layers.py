"""`compact --small` joins the latest small additions, and rewrites nothing that came before them."""

import random
from pathlib import Path

import pytest

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.support import dumped, random_bases, spectra_of, write_fasta

GENOME = random_bases(random.Random(0), 4000)
SMALL = {"_sizes": TaskSizes(bucket_kmers=200)}


class Growing:
    """An index, and the counts of its samples."""

    def __init__(self, folder, **options):
        self.folder, self.counts, self.rng = folder, {}, random.Random(1)
        self.index = obikmer.build(
            self.sample(GENOME), folder / "index", theta=0, partition_bits=1, **options, **SMALL
        )

    def sample(self, *reads):
        label = f"s{len(self.counts)}"
        self.counts[label] = oracle.count(reads, 31)
        return write_fasta(self.folder / f"{label}.fa", reads)

    def add(self, n_known, n_new):
        start = self.rng.randrange(3000)
        self.index.add(self.sample(GENOME[start : start + n_known], random_bases(self.rng, n_new)))

    def packs(self):
        """The stored words of k-mers, values and spectra."""
        paths = Path(self.index.url).rglob("c.0")
        return {path: path.read_bytes() for path in paths if not path.parent.name.startswith("log")}

    def check(self):
        assert dumped(self.index) == oracle.table(list(self.counts.values()), self.index.payload)
        assert spectra_of(self.index) == {label: oracle.spectrum(own) for label, own in self.counts.items()}
        self.index.verify()


@pytest.mark.parametrize("layout", ["dense", "mphf"])
@pytest.mark.parametrize("payload", ["counts", "presence", "set"])
def test_small_additions_become_one_and_large_ones_stay(tmp_path, layout, payload):
    study = Growing(tmp_path, layout=layout, payload=payload)
    study.add(50, 60)
    study.add(100, 3000)
    before = study.packs()
    for n_known, n_new in [(100, 0), (200, 100), (0, 0), (0, 80)]:
        study.add(n_known, n_new)
    assert (study.index.n_layers, study.index.compact(small=True, **SMALL).n_layers) == (5, 4)
    assert before.items() <= study.packs().items()
    study.check()
    study.add(300, 40)
    study.check()


def test_a_cluster_joins_them(tmp_path, process_cluster):
    study = Growing(tmp_path)
    study.add(100, 100)
    study.add(100, 100)
    assert study.index.compact(small=True, scheduler=process_cluster.address).n_layers == 2
    study.check()


def test_add_says_when_it_is_worth_it(tmp_path, caplog):
    study = Growing(tmp_path)
    caplog.set_level("INFO", "obikmer")
    for _ in range(8):
        assert "compact" not in caplog.text
        study.add(50, 50)
    assert "compact --small" in caplog.text


def test_with_nothing_to_join_nothing_is_written(tmp_path):
    study = Growing(tmp_path)
    study.add(100, 100)
    before = (tmp_path / "index/zarr.json").read_bytes()
    assert study.index.compact(small=True).n_layers == 2
    assert (tmp_path / "index/zarr.json").read_bytes() == before
    with pytest.raises(obikmer.UsageError, match="--small leaves"):
        study.index.compact(small=True, partition_bits=3)
