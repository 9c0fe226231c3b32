"""The frozen indexes have an example of all that their format version can hold."""

from itertools import pairwise

import pytest

from obikmer.store.manifest import FORMAT_VERSION
from tests import oracle
from tests.format.readers import conventions, minimizers, mphf, pieces


@pytest.fixture
def second(archives):
    return {name: frozen.reader for name, frozen in archives[2].items()}


def of_layout(readers, layout):
    return [reader for reader in readers.values() if reader.stored.layout == layout]


def crowded_cells(piece):
    return sum(end - start > pieces.CROWDED for start, end in pairwise(piece.cells))


def test_every_version_has_an_archive(archives):
    assert list(archives) == list(range(1, FORMAT_VERSION + 1))
    for version, indexes in archives.items():
        assert {frozen.reader.stored.version for frozen in indexes.values()} == {version}


def test_version_1(archives):
    readers = [frozen.reader for frozen in archives[1].values()]
    contents = [reader.content for reader in readers]
    assert {content["payload"] for content in contents} == {"counts", "presence", "set"}
    assert {content["evidence"]["kind"] for content in contents} == {"exact", "approx"}
    assert {content["evidence"]["block_bits"] for content in contents} == {None, 0, 3, 5}
    assert {content["partition_bits"] for content in contents} == {0, 1, 2}

    counts, _, membership, filtered = readers
    assert len({layer["bucket_bits"] for layer in counts.layers}) > 1
    assert len({block["bucket_bits"] for block in counts.blocks}) > 2
    assert any(block["stride"] > block["n_layers"] for block in counts.blocks)
    payloads = counts.pieces(path for block in counts.blocks for path in block["packs"])
    assert () in payloads
    assert {piece[0] for piece in payloads if piece} == set(range(8))
    assert max(value for piece in payloads if piece for value in conventions.lists(piece[1:])[-1]) > 65_535

    [piece] = membership.pieces(membership.layers[0]["unitigs"])
    assert sum(mphf.unitigs(piece, membership.k).continues) > 2 * 2**5
    assert any(piece[0] == 0 for piece in filtered.pieces(filtered.layers[0]["unitigs"]))


@pytest.mark.parametrize("layout", ["dense", "mphf"])
def test_each_layout_has_both_widths_every_payload_and_several_layers(second, layout):
    readers = of_layout(second, layout)
    assert {reader.k for reader in readers} >= {32, 33, 63}
    assert {reader.content["payload"] for reader in readers} == {"counts", "presence", "set"}
    assert any(len(reader.layers) > 1 for reader in readers)


def test_long_kmers_have_both_kinds_of_evidence(second):
    readers = [reader for reader in of_layout(second, "mphf") if reader.k > 32]
    assert {reader.content["evidence"]["kind"] for reader in readers} == {"exact", "approx"}


def test_every_form_of_pack_set_and_of_values(second):
    assert set().union(*(reader.stored.features for reader in second.values())) == {
        *(f"{packs} packs, {rows}" for packs in ("whole", "joined") for rows in ("listed", "in a table")),
        *(f"naming {naming}" for naming in range(3)),
        "shared segments",
        "strided segments",
        "counts by complement",
        "presence by complement",
        "columns in a Rice code",
        "columns in a bitmap",
        "a count that rises",
        "a count that falls",
        "a member with k-mers of another piece",
    }
    assert max(max(row) for _, row in second["counts"].items()) > 65_535
    assert second["table"].partition_bits == 7


def test_adds_that_are_finer_coarser_or_bring_no_new_kmer(second):
    counts = second["counts"]
    bits = [block["bucket_bits"] for block in counts.blocks]
    assert bits[0] < bits[1] > bits[2]
    assert counts.blocks[-1]["packs"] not in {layer["packs"] for layer in counts.layers}


def test_minimizers_of_every_kind(second):
    readers = of_layout(second, "dense")
    assert {reader.m for reader in readers} >= {6, 15, 16, 19, 31}
    assert {piece.body_tag_bits > 0 for r in readers for piece in r.pieces(r.layers[0])} == {False, True}

    m, palindromic, tied = second["ties"].m, 0, 0
    for kmer, _ in second["ties"].items():
        ranks = minimizers.ranks(kmer, m)
        mmer = kmer[ranks.index(min(ranks)) :][:m]
        palindromic += mmer == oracle.reverse_complement(mmer)
        tied += ranks.count(min(ranks)) > 1
    assert min(palindromic, tied) > 10


@pytest.mark.parametrize(("name", "cells"), [("crowded", 1), ("crowded_long", 1), ("membership", 2)])
def test_crowded_cells(second, name, cells):
    reader = second[name]
    assert max(map(crowded_cells, reader.pieces(reader.layers[0]))) == cells


@pytest.mark.parametrize("name", ["crowded", "crowded_long"])
def test_buckets_split_by_kmer_in_an_older_and_a_newer_layer(second, name):
    reader = second[name]
    for owners, split in ((reader.layers, [False, True, True]), (reader.blocks, [False, True, True, False])):
        assert [any(p.bits > 32 and p.n_kmers for p in reader.pieces(owner)) for owner in owners] == split
