"""Build an index on workers that are Slurm jobs, submitted as the build needs them.

    DASK_CONFIG=deploy/slurm/jobqueue.yaml python workflows/slurm.py --jobs 20 -o INDEX INPUT...

That file sets the size of a job. This process holds the scheduler, so for a long build submit it too,
with deploy/slurm/build.sbatch. Needs the extra `slurm`.
"""

import argparse
import asyncio
import logging
import os
import re
import signal
import subprocess
import sys
import time

import dask
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Adaptive, Client, Status

import obikmer

log = logging.getLogger("obikmer.slurm")
QUEUE_SECONDS = 60
"""How often Slurm is asked about the jobs whose workers have not joined."""
MOST_REFUSALS = 6
"""With the pause doubled each time, this outlasts a controller that is down for two minutes."""
farewell = "Stopped. The same command resumes the build."


def stop(reason: str) -> None:
    """End the build from another thread, as Slurm would."""
    global farewell
    farewell = reason
    os.kill(os.getpid(), signal.SIGTERM)


class RefusableJob(SLURMJob):
    """A job that notes why `sbatch` refused it. Dask's own would stay in the cluster's plan for ever."""

    refusal: str | None = None

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, ValueError, OSError) as error:
            self.refusal = " ".join((str(error).rpartition("stderr:")[2].strip() or str(error)).split())
            self.status = Status.running


class Replenishing(Adaptive):
    """Also replaces the jobs that were refused or have ended, which Dask's own goes on counting."""

    asked = paused_until = 0.0
    n_refusals = 0
    cluster: SLURMCluster

    async def adapt(self) -> None:
        await self.forget_refused_jobs()
        if time.monotonic() < self.paused_until:
            return
        await super().adapt()
        if time.monotonic() - self.asked > QUEUE_SECONDS:
            self.asked = time.monotonic()
            await self.forget_failed_jobs()
        if self.plan - self.requested:
            await self.cluster

    async def forget_refused_jobs(self) -> None:
        """Pause before the next try. Stop if Slurm keeps refusing, and there is no job to go on with."""
        jobs = {name: job for name, job in self.cluster.workers.items() if name in self.cluster.worker_spec}
        refused = {name: job.refusal for name, job in jobs.items() if job.refusal}
        if len(jobs) > len(refused):
            self.n_refusals = 0
        if not refused:
            return
        self.n_refusals += 1
        reason = next(iter(refused.values()))
        # With other jobs at work, the cause is most likely a limit on their number.
        pause = QUEUE_SECONDS if len(jobs) > len(refused) else self.interval * 2**self.n_refusals
        self.paused_until = time.monotonic() + pause
        if self.n_refusals < MOST_REFUSALS:
            log.warning("Slurm refused a worker job, which is tried again in %.0f s: %s", pause, reason)
        else:
            stop(f"Error: Slurm refused the worker jobs {MOST_REFUSALS} times: {reason}")
        await self.cluster.scale_down(list(refused))

    async def forget_failed_jobs(self) -> None:
        absent = {name: job.job_id for name, job in self.cluster.workers.items() if name not in self.observed}
        if not absent:
            return
        # Without --all, the jobs of a hidden partition are left out.
        command = ["squeue", "--all", "--noheader", "--me", "--format=%i"]
        queue = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        ended = {name: job for name, job in absent.items() if job and job not in queue.stdout.split()}
        if ended and queue.returncode == 0:
            log.info("Worker jobs have ended, and will be replaced: %s.", ", ".join(ended.values()))
            await self.cluster.scale_down(list(ended))


def walltime_seconds(walltime: object) -> int | None:
    """Read a time limit as Slurm does: MINUTES[:SECONDS], HOURS:MINUTES:SECONDS or DAYS-HOURS[:...]."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))
    if match is None:
        return None
    numbers = [int(number) for number in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(numbers) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(n * unit for n, unit in zip(numbers, units, strict=False)) or None


def worker_arguments() -> list[str]:
    """Those that are configured, and a lifetime that retires the workers, one by one, before the walltime."""
    given = [str(word) for word in dask.config.get("jobqueue.slurm.worker-extra-args") or []]
    seconds = walltime_seconds(dask.config.get("jobqueue.slurm.walltime"))
    if seconds is None or any(word.startswith("--lifetime") for word in given):
        return given
    margin = min(seconds / 10, 600)
    return [
        *given,
        "--lifetime",
        f"{seconds - 1.5 * margin:.1f}s",
        "--lifetime-stagger",
        f"{margin / 2:.1f}s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Build an index on Slurm.")
    parser.add_argument("inputs", nargs="+", help="paths or URLs that every node can read")
    parser.add_argument("-o", "--output", required=True, help="a path or URL that every node can write")
    parser.add_argument("--jobs", type=int, default=2, help="the most worker jobs at once (default: 2)")
    parser.add_argument("--min-count", type=int, default=2)
    parser.add_argument("--report", help="a .json or .html file to keep up to date")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)
    # When Slurm ends this job, cancel the workers' jobs and delete the keys on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(farewell))

    with (
        SLURMCluster(
            job_cls=RefusableJob,  # type: ignore[arg-type]
            # Keys for this run alone, which the workers read from files that only their owner can.
            security=True,
            shared_temp_directory=dask.config.get("jobqueue.slurm.shared-temp-directory") or os.getcwd(),
            worker_extra_args=worker_arguments(),
        ) as cluster,
        Client(cluster),
    ):
        cluster.adapt(Replenishing, minimum_jobs=0, maximum_jobs=options.jobs)
        try:
            index = obikmer.build(
                options.inputs,
                options.output,
                min_count=options.min_count,
                progress=True,
                report=options.report,
            )
        except obikmer.ObikmerError as error:
            sys.exit(f"Error: {error}")
    print(f"Indexed {index.n_kmers:,} k-mers of {len(index.labels)} samples.")


if __name__ == "__main__":
    main()
