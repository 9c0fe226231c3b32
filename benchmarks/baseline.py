"""Against the last release, whose checkout `--baseline` names. Each version reads its own index."""

from collections.abc import Callable
from pathlib import Path

from benchmarks import peers, services
from benchmarks.building import POOLED
from benchmarks.harness import Bench, CommandError, Contender, Words, figure, info, obikmer, ratio
from benchmarks.hosting import web_host
from benchmarks.querying import plain_reads

_ROOT = Path(__file__).parents[1]


class _Version:
    """Commands as one checkout runs them."""

    def __init__(self, name: str, root: Path | None) -> None:
        if root is None:
            raise CommandError("this benchmark needs --baseline FOLDER")
        self.name, self._prefix = name, ["env", f"PYTHONPATH={root}"]

    def run(self, options: str, *paths: object) -> Words:
        return [*self._prefix, *obikmer(options, *paths)]


def _versions(bench: Bench) -> list[_Version]:
    return [_Version("now", _ROOT), _Version("release", bench.baseline)]


def _readers(bench: Bench) -> dict[str, tuple[str, Words]]:
    """The commands that read an index: the words before it, and those after."""
    return {
        "query": ("query -o /dev/null", [plain_reads(bench)]),
        "screen": ("screen --deplete -o out", [plain_reads(bench)]),
        "distance": ("distance -o matrix", []),
        "unitigs --maximal": ("unitigs --maximal -o /dev/null", []),
    }


def release_builds(bench: Bench) -> None:
    """`build` of each kind of input, and the size of what it stores."""
    for name, options, most in (
        ("soil", POOLED, 0.8),
        ("metagenome", "--min-count 2", 0.85),
        ("chrx", POOLED, 0.85),
        ("genomes", "", 1.0),
        ("cohort", "", 1.0),
        ("strains", "--payload presence", 1.0),
        ("survey", "", 1.0),
    ):
        line, files = f"build -o index {options}", bench.files(name)
        built = bench.race(*(Contender(f"{v.name} {name}", [v.run(line, *files)]) for v in _versions(bench)))
        ratio(built[0], built[1], most=most)
        ours, theirs = (info(result.folder / "index") for result in built)
        bench.agree("k-mers", ours["n_kmers"], theirs["n_kmers"])
        figure("bytes over the release's", ours["bytes"]["total"] / theirs["bytes"]["total"], most=1.001)


def release_local(bench: Bench) -> None:
    """`build`, `add`, `query`, `screen`, `distance` and `unitigs --maximal` of `genomes` in a folder."""
    versions, (*files, last) = _versions(bench), bench.files("genomes")
    built = bench.race(*(Contender(f"{v.name} build", [v.run("build -o index", *files)]) for v in versions))
    ratio(built[0], built[1], most=1.03)
    pairs = [(version, result.folder / "index") for version, result in zip(versions, built, strict=True)]
    adds = (
        Contender(f"{v.name} add", [v.run("add index", last)], [["cp", "-r", i, "index"]]) for v, i in pairs
    )
    ours, theirs = bench.race(*adds)
    ratio(ours, theirs, most=1.03)
    for name, (line, after) in _readers(bench).items():
        ours, theirs = bench.race(
            *(Contender(f"{v.name} {name}", [v.run(line, i, *after)]) for v, i in pairs)
        )
        ratio(ours, theirs, most=1.03)


def release_remote(bench: Bench) -> None:
    """The same on SeaweedFS and on a web server, with their requests and bytes."""
    versions, (*files, last) = _versions(bench), bench.files("genomes")
    index, url = bench.index("", files), services.INDEX_URL
    with services.seaweedfs(bench.folder()) as port, services.counting_relay(port) as traffic:

        def on_s3(version: _Version, line: str, *paths: object) -> Words:
            return services.on_s3(traffic.port, version.run(line, *paths))

        def used() -> tuple[int, int]:
            return traffic.requests, traffic.bytes_received

        builds = [on_s3(version, "build --force -o", url, *files) for version in versions]
        _compare(bench, "S3 build", builds, used)
        _compare(bench, "S3 add", [on_s3(version, "add", url, last) for version in versions], used, builds)
        bench.once(services.on_s3(port, peers.probe("upload", index, f"{url}-read")))
        for name, (line, after) in _readers(bench).items():
            _compare(bench, f"S3 {name}", [on_s3(v, line, f"{url}-read", *after) for v in versions], used)
    with web_host(index.parent) as host:
        for name, (line, after) in _readers(bench).items():
            commands = [version.run(line, f"{host.url}/index", *after) for version in versions]
            _compare(bench, f"web {name}", commands, lambda: (host.requests, host.bytes))


def _compare(
    bench: Bench,
    name: str,
    commands: list[Words],
    used: Callable[[], tuple[int, int]],
    before: list[Words] | None = None,
) -> None:
    """Race our command and the release's, then run each again to count what the server has `used`."""
    steps = [[one] for one in before] if before else [[], []]
    pairs = list(zip(("now", "release"), commands, steps, strict=True))
    ours, theirs = bench.race(
        *(Contender(f"{who} {name}", [command], first) for who, command, first in pairs)
    )
    ratio(ours, theirs, most=1.15)
    for who, command, first in pairs:
        bench.once(*first)
        requests, n_bytes = used()
        bench.once(command)
        figure(f"{who} {name}, requests", used()[0] - requests)
        figure(f"{who} {name}, MB fetched", (used()[1] - n_bytes) / 1e6)


def first_build(bench: Bench) -> None:
    """A build of one small file with an empty kernel cache."""
    (file := bench.folder() / "read.fa").write_bytes(
        b">read\n" + plain_reads(bench).open("rb").readlines(400)[1]
    )
    cold = ["sh", "-c", 'OBIKMER_CACHE_DIR=$PWD/kernels exec "$@"', "sh"]
    builds = (Contender(v.name, [[*cold, *v.run("build -q -o index", file)]]) for v in _versions(bench))
    ours, theirs = bench.race(*builds)
    ratio(ours, theirs, most=0.6)


BENCHMARKS = [release_builds, release_local, release_remote, first_build]
