"""The image and the manifests, as far as they can be checked without a container engine or a cluster."""

import asyncio
import contextlib
import importlib.util
import json
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import yaml
from distributed import Security
from distributed.comm import connect

from benchmarks import services
from benchmarks.clients import serving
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


@pytest.mark.parametrize("name", [*KINDS, *(f"{kind}-autoscaler" for kind in KINDS)])
def test_manifests_follow_the_operators_schema(require, name):
    require("kopf")  # It comes with dask-kubernetes.
    assert schema_errors(manifest(name)) == []


def test_the_schema_check_catches_a_misspelt_key(require):
    require("kopf")
    resource = manifest("cluster")
    resource["spec"]["worker"]["spec"]["containers"][0]["envForm"] = []
    assert "envForm" in "".join(schema_errors(resource))


def test_the_secret_the_network_policy_and_the_server_are_valid(require):
    require("kubernetes-validate")
    files = [ROOT / f"deploy/kubernetes/{name}.yaml" for name in ("secret", "network-policy", "server")]
    subprocess.run([TOOLS / "kubernetes-validate", "--strict", *files], check=True)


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


@pytest.mark.parametrize("name", KINDS)
def test_clusters_start_with_no_worker_and_their_workers_retire(name):
    cluster = manifest(name)["metadata"]["name"]
    scaling = manifest(f"{name}-autoscaler")["spec"]
    assert (cluster_of(name)["worker"]["replicas"], scaling["minimum"], scaling["cluster"]) == (0, 0, cluster)
    assert cluster in manifest("network-policy")["spec"]["podSelector"]["matchExpressions"][0]["values"]
    assert any(word.startswith("--lifetime=") for word in pods_of(name)["worker"]["containers"][0]["args"])


def test_the_pod_of_the_server_passes_its_probes_and_needs_its_token(study, tmp_path):
    deployment, service = yaml.safe_load_all((ROOT / "deploy/kubernetes/server.yaml").read_text())
    pod, job = deployment["spec"]["template"], pods_of("job")["job"]
    [container], [port] = pod["spec"]["containers"], service["spec"]["ports"]
    assert (
        service["spec"]["selector"]
        == deployment["spec"]["selector"]["matchLabels"]
        == pod["metadata"]["labels"]
    )
    assert pod["spec"]["securityContext"] == job["securityContext"]
    assert all(container[key] == job["containers"][0][key] for key in ("image", "envFrom", "securityContext"))
    listen = {one["name"]: f"--listen=0.0.0.0:{one['containerPort']}" for one in container["ports"]}
    container["args"].remove(listen[port["targetPort"]])  # Here it listens on loopback.

    study.upload()
    study.run("obikmer", "build", "-o", study.index, study.reads)
    command = [word.replace("s3://kmers", study.root) for word in container["args"]]
    secrets = {variable["name"]: "made-up-token" for variable in container["env"]}
    with serving(command, tmp_path / "log", study.environment | secrets) as server:
        for probe in (container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "readiness", "liveness")):
            assert (probe["port"], server.ask(probe["path"]).status) == (port["targetPort"], 200)
        assert server.ask("/api/indexes").status == 401
        assert server.ask("/api/indexes", Authorization="Bearer made-up-token").json[0]["n_samples"] == 2


class Operator:
    """Does the Dask operator's part: it runs the command lines of a cluster's pods, as local processes."""

    def __init__(self, stack, folder, study, cluster, pods):
        self.stack, self.folder, self.study, self.cluster, self.pods = stack, folder, study, cluster, pods
        self.port, self.http_port = services.free_ports(2)
        self.secrets = {}

    def add_secret(self, name, files):
        self.secrets[name] = self.folder / name
        self.secrets[name].mkdir()
        for file, text in files.items():
            (self.secrets[name] / file).write_text(text)

    def start(self, role, *flags):
        [container] = self.pods[role]["containers"]
        [mount] = (mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == "tls")
        [secret] = (v["secret"]["secretName"] for v in self.pods[role]["volumes"] if v["name"] == "tls")
        local = {
            f"{self.cluster}-scheduler:8786": f"127.0.0.1:{self.port}",
            f"{mount}/": f"{self.secrets[secret]}/",
            "s3://kmers": self.study.root,
        }

        def here(text):
            return re.sub("|".join(local), lambda match: local[match[0]], text)

        given = {"DASK_WORKER_NAME": "worker-0"} | {v["name"]: here(v["value"]) for v in container["env"]}
        words = [here(re.sub(r"\$\((\w+)\)", lambda match: given[match[1]], w)) for w in container["args"]]
        return self.run(role, [*words, *flags], given)

    def run(self, name, command, variables):
        log = self.stack.enter_context((self.folder / f"{name}.log").open("w"))
        environment = self.study.environment | variables
        process = self.stack.enter_context(subprocess.Popen(command, env=environment, stdout=log, stderr=log))
        self.stack.callback(process.terminate)
        return process

    def start_scheduler(self):
        self.start(
            "scheduler",
            "--host=127.0.0.1",
            f"--port={self.port}",
            f"--dashboard-address=127.0.0.1:{self.http_port}",
        )
        services.wait_for(lambda: services.listening(self.port), "the scheduler")
        assert self.ask(self.pods["scheduler"]["containers"][0]["readinessProbe"]["httpGet"]["path"]) == b"ok"

    def ask(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.http_port}{path}") as answer:
            return answer.read()

    def autoscale_for(self, command, name):
        """Start a worker once the scheduler wants one, and see `command` to its end."""

        def wanted():
            return json.loads(self.ask("/api/v1/adaptive_target"))["workers"] or command.poll() is not None

        services.wait_for(wanted, "a task")
        self.start("worker", "--host=127.0.0.1")
        assert command.wait(300) == 0, (self.folder / f"{name}.log").read_text()


