"""What an open index is, and the attributes that its manifest gives."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from obikmer.api.arguments import Output, StorageOptions, opened
from obikmer.index import description
from obikmer.index.reader import IndexReader
from obikmer.store.manifest import read_root
from obikmer.store.store import digest

if TYPE_CHECKING:
    from obikmer.pipeline.common.change import Target
    from obikmer.runtime.resources import ComputeOptions


class IndexState:
    """One committed state of an index, on which all the methods of `Index` build."""

    def __init__(
        self, reader: IndexReader, storage_options: StorageOptions, summary: dict[str, Any] | None = None
    ) -> None:
        self._reader, self._storage_options = reader, storage_options
        self.summary = summary
        """What the last verb that wrote through this object read, dropped and made, and its times."""

    def __repr__(self) -> str:
        return f"<obikmer.Index {self.url!r}: {self.n_kmers:,} {self.k}-mers, samples: {len(self.labels):,}>"

    def _repr_html_(self) -> str:
        return description.as_html(self._reader)

    @property
    def url(self) -> str:
        """The path or URL, without credentials."""
        return self._reader.store.name

    @property
    def revision(self) -> str:
        """Names the commit that this object reads. Every change to the index makes another."""
        return self._reader.manifest.identity

    def latest(self) -> Self:
        """The index as it is now: this object, with its warm cache, unless the index has changed since.

        Example:
            >>> index = obikmer.open("study.idx")
            >>> index.latest() is index
            True
        """
        store = self._reader.store
        if digest(read_root(store) or b"") == self.revision:
            return self
        return type(self)(IndexReader(store, folder=self._reader.cache.folder), self._storage_options)

    @property
    def k(self) -> int:
        """The length of k-mers."""
        return self._reader.catalog.k

    @property
    def m(self) -> int:
        """The length of minimizers."""
        return self._reader.catalog.m

    @property
    def payload(self) -> str:
        """One of "counts", "presence" and "set"."""
        return self._reader.catalog.payload

    @property
    def layout(self) -> str:
        """Either "dense" or "mphf"."""
        return self._reader.catalog.layout

    @property
    def evidence(self) -> str:
        """Either "exact" or "approx"."""
        return self._reader.catalog.evidence.kind

    @property
    def labels(self) -> list[str]:
        """The samples, in the order of the columns."""
        return list(self._reader.catalog.labels)

    @property
    def metadata(self) -> dict[str, dict[str, str]]:
        """A copy of each sample's metadata, by label."""
        return {sample.label: dict(sample.metadata) for sample in self._reader.catalog.samples}

    @property
    def n_kmers(self) -> int:
        """The distinct k-mers of all samples together."""
        return self._reader.catalog.n_kmers

    @property
    def n_layers(self) -> int:
        """One, and one more for each `add` of unseen k-mers since the last `compact`."""
        return self._reader.catalog.n_layers

    @property
    def n_partitions(self) -> int:
        """The parts that are written and read independently."""
        return self._reader.catalog.n_partitions

    def info(self) -> dict[str, Any]:
        """Parameters, samples, layers and size by component, as `info --json` prints them.

        Example:
            >>> obikmer.open("study.idx").info()["samples"][0]["label"]
            'gut1'
        """
        return description.describe(self._reader)

    def _opened(self, file: Output, *inputs: str) -> AbstractContextManager[BinaryIO]:
        return opened(file, [self.url, *inputs], self._storage_options)

    def _latest_to_change(self) -> IndexReader:
        """The latest state, unless it is frozen."""
        from obikmer.store.transactions.frozen import refuse_if_frozen

        latest = IndexReader(self._reader.store)
        refuse_if_frozen(latest.store, latest.manifest)
        return latest

    def _in_place(
        self, command: str, compute: ComputeOptions, keep_intermediate: bool = False
    ) -> tuple[IndexReader, Target]:
        from obikmer.pipeline.common.change import Target
        from obikmer.runtime.resources import check_options

        check_options(compute)
        base = self._latest_to_change()
        return base, Target(command, base.store, compute, base, keep_intermediate=keep_intermediate)
