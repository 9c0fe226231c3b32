"""A dense index answers as the oracle does, above all where the choice of a minimizer is a tie."""

import io
import json
import random

import numpy as np
import pytest

import obikmer
from obikmer.index.layers.dense import partition_pack
from obikmer.kernels.dense.piece import BODIES_AND_CROWD
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.support import awkward_reads, dumped, mutated, random_bases, unitigs_of, write_fasta

SIZES = [(11, 5), (11, 10), (12, 6), (21, 5), (22, 8), (31, 6), (31, 15), (31, 16), (31, 17), (31, 30)]
WIDE_SIZES = [(32, 5), (32, 31), (33, 16), (47, 6), (63, 5), (63, 20), (63, 31)]


def tied_reads(rng, k, m):
    """Tandem repeats, palindromes, and one m-mer twice in a k-mer on either strand, all with variants."""

    def read():
        mmer, half = random_bases(rng, m), random_bases(rng, rng.choice([m // 2, k // 2, k]))
        gap = random_bases(rng, rng.randrange(max(k - 2 * m, 0) + 1))
        middle = rng.choice(
            [
                (random_bases(rng, rng.randint(1, m + 2)) * 3 * k)[: 3 * k],
                half + oracle.reverse_complement(half),
                (mmer + gap) * 3,
                (mmer + gap + oracle.reverse_complement(mmer) + gap) * 2,
                rng.choice(["A", "AT", "ACGT", "CG"]) * k,
            ]
        )
        return random_bases(rng, rng.choice([0, k])) + middle + random_bases(rng, rng.choice([0, k]))

    reads = [read() for _ in range(40)]
    return reads + [mutated(rng, read, 0.02) for read in reads]


def tagged_reads(rng, k, number):
    """Random tags around one primer, so that very many k-mers share its minimizers."""
    primer = random_bases(random.Random(k), k - 6)
    return [random_bases(rng, 12) + primer + random_bases(rng, 12) for _ in range(number)]


def build_in_steps(folder, steps, **options):
    index = None
    for step, samples in enumerate(steps):
        paths = [write_fasta(folder / f"s{step}_{n}.fa", reads) for n, reads in enumerate(samples)]
        index = index.add(paths) if index else obikmer.build(paths, folder / "index", **options)
    return index


def assert_answers(index, samples, asked, folder, theta=0.0, **compute):
    """`dump`, `unitigs`, `lookup` and each kind of query, of `asked` on both strands."""
    k, table = index.k, oracle.table([oracle.sample_counts(reads, index.k, theta) for reads in samples])
    index.verify(**compute)
    assert dumped(index, **compute) == table
    assert oracle.count(unitigs_of(index), k) == dict.fromkeys(table, 1)

    asked = [*asked, *(oracle.reverse_complement(read.upper().replace("U", "T")) for read in asked)]
    zeros, kmers = (0,) * len(samples), list(oracle.count(asked, k))
    for strand in (kmers, list(map(oracle.reverse_complement, kmers))):
        assert list(map(tuple, index.lookup(strand).values.tolist())) == [
            table.get(kmer, zeros) for kmer in kmers
        ]

    path, text = write_fasta(folder / "asked.fa", asked), io.BytesIO()
    counted, means = index.query(path, **compute), index.query(path, value="mean", **compute)
    index.write_query(path, text, format="jsonl", detail=True, **compute)
    for n, (read, line) in enumerate(zip(asked, text.getvalue().splitlines(), strict=True)):
        windows = oracle.windows(read, k)
        rows = np.array([table.get(kmer, zeros) for kmer in windows]).reshape(-1, len(samples))
        possible = sum(bool(kmer) and oracle.is_complex(kmer, theta) for kmer in windows)
        assert (counted.kmers[n], counted.found[n]) == (possible, rows.any(axis=1).sum())
        assert counted.values[n].tolist() == (rows > 0).sum(axis=0).tolist()
        assert means.values[n] == pytest.approx(rows.sum(axis=0) / max(possible, 1))
        columns = zip(index.labels, rows.T.tolist(), strict=True)
        assert json.loads(line)["values_at"] == {label: column for label, column in columns if any(column)}


@pytest.mark.parametrize(("k", "m"), SIZES + WIDE_SIZES)
def test_ties_are_broken_alike_on_both_strands_and_in_every_layer(tmp_path, k, m):
    rng = random.Random(100 * k + m)
    reads = tied_reads(rng, k, m)
    samples = [reads[:50], [oracle.reverse_complement(read) for read in reads[20:70]], reads[::3] * 2]
    index = build_in_steps(tmp_path, [samples[:2], samples[2:]], k=k, m=m, theta=0)
    assert_answers(index, samples, reads + tied_reads(rng, k, m)[:10], tmp_path)


@pytest.mark.parametrize("k", [21, 31])
def test_the_entropy_filter_sees_what_is_not_found_across_tiles(tmp_path, k):
    rng = random.Random(k)
    genome = "".join(awkward_reads(rng, random_bases(rng, 3000), 70))
    index = build_in_steps(tmp_path, [[[genome[:5000]]]], k=k)
    assert_answers(index, [[genome[:5000]]], [genome, mutated(rng, genome[:3000], 0.02)], tmp_path, 0.7)


def pieces_of(index):
    reader = index._reader
    for entry in reader.catalog.layers:
        for partition in range(index.n_partitions):
            stored = partition_pack.PartitionPack(reader, entry, partition)
            yield from ((stored.bucket(n), stored.reader.piece(n)) for n in range(stored.size))


@pytest.mark.parametrize("k", [31, 63])
def test_crowded_minimizers_have_a_second_level(tmp_path, k):
    rng = random.Random(k)
    samples = [tagged_reads(rng, k, 400), tagged_reads(rng, k, 200)]
    samples[1] += samples[0][::4]
    index = build_in_steps(tmp_path, [samples[:1], samples[1:]], k=k, theta=0)
    assert any(
        piece[piece[BODIES_AND_CROWD] >> np.uint64(32)] >> np.uint64(8) > 100 for _, piece in pieces_of(index)
    )
    assert_answers(index, samples, samples[1][::5] + tagged_reads(rng, k, 40), tmp_path)


@pytest.mark.parametrize("limits", [(300, 10**6, 700), (10**6, 200, 10**6)], ids=["older", "newer"])
def test_a_minimizer_that_outgrows_a_bucket_is_split_by_kmer(tmp_path, limits):
    rng, k = random.Random(5), 31
    samples = [tagged_reads(rng, k, 250) for _ in limits]
    samples = [reads + samples[0][n::5] * 2 + [random_bases(rng, 500)] for n, reads in enumerate(samples)]
    small = TaskSizes(view_words=500, joined_kmers=400)
    index = None
    for n, (reads, limit) in enumerate(zip(samples, limits, strict=True)):
        sizes = small._replace(crowded_kmers=limit)
        path = write_fasta(tmp_path / f"s{n}.fa", reads)
        index = (
            index.add(path, _sizes=sizes)
            if index
            else obikmer.build(path, tmp_path / "index", theta=0, partition_bits=1, _sizes=sizes)
        )
    asked = [read for reads in samples for read in reads[::9]] + tagged_reads(rng, k, 20)
    sets = [set(oracle.count(reads, k)) for reads in samples]
    for _ in ("in layers", "compacted"):
        assert max(bucket.bits for bucket, _ in pieces_of(index)) > 32
        assert_answers(index, samples, asked, tmp_path, _sizes=small)
        assert index.distance("hamming").values.tolist() == [[len(a ^ b) for b in sets] for a in sets]
        index.compact(_sizes=small)


@pytest.mark.parametrize(("k", "m"), [(21, 9), (31, 19), (63, 20)])
def test_small_layers_pick_the_probes_that_they_may_hold(tmp_path, k, m):
    rng = random.Random(k)
    genome = random_bases(rng, 400 * k)
    # The members of a later sample's columns are a run, a dense set and a few, of every earlier layer.
    samples = [[genome, *tagged_reads(rng, k, 60)]]
    for size in (40 * k, 3 * k, 130 * k, 10 * k, k):
        earlier = [rng.choice(samples)[0][:size], samples[-1][0][-2 * k :]]
        samples.append([random_bases(rng, size // 4 + k), *earlier, *tagged_reads(rng, k, 20)])
    index = build_in_steps(tmp_path, [[reads] for reads in samples], k=k, m=m, theta=0, partition_bits=0)
    assert_answers(index, samples, [read for reads in samples for read in reads], tmp_path)


def test_more_distinct_rows_than_are_kept_decoded(tmp_path):
    rng = random.Random(2)
    genome = random_bases(rng, 20_000)
    paths = [write_fasta(tmp_path / f"s{n}.fa", [mutated(rng, genome, 0.02)]) for n in range(60)]
    reads = {n: genome[n : n + 150] for n in range(0, len(genome), 75)}
    dense, mphf = (
        obikmer.build(paths, tmp_path / layout, layout=layout, partition_bits=0).query(reads).values
        for layout in ("dense", "mphf")
    )
    assert dense.sum() > 500_000
    assert dense.tolist() == mphf.tolist()


@pytest.mark.parametrize("length", [65_534, 65_566, 70_000])
def test_a_total_that_fills_16_bits_leaves_the_next_sample_alone(tmp_path, length):
    """The totals of short records share a word. Those of longer ones must not."""
    genome = random_bases(random.Random(length), length)
    parts = [genome, genome[:40], genome[5:], genome[100:5000], genome, "A" * 40]
    index = build_in_steps(tmp_path, [[[part] for part in parts]], k=31, theta=0)
    expected = [len(part) - 30 for part in parts[:-1]]
    assert index.query({"genome": genome}).values.tolist() == [[*expected, 0]]
