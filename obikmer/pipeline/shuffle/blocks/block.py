"""Blocks, the objects of the shuffle, as they are stored.

A plain block is one Zarr array of words: the table of its bins, then its super-k-mers in order of bin.
`compression` describes the other kind.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from obikmer.errors import DamagedIndexError
from obikmer.kernels.jit import KmerArray, U64Array, U64Matrix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.packed import BIN_BITS, PACKED_ITEMS, UNIQUE_ITEMS
from obikmer.pipeline.shuffle.blocks import compression
from obikmer.steps import timed
from obikmer.store.arrays import WORD, chunk_path, write_array
from obikmer.store.store import Store, concurrently


class Block(NamedTuple):
    """`size` super-k-mers. Packed ones number their samples from `first_sample`, in `sample_bits` bits."""

    path: str
    size: int
    first_sample: int = 0
    sample_bits: int = 0


class BlockForm(NamedTuple):
    """What some blocks have in common. A super-k-mer is `stride` items of `dtype`."""

    dtype: np.dtype[Any]
    stride: int
    n_bins: int
    compressed: bool = False

    @classmethod
    def of_packed(cls, k: int) -> "BlockForm":
        """A codec saves too little of these to pay for its time."""
        return cls(kmer_dtype(k), PACKED_ITEMS, 1 << BIN_BITS)

    @classmethod
    def of_uniques(cls, k: int, n_bins: int, *, local: bool) -> "BlockForm":
        return cls(kmer_dtype(k), UNIQUE_ITEMS, n_bins, compressed=not local)

    @property
    def superkmer_bytes(self) -> int:
        return self.stride * self.dtype.itemsize

    @property
    def table_words(self) -> int:
        """The size of the table that `kernels.superkmers.binning` fills."""
        return 2 * (self.n_bins + 1)

    @property
    def row_words(self) -> int:
        """The size of a row of the stored table."""
        return 3 if self.compressed else 2


class BinRead(NamedTuple):
    """The bins of `block` between two rows of its table, which fill `out`."""

    block: Block
    first: U64Array
    end: U64Array
    out: KmerArray


def damaged(store: Store, block: Block) -> DamagedIndexError:
    where = store.describe(chunk_path(block.path))
    return DamagedIndexError(f"{where}: this intermediate block is damaged. Run the command again.")


@timed("write blocks")
def write_block(store: Store, path: str, form: BlockForm, words: U64Array) -> None:
    """Store a table and the super-k-mers that follow it in `words`."""
    if form.compressed:
        table, superkmers = np.split(words, [form.table_words])
        compression.write(store, path, table.reshape(-1, 2), superkmers, form.superkmer_bytes)
    else:
        write_array(store, path, words, durable=False)


@timed("read blocks")
def read_tables(store: Store, blocks: Sequence[Block], form: BlockForm, bins: range) -> U64Matrix:
    """By block, the rows of `bins` and of their end. Their offsets ascend within the block."""
    tables = np.empty((len(blocks), len(bins) + 1, form.row_words), np.uint64)
    where = WORD * form.row_words * bins.start
    store.read_ranges(
        (chunk_path(block.path), where, table.reshape(-1))
        for block, table in zip(blocks, tables, strict=True)
    )
    offsets, sizes = tables[:, :, 0], np.array([block.size for block in blocks], np.uint64)
    for number in np.flatnonzero((offsets[:, 1:] < offsets[:, :-1]).any(1) | (offsets[:, -1] > sizes)):
        raise damaged(store, blocks[int(number)])
    return tables


@timed("read blocks")
def read_bins(store: Store, form: BlockForm, reads: Sequence[BinRead]) -> None:
    """One request for each. The caller checks the sums."""

    def decode(read: BinRead) -> None:
        out = read.out.view(np.uint8)
        if not compression.read(store, read.block.path, read.first, read.end, out, form.superkmer_bytes):
            raise damaged(store, read.block)

    if form.compressed:
        concurrently(decode, reads)
    else:
        start, step = WORD * form.table_words, form.superkmer_bytes
        store.read_ranges(
            (chunk_path(block.path), start + step * int(first[0]), out.view(np.uint8))
            for block, first, _, out in reads
        )
