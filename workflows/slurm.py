"""Build an index on workers that are Slurm jobs.

    DASK_CONFIG=deploy/slurm/jobqueue.yaml python workflows/slurm.py --jobs 20 -o INDEX INPUT...

That file sets the size of a job. This process holds the scheduler, so for a long build submit it too,
with deploy/slurm/build.sbatch. Needs the extra `slurm`.
"""

import argparse
import logging

from dask_jobqueue import SLURMCluster
from distributed import Client

import obikmer


def main() -> None:
    parser = argparse.ArgumentParser(description="Build an index on Slurm.")
    parser.add_argument("inputs", nargs="+", help="paths or URLs that every node can read")
    parser.add_argument("-o", "--output", required=True, help="a path or URL that every node can write")
    parser.add_argument("--jobs", type=int, default=2, help="worker jobs (default: 2)")
    parser.add_argument("--min-count", type=int, default=2)
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)

    with SLURMCluster() as cluster, Client(cluster) as client:
        # Unlike `scale`, this submits a new job for one that is pre-empted or runs out of time.
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        # The work is cut up for the workers that are there when it starts.
        client.wait_for_workers(options.jobs)
        index = obikmer.build(options.inputs, options.output, min_count=options.min_count)
    print(f"Indexed {index.n_kmers:,} k-mers of {len(index.labels)} samples.")


if __name__ == "__main__":
    main()
