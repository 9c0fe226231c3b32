"""A server of `survey`: how soon it answers, what it fetches, and how it bears a crowd."""

import json
import random
import shutil
import statistics
import time
from pathlib import Path

from benchmarks import services
from benchmarks.clients import Server, ask, serving, under_load
from benchmarks.harness import Bench, Contender, figure, obikmer

_QUERY = "/api/indexes/index/query"
_LOAD_SECONDS = 120


def _genes(files: list[Path], number: int) -> list[str]:
    """Each is 1 kb: the first reads of a sample and its last, which many samples share."""
    samples = (path.read_text().split()[1::2] for path in random.Random(1).choices(files, k=number))
    return ["".join(reads[:5] + reads[-2:])[:1000] for reads in samples]


def _as_fasta(bench: Bench, genes: list[str]) -> Path:
    path = bench.folder() / "genes.fa"
    path.write_text("".join(f">gene\n{gene}\n" for gene in genes))
    return path


def _timed(server: Server, genes: list[str]) -> tuple[float, list[object]]:
    """The median seconds, and the records."""
    seconds, records = [], []
    with server.connect() as connection:
        for gene in genes:
            start = time.perf_counter()
            records += ask(connection, _QUERY, {"sequences": {"gene": gene}}).json["records"]
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), records


def _by_command(bench: Bench, index: Path, genes: list[str]) -> list[object]:
    lines = bench.once(obikmer("query --format jsonl", index, _as_fasta(bench, genes))).stdout.splitlines()
    return [json.loads(line) for line in lines]


def serve_gene(bench: Bench) -> None:
    """Genes of 1 kb, each new to a server of `survey`, against the `query` command."""
    index, genes = bench.index("", bench.files("survey")), _genes(bench.files("survey"), 200)
    [command] = bench.race(
        Contender("query", [obikmer("query --format jsonl", index, _as_fasta(bench, genes[:1]))])
    )
    with serving(obikmer("serve", index), bench.folder() / "log") as server:
        seconds, records = _timed(server, genes)
    bench.agree("equal to the command's", records == _by_command(bench, index, genes), True)
    figure("median ms of a request", 1000 * seconds)
    figure("time of the command / a request", command.seconds / seconds, least=20)


def serve_bucket(bench: Bench) -> None:
    """A gene, 200 times, to a server of `survey` on SeaweedFS with 30 ms of delay."""
    index, genes = bench.index("", bench.files("survey")), _genes(bench.files("survey"), 1)
    with services.seaweedfs(bench.folder()) as port, services.counting_relay(port, 0.03) as traffic:
        services.s3_client(port).put(str(index), services.INDEX_URL, recursive=True)
        environment = services.s3_environment(traffic.port)
        with serving(obikmer("serve", services.INDEX_URL), bench.folder() / "log", environment) as server:
            traffic.requests = 0
            figure("ms of the first", 1000 * _timed(server, genes)[0])
            figure("its requests", traffic.requests)
            traffic.requests, start = 0, time.monotonic()
            seconds, records = _timed(server, genes * 200)
            figure("median ms of the others", 1000 * seconds)
            # The manifest is read again every two seconds.
            figure("their requests", traffic.requests, most=1 + (time.monotonic() - start) // 2)
    bench.agree("equal to the command's", records == 200 * _by_command(bench, index, genes), True)


def serve_load(bench: Bench) -> None:
    """32 clients for two minutes at --memory 800M, while `survey` grows and is compacted."""
    files = bench.files("survey")
    index = Path(shutil.copytree(bench.index("", files), bench.folder() / "index"))
    genes = _genes(files, 50)
    states = [_by_command(bench, index, genes)]

    def change() -> None:
        deadline = time.monotonic() + _LOAD_SECONDS
        while time.monotonic() < deadline:
            for _ in range(2):
                new = _as_fasta(bench, genes[:: len(states)])
                bench.once(obikmer(f"add --label new{len(states)}", index, new))
                states.append(_by_command(bench, index, genes))
            bench.once(obikmer("compact", index))

    with serving(obikmer("serve --memory 800M", index), bench.folder() / "log") as server:
        start = time.monotonic()
        replies = under_load(server, _QUERY, [{"sequences": {"gene": gene}} for gene in genes], 32, change)
        figure("replies a second", replies.total() / (time.monotonic() - start))
        figure("peak MB of the server", server.peak_bytes() / 1e6, most=800)
    wrong = 0
    for (gene, status, _, text), count in replies.items():
        is_right = status == 200 and any(json.loads(text)["records"] == [state[gene]] for state in states)
        wrong += 0 if is_right or status == 503 else count
    figure("states that answered", len({revision for _, status, revision, _ in replies if status == 200}))
    figure("replies that are 503", sum(count for (_, status, *_), count in replies.items() if status == 503))
    bench.agree("replies that are neither right nor 503", wrong, 0)


BENCHMARKS = [serve_gene, serve_bucket, serve_load]
