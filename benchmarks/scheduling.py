"""What Dask's scheduler costs on the graphs of a very large build, with tasks that do nothing."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from benchmarks.harness import Bench, execute, figure

if TYPE_CHECKING:
    from obikmer.runtime.cluster import Cluster

BASES = 10**13
WORKERS, THREADS, WORKER_MEMORY = 1000, 8, 32 * 10**9
_SAMPLES = 1000
# Of 150-base reads. The share of kept k-mers is that of a diverse metagenome without its singletons.
_RECORDS_PER_BASE, _KEPT_PER_BASE = 1.3 / 16, 0.05
_REAL_WORKERS = 2
_ROOT = Path(__file__).resolve().parents[1]


class Shape(NamedTuple):
    """The sizes that the memory plan chooses."""

    scatter_tasks: int
    blocks_per_task: int
    block_records: int
    partition_bits: int

    @classmethod
    def planned(cls, bases: int, workers: int) -> "Shape":
        from obikmer.pipeline.shuffle import sizing
        from obikmer.runtime.resources import usable_memory

        task_bases = sizing.task_bases(bases, workers * THREADS)
        records = sizing.block_records(bases, usable_memory(WORKER_MEMORY) // THREADS, local=False)
        kept = bases * _KEPT_PER_BASE
        bits = sizing.partition_bits(sizing.Volume(kept, kept, kept), workers * THREADS)
        return cls(
            math.ceil(bases / task_bases), math.ceil(task_bases * _RECORDS_PER_BASE / records), records, bits
        )


def scheduler(bench: Bench) -> None:
    """The scheduler's cost on the graphs of 10 Tbp for 1,000 workers, with tasks that do nothing."""
    # In a process of its own: later children would inherit this one's peak memory.
    print(execute([[sys.executable, "-m", "benchmarks.scheduling", 1, bench.folder()]], _ROOT).stdout, end="")


def measure(share: float, folder: Path) -> None:
    """Run both graphs for a share of the bases on the same share of the workers."""
    import obikmer
    from benchmarks import scheduling as tasks  # By a name that workers can import, which __main__ is not.
    from obikmer.index.layers.interface import LayerPlan
    from obikmer.index.prefix import Grain
    from obikmer.pipeline.change import combined, each_partition
    from obikmer.pipeline.shuffle import partitions, scatter, sizing
    from obikmer.pipeline.shuffle.blocks import Block
    from obikmer.pipeline.shuffle.counter import Bounds
    from obikmer.runtime.cluster import external_cluster
    from obikmer.seqio.inputs import gather_sources
    from obikmer.seqio.splits import whole
    from obikmer.store.workspace import Workspace

    shape = Shape.planned(round(BASES * share), max(1, round(WORKERS * share)))
    n_partitions = 1 << shape.partition_bits
    figure("blocks", shape.scatter_tasks * shape.blocks_per_task)
    (folder / "tiny.fa").write_text(">tiny\nGATTACAGGCTTAACCGTAGCTAGGATCCATGCAAGTC\n")
    reader = obikmer.build(folder / "tiny.fa", folder / "tiny", workers=1)._reader
    workspace = Workspace(reader.store, reader.store, "0123456789abcdef-01234567", (), True)
    piece = whole(gather_sources(folder / "tiny.fa")[0])

    with _processes(folder) as (file, pid), external_cluster({"scheduler_file": file}, None, 1) as cluster:
        cluster.client.run(tasks.load)
        cluster.client.run_on_scheduler(tasks.load)

        def scatter_graph() -> Any:
            batches = [
                scatter._Batch(f"block_{n}", [(n, 0, replace(piece, start=n))])
                for n in range(shape.scatter_tasks)
            ]
            job = workspace, shape.blocks_per_task, shape.block_records
            return scatter.bag_of(tasks.scatter, batches, job)

        results = _phase("scatter", shape.scatter_tasks, scatter_graph, cluster, pid)
        blocks = [Block(*block) for result in results for block in result["blocks"]]
        bounds, budget = Bounds.of([2] * _SAMPLES, None), sizing.TaskBudget(cluster.task_memory)
        job = (
            partitions.CountJob(workspace, blocks, reader.catalog, bounds, budget),
            LayerPlan(reader.catalog, None, _SAMPLES, Grain(shape.partition_bits, shape.partition_bits)),
        )

        def index_graph() -> Any:
            return combined(each_partition(tasks.index, job, n_partitions), partitions.combine)

        outcome = partitions.combine(*_phase("index", n_partitions, index_graph, cluster, pid))
        if len(outcome.written) != n_partitions:
            sys.exit(f"{len(outcome.written)} partitions came back, not {n_partitions}")


