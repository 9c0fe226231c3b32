"""Make the frozen indexes of the current format version: `python -m tests.format.freeze`.

An archive stands for the indexes that users already have, so it is made once and never replaced. Beside
each index is a JSON file of its answers, which the oracle computes from the inputs.
"""

import json
import random
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import obikmer
from obikmer.pipeline.shuffle import sizing
from obikmer.store.manifest import FORMAT_VERSION
from tests import oracle
from tests.support import awkward_reads, mutated, random_bases, write_fasta


def counts(rng):
    """Each addition suits one encoding: plain for its new k-mers, and listed for the few old ones."""
    k, genome = 21, random_bases(rng, 1500)

    def fragments(size, number):
        starts = rng.sample(range(len(genome) - size), number)
        return [genome[at : at + size] for at in starts] + [random_bases(rng, size) for _ in starts]

    def dense():
        return [read for read in fragments(k, 20) for _ in range(rng.randint(1, 200))]

    def dictionary(shared):
        return shared * rng.randint(100, 200)

    def sparse():
        return [read for read in fragments(k, 2) for _ in range(rng.randint(1, 200))]

    def sparse_dictionary():
        return fragments(k + 7, 1) * rng.randint(100, 200)

    shared = fragments(k + 20, 2)
    steps = [
        (1, {"001": [genome] + [genome[:k]] * 70_000 + [genome[700 : 702 + k]] * 300}),
        (1, {"NA": dense()}),
        (2, {f"dictionary {i}": dictionary(shared) for i in range(3)}),
        (2, {f"sparse {i}": sparse() for i in range(14)}),
        (2, {f"both {i}": sparse_dictionary() for i in range(14)}),
        # No new k-mer, so a block with no layer.
        (3, {"O'Neil (2)": [genome[100:900]], "empty": []}),
    ]
    return {"k": k, "m": 9, "theta": 0, "partition_bits": 1}, steps


def presence(rng):
    genome = random_bases(rng, 500)
    steps = [(bits, {f"s{bits}{i}": [mutated(rng, genome, 0.01)] for i in range(3)}) for bits in (1, 3)]
    # Fingerprints so long that the answers have no false positive.
    evidence = {"evidence": "approx", "b": 27, "z": 3}
    return {"k": 25, "theta": 0, "payload": "presence", "partition_bits": 1, **evidence}, steps


def membership(rng):
    """One bucket, and so long unitigs in several blocks of chunks."""
    steps = [(0, {"genome": [random_bases(rng, 2500)]}), (1, {"plasmid": [random_bases(rng, 200)]})]
    return {"k": 31, "theta": 0, "payload": "set", "block_bits": 5, "partition_bits": 0}, steps


def filtered(rng):
    """An even k, every filter, and so many buckets that some are empty."""
    genome = random_bases(rng, 200)
    steps = [(7, {label: awkward_reads(rng, genome, 25) for label in ("a", "b")})]
    return {
        "k": 12,
        "theta": 0.7,
        "min_count": 2,
        "max_count": 40,
        "block_bits": 0,
        "partition_bits": 2,
    }, steps


def write_index(folder, inputs, options, steps):
    """Build from the samples of the first step and add those of the others, with each step's bucket bits."""
    grain, index = sizing.grain, None
    for bits, samples in steps:
        files = [write_fasta(inputs / f"{label}.fa", reads) for label, reads in samples.items()]
        with mock.patch.object(sizing, "grain", lambda volume, p, *_, bits=bits: grain(volume, p, bits)):
            index = index.add(files) if index else obikmer.build(files, folder, **options)


def answers(rng, options, steps):
    samples = {label: reads for _, step in steps for label, reads in step.items()}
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
        for case in (counts, presence, membership, filtered):
            rng, folder = random.Random(1), Path(frozen, case.__name__)
            options, steps = case(rng)
            write_index(folder, Path(inputs), options, steps)
            folder.with_suffix(".json").write_text(json.dumps(answers(rng, options, steps)))
        with tarfile.open(archive, "w:xz") as tar:
            for path in sorted(Path(frozen).iterdir()):
                tar.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
