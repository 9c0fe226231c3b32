"""Reading files through pages, and writing them in many forms, for the tests."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import random
import struct
import sys
import zlib
from collections import Counter

from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.pages import PageReader
from obikmer.seqio.splits import seams_agree, split, whole
from tests import oracle

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

K = 11


def source_of(path, **options):
    [source] = gather_sources(path, options or None)
    return source


def count_pages(part, k=K, **options):
    """The k-mers of a split's pages, and its seam as it would arrive from a worker."""
    counts = Counter()
    with PageReader(pickle.loads(pickle.dumps(part)), overlap=k - 1, **options) as pages:
        for page in pages:
            assert page.letters.size <= max(options.get("page_size", 1 << 20), k + 1)
            counts.update(oracle.count(page.letters.tobytes().decode().split("\n"), k))
    return counts, json.loads(json.dumps(pages.seam))


def count_whole(path, k=K, **options):
    return count_pages(whole(source_of(path)), k, **options)[0]


def count_split(source, bases, k=K, **options):
    """The k-mers of all the splits of a source, or None if their seams disagree."""
    results = [count_pages(part, k, **options) for part in split(source, bases)]
    if not seams_agree([seam for _, seam in results]):
        return None
    return sum((counts for counts, _ in results), Counter())


def records_of(path, overlap=K - 1, **options):
    """(id, letters) of each record, put together from named pages after the reader is closed."""
    with PageReader(whole(source_of(path)), overlap=overlap, names=True, **options) as reader:
        pages = list(reader)
    records, unfinished = [], False
    for page in pages:
        assert page.continued == unfinished
        unfinished = page.unfinished
        for i in range(page.starts.size - 1):
            name = page.names[page.name_starts[i] : page.name_starts[i + 1]].tobytes().decode("latin-1")
            letters = page.letters[page.starts[i] : page.starts[i + 1]].tobytes().decode()
            assert letters.endswith("\n") != (unfinished and i == page.starts.size - 2)
            if page.continued and i == 0:
                earlier_name, earlier = records.pop()
                assert earlier_name == name
                repeated = min(overlap, len(earlier))
                assert letters[:repeated] == earlier[len(earlier) - repeated :]
                letters = earlier + letters[repeated:]
            records.append((name, letters.removesuffix("\n")))
    assert not unfinished
    assert reader.records == len(records)
    return records


def dna(length, seed=0):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def wrap(text, width):
    return [text[i : i + width] for i in range(0, len(text), width)] or [""]


def fasta(sequences, width=60):
    return "".join(f">r{i} note\n" + "\n".join(wrap(s, width)) + "\n" for i, s in enumerate(sequences))


def fastq(sequences, score="I"):
    return "".join(f"@r{i} note\n{s}\n+\n{score * len(s)}\n" for i, s in enumerate(sequences))


def genbank(sequences):
    lines = []
    for i, sequence in enumerate(sequences):
        lines += [f"LOCUS       r{i}  {len(sequence)} bp    DNA", "FEATURES", '     /translation="MEEPQ"']
        if sequence:
            lines.append("ORIGIN      ")
            lines += [f"{60 * n + 1:9} {' '.join(wrap(s, 10))}" for n, s in enumerate(wrap(sequence, 60))]
        lines.append("//")
    return "".join(f"{line}\n" for line in lines)


def bgzf_blocks(data, size=65280):
    """The blocks of a BGZF file, the empty end marker included."""
    blocks = []
    for text in [*(data[i : i + size] for i in range(0, len(data), size)), b""]:
        packed = zlib.compress(text, 1, wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
        blocks.append(header + packed + struct.pack("<II", zlib.crc32(text), len(text)))
    return blocks


def archive(kind, data):
    import tarfile
    import zipfile

    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as file:
            file.writestr("a.fa", data)
    else:
        with tarfile.open(fileobj=buffer, mode="w") as file:
            member = tarfile.TarInfo("a.fa")
            member.size = len(data)
            file.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, 1, mtime=0),
    "BGZF": lambda data: b"".join(bgzf_blocks(data)),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
}
