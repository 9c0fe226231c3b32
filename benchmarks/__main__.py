"""Run obikmer and its peers alternately on two cores, check that they agree, and print the figures."""

import argparse
import io
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    answers,
    associating,
    baseline,
    building,
    capacity,
    collection,
    comparing,
    distant,
    events,
    exporting,
    grouping,
    peers,
    profiles,
    profiling,
    querying,
    remote,
    scheduling,
    screening,
    serving,
    shuffling,
    sizes,
    watching,
    wide,
    wide_queries,
)
from benchmarks.harness import Bench, CommandError

_MODULES = (
    answers,
    associating,
    sizes,
    building,
    collection,
    comparing,
    profiles,
    querying,
    serving,
    screening,
    exporting,
    distant,
    baseline,
)
_MODULES_OF_SCALE = (
    remote,
    shuffling,
    capacity,
    scheduling,
    events,
    grouping,
    watching,
    wide,
    wide_queries,
    profiling,
)
BENCHMARKS = {
    benchmark.__name__.replace("_", "-"): benchmark
    for module in (*_MODULES, *_MODULES_OF_SCALE)
    for benchmark in module.BENCHMARKS
}
DATA_SETS = """\
The data folder has one folder of files for each set that a benchmark uses:
  bee          SRR059298_subset.fastq.gz, Illumina reads from Debian's gasic-examples
  genbank      test.gbk.gz, from Debian's any2fasta-examples
  chrx         hs37chrXtrunc.fa.gz, 70 Mbp of human chromosome X from Debian's smalt-examples
  plasmodium   genome_1.fa.gz, from the same package
  genomes      20 bacterial genomes, LABEL.fa.gz, from Debian's ragout-examples and kleborate-examples,
               and species.csv with the columns sample and species
  metagenome   metagenome_R1.fq.gz and _R2: 1.09 Gbp of 150-base pairs simulated from those by ART
  cohort       S01_R1.fq.gz to S12_R2.fq.gz: twelve such samples of about 70 Mbp
  strains      s0000.fa to s1999.fa: genomes of 200 kb, shuffled, each 50 substitutions from another
  survey       s0000.fa to s4999.fa: samples that share little, each of about 240 reads
  hosted       stool_R1.fq.gz, saliva_R1.fq.gz and _R2: 0.3 Gbp each, 2% and 50% from chrx with ids X-...
  soil         soil_R1.fq.gz and _R2: 0.6 Gbp from 30 random genomes of 20 Mb, mostly at depths under 1
  billion      billion.fa: a billion random bases
  barcodes     barcodes.fa: three million reads, each a primer of 19 bases between random tags of 20
The peers are Debian's kmc, bcalm, simka and ntcard, the C++ program sshash, and the package pysylph. The S3
server is conda-forge's seaweedfs. All must be on the PATH, as must py-spy."""
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi,+bmi2,+fma,+lzcnt,+popcnt"}


def parse() -> argparse.Namespace:
    listing = "\n".join(f"  {name:16}{benchmark.__doc__}" for name, benchmark in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=f"benchmarks:\n{listing}\n\n{DATA_SETS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    work = Path(tempfile.gettempdir(), "obikmer-benchmarks")
    parser.add_argument("names", nargs="+", choices=[*BENCHMARKS, "all"], metavar="NAME", help="or all")
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER", help="the data sets")
    parser.add_argument("--work", type=Path, default=work, metavar="FOLDER", help=f"default: {work}")
    parser.add_argument("--runs", type=int, default=3, help="of each command (default: 3)")
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="a checkout of commit 3a2ed6d")
    parser.add_argument("--gigabases", type=float, default=8, help="of the reads of capacity (default: 8)")
    parser.add_argument("--avx2", action="store_true", help="hold Numba to the instructions of Haswell")
    return parser.parse_args()


def processor() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return model[1] if model else platform.machine()


def main() -> None:
    options = parse()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    os.environ.update(AVX2 if options.avx2 else {})
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(f"{processor()}{', held to AVX2' if options.avx2 else ''}; {peers.versions()}")
    work = options.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="run-", dir=work) as temporary:
        earlier = options.baseline and options.baseline.resolve()
        bench = Bench(
            options.data.resolve(), work, Path(temporary), max(1, options.runs), earlier, options.gigabases
        )
        for name in BENCHMARKS if "all" in options.names else options.names:
            print(f"\n{name}: {BENCHMARKS[name].__doc__}")
            try:
                BENCHMARKS[name](bench)
            except (CommandError, OSError) as error:
                bench.faults.append(f"{name} failed")
                print(f"  FAILED  {error}")
    sys.exit("\n".join(bench.faults) or None)


if __name__ == "__main__":
    main()
