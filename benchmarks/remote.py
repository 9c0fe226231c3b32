"""An index in a bucket, and workers in processes of their own."""

from benchmarks import peers, services
from benchmarks.building import INDEXED, POOLED, SOLID, build
from benchmarks.harness import Bench, Contender, figure, obikmer, ratio, speed_up


def s3_build(bench: Bench) -> None:
    """`metagenome` with scratch and index on SeaweedFS, which shares the two cores, against a folder."""
    files = bench.files("metagenome")
    with services.seaweedfs(bench.folder()) as port:
        command = services.on_s3(
            port, obikmer(f"build -o {services.INDEX_URL} --force {POOLED} {SOLID}", *files)
        )
        remote, mixed, local = bench.race(
            Contender("S3", [command]),
            Contender("S3, local scratch", [[*command, "--scratch", "scratch"]]),
            build("local", SOLID, files),
        )
    bench.agree("k-mers", remote.number(INDEXED), local.number(INDEXED))
    ratio(remote, local, most=2)
    ratio(mixed, local)


def processes(bench: Bench) -> None:
    """`metagenome` on one worker process and on two, each of one thread."""
    options, files = "--theta 0 --min-count 2 --scheduler", bench.files("metagenome")
    with services.dask_workers(1, bench.folder()) as single, services.dask_workers(2, bench.folder()) as pair:
        for address in (single, pair):  # The workers load their kernels.
            bench.once(*build("", f"{options} {address}", bench.files("genomes")).steps)
        one, two = bench.race(
            build("1 process", f"{options} {single}", files), build("2 processes", f"{options} {pair}", files)
        )
    bench.agree("k-mers", two.number(INDEXED), one.number(INDEXED))
    speed_up(one, two)


def adaptive(bench: Bench) -> None:
    """`genomes` on a LocalCluster that adapts from no worker to four, against the local index."""
    files, digest = bench.files("genomes"), ["sh", "-c", "cksum < dump && rm dump"]
    built = bench.once(peers.probe("adaptive", "index", *files))
    figure("the most workers", built.number(r'"workers": (\d+)'), least=4)
    sums = [
        bench.once(obikmer("dump --sorted -o dump", index), digest).stdout.split()
        for index in (built.folder / "index", bench.index("", files))
    ]
    bench.agree("checksum and bytes of the sorted dump", *sums)


BENCHMARKS = [s3_build, processes, adaptive]
