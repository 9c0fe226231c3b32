"""A whole study on one machine: generate a small community, index it, query it and compare its samples.

python workflows/laptop.py FOLDER
"""

import argparse
import csv
import gzip
import logging
import random
from pathlib import Path

import obikmer

SPECIES = ["Alpha", "Beta", "Gamma", "Delta"]
# The depth at which each sample covers each species.
DEPTHS = {
    "gut1": [20, 8, 0, 0],
    "gut2": [14, 12, 0, 1],
    "gut3": [24, 5, 2, 0],
    "soil1": [0, 0, 18, 9],
    "soil2": [0, 2, 10, 16],
    "soil3": [1, 0, 15, 12],
}
GENOME_LENGTH, READ_LENGTH = 30_000, 150


def generate(folder: Path) -> None:
    """Write `species.fa`, each sample's reads, and the sheet `samples.csv` that lists them."""
    rng = random.Random(1)
    genomes = {name: "".join(rng.choices("ACGT", k=GENOME_LENGTH)) for name in SPECIES}
    (folder / "reads").mkdir(parents=True, exist_ok=True)
    (folder / "species.fa").write_text("".join(f">{name}\n{bases}\n" for name, bases in genomes.items()))
    for sample, depths in DEPTHS.items():
        with gzip.open(folder / f"reads/{sample}.fq.gz", "wt", compresslevel=1) as fastq:
            for name, depth in zip(SPECIES, depths, strict=True):
                for number in range(depth * GENOME_LENGTH // READ_LENGTH):
                    fastq.write(f"@{name}.{number}\n{read_of(genomes[name], rng)}\n+\n{'I' * READ_LENGTH}\n")
    with open(folder / "samples.csv", "w", newline="") as sheet:
        rows = [(sample, f"reads/{sample}.fq.gz", sample[:-1]) for sample in DEPTHS]
        csv.writer(sheet).writerows([("sample", "path", "site"), *rows])


def read_of(genome: str, rng: random.Random) -> str:
    start = rng.randrange(len(genome) - READ_LENGTH)
    read = list(genome[start : start + READ_LENGTH])
    if rng.random() < 0.3:  # A sequencing error.
        read[rng.randrange(READ_LENGTH)] = rng.choice("ACGT")
    return "".join(read)


def show(title: str, rows: list[str], columns: list[str], values: list[list[float]]) -> None:
    print(f"\n{title}\n{'':8}" + "".join(f"{column:>8}" for column in columns))
    for name, row in zip(rows, values, strict=True):
        print(f"{name:8}" + "".join(f"{value:8.2f}" for value in row))


def study(folder: Path) -> None:
    # A k-mer seen once in a sample is most often a sequencing error.
    index = obikmer.build([], folder / "index", samples=folder / "samples.csv", min_count=2, force=True)
    labels = list(index.labels)
    print(f"Indexed {index.n_kmers:,} distinct {index.k}-mers of {len(labels)} samples.")

    hits = index.query(folder / "species.fa", value="fraction")
    show("The share of each species' k-mers in each sample", list(hits.ids), labels, hits.values.tolist())

    distances = index.distance("bray-curtis")
    show("Bray-Curtis distances", labels, labels, distances.values.tolist())
    print(f"\nTheir tree\n{distances.tree('upgma').strip()}")

    distances.plot(folder / "distances.png")
    index.plot_spectrum(folder / "spectra.png")
    print(f"\nThe index is {folder / 'index'}. Look at distances.png and spectra.png beside it.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Index, query and compare a small generated community.")
    parser.add_argument("folder", type=Path, help="where the reads, the index and the pictures go")
    folder = parser.parse_args().folder
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)
    generate(folder)
    study(folder)
