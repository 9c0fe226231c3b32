"""Sixty samples that hold more and more of a gene, some under labels and metadata that could do harm."""

import csv
import random

import obikmer
from tests.support import random_bases, write_fasta

MAX_BODY, MAX_RECORDS = 300_000, 200
GENE = random_bases(random.Random(28), 1300)
MARKUP = '<img src=x onerror="window.harmed=1">'
LABELS = [
    *(f"s{number}" for number in range(57)),
    "__proto__",
    MARKUP + "é",
    "</td><script>harmed=1</script>",
]
METADATA = {
    label: {"site": ["gut", "soil", "=1+1"][number % 3], "<b>day</b>": str(number - 5), "note": MARKUP}
    for number, label in enumerate(LABELS)
}
# Sample n has the first 120 + 20 n letters once, and some of them n % 4 times more.
READS = {label: [GENE[: 120 + 20 * n], *[GENE[20:100]] * (n % 4)] for n, label in enumerate(LABELS)}


def build_study(folder):
    with open(folder / "samples.csv", "w", newline="", encoding="utf-8") as file:
        sheet = csv.writer(file)
        sheet.writerow(["sample", "path", *METADATA["s0"]])
        for number, label in enumerate(LABELS):
            sheet.writerow(
                [label, write_fasta(folder / f"{number}.fa", READS[label]), *METADATA[label].values()]
            )
    obikmer.build(None, folder / "counts", samples=folder / "samples.csv")
    few = [folder / f"{number}.fa" for number in (0, 10, 59)]
    obikmer.build(few, folder / "presence", payload="presence", k=21)
    obikmer.build(few, folder / "set", payload="set")
    obikmer.build(few, folder / "windows", evidence="approx", b=32, z=4)
    return folder
