"""What Dask's scheduler costs on the graphs of a very large build, with tasks that do nothing."""

import functools
import math
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchmarks.harness import Bench, execute, figure

if TYPE_CHECKING:
    from obikmer.runtime.cluster import Cluster

BASES = 10**13
WORKERS, THREADS, TASK_MEMORY = 1000, 8, 3 * 10**9
WORKER_MEMORY = 32 * 10**9
_SAMPLES = 1000
_REAL_WORKERS = 2
_ROOT = Path(__file__).resolve().parents[1]


def scheduler(bench: Bench) -> None:
    """The scheduler's cost on the graphs of 10 Tbp for 1,000 workers, with tasks that do nothing."""
    # In a process of its own: later children would inherit this one's peak memory.
    print(execute([[sys.executable, "-m", "benchmarks.scheduling", 1, bench.folder()]], _ROOT).stdout, end="")


def measure(share: float, folder: Path) -> None:
    """Run the graphs that the planner chooses for a share of the bases, on a bucket."""
    import obikmer
    from benchmarks import scheduling as tasks  # By a name that workers can import, which __main__ is not.
    from obikmer.api.catalogs import with_default_m
    from obikmer.index.layers.interface import LayerPlan
    from obikmer.index.prefix import Prefix
    from obikmer.kernels.superkmers.scanner import Routing
    from obikmer.pipeline.binned import regrouping
    from obikmer.pipeline.binned.blocks import Bins
    from obikmer.pipeline.common.sizes import TaskSizes
    from obikmer.pipeline.forecast.counts import Machine, forecast
    from obikmer.pipeline.forecast.workload import of_bases
    from obikmer.pipeline.shuffle import partitions
    from obikmer.pipeline.shuffle.batches import InputSplit
    from obikmer.pipeline.shuffle.blocks.form import FIRST_KEYS, BlockForm
    from obikmer.pipeline.shuffle.filters import AbundanceBounds
    from obikmer.pipeline.shuffle.interface import Shuffle
    from obikmer.runtime.cluster import Cluster
    from obikmer.runtime.runner import runner
    from obikmer.seqio.inputs import gather_sources
    from obikmer.seqio.splits import whole
    from obikmer.store.transactions.workspace import Workspace

    (folder / "tiny.fa").write_text(">tiny\nGATTACAGGCTTAACCGTAGCTAGGATCCATGCAAGTC\n")
    reader = obikmer.build(folder / "tiny.fa", folder / "tiny", layout="dense", workers=1)._reader
    catalog = with_default_m(replace(reader.catalog, layers=[]), bases := round(BASES * share), None)
    workload = of_bases(bases, catalog, None, TaskSizes())
    planned = forecast(
        workload, catalog, None, Machine(WORKERS * THREADS, TASK_MEMORY, False, False, False), TaskSizes()
    )
    [(_, n_tasks)], (partition_bits, bits, passes) = workload.tasks, planned.plan
    workspace = Workspace(reader.store, reader.store, "0123456789abcdef-01234567", False, True)
    split = whole(gather_sources(folder / "tiny.fa")[0])

    with _processes(folder) as (file, pid), runner({"scheduler_file": file}) as cluster:
        assert isinstance(cluster, Cluster)
        cluster.client.run(tasks.load)
        cluster.client.run_on_scheduler(tasks.load)

        batches = [[InputSplit(f"{n:016x}", 0, replace(split, start=n))] for n in range(n_tasks)]
        each = workspace, planned.n_blocks // n_tasks, math.ceil(planned.superkmers / planned.n_blocks)
        with _phase("scatter", cluster, pid):
            receipts = cluster.map(functools.partial(tasks.scatter, each), batches, "scatter", as_bag=True)
        bins = Bins(FIRST_KEYS, [block for receipt in receipts for block in receipt])
        figure("blocks", len(bins.blocks))
        routing, form = Routing(catalog.k, catalog.m), BlockForm.of_packed(catalog.k)
        shuffle = Shuffle(workspace, routing, _SAMPLES, form, [bins], planned.budget)

        for number, one in enumerate(passes, 1):
            parts = [shuffle.bins_under(prefix) for prefix in Prefix(0, 0).at(one.range_bits)]
            rewrite = functools.partial(tasks.regroup, workspace, one.bin_bits)
            with _phase(f"regroup {number}", cluster, pid):
                ranges = regrouping.regroup(parts, rewrite, one.task_size * form.words, cluster, workspace)
            shuffle = replace(shuffle, ranges=ranges)

        layer = LayerPlan(replace(catalog, partition_bits=partition_bits), None, _SAMPLES, bits)
        counting = partitions.PartitionJob(shuffle, layer, AbundanceBounds.of([2] * _SAMPLES, None))
        task, numbers = functools.partial(tasks.index, counting), range(1 << partition_bits)
        with _phase("index", cluster, pid):
            written = cluster.map_reduce(task, numbers, partitions.combine, "index").written
        if len(written) != 1 << partition_bits:
            sys.exit(f"{len(written)} partitions came back, not {1 << partition_bits}")


def load() -> None:
    """Import what the tasks need, so that it is not timed."""
    import obikmer.pipeline.build  # noqa: F401


def scatter(job: tuple[Any, int, int], batch: list[Any]) -> list[Any]:
    from obikmer.pipeline.binned.blocks import StoredBlock

    (workspace, n_blocks, size), key = job, batch[0].key
    paths = (workspace.scratch_path(f"block_{key}.{size}_{n}") for n in range(n_blocks))
    return [StoredBlock(path, 2 * size, 4096, 16 * size, 0, (0, 0)) for path in paths]


def regroup(workspace: Any, bin_bits: int, given: Any) -> list[Any]:
    from obikmer.kernels.superkmers.packed import CARRIED_BITS
    from obikmer.pipeline.binned.blocks import Bins, StoredBlock
    from obikmer.pipeline.binned.regrouping import task_name

    size, keys = (
        int(given.sizes.sum()),
        range(given.keys.start, given.keys.stop, 1 << CARRIED_BITS - bin_bits),
    )
    path = workspace.scratch_path(f"{task_name(given)}.{TASK_MEMORY}.{size}_0")
    return [Bins(keys, [StoredBlock(path, size, len(keys), 8 * size, 3, (0, 0))])]


def index(job: Any, partition: int) -> Any:
    import numpy as np

    from obikmer.pipeline.shuffle.filters import SpectrumTally
    from obikmer.pipeline.shuffle.partitions import PartitionResults

    pack = [job.shuffle.workspace.path(f"part_{partition:05}"), 1 << 24, 128, f"{partition:016x}"]
    return PartitionResults(
        [{"n_kmers": 0, "n_bytes": 0, "pack": pack}], SpectrumTally(*np.ones((2, 1), np.int64))
    )


@contextmanager
def _phase(name: str, cluster: "Cluster", pid: int) -> Iterator[None]:
    """Print what the phase in the block cost."""
    import psutil

    process = psutil.Process(pid)
    began, cpu, own = time.perf_counter(), sum(process.cpu_times()[:2]), time.process_time()
    yield
    n_tasks = cluster.journal.phases[-1].tasks_done
    seconds, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2]) - cpu
    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    figure(f"{name}: tasks", n_tasks)
    figure(f"{name}: client CPU seconds", time.process_time() - own)
    figure(f"{name}: seconds in all", seconds)
    figure(f"{name}: scheduler CPU seconds", cpu)
    figure(f"{name}: scheduler CPU ms a task", 1000 * cpu / n_tasks)
    figure(f"{name}: scheduler peak MB", int(peak) * 1024 / 1e6)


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
