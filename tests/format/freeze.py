"""Make the frozen indexes of the current format version: `python -m tests.format.freeze`.

An archive stands for the indexes that users already have, so once its version is released it is never
replaced. Until then, delete it and run this again. Beside each index is a JSON file of its answers, which
the oracle computes from the inputs.
"""

import json
import random
import tarfile
import tempfile
from pathlib import Path

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.store.manifest import FORMAT_VERSION
from tests import oracle
from tests.format.cases import CASES
from tests.support import mutated, random_bases, write_fasta


def write_index(folder, inputs, options, steps):
    """Build from the samples of the first step and add those of the others."""
    index = None
    for step in steps:
        files = [write_fasta(inputs / f"{label}.fa", reads) for label, reads in step.samples.items()]
        sizes = TaskSizes(
            least_bucket_bits=step.bucket_bits or 0,
            crowded_kmers=step.crowded_kmers or TaskSizes().crowded_kmers,
        )
        index = (
            index.add(files, _sizes=sizes) if index else obikmer.build(files, folder, **options, _sizes=sizes)
        )


def answers(rng, options, steps):
    samples = {label: reads for step in steps for label, reads in step.samples.items()}
    counted = [oracle.sample_counts(reads, options["k"], options["theta"]) for reads in samples.values()]
    kept = [oracle.bounded(c, options.get("min_count", 1), options.get("max_count")) for c in counted]
    reads = [read[:150] for own in samples.values() for read in list(dict.fromkeys(own))[:2]]
    return {
        "options": options,
        "labels": list(samples),
        "table": dict(sorted(oracle.table(kept, options.get("payload", "counts")).items())),
        "spectra": [sorted(oracle.spectrum(c).items()) for c in counted],
        "reads": [*reads, *(mutated(rng, read, 0.03) for read in reads), random_bases(rng, 150)],
    }


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main():
    archive = Path(__file__).with_name(f"version-{FORMAT_VERSION}.tar.xz")
    if archive.exists():
        raise SystemExit(f"{archive} is frozen: it must not be made again.")
    with tempfile.TemporaryDirectory() as frozen, tempfile.TemporaryDirectory() as inputs:
        for case in CASES:
            rng, folder = random.Random(1), Path(frozen, case.__name__)
            options, steps = case(rng)
            write_index(folder, Path(inputs), options, steps)
            folder.with_suffix(".json").write_text(json.dumps(answers(rng, options, steps)))
        with tarfile.open(archive, "w:xz") as tar:
            for path in sorted(Path(frozen).iterdir()):
                tar.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
