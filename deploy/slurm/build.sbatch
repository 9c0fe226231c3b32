#!/usr/bin/env bash
# The job that holds the scheduler and submits the worker jobs. From the root of the repository, with
# the environment of obikmer active:
#   sbatch deploy/slurm/build.sbatch --jobs 20 -o INDEX INPUT...
# If it is requeued or submitted again, the build skips the work that it had finished.
#SBATCH --job-name=obikmer
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

export DASK_CONFIG="${DASK_CONFIG:-deploy/slurm/jobqueue.yaml}"
exec python workflows/slurm.py "$@"
