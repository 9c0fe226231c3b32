"""The image and the manifests, as far as they can be checked without a container engine or a cluster."""

import contextlib
import importlib.util
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import yaml

from benchmarks import services
from obikmer.version import __version__
from tests import oracle

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
KINDS = ["cluster", "job"]


def manifest(name):
    return yaml.safe_load((ROOT / f"deploy/kubernetes/{name}.yaml").read_text())


def cluster_of(name):
    spec = manifest(name)["spec"]
    return spec["cluster"]["spec"] if name == "job" else spec


def pods_of(name):
    roles = {**cluster_of(name), **manifest(name)["spec"]}
    return {role: roles[role]["spec"] for role in ("scheduler", "worker", "job") if role in roles}


def closed(schema):
    """The schema, refusing the keys that it does not name."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def schema_errors(resource):
    import jsonschema

    package = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
    path = package / f"operator/deployment/helm/dask-kubernetes-operator/crds/{resource['kind'].lower()}.yaml"
    definition = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = definition["versions"]
    assert resource["apiVersion"] == f"{definition['group']}/{version['name']}"
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    return [error.message for error in jsonschema.Draft4Validator(schema).iter_errors(resource["spec"])]


@pytest.mark.parametrize("name", KINDS)
def test_manifests_follow_the_operators_schema(require, name):
    require("kopf")  # It comes with dask-kubernetes.
    assert schema_errors(manifest(name)) == []


def test_the_schema_check_catches_a_misspelt_key(require):
    require("kopf")
    resource = manifest("cluster")
    resource["spec"]["worker"]["spec"]["containers"][0]["envForm"] = []
    assert "envForm" in "".join(schema_errors(resource))


def test_the_secret_is_valid(require):
    require("kubernetes-validate")
    subprocess.run(
        [TOOLS / "kubernetes-validate", "--strict", ROOT / "deploy/kubernetes/secret.yaml"], check=True
    )


def test_the_dockerfile_passes_hadolint(require):
    require("hadolint")
    subprocess.run([TOOLS / "hadolint", ROOT / "deploy/Dockerfile"], check=True)


@pytest.mark.parametrize("name", KINDS)
def test_pods_run_this_version_as_the_images_user_with_credentials_from_the_secret(name):
    (user,) = re.findall(r"^USER (\d+)$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    for role, pod in pods_of(name).items():
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsUser"] == int(user) != 0
        assert container["image"] == f"obikmer:{__version__}"
        secrets = [source["secretRef"]["name"] for source in container.get("envFrom", [])]
        assert secrets == ([] if role == "scheduler" else [manifest("secret")["metadata"]["name"]])
    selector = cluster_of(name)["scheduler"]["service"]["selector"]
    assert selector["dask.org/cluster-name"] == manifest(name)["metadata"]["name"]


def test_the_operator_workflow_starts(require):
    require("kopf")
    subprocess.run([sys.executable, ROOT / "workflows/k8s.py", "--help"], check=True, capture_output=True)


@pytest.mark.parametrize("name", KINDS)
def test_the_command_lines_of_the_pods_build_an_index(name, study, tmp_path):
    study.upload()
    port, dashboard = services.free_ports(2)
    injected = {"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}", "DASK_WORKER_NAME": "worker-0"}
    pods = {**pods_of("job"), **pods_of(name)}

    def command(role):
        words = pods[role]["containers"][0]["args"]
        words = [re.sub(r"\$\((\w+)\)", lambda match: injected[match[1]], word) for word in words]
        return [word.replace("s3://kmers", study.root) for word in words]

    on_loopback = {
        "scheduler": f"--host 127.0.0.1 --port {port} --dashboard-address 127.0.0.1:{dashboard}",
        "worker": "--host 127.0.0.1 --dashboard-address 127.0.0.1:0",
    }
    with contextlib.ExitStack() as stack:
        for role, flags in on_loopback.items():
            environment = {**study.environment, **injected} if role == "worker" else study.environment
            stack.enter_context(
                services.running([*command(role), *flags.split()], tmp_path / role, environment)
            )
        services.wait_for(lambda: services.listening(port), "the scheduler")
        probe = pods["scheduler"]["containers"][0]["readinessProbe"]["httpGet"]["path"]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{dashboard}{probe}") as answer:
            assert answer.status == 200
        # As in a cluster, the job does not wait for the worker to be up.
        study.run(*command("job"))
    assert study.dump() == oracle.table(study.columns)