def test_the_pods_of_the_job_build_an_index_from_no_worker_and_let_no_stranger_in(require, study, tmp_path):
    require("openssl", hint="Debian's openssl")
    study.upload()
    [recipe] = re.findall(
        r"^ +(openssl (?:.*\\\n)*.*)", (ROOT / "docs/guide/kubernetes.md").read_text(), re.MULTILINE
    )
    subprocess.run(["sh", "-c", recipe], cwd=tmp_path, check=True, capture_output=True)
    with contextlib.ExitStack() as stack:
        operator = Operator(stack, tmp_path, study, "obikmer-build", pods_of("job"))
        operator.add_secret(
            "obikmer-tls", {name: (tmp_path / name).read_text() for name in ("tls.crt", "tls.key")}
        )
        job = operator.start("job")
        operator.start_scheduler()
        operator.autoscale_for(job, "job")
        for scheme, keys in (("tcp", Security()), ("tls", Security.temporary())):
            knock = connect(f"{scheme}://127.0.0.1:{operator.port}", **keys.get_connection_args("client"))
            with pytest.raises(OSError):  # noqa: PT011
                asyncio.run(asyncio.wait_for(knock, 1))
    assert study.dump() == oracle.table(study.columns)


KUBECTL = """
import json, os, pathlib, sys, time
folder, verb = pathlib.Path(sys.argv[0]).parent, sys.argv[1]
if verb in ("create", "delete"):
    text = sys.stdin.read()
    (folder / "draft").write_text(text)
    (folder / "draft").rename(folder / f"{verb}-{json.loads(text)['kind']}")
elif verb == "wait":
    while not (folder / "port").exists():
        time.sleep(0.05)
elif verb == "port-forward":
    print(f"Forwarding from 127.0.0.1:{(folder / 'port').read_text()} -> 8786", flush=True)
    time.sleep(600)
"""


@pytest.mark.extra("kubernetes")
def test_the_workflow_makes_keys_builds_from_no_worker_and_deletes_what_it_made(require, study, tmp_path):
    require("kopf")
    study.upload()
    (tmp_path / "kubectl").write_text(f"#!{sys.executable}{KUBECTL}")
    (tmp_path / "kubectl").chmod(0o755)

    def created(kind):
        services.wait_for((tmp_path / f"create-{kind}").exists, f"the {kind}")
        return json.loads((tmp_path / f"create-{kind}").read_text())

    with contextlib.ExitStack() as stack:
        operator = Operator(stack, tmp_path, study, "obikmer", {})
        command = ["python", ROOT / "workflows/k8s.py", "--workers=7", "-o", study.index, study.reads]
        workflow = operator.run(
            "workflow", command, {"PATH": f"{tmp_path}{os.pathsep}{study.environment['PATH']}"}
        )
        secret, cluster = created("Secret"), created("DaskCluster")
        operator.add_secret(secret["metadata"]["name"], secret["stringData"])
        operator.pods = {role: cluster["spec"][role]["spec"] for role in ("scheduler", "worker")}
        operator.start_scheduler()
        (tmp_path / "port").write_text(str(operator.port))
        assert created("DaskAutoscaler")["spec"] == {"cluster": "obikmer", "minimum": 0, "maximum": 7}
        operator.autoscale_for(workflow, "workflow")
    assert len(list(tmp_path.glob("delete-*"))) == 3
    assert study.dump() == oracle.table(study.columns)
