"""Build an index on a cluster that the Dask operator starts on Kubernetes, and deletes afterwards.

    python workflows/k8s.py --workers 20 -o s3://BUCKET/index s3://BUCKET/reads

It uses the current kubectl context, and needs the package dask-kubernetes and access to the bucket.
For a build that outlives this process, apply deploy/kubernetes/job.yaml instead.
"""

import argparse
import logging
from pathlib import Path

import yaml
from dask_kubernetes.operator import KubeCluster
from distributed import Client

import obikmer

MANIFEST = Path(__file__).parents[1] / "deploy/kubernetes/cluster.yaml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Build an index on Kubernetes.")
    parser.add_argument("inputs", nargs="+", help="URLs that the pods can read")
    parser.add_argument("-o", "--output", required=True, help="a URL that the pods can write")
    parser.add_argument("--manifest", type=Path, default=MANIFEST, help="the DaskCluster to start")
    parser.add_argument("--workers", type=int, default=2, help="worker pods (default: 2)")
    parser.add_argument("--min-count", type=int, default=2)
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)

    manifest = yaml.safe_load(options.manifest.read_text())
    manifest["spec"]["worker"]["replicas"] = options.workers
    with KubeCluster(custom_cluster_spec=manifest) as cluster, Client(cluster) as client:
        # The work is cut up for the workers that are there when it starts.
        client.wait_for_workers(options.workers)
        index = obikmer.build(options.inputs, options.output, min_count=options.min_count)
    print(f"Indexed {index.n_kmers:,} k-mers of {len(index.labels)} samples.")


if __name__ == "__main__":
    main()
