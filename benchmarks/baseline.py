"""Against the first release, whose checkout `--baseline` names. Each version reads its own index."""

import hashlib
from pathlib import Path

from benchmarks import peers
from benchmarks.building import POOLED
from benchmarks.harness import Bench, CommandError, Contender, Result, Words, obikmer, ratio
from benchmarks.querying import FOUND, plain_reads

_ROOT = Path(__file__).parents[1]


class _Version:
    """Commands run by one version, which builds with some `options` of its own."""

    def __init__(self, bench: Bench, name: str, root: Path | None, options: str = "") -> None:
        if root is None:
            raise CommandError("this benchmark needs --baseline FOLDER")
        self.name, self._bench, self._options = name, bench, options
        self._prefix = ["env", f"PYTHONPATH={root}"]

    def run(self, command: Words) -> Words:
        return [*self._prefix, *command]

    def build(self, options: str, files: list[Path]) -> Words:
        return self.run(obikmer(f"build -o index {self._options} {options}", *files))

    def index(self, options: str, files: list[Path]) -> Path:
        return self._bench.once(self.build(options, files)).folder / "index"

    def timed(self, what: str, command: Words, *before: Words) -> Contender:
        return Contender(f"{self.name} {what}", [self.run(command)], list(before))

    def query(self, what: str, index: Path, reads: Path) -> Contender:
        probe = self.run(peers.probe("query", index, reads, 1))
        return Contender(f"{self.name} {what}", [probe], self_timed=True)


def _versions(bench: Bench, options: str = "") -> list[_Version]:
    return [_Version(bench, "now", _ROOT, options), _Version(bench, "baseline", bench.baseline)]


def _ratio(results: list[Result], most: float) -> None:
    ratio(results[0], results[1], most=most)


def _pack_digests(index: Path) -> list[str]:
    return sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in index.rglob("c.*"))


def baseline_bytes(bench: Bench) -> None:
    """With --layout mphf, both versions store the same packs, and each reads the other's."""
    versions = _versions(bench, "--layout mphf")
    for name in ("genomes", "cohort"):
        indexes = [version.index("", bench.files(name)) for version in versions]
        ours, theirs = map(_pack_digests, indexes)
        equal = sum(digest in ours for digest in theirs)
        bench.agree(f"{name}, equal packs", equal, max(len(ours), len(theirs), 1))
        rows = [
            bench.once(
                version.run(obikmer("verify", index)),
                version.run(obikmer("query", index, plain_reads(bench))),
            ).stdout
            for version, index in zip(versions, reversed(indexes), strict=True)
        ]
        bench.agree(f"{name}, the same rows from the other's index", rows[0] == rows[1], True)


def _commands(bench: Bench, versions: list[_Version], name: str, options: str, most: float) -> None:
    """`build` of a set and a query of it. If it has many samples, also `add` of the last and `distance`."""
    files = bench.files(name)
    built = bench.race(*(Contender(f"{v.name} build {name}", [v.build(options, files)]) for v in versions))
    _ratio(built, most=most)
    pairs = [(version, result.folder / "index") for version, result in zip(versions, built, strict=True)]
    asked = files[:100] if name in ("chrx", "strains") else [plain_reads(bench)]
    queries = (v.timed(f"query {name}", obikmer("query -o /dev/null", index, *asked)) for v, index in pairs)
    _ratio(bench.race(*queries), most=most)
    if len(files) <= 2 or POOLED in options:
        return
    line = "distance -o matrix --metric " + ("jaccard" if "presence" in options else "bray-curtis")
    _ratio(bench.race(*(v.timed(f"distance {name}", obikmer(line, index)) for v, index in pairs)), most=most)
    last = files[-2:] if name == "cohort" else files[-1:]
    copies = [["cp", "-r", version.index(options, files[: -len(last)]), "index"] for version in versions]
    adds = (
        v.timed(f"add {name}", obikmer("add index", *last), c) for v, c in zip(versions, copies, strict=True)
    )
    _ratio(bench.race(*adds), most=most)


def baseline_mphf(bench: Bench) -> None:
    """`build`, `query`, `distance`, `add` and start-up with --layout mphf."""
    versions = _versions(bench, "--layout mphf")
    _commands(bench, versions, "cohort", "", 1.03)
    indexes = [version.index("", bench.files("bee")) for version in versions]
    lookups = (
        version.timed("lookup", obikmer("lookup", index, "GATTACACCGTAGCTTGACGGATCCATGCAA"))
        for version, index in zip(versions, indexes, strict=True)
    )
    _ratio(bench.race(*lookups), most=1.03)
    _ratio(bench.race(*(version.timed("--help", obikmer("--help")) for version in versions)), most=1.03)


def baseline_dense(bench: Bench) -> None:
    """`build`, `query`, `distance` and `add` with each version's default layout."""
    for name, options in (
        ("genomes", f"{POOLED} --payload set --theta 0"),
        ("chrx", f"{POOLED} --payload set --theta 0"),
        ("genomes", ""),
        ("metagenome", "--min-count 2"),
        ("cohort", ""),
        ("strains", "--payload presence"),
    ):
        print(f"  {name} {options}")
        _commands(bench, _versions(bench), name, options, 1)


def baseline_query(bench: Bench) -> None:
    """`genomes`, pooled and as 20 samples, queried on one thread without start-up."""
    versions = _versions(bench)
    for kind, options in (("pooled", POOLED), ("20 samples", "")):
        indexes = [version.index(options, bench.files("genomes")) for version in versions]
        for name in ("cohort", "bee"):
            reads = plain_reads(bench, name)
            queries = (v.query(f"{kind}, {name}", i, reads) for v, i in zip(versions, indexes, strict=True))
            ours, theirs = bench.race(*queries)
            bench.agree("found", ours.number(FOUND), theirs.number(FOUND))
            ratio(ours, theirs, most=0.65)


BENCHMARKS = [baseline_bytes, baseline_mphf, baseline_dense, baseline_query]
