"""Build an index on a cluster that the Dask operator grows from no workers, and delete it afterwards.

    python workflows/k8s.py --workers 20 -o s3://BUCKET/index s3://BUCKET/reads

It uses kubectl and its current context, and needs the extra `kubernetes` and access to the bucket.
For a build that outlives this process, apply deploy/kubernetes/job.yaml instead.
"""

import argparse
import json
import logging
import re
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from distributed import Client, Security

import obikmer

FILES = Path(__file__).parents[1] / "deploy/kubernetes"
TLS_SECRET = "obikmer-tls"


def kubectl(*words: str, text: str | None = None) -> None:
    subprocess.run(["kubectl", *words], input=text, text=True, check=True, stdout=sys.stderr)


def resources(manifest: Path, workers: int, keys: Security) -> list[dict[str, Any]]:
    """A Secret that holds `keys`, the cluster that uses it, and the cluster's autoscaler."""
    secret = f"{TLS_SECRET}-{uuid.uuid4().hex[:8]}"
    if TLS_SECRET not in (text := manifest.read_text()):
        sys.exit(
            f"Error: {manifest} must take its TLS keys from the Secret {TLS_SECRET}, as cluster.yaml does."
        )
    cluster = yaml.safe_load(text.replace(TLS_SECRET, secret))
    autoscaler = yaml.safe_load((FILES / "cluster-autoscaler.yaml").read_text())
    autoscaler["metadata"] = cluster["metadata"]
    autoscaler["spec"] |= {"cluster": cluster["metadata"]["name"], "maximum": workers}
    client = keys.get_tls_config_for_role("client")
    holder = {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {**cluster["metadata"], "name": secret},
        "type": "kubernetes.io/tls",
        "stringData": {"tls.crt": client["cert"], "tls.key": client["key"]},
    }
    return [holder, cluster, autoscaler]


@contextmanager
def created(resource: dict[str, Any]) -> Iterator[None]:
    """Unlike `apply`, `create` refuses a cluster that is there already, which is not ours to delete."""
    text = json.dumps(resource)
    kubectl("create", "--filename=-", text=text)
    try:
        yield
    finally:
        kubectl("delete", "--filename=-", "--ignore-not-found", text=text)


@contextmanager
def scheduler_address(metadata: dict[str, Any]) -> Iterator[str]:
    """Forward a port of this machine's loopback to the cluster's scheduler, once that is ready."""
    scheduler = f"{metadata['name']}-scheduler"
    where = [f"--namespace={metadata['namespace']}"] if "namespace" in metadata else []
    for condition in ("create", "condition=Available"):
        kubectl("wait", f"deployment/{scheduler}", f"--for={condition}", "--timeout=15m", *where)
    command = ["kubectl", "port-forward", f"deployment/{scheduler}", ":8786", "--address=127.0.0.1", *where]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as forwarder:
        try:
            assert forwarder.stdout is not None
            if (address := re.search(r"127\.0\.0\.1:\d+", forwarder.stdout.readline())) is None:
                sys.exit("Error: kubectl could not forward the scheduler's port.")
            # It prints a line for each connection, and would stop once the pipe was full.
            threading.Thread(target=forwarder.stdout.read, daemon=True).start()
            yield f"tls://{address[0]}"
        finally:
            forwarder.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description="Build an index on Kubernetes.")
    parser.add_argument("inputs", nargs="+", help="URLs that the pods can read")
    parser.add_argument("-o", "--output", required=True, help="a URL that the pods can write")
    parser.add_argument("--manifest", type=Path, default=FILES / "cluster.yaml", help="the DaskCluster")
    parser.add_argument("--workers", type=int, default=2, help="the most worker pods at once (default: 2)")
    parser.add_argument("--min-count", type=int, default=2)
    parser.add_argument("--report", help="a .json or .html file to keep up to date")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped. The same command resumes the build."))

    # The operator's own client, KubeCluster, cannot reach a scheduler that requires TLS.
    keys = Security.temporary()
    secret, cluster, autoscaler = resources(options.manifest, options.workers, keys)
    try:
        with (
            created(secret),
            created(cluster),
            scheduler_address(cluster["metadata"]) as address,
            created(autoscaler),
            Client(address, security=keys),
        ):
            index = obikmer.build(
                options.inputs,
                options.output,
                min_count=options.min_count,
                progress=True,
                report=options.report,
            )
    except (obikmer.ObikmerError, subprocess.CalledProcessError, OSError) as error:
        sys.exit(f"Error: {error}")
    print(f"Indexed {index.n_kmers:,} k-mers of {len(index.labels)} samples.")


if __name__ == "__main__":
    main()
