"""Three small samples, each writing command on them, and what the oracle expects before and after."""

import itertools
import random
from contextlib import contextmanager, suppress
from typing import NamedTuple

import pytest

import obikmer
from obikmer.files.local import LocalFiles
from obikmer.store.manifest import read_manifest
from obikmer.store.store import open_store
from tests import oracle
from tests.support import dumped, mutated, random_bases, write_fasta

K = 21
SETTINGS = {"k": K, "theta": 0, "partition_bits": 1}
COMMANDS = ["build", "force", "add", "merge", "compact", "filter", "reindex", "annotate", "remove", "replace"]
IN_PLACE = ["force", "add", "compact", "reindex", "annotate", "remove", "replace"]


class State(NamedTuple):
    labels: list
    table: dict
    n_layers: int = 1
    evidence: str = "exact"
    site: str | None = None


def perform(command, folder, url, **compute):
    """Run a command that writes to `url`. Its inputs are in `folder`."""
    a, c = f"{folder}/a.fa", f"{folder}/c.fa"
    match command:
        case "build" | "force":
            layout = obikmer.open(f"{folder}/c").layout
            obikmer.build([a, c], url, force=command == "force", layout=layout, **SETTINGS, **compute)
        case "add":
            obikmer.open(url).add(c, **compute)
        case "merge":
            obikmer.merge([f"{folder}/ab", f"{folder}/c"], url, partition_bits=1, **compute)
        case "compact":
            obikmer.open(url).compact(**compute)
        case "filter":
            obikmer.open(f"{folder}/ab").filter(url, keep=["b"], **compute)
        case "reindex":
            obikmer.open(url).reindex(evidence="approx", b=16, z=1, **compute)
        case "annotate":
            obikmer.open(url).annotate(f"{folder}/sites.csv")
        case "remove":
            obikmer.open(url).remove("a", **compute)
        case "replace":
            obikmer.open(url).add(c, label="a", replace=True, **compute)


def state_of(url):
    """The state of an index that passes `verify`, or None if there is no index."""
    if open_store(url).read_if_present("zarr.json") is None:
        return None
    index = obikmer.open(url)
    with pytest.MonkeyPatch.context() as patch:  # Without the tests' Dask client, it is far quicker.
        patch.setattr("obikmer.runtime.runner.current_client", lambda: None)
        index.verify(workers=1)
        table = dumped(index)
    site = index.metadata[index.labels[0]].get("site")
    return State(index.labels, table, index.n_layers, index.evidence, site)


def objects(url):
    return {entry.path for entry in open_store(url).list()}


def leftovers(url):
    return objects(url) - read_manifest(open_store(url)).objects()


def copy(source, target):
    source, target = open_store(source), open_store(target)
    for entry in source.list():
        target.write(entry.path, source.read(entry.path), durable=False)


class Scene:
    """A folder of the samples a, b and c, the index `ab` of two layers, the index `c`, and a sheet."""

    def __init__(self, folder, layout):
        rng = random.Random(5)
        genome = random_bases(rng, 500)
        self.folder, self.layout = folder, layout
        self.reads = {label: [genome[:300], mutated(rng, genome, 0.02)] for label in "abc"}
        self.files = {
            label: write_fasta(folder / f"{label}.fa", reads) for label, reads in self.reads.items()
        }
        (folder / "sites.csv").write_text("sample,site\na,gut\n")
        obikmer.build(self.files["a"], folder / "ab", layout=layout, **SETTINGS).add(self.files["b"])
        obikmer.build(self.files["c"], folder / "c", layout=layout, **SETTINGS)

    def state(self, labels, **changes):
        return State(list(labels), oracle.table([oracle.count(self.reads[s], K) for s in labels]), **changes)

    def before(self, command):
        return self.state("ab", n_layers=2) if command in IN_PLACE else None

    def after(self, command):
        return {
            "add": self.state("abc", n_layers=3),
            "merge": self.state("abc"),
            "compact": self.state("ab"),
            "filter": self.state("b"),
            "remove": self.state("b"),
            "replace": self.state("cb")._replace(labels=["a", "b"]),
            # A dense index is rewritten.
            "reindex": self.state("ab", n_layers=2 if self.layout == "mphf" else 1, evidence="approx"),
            "annotate": self.state("ab", n_layers=2, site="gut"),
        }.get(command) or self.state("ac")

    def prepare(self, command, url):
        """Put at `url` what the command starts from."""
        if command in IN_PLACE:
            copy(self.folder / "ab", url)
        return url

    def perform(self, command, url, **compute):
        perform(command, self.folder, url, **compute)

    def recover(self, command, url):
        """Check that an interrupted command left the old index or the new, and that it can be finished."""
        state = state_of(url)
        if state == self.after(command):
            obikmer.clean(url)
        else:
            assert state == self.before(command)
            self.perform(command, url)
            assert state_of(url) == self.after(command)
        assert not leftovers(url)


class Operations:
    """Shows each primitive operation of local stores to `watch(kind, path)`, which may raise, before it."""

    KINDS = (
        ("read", "get"),
        ("read_into", "get_range"),
        ("writing", "put"),
        ("walk", "list"),
        ("children", "children"),
        ("delete", "delete"),
        ("swap", "swap"),
    )
    """Each method of the file system, and the kind that `watch` is told."""

    def __init__(self, watch):
        self._watch, self._patch = watch, pytest.MonkeyPatch()

    def __enter__(self):
        def watched(kind, primitive):
            def call(store, path, *arguments):
                self._watch(kind, str(path))
                return primitive(store, path, *arguments)

            return call

        for method, kind in self.KINDS:
            self._patch.setattr(LocalFiles, method, watched(kind, getattr(LocalFiles, method)))

    def __exit__(self, *_):
        self._patch.undo()


def receipts(url):
    """The names of the tasks that have been finished at `url`."""
    return {
        path.rpartition("/")[2] for path in objects(url) if "/receipts/" in path and ".partial" not in path
    }


def interrupt_before_commit(run):
    """Call `run`, and let it do all its tasks and then fail."""

    def watch(kind, path):
        if kind == "swap":
            raise OSError("the cable is out")

    with Operations(watch), suppress(obikmer.StoreError):
        run()
        pytest.fail("the command went through")


@contextmanager
def stopped_at(write):
    """The store dies at one of its writes or deletions, so that, as after a kill, nothing can be tidied."""
    count, dead = itertools.count(), []

    def watch(kind, path):
        if dead or (kind in ("put", "swap", "delete") and next(count) == write):
            dead.append(path)
            raise OSError("the cable is out")

    with Operations(watch), suppress(obikmer.StoreError):
        yield
