"""Taking everything out of an index."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING, Unpack

from obikmer.api.arguments import Location, Output
from obikmer.api.choices import GraphFormat, MatrixFormat, UnitigValue
from obikmer.api.methods.selecting import FilterOptions, view_of
from obikmer.api.output import OutputPlaces
from obikmer.api.state import IndexState
from obikmer.seqio.formats import split_compression
from obikmer.store.store import open_store

if TYPE_CHECKING:
    from obikmer.index.table import Table
    from obikmer.pipeline.exports.lazy import LazyTable

log = logging.getLogger(__name__)


class ExportVerbs(IndexState):
    """The methods of `Index` that give all its k-mers."""

    def blocks(self) -> Iterator[Table]:
        """Every k-mer once with its row, in tables of bounded size and in no set order.

        Example:
            >>> index = obikmer.open("study.idx")
            >>> sum(len(table.kmers) for table in index.blocks()) == index.n_kmers
            True
        """
        from obikmer.pipeline.exports import dump

        return dump.blocks(self._reader)

    def dump(
        self,
        file: Output,
        *,
        header: bool = True,
        sorted: bool = False,
        format: MatrixFormat = "tsv",
        **options: Unpack[FilterOptions],
    ) -> None:
        """Write every k-mer and its row as TSV.

        Args:
            file: A path, a URL or a file opened with "wb". A suffix such as .gz or .zst compresses it.
            header: Whether to begin with the names of the columns.
            sorted: Write the k-mers in alphabetical order, by way of a temporary file.
            format: "tsv" has a column for each sample, and "long" a row for each value that is not zero.
            **options: The choices of `filter`, from `keep` to `aggregate`, and the `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").dump("kmers.tsv.gz", sorted=True, min_samples=2)
        """
        from obikmer.pipeline.exports import dump

        view, compute = view_of(self._reader, options)
        form = dump.DumpForm(header, sorted, format)
        dump.check_form(view, form)
        with self._opened(file) as stream:
            dump.dump(view, stream, form, compute)

    def unitigs(
        self,
        file: Output,
        *,
        maximal: bool = False,
        format: GraphFormat = "fasta",
        matrix: Output | None = None,
        value: UnitigValue = "fraction",
        matrix_format: MatrixFormat = "tsv",
        **options: Unpack[FilterOptions],
    ) -> None:
        """Write sequences that hold every k-mer exactly once.

        Args:
            file: A path, a URL or a file opened with "wb". A suffix such as .gz or .zst compresses it.
            maximal: Assemble the maximal unitigs of the whole de Bruijn graph, through files in `scratch`.
                Otherwise the sequences are those stored, which are short.
            format: "gfa" adds the links between maximal unitigs, and with counts their sums as `KC:i:`.
            matrix: Where to write a TSV with a row for each maximal unitig and a column for each sample.
            value: In the matrix, the fraction of a unitig's k-mers that a sample has, or their mean count.
            matrix_format: "long" gives the matrix a row for each value that is not zero.
            **options: The choices of `filter`, from `keep` to `aggregate`, and the `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").unitigs("graph.gfa", maximal=True, format="gfa", matrix="graph.tsv")
        """
        from obikmer.pipeline.exports import dump
        from obikmer.pipeline.unitigs import output

        view, compute = view_of(self._reader, options)
        output.check_request(view, maximal, format, matrix is not None, value, matrix_format)
        if matrix is not None:
            places = OutputPlaces()
            places.take("-o", file)
            places.take("--matrix", matrix)
        if format == "fasta" and split_compression(str(file))[0].endswith(".gfa"):
            log.warning("The output is named .gfa, but will be FASTA. For GFA, use --maximal --format gfa.")
        with self._opened(file) as stream, nullcontext() if matrix is None else self._opened(matrix) as table:
            if maximal:
                files = output.GraphFiles(stream, format == "gfa", table, value, matrix_format)
                output.write_graph(view, files, compute)
            else:
                dump.unitigs(view, stream, compute)

    def export(
        self, output: Location, *, force: bool = False, sparse: bool = False, **options: Unpack[FilterOptions]
    ) -> None:
        """Write the matrix of k-mers by samples as a Zarr group, which xarray opens.

        It has `kmers` (uint64, as `encode` gives them), `values` ([k-mers, samples]: uint32 for counts, uint8
        for presence) and `samples` (strings). Its attributes have `k` and the samples' `metadata`.

        Args:
            output: The folder or URL of the group.
            force: Replace an export at `output`.
            sparse: Make `values` a group of `data`, `indices` and `indptr`, as SciPy and anndata take them.
            **options: The choices of `filter`, from `keep` to `aggregate`, and the `ComputeOptions`.

        Example:
            >>> import zarr
            >>> obikmer.open("study.idx").export("shared.zarr", min_samples=3)
            >>> zarr.open_group("shared.zarr")["values"].shape
            (70, 3)
        """
        from obikmer.pipeline.exports.zarr_group import export

        view, compute = view_of(self._reader, options)
        export(view, open_store(output, self._storage_options), force, sparse, compute)

    def to_dask(self) -> LazyTable:
        """The arrays of `export`, as Dask arrays that read nothing until they are computed.

        Returns:
            `kmers`, `values` ([k-mers, samples]) and `samples`, in chunks of whole rows.

        Example:
            >>> kmers, values, samples = obikmer.open("study.idx").to_dask()
            >>> (values > 0).sum(axis=0).compute().tolist()
            [470, 470, 470]
        """
        from obikmer.pipeline.exports.lazy import lazy_table

        return lazy_table(self._reader)
