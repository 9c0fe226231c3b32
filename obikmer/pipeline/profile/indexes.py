"""The two sides of a profile as indexes that can be joined: those given, or temporary ones."""

import logging
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing

from obikmer.analysis.metadata import some
from obikmer.errors import InputError, UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.index.settings import NO_EVIDENCE, Evidence, default_m
from obikmer.pipeline.build import NewSamples, index_samples
from obikmer.pipeline.common.change import Target
from obikmer.pipeline.common.scratch import shared_scratch
from obikmer.pipeline.profile.run import same_routing
from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes
from obikmer.runtime.resources import ComputeOptions
from obikmer.runtime.runner import runner
from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.sources import Source, StorageOptions
from obikmer.seqio.splits import whole
from obikmer.store.store import Store, open_beside, open_store

log = logging.getLogger(__name__)

# So few k-mers are looked up wherever they lie, sooner than they are routed again.
_FEW_KMERS = 1 << 22
_BASES = bytes(byte if byte in b"ACGTUacgtu" else ord("N") for byte in range(256))


def check_references(references: IndexReader) -> None:
    if references.catalog.payload == "set":
        raise UsageError(
            f"{references.store.name} is a set, which does not say which reference holds a k-mer. "
            "Build it with --payload presence or counts, or give the references' files."
        )


def check_samples(samples: IndexReader, k: int, owner: str) -> None:
    """Refuse an index of samples that cannot be profiled at the `k` that `owner` has."""
    catalog, name = samples.catalog, samples.store.name
    if catalog.payload != "counts":
        raise UsageError(
            f"{name} has no counts, from which depths are found: its payload is {catalog.payload}. "
            "Build it with --payload counts, or give the reads."
        )
    if catalog.k != k:
        raise UsageError(
            f"{name} has k = {catalog.k}, and {owner} k = {k}. Give the references' files, which are then "
            f"read at k = {catalog.k}, or build their index with -k {catalog.k}."
        )
    if not catalog.evidence.is_exact:
        raise UsageError(
            f"{name} has fingerprints, whose false positives would bias the depths. "
            "Run `obikmer reindex --evidence exact`."
        )
    if capped := [sample.label for sample in catalog.samples if sample.max_count]:
        log.warning(
            "%s: with --max-count, a reference of about that depth or more is missed: %s.", name, some(capped)
        )


class TemporaryIndexes(ExitStack):
    """Builds indexes in a scratch folder, which is made when the first is, and deleted on leaving."""

    def __init__(self, options: ComputeOptions, storage_options: StorageOptions) -> None:
        super().__init__()
        self._options, self._storage_options = options, storage_options
        self._folder: Store | None = None
        self._n_made = 0

    def build(self, samples: list[Sample], like: Catalog) -> IndexReader:
        """An index of all the counts of `samples`, with the k and the entropy filter of another."""
        bases = sum(whole(source).weight for sample in samples for source in sample.sources)
        m = max(like.m, default_m(like.layout, like.k, bases))
        evidence = NO_EVIDENCE if like.layout == "dense" else Evidence()
        catalog = Catalog(
            like.k, m, like.theta, like.level_max, "counts", 1, None, evidence, layout=like.layout
        )
        return index_samples(NewSamples(samples, 1, None), catalog, self._target())[0]

    def routed_like(self, references: IndexReader, samples: IndexReader) -> IndexReader:
        """The references in such an order that each task needs only its own part of the samples' index."""
        if same_routing(references, samples) or references.catalog.n_kmers <= _FEW_KMERS:
            return references
        rewriting = Rewriting([references], layout=samples.catalog.layout, m=samples.catalog.m)
        return rewrite_indexes(rewriting, self._target())[0]

    def records_of(self, sources: Sequence[Source]) -> list[Sample]:
        """A sample for each record, which is written to a file of its own."""
        folder, labels = self._new_store(), dict[str, str]()
        for source in sources:
            with closing(_records(source)) as records:
                for label, letters in records:
                    if fault := label_fault(label) or (
                        label in labels and f"two records are named {label!r}"
                    ):
                        raise InputError(f"{source.name}: {fault}. With --by record, ids are labels.")
                    labels[label] = f"{len(labels)}.fa"
                    folder.write(labels[label], b">record\n%b\n" % letters, durable=False)
        if not labels:
            raise InputError(f"{', '.join(source.name for source in sources)}: there is no record.")
        files = {one.file_name: one for one in gather_sources(folder.location, self._storage_options)}
        return [Sample(label, (files[name],)) for label, name in labels.items()]

    def _target(self) -> Target:
        return Target("profile", self._new_store(), self._options | {"scratch": None})

    def _new_store(self) -> Store:
        if self._folder is None:
            like = open_store(self._options.get("scratch") or ".", self._storage_options)
            with runner(self._options) as executor:
                self._folder = self.enter_context(shared_scratch(self._options, like, executor))
        if self._folder is None:
            raise UsageError(
                "To profile files, the workers need a folder for a temporary index that all can write to. "
                "Give --scratch a path on a shared file system, or the URL of a bucket."
            )
        self._n_made += 1
        return open_beside(self._folder, f"{self._folder.location}/{self._n_made}")


def _records(source: Source) -> Generator[tuple[str, bytes], None, None]:
    """The id and the letters of each record. A letter that is no base becomes an N."""
    letters: list[bytes] = []
    with PageReader(whole(source), overlap=0, names=True) as pages:
        for page in pages:
            n_records = page.starts.size - 1
            for number in range(n_records):
                letters.append(page.letters[page.starts[number] : page.starts[number + 1]].tobytes())
                if number < n_records - 1 or not page.unfinished:
                    name = page.names[page.name_starts[number] : page.name_starts[number + 1]].tobytes()
                    yield name.decode(errors="replace"), b"".join(letters).translate(_BASES)
                    letters.clear()
