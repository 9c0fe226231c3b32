"""The time to group many files: `python -m benchmarks.grouping [FILES ...]`. It should grow in proportion."""

import gzip
import sys
import tempfile
import time
from pathlib import Path

from obikmer.seqio.samples.gather import gather_samples

SPELLINGS = ("s{0}_S{0}_L001_R{1}_001.fastq.gz", "s{0}.R{1}.fq.gz", "SRR{0}_{1}.fastq", "s{0}.{1}.clean.fq")


def write_pairs(folder: Path, n_files: int) -> None:
    for sample in range(n_files // 2):
        for mate in (1, 2):
            name = SPELLINGS[sample % len(SPELLINGS)].format(sample, mate)
            reads = (
                f"@M1:7:FC:1:{sample}:{n}:5 {mate}:N:0:1\n{'ACGT' * 25}\n+\n{'I' * 100}\n" for n in range(9)
            )
            text = "".join(reads).encode()
            (folder / name).write_bytes(gzip.compress(text, 1) if name.endswith(".gz") else text)


def main(sizes: list[int]) -> None:
    for n_files in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_pairs(Path(folder), n_files)
            start = time.perf_counter()
            samples = gather_samples(folder)
            print(f"{n_files:,} files, {len(samples):,} samples: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [10_000, 100_000])
