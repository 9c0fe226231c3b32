"""However an index came to be, it holds what one build of its samples would."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from tests import digest_model, oracle
from tests.faults.scene import leftovers, stopped_at
from tests.support import any_kmer_size, awkward_reads, dumped, random_bases, spectra_of, write_fasta

# Small buckets, so that layers of different sizes get different ones. Some are split by route, or by k-mer.
SMALL = {"_sizes": TaskSizes(bucket_kmers=100, crowded_kmers=150, joined_kmers=200)}

partition_bits = st.integers(0, 2)
sample_sizes = st.lists(st.sampled_from([0, 3, 25]), min_size=1, max_size=3)
layouts = st.sampled_from(["dense", "dense", "mphf"])
minimizer_sizes = st.sampled_from([None, 5, 6, 10])
min_counts = st.sampled_from([1, 1, 2])
# The write at which a command dies. A late one comes after its commit, or never.
kills = st.sampled_from(range(3, 60, 2))


class Collection(RuleBasedStateMachine):
    """An index beside dictionaries of each sample's kept counts, spectrum and group."""

    def __init__(self, folder, payload):
        super().__init__()
        self.folder, self.payload = folder, payload
        self.names = (f"n{number}" for number in itertools.count())
        self.counts, self.spectra, self.groups = {}, {}, {}
        self.rng = random.Random(0)
        self.genome = random_bases(self.rng, 500)
        self.read = []

    def new_samples(self, sizes, min_count, labels=()):
        paths = []
        for size, label in zip(sizes, itertools.chain(labels, self.names), strict=False):
            reads = awkward_reads(self.rng, self.genome, size)
            counts = oracle.sample_counts(reads, self.k, 0.7)
            self.counts[label], self.spectra[label] = (
                oracle.bounded(counts, min_count),
                oracle.spectrum(counts),
            )
            self.read += reads[:3]
            paths.append(write_fasta(self.folder / f"{label}.fa", reads))
        return paths

    def built(self, sizes, min_count, **options):
        paths, place = self.new_samples(sizes, min_count), self.folder / next(self.names)
        return obikmer.build(paths, place, k=self.k, min_count=min_count, **options, **SMALL)

    @initialize(
        k=any_kmer_size,
        sizes=sample_sizes,
        min_count=min_counts,
        bits=partition_bits,
        layout=layouts,
        m=minimizer_sizes,
    )
    def build(self, k, sizes, min_count, bits, layout, m):
        self.k = k
        self.index = self.built(
            sizes, min_count, partition_bits=bits, payload=self.payload, layout=layout, m=m
        )

    @rule(sizes=sample_sizes, min_count=min_counts)
    def add(self, sizes, min_count):
        self.index.add(self.new_samples(sizes, min_count), min_count=min_count, **SMALL)

    def with_a_kill(self, write, command):
        """Run a command until its store dies at some write, and then again unless it had committed."""
        before = len(self.index.log())
        with stopped_at(write):
            command()
        if len(self.index.log()) == before:
            command()
        else:
            obikmer.clean(self.index.url)
        self.index = obikmer.open(self.index.url)
        assert not leftovers(self.index.url)

    @precondition(lambda self: self.payload != "set" and len(self.counts) > 1)
    @rule(rng=st.randoms(use_true_random=True), kill=kills)
    def remove(self, rng, kill):
        labels = rng.sample(list(self.counts), rng.randrange(1, len(self.counts)))
        self.with_a_kill(kill, lambda: self.index.remove(labels, **SMALL))
        for label in labels:
            del self.counts[label], self.spectra[label]

    @precondition(lambda self: self.payload != "set")
    @rule(rng=st.randoms(use_true_random=True), sizes=sample_sizes, min_count=min_counts, kill=kills)
    def replace(self, rng, sizes, min_count, kill):
        known = rng.sample(list(self.counts), rng.randint(1, min(len(self.counts), len(sizes))))
        paths = self.new_samples(sizes, min_count, known)
        self.with_a_kill(kill, lambda: self.index.add(paths, replace=True, min_count=min_count, **SMALL))

    @rule(sizes=sample_sizes, kill=kills)
    def skip_existing(self, sizes, kill):
        paths = [self.folder / f"{label}.fa" for label in self.counts] + self.new_samples(sizes, 1)
        self.with_a_kill(kill, lambda: self.index.add(paths, skip_existing=True, min_count=1, **SMALL))

    @rule()
    def add_known_kmers(self):
        label, known = next(self.names), sorted(set().union(*self.counts.values()))[::5]
        self.counts[label], n_layers = dict.fromkeys(known, 1), self.index.n_layers
        self.spectra[label] = oracle.spectrum(self.counts[label])
        self.index.add(write_fasta(self.folder / f"{label}.fa", known), min_count=1, **SMALL)
        assert self.index.n_layers == n_layers

    @rule(sizes=sample_sizes, bits=partition_bits, evidence=st.sampled_from(["exact", "approx"]))
    def merge_alike(self, sizes, bits, evidence):
        own = {"layout": "mphf", "evidence": evidence} if self.index.layout == "mphf" else {}
        other = self.built(sizes, 1, partition_bits=bits, m=self.index.m, **own)
        self.index = obikmer.merge(
            [self.index, other], self.folder / next(self.names), payload=self.payload, **SMALL
        )

    @rule(sizes=sample_sizes, its_layout=layouts, m=minimizer_sizes, layout=st.none() | layouts)
    def merge_any(self, sizes, its_layout, m, layout):
        both, expected = (
            [self.index, self.built(sizes, 1, layout=its_layout, m=m)],
            layout or self.index.layout,
        )
        self.index = obikmer.merge(
            both, self.folder / next(self.names), payload=self.payload, layout=layout, **SMALL
        )
        assert self.index.layout == expected

    @rule(bits=st.none() | partition_bits)
    def compact(self, bits):
        before = self.index.layout, self.index.m
        assert self.index.compact(partition_bits=bits, **SMALL).n_layers == 1
        assert (self.index.layout, self.index.m) == before

    @rule(additions=st.lists(st.sampled_from([[1], [3], [0, 1]]), min_size=2, max_size=3))
    def compact_small(self, additions):
        for sizes in [[40], *additions]:
            self.add(sizes, 1)
        before = self.index.n_layers
        assert self.index.compact(small=True, **SMALL).n_layers <= before

    @rule(layout=layouts, m=minimizer_sizes)
    def migrate(self, layout, m):
        self.index.compact(layout=layout, m=m, **SMALL)
        assert (self.index.layout, self.index.m) == (layout, m or self.index.m)

    @rule(options=st.sampled_from([{"evidence": "approx", "b": 1}, {"evidence": "exact", "block_bits": 1}]))
    def reindex(self, options):
        self.index.reindex(**options, **SMALL)

    @precondition(lambda self: self.payload != "set")
    @rule(rng=st.randoms(use_true_random=True), by_group=st.booleans())
    def annotate_and_filter(self, rng, by_group):
        groups = {label: rng.choice(["in", "out", "neither", "neither"]) for label in self.counts}
        sheet = self.folder / "groups.csv"
        sheet.write_text("sample,group\n" + "".join(f"{label},{group}\n" for label, group in groups.items()))
        self.index.annotate(sheet)
        assert {label: data["group"] for label, data in self.index.metadata.items()} == groups
        members = {
            side: [self.counts[s] for s in groups if groups[s] == side and by_group] for side in ("in", "out")
        }
        options = {f"{side}group": f"group={side}" for side in members if members[side]}
        dropped = rng.sample(list(groups), rng.randrange(min(2, len(groups))))
        self.index = self.index.filter(self.folder / next(self.names), drop=dropped, **options, **SMALL)

        def chosen(kmer):
            return all(kmer in c for c in members["in"]) and not any(kmer in c for c in members["out"])

        left = [label for label in groups if label not in dropped]
        self.counts = {s: {kmer: n for kmer, n in self.counts[s].items() if chosen(kmer)} for s in left}
        self.spectra = {label: self.spectra[label] for label in left}

    @invariant()
    def holds_what_the_model_does(self):
        index, table = obikmer.open(self.index.url), oracle.table(list(self.counts.values()), self.payload)
        assert index.labels == list(self.counts)
        assert index.info()["format_version"] == (1 if index.layout == "mphf" and self.k <= 31 else 2)
        assert dumped(index) == table
        assert spectra_of(index) == self.spectra
        assert [sample["kmers"] for sample in index.info()["samples"]] == [
            len(c) for c in self.counts.values()
        ]
        index.verify()
        assert index.digest() == digest_model.digest(self.k, 0.7, 6, index.labels, table)
        asked = sorted(oracle.count(self.read, self.k))
        found, absent = index.lookup(asked), (0,) * len(index.labels) * (self.payload != "set")
        expected = np.array([table.get(kmer, absent) for kmer in asked]).reshape(found.values.shape)
        assert (found.values == expected if index.evidence == "exact" else found.values >= expected).all()
        if self.payload != "set":
            sets = [set(column) for column in self.counts.values()]
            assert index.distance("hamming").values.tolist() == [[len(a ^ b) for b in sets] for a in sets]
        if self.payload == "counts":
            matrix = np.array(list(table.values()), float).reshape(-1, len(index.labels)).T
            shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
            distances = np.linalg.norm(shares[:, None] - shares, axis=2)
            assert index.distance("relfreq-euclidean").values == pytest.approx(distances, abs=1e-6)


@pytest.mark.parametrize("payload", ["counts", "presence", "set"])
@pytest.mark.usefixtures("client")
def test_any_sequence_of_operations_keeps_the_law(tmp_path_factory, payload):
    run_state_machine_as_test(
        lambda: Collection(tmp_path_factory.mktemp("law"), payload),
        settings=settings(max_examples=10, stateful_step_count=8),
    )
