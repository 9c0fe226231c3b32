"""Random records, written in a random combination of the forms that must be read."""

from tests.seqio.reading import COMPRESSORS, bgzf_blocks, genbank, wrap


def random_sequences(rng):
    def sequence():
        length = rng.choice([0, rng.randrange(20), rng.randrange(150), rng.randrange(700)])
        alphabet = rng.choice(["ACGT", "acgt", "ACGU", "ACGTacgt" * 8 + "NRYn-.X"])
        return "".join(rng.choices(alphabet, k=length))

    return [sequence() for _ in range(rng.randint(1, 12))]


def random_text(rng, sequences):
    """FASTA, FASTQ or GenBank whose records are called r0, r1..."""
    format = rng.choice(["FASTA", "FASTA", "FASTQ", "FASTQ", "GenBank"])
    width = rng.choice([1, 7, 60, 64, 80, 10**6, 10**6])
    lines = genbank(sequences).splitlines() if format == "GenBank" else []
    for i, sequence in enumerate(sequences if format != "GenBank" else []):
        header = f"r{i}" + rng.choice(["", " a>b", "\t@é +", " " + "ACGT" * 40])
        if format == "FASTA":
            lines += [f">{header}", *[";note"] * (rng.random() < 0.2), *wrap(sequence, width)]
        else:
            scores = "".join(rng.choices(rng.choice(["@+", "@+ACGT", "I#;>~!"]), k=len(sequence)))
            lines += [f"@{header}", *wrap(sequence, width), rng.choice(["+", "+x"]), *wrap(scores, width)]
    end, untidy = rng.choice(["\n", "\r\n", "\r"]), rng.choice([0, 0.2])
    text = "".join(
        line + (rng.choice([" ", "\t", end]) if rng.random() < untidy else "") + end for line in lines
    )
    return text.rstrip("\r\n") if rng.random() < 0.3 else text


def random_bytes(rng, text):
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "latin-1", "utf-16"]))
    storage = rng.choice(["plain", "blocks", "members"])
    if storage == "blocks":
        return b"".join(bgzf_blocks(data, rng.choice([13, 100, 1000])))
    if storage == "members":
        cuts = sorted(rng.choices(range(len(data) + 1), k=2))
        parts = [data[: cuts[0]], data[cuts[0] : cuts[1]], data[cuts[1] :]]
        return b"".join(map(rng.choice(list(COMPRESSORS.values())), parts))
    return data
