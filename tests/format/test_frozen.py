"""Indexes written at format version 1 keep their answers: to obikmer, and to a reader of the docs."""

import json
import random
import re
import shutil
import tarfile
from functools import cache
from pathlib import Path

import pytest
import xxhash

import obikmer
from tests import oracle
from tests.format import reader as plain
from tests.support import dumped, random_bases, spectra_of, unitigs_of, write_fasta

NAMES = ["counts", "presence", "membership", "filtered"]
read_plainly = cache(plain.Reader)


class Frozen:
    """An index and its expected answers."""

    def __init__(self, folder):
        answers = json.loads(folder.with_suffix(".json").read_text())
        self.folder = folder
        self.options, self.labels, self.reads = answers["options"], answers["labels"], answers["reads"]
        self.k, self.theta = self.options["k"], self.options["theta"]
        self.table = {kmer: tuple(row) for kmer, row in answers["table"].items()}
        self.spectra = dict(zip(self.labels, map(dict, answers["spectra"]), strict=True))
        self.zeros = (0,) * len(next(iter(self.table.values())))

    def probes(self):
        """The rows of all the k-mers, half on the other strand, and None for some absent ones."""
        kmers = sorted({*self.table, *oracle.count(self.reads, self.k)})
        assert len(kmers) > len(self.table)
        return {
            oracle.reverse_complement(kmer) if i % 2 else kmer: self.table.get(kmer)
            for i, kmer in enumerate(kmers)
        }

    def query(self, read):
        """`kmers`, `found`, and the positions that each sample holds."""
        kmers, z = oracle.windows(read, self.k), self.options.get("z", 1)
        windows = [kmers[i : i + z] for i in range(len(kmers) - z + 1)]
        valid = [w for w in windows if all(kmer and oracle.is_complex(kmer, self.theta) for kmer in w)]
        found = [[self.table[kmer] for kmer in w] for w in valid if all(kmer in self.table for kmer in w)]
        held = [sum(all(row[i] for row in rows) for rows in found) for i in range(len(self.zeros))]
        return len(valid), len(found), held


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frozen")
    with tarfile.open(Path(__file__).with_name("version-1.tar.xz")) as tar:
        # Python has had extraction filters only since 3.11.4.
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return folder


@pytest.fixture(scope="module", params=NAMES)
def frozen(unpacked, request):
    return Frozen(unpacked / request.param)


def test_the_indexes_cover_the_format(unpacked):
    readers = [read_plainly(unpacked / name) for name in NAMES]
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
    assert max(value for piece in payloads if piece for value in plain.lists(piece[1:])[-1]) > 65_535

    [piece] = membership.pieces(membership.layers[0]["unitigs"])
    assert sum(plain.unitigs(piece, membership.k).continues) > 2 * 2**5
    assert any(piece[0] == 0 for piece in filtered.pieces(filtered.layers[0]["unitigs"]))


def test_a_reader_of_the_docs_recovers_everything(frozen):
    reader = read_plainly(frozen.folder)
    assert reader.labels == frozen.labels
    assert sorted(reader.items()) == sorted(frozen.table.items())
    assert reader.spectra() == frozen.spectra


def test_a_reader_of_the_docs_looks_kmers_up(frozen):
    reader, probes = read_plainly(frozen.folder), frozen.probes()
    assert {kmer: reader.lookup(kmer) for kmer in probes} == probes


def test_that_reader_shares_no_code():
    imported = re.findall(r"^\s*(?:from|import) (\w+)", Path(plain.__file__).read_text(), re.MULTILINE)
    assert not {"obikmer", "tests"} & set(imported)


def test_obikmer_verifies_and_exports(frozen):
    index = obikmer.open(frozen.folder)
    index.verify()
    assert (index.labels, index.n_kmers) == (frozen.labels, len(frozen.table))
    assert dumped(index) == frozen.table
    assert spectra_of(index) == frozen.spectra
    assert oracle.count(unitigs_of(index), frozen.k) == dict.fromkeys(frozen.table, 1)


def test_obikmer_looks_kmers_up(frozen):
    probes = frozen.probes()
    table = obikmer.open(frozen.folder).lookup(list(probes))
    assert table.present.tolist() == [row is not None for row in probes.values()]
    assert list(map(tuple, table.values.tolist())) == [row or frozen.zeros for row in probes.values()]


def test_obikmer_queries(frozen, tmp_path):
    result = obikmer.open(frozen.folder).query(write_fasta(tmp_path / "reads.fa", frozen.reads))
    rows = zip(result.kmers.tolist(), result.found.tolist(), result.values.tolist(), strict=True)
    assert list(rows) == [frozen.query(read) for read in frozen.reads]


def test_obikmer_adds_a_sample(frozen, tmp_path):
    reads = [*frozen.reads, random_bases(random.Random(2), 200)] * 2
    index = obikmer.open(shutil.copytree(frozen.folder, tmp_path / "index"))
    index.add(write_fasta(tmp_path / "new.fa", reads))

    counts = oracle.sample_counts(reads, frozen.k, frozen.theta)
    kept = oracle.bounded(counts, frozen.options.get("min_count", 1), frozen.options.get("max_count"))
    new = oracle.table([kept], index.payload)
    zero = () if index.payload == "set" else (0,)
    expected = {
        kmer: frozen.table.get(kmer, frozen.zeros) + new.get(kmer, zero) for kmer in frozen.table | new
    }
    assert dumped(index) == expected
    # What is written today still follows the docs.
    assert dict(plain.Reader(tmp_path / "index").items()) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version":1', '"format_version":3', "format version 3"),
        ('"payload":"counts"', '"payload":"ranks"', "payload kind 'ranks'"),
        ('"kind":"exact"', '"kind":"bloom"', "evidence kind 'bloom'"),
        ('"evidence_kind":"exact"', '"evidence_kind":"bloom"', "evidence kind 'bloom'"),
        ('"kind":"unitigs-ptrhash"', '"kind":"sshash","skew":3', "layer kind 'sshash'"),
        ('"kind":"packed-rows"', '"kind":"runs"', "block kind 'runs'"),
    ],
)
def test_what_a_later_version_may_write_is_refused_by_name(unpacked, tmp_path, old, new, message):
    body = (unpacked / "counts/zarr.json").read_text()[:-37].replace(old, new, 1)
    seal = f',"obikmer_xxh3":"{xxhash.xxh3_64_hexdigest(body.encode())}"}}}}\n'
    (tmp_path / "zarr.json").write_text(body + seal)
    with pytest.raises(obikmer.StoreError, match=f"{message}.*Upgrade obikmer") as refusal:
        obikmer.open(tmp_path)
    assert not isinstance(refusal.value, obikmer.DamagedIndexError)
