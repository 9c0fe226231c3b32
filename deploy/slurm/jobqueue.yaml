# The size of a worker job, for dask-jobqueue. Point DASK_CONFIG here, or copy it to ~/.config/dask/.
jobqueue:
  slurm:
    name: obikmer-worker
    cores: 8
    # The kernels release the GIL, so one process with a thread a core uses the job's memory best.
    processes: 1
    memory: 16GiB
    walltime: "04:00:00"
    queue: null       # The partition, if not the default one.
    account: null
    interface: null   # The fast network, such as ib0.
    death-timeout: 120
    log-directory: logs
    job-script-prologue:
      - export OPENBLAS_NUM_THREADS=1
      # Dask's watch on itself takes a twentieth of a core.
      - export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=1s
      # On the node's own disk: a home folder is slow to lock, and nodes may differ in processor.
      - export OBIKMER_CACHE_DIR="${OBIKMER_CACHE_DIR:-${TMPDIR:-/tmp}/obikmer-kernels-$UID}"
    worker-extra-args: [--dashboard-address, "127.0.0.1:0"]
    scheduler-options:
      dashboard_address: "127.0.0.1:8787"

distributed:
  scheduler:
    # How many workers a task may lose before it is blamed for their deaths. Pre-emption counts.
    allowed-failures: 10
