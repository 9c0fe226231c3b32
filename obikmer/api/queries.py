"""Asking an index about given k-mers and sequences."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Unpack

from obikmer.api.arguments import Inputs, Output, listed
from obikmer.api.choices import HitFormat, HitValue
from obikmer.api.state import IndexState
from obikmer.runtime.resources import ComputeOptions

if TYPE_CHECKING:
    from obikmer.index.codec import Kmers
    from obikmer.index.table import Table
    from obikmer.pipeline.query.run import QueryResult


class QueryVerbs(IndexState):
    """The methods of `Index` that search it."""

    def lookup(self, kmers: Kmers | os.PathLike[str]) -> Table:
        """The values of single k-mers.

        Args:
            kmers: Strings on either strand, an array from `encode`, or the `Path` of a list of k-mers.

        Returns:
            A row for each k-mer, in the order given: `values` is uint32[k-mers, samples], 0 where absent.

        Example:
            >>> obikmer.open("study.idx").lookup(["A" * 31, "C" * 31]).values.shape
            (2, 3)
        """
        from obikmer.index import table
        from obikmer.seqio.kmer_lists import read_kmer_list

        if isinstance(kmers, os.PathLike):
            kmers = [kmer for batch in read_kmer_list(kmers, self.k) for kmer in batch]
        return table.lookup(self._reader, kmers)

    def write_lookup(self, kmers: Kmers | os.PathLike[str], file: Output, *, header: bool = True) -> None:
        """Write the row of each k-mer as TSV.

        Args:
            kmers: Strings on either strand, an array from `encode`, or the `Path` of a list of k-mers.
            file: A path, a URL or a file opened with "wb". A name that ends in .gz is compressed.
            header: Whether to begin with the names of the columns.

        Example:
            >>> obikmer.open("study.idx").write_lookup(["A" * 31], "rows.tsv")
        """
        from obikmer.index import table
        from obikmer.seqio.kmer_lists import read_kmer_list

        if not isinstance(kmers, os.PathLike):
            with self._opened(file) as stream:
                return table.write_lookup(self._reader, kmers, stream, header)
        with self._opened(file, os.fspath(kmers)) as stream:
            batches = read_kmer_list(kmers, self.k)
            table.write_lookup(self._reader, next(batches, []), stream, header)
            for batch in batches:
                table.write_lookup(self._reader, batch, stream, False)

    def query(
        self,
        inputs: Inputs,
        *,
        value: HitValue = "count",
        min_fraction: float = 0.0,
        top: int | None = None,
        **compute: Unpack[ComputeOptions],
    ) -> QueryResult:
        """Find the k-mers of each record in each sample. `write_query` streams what this holds in memory.

        Args:
            inputs: Sequence files, folders of them or URLs.
            value: For each sample, the "count" of a record's k-mers that it holds, their "fraction", or their
                "mean" abundance.
            min_fraction: Leave out the records with a smaller share of their k-mers found.
            top: Keep only each record's best samples, this many. The others count as not hit.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            A row for each record, in input order: `values` is [records, samples].

        Example:
            >>> hits = obikmer.open("study.idx").query("genes.fa", value="fraction")
            >>> hits.ids[0], hits.values[0].tolist()
            ('gene1', [1.0, 1.0, 0.0])
        """
        from obikmer.pipeline.query import run as query
        from obikmer.pipeline.search.records import RecordFiles
        from obikmer.seqio.inputs import gather_sources

        chosen = query.QuerySettings(value=value, min_fraction=min_fraction, top=top)
        return query.query(
            self._reader, RecordFiles(gather_sources(inputs, self._storage_options)), chosen, compute
        )

    def write_query(
        self,
        inputs: Inputs,
        file: Output,
        *,
        format: HitFormat = "tsv",
        value: HitValue = "count",
        min_fraction: float = 0.0,
        top: int | None = None,
        detail: bool = False,
        header: bool = True,
        **compute: Unpack[ComputeOptions],
    ) -> None:
        """Write the answer for each record of sequence files, in input order and bounded memory.

        Args:
            inputs: Sequence files, folders of them or URLs.
            file: A path, a URL or a file opened with "wb". A name that ends in .gz is compressed.
            format: "tsv" has a column for each sample, and "long" a row for each hit. The others too list
                only the samples hit.
            value: For each sample, the "count" of a record's k-mers that it holds, their "fraction", or their
                "mean" abundance.
            min_fraction: Leave out the records with a smaller share of their k-mers found.
            top: Keep only each record's best samples, this many. The others count as not hit.
            detail: Add the value at each position, with "jsonl" or "fasta".
            header: Whether to begin with the names of the columns.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").write_query("genes.fa", "hits.jsonl", format="jsonl")
        """
        from obikmer.pipeline.query import run as query
        from obikmer.pipeline.search.records import RecordFiles
        from obikmer.seqio.inputs import gather_sources

        chosen = query.QuerySettings(format, value, min_fraction, detail, header, top)
        names = listed(inputs)
        sources = gather_sources(names, self._storage_options)
        with self._opened(file, *names) as stream:
            query.write_query(self._reader, RecordFiles(sources), stream, chosen, compute)
