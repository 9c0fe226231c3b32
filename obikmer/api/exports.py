"""Taking everything out of an index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Unpack

from obikmer.api.arguments import Output
from obikmer.api.state import IndexState
from obikmer.runtime.resources import ComputeOptions

if TYPE_CHECKING:
    from obikmer.index.table import Table


class ExportVerbs(IndexState):
    """The methods of `Index` that give all its k-mers."""

    def blocks(self) -> Iterator[Table]:
        """Every k-mer once with its row, in tables of bounded size and in no set order.

        Example:
            >>> index = obikmer.open("study.idx")
            >>> sum(len(table.kmers) for table in index.blocks()) == index.n_kmers
            True
        """
        from obikmer.pipeline import export

        return export.blocks(self._reader)

    def dump(self, file: Output, *, header: bool = True, **compute: Unpack[ComputeOptions]) -> None:
        """Write every k-mer and its row as TSV, in no set order.

        Args:
            file: A path, a URL or a file opened with "wb". A name that ends in .gz is compressed.
            header: Whether to begin with the names of the columns.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").dump("kmers.tsv.gz")
        """
        from obikmer.pipeline import export

        with self._opened(file) as stream:
            export.dump(self._reader, stream, header, compute)

    def unitigs(self, file: Output, **compute: Unpack[ComputeOptions]) -> None:
        """Write the stored unitigs as FASTA: every k-mer exactly once.

        Args:
            file: A path, a URL or a file opened with "wb". A name that ends in .gz is compressed.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").unitigs("unitigs.fa")
        """
        from obikmer.pipeline import export

        with self._opened(file) as stream:
            export.unitigs(self._reader, stream, compute)
