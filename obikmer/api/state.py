"""What an open index is, and the attributes that its manifest gives."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, BinaryIO

from obikmer.api.arguments import Output, StorageOptions, opened
from obikmer.index import description
from obikmer.index.reader import IndexReader

if TYPE_CHECKING:
    pass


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
        return self._reader.catalog.labels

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
