"""A small collection, queries against it, and their answers by the oracle's definitions."""

import functools
import random
from typing import NamedTuple

import obikmer
from obikmer.pipeline.search import driver
from obikmer.pipeline.search.interface import Sizes
from tests import oracle

LABELS = ("gut", '"wild" type', "sól 5\\6")
# For a LocalCluster, whose HTTP servers otherwise listen on every interface.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def search_with(monkeypatch, **sizes):
    """Give these `Sizes` to the searches that the rest of a test makes through `Index`."""
    monkeypatch.setattr(driver, "search", functools.partial(driver.search, sizes=Sizes(**sizes)))


# Small inputs go through scratch, in many batches and splits, and in several rounds.
IN_SHARDS = {"n_shards": 4, "small_input": 0, "batch_letters": 1000, "least_split": 1, "round_bytes": 40_000}


def bases(rng, n):
    return "".join(rng.choices("ACGT", k=n))


_rng = random.Random(4)
_SHARED, _OWN = bases(_rng, 900), [bases(_rng, 700) for _ in LABELS]
SAMPLES = [
    [_SHARED + _OWN[0], _SHARED[100:300], "A" * 60 + _OWN[0][:50]],
    [_OWN[1] + _SHARED[:600], *[_SHARED[400:470]] * 300],
    [oracle.reverse_complement(_SHARED[500:]) + _OWN[2], _OWN[1][:200]],
]


def _queries():
    whole = "".join(sample[0] for sample in SAMPLES)
    yield "first", whole[:1200] + "N" + bases(_rng, 400) + whole[1200:].lower() + "A" * 70
    yield from [("empty", ""), ("short", "ACGTACGT"), ("ns", "N" * 90), ("poly", "A" * 400)]
    for length in [*range(18, 42), *(_rng.randrange(42, 400) for _ in range(40))]:
        start = _rng.randrange(len(whole) - length)
        letters = list(whole[start : start + length])
        for _ in range(_rng.randrange(3)):
            letters[_rng.randrange(length)] = _rng.choice("ACGTNR-")
        read = "".join(letters)
        forms = [read, oracle.reverse_complement(read), read.lower(), read.replace("T", "U")]
        yield f"read{length}/{start}", _rng.choice(forms)
    yield from [("foreign", bases(_rng, 700)), ("last", oracle.reverse_complement(whole[:1500]))]


QUERIES = list(_queries())


def write_fasta(path, records):
    path.write_text("".join(f">{name} a comment\n{sequence}\n" for name, sequence in records))
    return path


class Answer(NamedTuple):
    kmers: int
    found: int
    values: list
    found_at: list
    values_at: list


class Collection:
    """An index of SAMPLES in one layer or in a layer each, and the dictionary that it stands for."""

    def __init__(self, folder, *, layered=False, k=21, theta=0.7, payload="counts", **options):
        self.k, self.theta, self.z, self.payload = k, theta, options.get("z", 1), payload
        self.labels = () if payload == "set" else LABELS
        self.rows = oracle.table([oracle.sample_counts(sample, k, theta) for sample in SAMPLES], payload)
        paths = [
            write_fasta(folder / f"{label}.fa", enumerate(sample))
            for label, sample in zip(LABELS, SAMPLES, strict=True)
        ]
        first, later = (paths[:1], paths[1:]) if layered else (paths, [])
        self.index = obikmer.build(
            first, folder / "index", k=k, theta=theta, payload=payload, partition_bits=2, **options
        )
        for path in later:
            self.index.add(path)

    def answer(self, sequence, value="count"):
        kmers = oracle.windows(sequence, self.k)
        found_at, rows = [], []
        for window in (kmers[i : i + self.z] for i in range(len(kmers) - self.z + 1)):
            possible = all(kmer and oracle.is_complex(kmer, self.theta) for kmer in window)
            found_at.append(int(all(kmer in self.rows for kmer in window)) if possible else None)
            held = [self.rows.get(kmer, [0] * len(self.labels)) for kmer in window]
            rows.append([min(column) for column in zip(*held, strict=True)])
        columns = [[row[sample] for row in rows] for sample in range(len(self.labels))]
        n = len(found_at) - found_at.count(None)
        totals = [sum(column if value == "mean" else map(bool, column)) for column in columns]
        values = totals if value == "count" else [total / max(n, 1) for total in totals]
        return Answer(n, found_at.count(1), values, found_at, columns)


# With 32 bits, no query here meets a false positive.
KINDS = {
    "counts": {},
    "layers": {"layered": True, "k": 31},
    "presence": {"payload": "presence", "k": 16, "theta": 0},
    "set": {"payload": "set", "layered": True},
    "fingerprints": {"evidence": "approx", "b": 32},
    "fingerprint layers": {"evidence": "approx", "b": 32, "layered": True},
    "windows": {"evidence": "approx", "b": 32, "z": 6, "layered": True},
}
_built = {}


def collection(kind, tmp_path_factory):
    """The collection of a kind, built once for all the tests, which only read it."""
    if kind not in _built:
        _built[kind] = Collection(tmp_path_factory.mktemp("collection"), **KINDS[kind])
    return _built[kind]
