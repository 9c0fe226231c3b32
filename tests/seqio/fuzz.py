"""Feed the readers damaged files: `NUMBA_BOUNDSCHECK=1 python -m tests.seqio.fuzz SEED ROUNDS`.

A file must be refused or read, and the verdict and the k-mers must not depend on where boundaries fall.
"""

import logging
import random
import sys
import tempfile
from pathlib import Path

from obikmer.errors import InputError
from obikmer.seqio.kmer_lists import read_kmer_list
from obikmer.seqio.parsing import bam, resync
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.samples.sheets import read_metadata
from tests import oracle
from tests.seqio.bam_files import HEADER, bam_record
from tests.seqio.random_files import random_bytes, random_sequences, random_text
from tests.seqio.reading import K, bgzf_blocks, count_split, count_whole, records_of, source_of

TOKENS = [
    *(bytes([b]) for b in b'\n\r>@+;\0\xff\xef 1/E",\t'),
    b"\n//\n",
    b"\nLOCUS ",
    b"\nORIGIN\n",
    b"\n+\n",
]
SHEETS = [
    b'Title\r\nsample,path,site\r\na,input,"x, y"\r\n\r\nb,input,z\r\n',
    b'"id" "filepath" "fasta"\n"1" "a" "input" NA\n"2" "b" NA "c.fa"\n',
    b"a : input ; ./input ! 2\n#b : b.fq\n",
    b'kmer,n\nACGTACGTACG,1\n"ACGTACGTACC"\n>2\nACGTACGTACT\n',
]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        replacement = rng.choice([b"", rng.choice(TOKENS), rng.randbytes(1), data[other : other + 90]])
        data[at : at + rng.choice([0, 0, 1, 1, 70, len(data)])] = replacement
    return bytes(data)


def verdict(read, *arguments, **options):
    try:
        return read(*arguments, **options)
    except InputError:
        return None


def check_sequences(rng, path):
    text = random_text(rng, random_sequences(rng))
    if rng.random() < 0.3:
        path.write_bytes(damaged(rng, random_bytes(rng, text)))
    else:
        path.write_bytes(random_bytes(rng, damaged(rng, text.encode()).decode("latin-1")))
    expected = verdict(count_whole, path)
    resync.LOOK_BACKS = (rng.choice([30, 200]), 2000)
    sizes = {"chunk_size": rng.choice([3, 64, 65, 500]), "page_size": rng.choice([1, 13, 64, 129, 1000])}
    assert verdict(count_whole, path, **sizes) == expected
    records = verdict(records_of, path, **sizes)
    assert (records if records is None else oracle.count([s for _, s in records], K)) == expected
    assert verdict(count_split, source_of(path), 400, **sizes) in (expected, None)


def check_bam(rng, path):
    reads = ["".join(rng.choices("ACGTN", k=rng.choice([0, 1, 30, 301]))) for _ in range(rng.randint(0, 9))]
    records = [bam_record(f"r{n}", read, rng.choice([0, 16, 77, 256])) for n, read in enumerate(reads)]
    content = HEADER + b"".join(records)
    inside, outside = rng.choice([(damaged, intact)] * 3 + [(intact, damaged)])
    path.write_bytes(outside(rng, b"".join(bgzf_blocks(inside(rng, content), 500))))
    bam.BUFFER_SIZE = 1 << 16
    expected = verdict(records_of, path)
    bam.BUFFER_SIZE = rng.choice([1, 37, 200])
    assert verdict(records_of, path, page_size=rng.choice([13, 1000])) == expected


def intact(rng, data):
    return data


def check_sheet(rng, path):
    path.write_bytes(damaged(rng, rng.choice(SHEETS)))
    verdict(read_metadata, path)
    verdict(gather_samples, [], sheet=path)
    verdict(lambda: list(read_kmer_list(path, K)))


def main(first_seed, rounds):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first_seed, first_seed + rounds):
            try:
                check_sequences(random.Random(seed), Path(folder, "input"))
                check_bam(random.Random(seed), Path(folder, "bam"))
                check_sheet(random.Random(seed), Path(folder, "sheet"))
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
