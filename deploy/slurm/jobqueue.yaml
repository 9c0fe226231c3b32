# The size of a worker job, for dask-jobqueue. Point DASK_CONFIG here, or copy it to ~/.config/dask/.
jobqueue:
  slurm:
    name: obikmer-worker
    cores: 8
    # The kernels release the GIL, so one process with a thread a core uses the job's memory best.
    processes: 1
    memory: 16GiB
    # From this, workflows/slurm.py gives each worker a --lifetime and a --lifetime-stagger that retire it 10
    # to 20 minutes sooner. In a script of your own, add them to worker-extra-args.
    walltime: "04:00:00"
    queue: null       # The partition, if not the default one.
    account: null
    interface: null   # The fast network, such as ib0.
    shared-temp-directory: null   # Where every node can read the TLS keys. Default: the current folder.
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
  adaptive:
    # A job is dear to get, so one that falls idle between two phases is kept for two minutes.
    interval: 2s
    wait-count: 60
