"""Asking an index about given k-mers and sequences."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Unpack

from obikmer.api.arguments import Inputs, Output, listed
from obikmer.api.choices import HitFormat, HitValue
from obikmer.api.state import IndexState
from obikmer.runtime.resources import ComputeOptions

if TYPE_CHECKING:
    from obikmer.index.codec import Kmers
    from obikmer.index.table import Table
    from obikmer.pipeline.query.run import QueryResult
    from obikmer.pipeline.search.interface import Queries
    from obikmer.pipeline.search.records import RecordBatch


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
            file: A path, a URL or a file opened with "wb". A suffix such as .gz or .zst compresses it.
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
        inputs: Inputs | Mapping[str, str],
        *,
        value: HitValue = "count",
        min_fraction: float = 0.0,
        min_value: float = 0.0,
        top: int | None = None,
        by: Literal["record", "file"] = "record",
        sparse: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> QueryResult:
        """Find the k-mers of each record in each sample. `write_query` streams what this holds in memory.

        Args:
            inputs: Sequence files, folders of them or URLs; or a mapping of ids to sequences.
            value: For each sample, the "count" of a record's k-mers that it holds, their "fraction", or their
                "mean" abundance.
            min_fraction: Leave out the records with a smaller share of their k-mers found, in any sample.
            min_value: Leave out each sample whose own value is smaller, and the records left with none.
            top: Keep only each record's best samples, this many. The others count as not hit.
            by: With "file", each input file is one record, under the label that `build` would give it.
            sparse: Give `values` as a SciPy `csr_array`, which takes no memory for the samples not hit.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            A row for each record, in input order: `values` is [records, samples].

        Example:
            >>> hits = obikmer.open("study.idx").query("genes.fa", value="fraction")
            >>> hits.ids[0], hits.values[0].tolist()
            ('gene1', [1.0, 1.0, 0.0])
            >>> obikmer.open("study.idx").query({"probe": "GATTACACCGTAGCTTGACGGATCCATGCAAT"}).kmers.tolist()
            [2]
        """
        from obikmer.pipeline.query import run as query

        chosen = query.QuerySettings(
            value=value, min_fraction=min_fraction, top=top, min_value=min_value, by=by
        )
        return query.query(self._reader, self._queries(inputs, by), chosen, compute, sparse=sparse)

    def write_query(
        self,
        inputs: Inputs | Mapping[str, str],
        file: Output,
        *,
        format: HitFormat = "tsv",
        value: HitValue = "count",
        min_fraction: float = 0.0,
        min_value: float = 0.0,
        top: int | None = None,
        by: Literal["record", "file"] = "record",
        detail: bool = False,
        header: bool = True,
        **compute: Unpack[ComputeOptions],
    ) -> None:
        """Write the answer for each record, in input order and bounded memory.

        Args:
            inputs: Sequence files, folders of them or URLs; or a mapping of ids to sequences.
            file: A path, a URL or a file opened with "wb". A suffix such as .gz or .zst compresses it.
            format: "tsv" has a column for each sample, and "long" a row for each hit. The others too list
                only the samples hit.
            value: For each sample, the "count" of a record's k-mers that it holds, their "fraction", or their
                "mean" abundance.
            min_fraction: Leave out the records with a smaller share of their k-mers found, in any sample.
            min_value: Leave out each sample whose own value is smaller, and the records left with none.
            top: Keep only each record's best samples, this many. The others count as not hit.
            by: With "file", each input file is one record, under the label that `build` would give it.
            detail: Add the value at each position, with "jsonl" or "fasta".
            header: Whether to begin with the names of the columns.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").write_query("genes.fa", "hits.jsonl", format="jsonl")
        """
        from obikmer.pipeline.query import run as query

        chosen = query.QuerySettings(format, value, min_fraction, detail, header, top, min_value, by)
        names = [] if isinstance(inputs, Mapping) else listed(inputs)
        queries = self._queries(inputs if isinstance(inputs, Mapping) else names, by)
        with self._opened(file, *names) as stream:
            query.write_query(self._reader, queries, stream, chosen, compute)

    def _queries(self, inputs: Inputs | Mapping[str, str], by: str) -> Queries[RecordBatch]:
        from obikmer.pipeline.search.records import RecordFiles, RecordsInMemory
        from obikmer.seqio.given_sequences import checked_records
        from obikmer.seqio.inputs import find_files

        if isinstance(inputs, Mapping):
            return RecordsInMemory(checked_records(inputs))
        found, labels = find_files(inputs, self._storage_options), None
        if by == "file":
            from obikmer.seqio.samples.file_labels import label_each_file

            labels = label_each_file(found)
        return RecordFiles([file.source for file in found], labels=labels)
