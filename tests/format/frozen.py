"""The frozen indexes, and the answers that they must give."""

import json
import random
import shutil
import tarfile
from functools import cached_property
from pathlib import Path

import obikmer
from tests import oracle
from tests.format import readers
from tests.format.cases import CASES
from tests.support import dumped, random_bases, spectra_of, unitigs_of, write_fasta

NAMES = {1: ["counts", "presence", "membership", "filtered"], 2: [case.__name__ for case in CASES]}


def unpack(version, folder):
    """The indexes of a format version, by name."""
    with tarfile.open(Path(__file__).with_name(f"version-{version}.tar.xz")) as tar:
        # Python has had extraction filters only since 3.11.4.
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    assert {path.stem for path in folder.iterdir()} == set(NAMES[version])
    return {name: Frozen(folder / name) for name in NAMES[version]}


class Frozen:
    """An index and its expected answers."""

    def __init__(self, folder):
        answers = json.loads(folder.with_suffix(".json").read_text())
        self.folder = folder
        self.options, self.labels, self.reads = answers["options"], answers["labels"], answers["reads"]
        self.k, self.theta = self.options["k"], self.options["theta"]
        self.z = self.options.get("z", 1)
        self.table = {kmer: tuple(row) for kmer, row in answers["table"].items()}
        self.spectra = dict(zip(self.labels, map(dict, answers["spectra"]), strict=True))
        self.zeros = (0,) * len(next(iter(self.table.values())))

    @cached_property
    def reader(self):
        return readers.read(self.folder)

    def copy(self, folder):
        return obikmer.open(shutil.copytree(self.folder, folder))

    def probes(self):
        """The rows of all the k-mers, half on the other strand, and None for some absent ones."""
        kmers = sorted({*self.table, *oracle.count(self.reads, self.k)})
        assert len(kmers) > len(self.table)
        return {
            oracle.reverse_complement(kmer) if i % 2 else kmer: self.table.get(kmer)
            for i, kmer in enumerate(kmers)
        }

    def query(self, read, z):
        """`kmers`, `found`, and the positions that each sample holds."""
        kmers = oracle.windows(read, self.k)
        windows = [kmers[i : i + z] for i in range(len(kmers) - z + 1)]
        valid = [w for w in windows if all(kmer and oracle.is_complex(kmer, self.theta) for kmer in w)]
        found = [[self.table[kmer] for kmer in w] for w in valid if all(kmer in self.table for kmer in w)]
        held = [sum(all(row[i] for row in rows) for rows in found) for i in range(len(self.zeros))]
        return len(valid), len(found), held

    def check_exports(self, index):
        index.verify()
        assert (index.labels, index.n_kmers) == (self.labels, len(self.table))
        assert dumped(index) == self.table
        assert spectra_of(index) == self.spectra
        assert oracle.count(unitigs_of(index), self.k) == dict.fromkeys(self.table, 1)

    def check_lookups(self, index):
        probes = self.probes()
        table = index.lookup(list(probes))
        assert table.present.tolist() == [row is not None for row in probes.values()]
        assert list(map(tuple, table.values.tolist())) == [row or self.zeros for row in probes.values()]

    def check_queries(self, index, inputs, z):
        result = index.query(write_fasta(inputs / "reads.fa", self.reads))
        rows = zip(result.kmers.tolist(), result.found.tolist(), result.values.tolist(), strict=True)
        assert list(rows) == [self.query(read, z) for read in self.reads]

    def add_sample(self, index, inputs):
        """Add old and new k-mers to a copy, and give the table that it should then have."""
        reads = [*self.reads, random_bases(random.Random(2), 200)] * 2
        index.add(write_fasta(inputs / "new.fa", reads))
        counts = oracle.sample_counts(reads, self.k, self.theta)
        kept = oracle.bounded(counts, self.options.get("min_count", 1), self.options.get("max_count"))
        new = oracle.table([kept], index.payload)
        zero = () if index.payload == "set" else (0,)
        return {kmer: self.table.get(kmer, self.zeros) + new.get(kmer, zero) for kmer in self.table | new}
