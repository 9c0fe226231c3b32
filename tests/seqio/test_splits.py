"""No k-mer is lost or doubled, wherever chunk, page and split boundaries fall."""

import gzip
import random

import pytest

from obikmer.errors import InputError
from obikmer.seqio.pages import PageReader
from obikmer.seqio.parsing import resync
from obikmer.seqio.splits import seams_agree, split, whole
from tests import oracle
from tests.seqio.random_files import random_bytes, random_sequences, random_text
from tests.seqio.reading import (
    COMPRESSORS,
    K,
    bgzf_blocks,
    count_split,
    count_whole,
    dna,
    fasta,
    fastq,
    genbank,
    records_of,
    source_of,
)


@pytest.mark.parametrize("seed", range(6))
def test_any_combination_of_forms_gives_the_same_counts(tmp_path, monkeypatch, seed):
    rng, path, agreed = random.Random(seed), tmp_path / "input", 0
    for _ in range(40):
        sequences, k = random_sequences(rng), rng.choice([11, 20, 31])
        path.write_bytes(random_bytes(rng, random_text(rng, sequences)))
        monkeypatch.setattr(resync, "LOOK_BACKS", (rng.choice([60, 300]), 3000))
        options = {"page_size": rng.choice([1, 45, 200, 1 << 16]), "read_ahead": rng.random() < 0.2}
        options["chunk_size"] = rng.choice([5, 64, 333, 1 << 16])
        expected = oracle.count(sequences, k)
        assert count_whole(path, k, **options) == expected
        assert records_of(path, k - 1, **options) == [(f"r{i}", s) for i, s in enumerate(sequences)]
        counts = count_split(source_of(path), rng.choice([150, 500]), k, **options)
        assert counts in (expected, None)
        agreed += counts is not None
    assert agreed >= 25


def letters_by_split(path, bases):
    """The text of all the splits without their overlaps, and whether the seams agree."""
    parts, text, seams, records = split(source_of(path), bases), "", [], 0
    assert len(parts) > 3
    for part in parts:
        with PageReader(part, overlap=30) as pages:
            for page in pages:
                repeated = min(30, len(text) - text.rfind("\n") - 1)
                letters = page.letters.tobytes().decode()
                assert letters[:repeated] == text[len(text) - repeated :]
                text += letters[repeated:]
        seams.append(pages.seam)
        records += pages.records
    assert seams_agree(seams)
    assert not seams_agree(seams[1:])
    assert not seams_agree(seams[:-1])
    assert records == text.count("\n")
    return text


LARGE = {
    "short reads": (lambda s: fastq(s, "@"), [150] * 4000),
    "reads whose scores look like letters": (lambda s: fastq(s, "A").replace("+\nA", "+\n@"), [90] * 6000),
    "long reads": (lambda s: fastq(s, "+"), [200_000] * 3),
    "one wrapped record": (fasta, [600_000]),
    "one line": (lambda s: fasta(s, 10**9), [600_000]),
    "contigs in CRLF": (lambda s: fasta(s).replace("\n", "\r\n"), [3000] * 200),
}


@pytest.mark.parametrize("compress", [bytes, COMPRESSORS["BGZF"]], ids=["plain", "BGZF"])
@pytest.mark.parametrize("kind", LARGE)
def test_ordinary_large_files_split_without_a_second_reading(tmp_path, kind, compress):
    writer, lengths = LARGE[kind]
    bases = dna(sum(lengths))
    sequences = [bases[i * length : (i + 1) * length] for i, length in enumerate(lengths)]
    (tmp_path / "a").write_bytes(compress(writer(sequences).encode()))
    assert letters_by_split(tmp_path / "a", 50_000) == "".join(f"{s}\n" for s in sequences)


def test_a_cut_at_every_byte(tmp_path):
    sequences = [dna(40), "", dna(25, 1)]
    for text in (fasta(sequences, 9), fastq(sequences, "@")):
        (tmp_path / "a").write_text(text.replace("\n", "\r\n"))
        assert count_split(source_of(tmp_path / "a"), 0) == oracle.count(sequences, K)


def test_a_wrong_guess_shows_in_the_seams(tmp_path):
    (tmp_path / "a").write_text(f">header {dna(400_000)}\n{dna(50)}\n")
    assert count_split(source_of(tmp_path / "a"), 200_000) is None
    assert count_whole(tmp_path / "a") == oracle.count([dna(50)], K)


def test_a_fault_in_a_split_is_reported_by_the_whole_reading(tmp_path):
    reads = fastq([dna(20)] * 1000)
    (tmp_path / "a").write_text(reads + "@bad\nACGT\n+\nIIIII\n" + reads)
    assert count_split(source_of(tmp_path / "a"), 10_000) is None
    with pytest.raises(InputError, match="record 1,001, line 4,004"):
        count_whole(tmp_path / "a")


def test_splits_notice_a_bgzf_file_cut_between_blocks(tmp_path):
    (tmp_path / "a").write_bytes(b"".join(bgzf_blocks(fasta([dna(9000)]).encode(), 3000)[:-2]))
    for bases in (500, 4000):
        assert count_split(source_of(tmp_path / "a"), bases) is None


def test_forms_that_cannot_be_entered_midway_stay_whole(tmp_path):
    text = fasta([dna(5000)])
    for content in (gzip.compress(text.encode()), text.encode("utf-16"), genbank([dna(5000)]).encode()):
        (tmp_path / "a").write_bytes(content)
        [part] = split(source_of(tmp_path / "a"), 100)
        assert part.size == len(content)


def test_weights_estimate_the_bases(tmp_path):
    (tmp_path / "a.fq").write_text(fastq([dna(150)] * 1000))
    source = source_of(tmp_path / "a.fq")
    assert whole(source).weight == pytest.approx(150_000, rel=0.2)
    assert [part.weight for part in split(source, 30_000)] == pytest.approx([30_000] * 5, rel=0.2)
    assert sum(part.size for part in split(source, 30_000)) == source.size