def load() -> None:
    """Import what the tasks need, so that it is not timed."""
    import obikmer.pipeline.build  # noqa: F401


def scatter(batch: Any, job: tuple[Any, int, int]) -> dict[str, Any]:
    workspace, n_blocks, n_records = job
    blocks = [[workspace.scratch_path(f"{batch.name}_{n}"), 0, 0, n_records] for n in range(n_blocks)]
    return {"blocks": blocks, "pieces": [[0, 0, ["", ""]]]}


def index(job: Any, partition: int) -> Any:
    from obikmer.pipeline.shuffle.counter import Tally
    from obikmer.pipeline.shuffle.partitions import Outcome

    names = ("unitigs", "mphf", "evidence", "payload")
    paths = {name: job[0].workspace.path(f"part_{partition:05}/{name}") for name in names}
    packs = {name: [path, 1 << 24, 128, f"{partition:016x}"] for name, path in paths.items()}
    return Outcome([{"n_kmers": 0, "packs": packs}], Tally.from_json([[1], [1]]))


def _phase(name: str, n_tasks: int, graph: Callable[[], Any], cluster: "Cluster", pid: int) -> list[Any]:
    """Compute a graph as a command would, and print what it cost."""
    import psutil

    process, submitted = psutil.Process(pid), []
    as_completed = cluster._as_completed

    def note_submission(futures: Any) -> Any:
        submitted.append(time.perf_counter())
        return as_completed(futures)

    cluster._as_completed = note_submission  # type: ignore[method-assign]
    began, cpu = time.perf_counter(), sum(process.cpu_times()[:2])
    results = cluster.compute(graph(), name)
    seconds, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2]) - cpu
    del cluster._as_completed
    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    figure(f"{name}: tasks", n_tasks)
    figure(f"{name}: seconds to build and submit", submitted[0] - began)
    figure(f"{name}: seconds in all", seconds)
    figure(f"{name}: scheduler CPU seconds", cpu)
    figure(f"{name}: scheduler CPU ms a task", 1000 * cpu / n_tasks)
    figure(f"{name}: scheduler peak MB", int(peak) * 1024 / 1e6)
    return results


@contextmanager
def _processes(folder: Path) -> Iterator[tuple[Path, int]]:
    """A scheduler and workers on loopback. Yields the scheduler's file and its process id."""
    from distributed import Client

    file = folder / "scheduler.json"
    common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    worker = f"worker --no-nanny --nthreads {THREADS} --memory-limit {WORKER_MEMORY}"
    with ExitStack() as stack:
        log, started = stack.enter_context((folder / "dask.log").open("w")), []
        for line in ["scheduler --port 0", *[worker] * _REAL_WORKERS]:
            words = [sys.executable, "-m", *f"distributed.cli.dask_{line} {common}".split()]
            words += ["--scheduler-file", str(file)]
            started.append(stack.enter_context(subprocess.Popen(words, cwd=_ROOT, stdout=log, stderr=log)))
            stack.callback(started[-1].kill)
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(_REAL_WORKERS, timeout=120)
        yield file, started[0].pid


BENCHMARKS = [scheduler]

if __name__ == "__main__":
    measure(float(sys.argv[1]), Path(sys.argv[2]).resolve())
