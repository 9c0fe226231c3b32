"""Small cohorts with metadata, and the files of `associate` as Python objects."""

import csv

import obikmer
from tests.support import write_fasta


def indexed(folder, samples, metadata, *, n_added=0, **settings):
    """An index of each sample's sequences, with a list of values for each key. The last few come by `add`."""
    folder.mkdir(exist_ok=True)
    files = [write_fasta(folder / f"s{number:03}.fa", reads) for number, reads in enumerate(samples)]
    index = obikmer.build(files[: len(files) - n_added], folder / "index", **{"theta": 0} | settings)
    if n_added:
        index.add(files[-n_added:])
    return annotated(index, folder, metadata)


def annotated(index, folder, metadata):
    with open(folder / "sheet.csv", "w", newline="") as sheet:
        csv.writer(sheet).writerows(
            [["sample", *metadata], *zip(index.labels, *metadata.values(), strict=True)]
        )
    return index.annotate(folder / "sheet.csv")


def rows_of(path):
    """The header of a table, and the numbers of each row by its first field."""
    header, *rows = (line.split("\t") for line in path.read_text().splitlines())
    table = {name: [float(value) for value in values] for name, *values in rows}
    assert len(table) == len(rows)
    return header, table


def contigs_of(folder):
    return (folder / "contigs.fa").read_text().splitlines()[1::2]
