"""A whole study on one machine: generate a small community, index it, query it and compare its samples.

python workflows/laptop.py FOLDER

FOLDER also gets the data that the examples of the guide use.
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
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def generate(folder: Path) -> None:
    rng = random.Random(1)
    genomes = write_community(folder, rng)
    write_biopsy(folder, genomes["Alpha"], rng)
    write_strains(folder, rng)
    write_isolates(folder, rng)
    write_patients(folder, rng)


def write_community(folder: Path, rng: random.Random) -> dict[str, str]:
    """Write `species.fa`, each sample's reads, and the sheet `samples.csv` that lists them."""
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
    return genomes


def write_biopsy(folder: Path, microbe: str, rng: random.Random) -> None:
    """Write `host.fa`, and 2,000 pairs of reads of which every fourth is the host's."""
    host = "".join(rng.choices("ACGT", k=GENOME_LENGTH))
    (folder / "host.fa").write_text(f">host\n{host}\n")
    (folder / "biopsy").mkdir(exist_ok=True)
    with (
        gzip.open(folder / "biopsy/colon_R1.fq.gz", "wt", compresslevel=1) as first,
        gzip.open(folder / "biopsy/colon_R2.fq.gz", "wt", compresslevel=1) as second,
    ):
        for number in range(2000):
            start = rng.randrange(GENOME_LENGTH - 400)
            fragment = (microbe if number % 4 else host)[start : start + 400]
            for fastq, strand in ((first, fragment), (second, fragment[::-1].translate(COMPLEMENT))):
                fastq.write(f"@colon.{number}\n{strand[:READ_LENGTH]}\n+\n{'I' * READ_LENGTH}\n")


def write_strains(folder: Path, rng: random.Random) -> None:
    """Write three assemblies: B has a substitution that A lacks, and C has that and an inserted island."""
    core, island = ("".join(rng.choices("ACGT", k=size)) for size in (3000, 500))
    changed = core[:1000] + core[1000].translate(COMPLEMENT) + core[1001:]
    (folder / "strains").mkdir(exist_ok=True)
    for name, bases in {"A": core, "B": changed, "C": changed[:2000] + island + changed[2000:]}.items():
        (folder / f"strains/{name}.fa").write_text(f">{name}\n{bases}\n")


def write_isolates(folder: Path, rng: random.Random) -> None:
    """Write 40 assemblies of two lineages, and their sheet. `gene.fa`, commoner in one, gives resistance."""

    def mutated(bases: str, rate: float) -> str:
        return "".join(rng.choice("ACGT") if rng.random() < rate else base for base in bases)

    genome, gene = ("".join(rng.choices("ACGT", k=size)) for size in (5000, 200))
    lineages = [genome, mutated(genome, 0.02)]
    (folder / "gene.fa").write_text(f">gene\n{gene}\n")
    (folder / "isolates").mkdir(exist_ok=True)
    sheet = ["sample,path,phenotype"]
    for number in range(40):
        own, has_gene = mutated(lineages[number % 2], 0.005), (number % 2 == 1) != (number < 8)
        plasmid = f">plasmid\n{gene}\n" * has_gene
        (folder / f"isolates/{number}.fa").write_text(f">chromosome\n{own}\n{plasmid}")
        # The last is resistant for another reason.
        phenotype = "resistant" if has_gene or number == 38 else "sensitive"
        sheet.append(f"isolate{number},isolates/{number}.fa,{phenotype}")
    (folder / "isolates.csv").write_text("\n".join(sheet) + "\n")


def write_patients(folder: Path, rng: random.Random) -> None:
    """Write 24 metagenomes of three species, and their sheet. The ill half also holds `toxin.fa`."""
    *species, toxin = ("".join(rng.choices("ACGT", k=size)) for size in (3000, 3000, 3000, 600))
    (folder / "toxin.fa").write_text(f">toxin\n{toxin}\n")
    (folder / "patients").mkdir(exist_ok=True)
    sheet = ["sample,path,status"]
    for number in range(24):
        genomes = [*species, toxin] if number % 2 else species
        sizes = [int(rng.uniform(4, 20) * len(genome)) // READ_LENGTH for genome in genomes]
        reads = [
            read_of(genome, rng) for genome, size in zip(genomes, sizes, strict=True) for _ in range(size)
        ]
        (folder / f"patients/{number}.fa").write_text("".join(f">read\n{read}\n" for read in reads))
        sheet.append(f"p{number},patients/{number}.fa,{'ill' if number % 2 else 'healthy'}")
    (folder / "patients.csv").write_text("\n".join(sheet) + "\n")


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
    sheet, report = folder / "samples.csv", folder / "report.html"
    index = obikmer.build(None, folder / "index", samples=sheet, min_count=2, force=True, report=report)
    labels = list(index.labels)
    print(f"Indexed {index.n_kmers:,} distinct {index.k}-mers of {len(labels)} samples.")

    hits = index.query(folder / "species.fa", value="fraction")
    show("The share of each species' k-mers in each sample", list(hits.ids), labels, hits.values.tolist())

    distances = index.distance("bray-curtis")
    show("Bray-Curtis distances", labels, labels, distances.values.tolist())
    print(f"\nTheir tree\n{distances.tree('upgma').strip()}")

    host = obikmer.build(folder / "host.fa", folder / "host", payload="set", force=True)
    reads = host.screen(folder / "biopsy", folder / "depleted", deplete=True)
    print(f"\nHost depletion left {reads['reads_out']:,} of the biopsy's {reads['reads_in']:,} reads.")

    distances.plot(folder / "distances.png")
    distances.plot_pcoa(folder / "pcoa.png", color_by="site")
    index.plot_spectrum(folder / "spectra.png")
    print(f"\nThe index is {folder / 'index'}. Look at the pictures and report.html beside it.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Index, query and compare a small generated community.")
    parser.add_argument("folder", type=Path, help="where the reads, the index and the pictures go")
    folder = parser.parse_args().folder
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)
    generate(folder)
    study(folder)
