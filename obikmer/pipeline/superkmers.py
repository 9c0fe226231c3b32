"""`superkmers`: what scatter, dereplication and compaction make of some inputs, as FASTA."""

import functools
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from obikmer.index.prefix import BucketBits, Prefix
from obikmer.kernels.count.numbering import number_kmers
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import KmerArray, U8Array
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers import cutting as kernels
from obikmer.kernels.superkmers.chaining import unchain_uniques
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.superkmers.packed import CARRIED_BITS, UNIQUE_ITEMS
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.change import Target, changing
from obikmer.pipeline.common.scratch import default_folder
from obikmer.pipeline.shuffle.blocks.writers import as_uniques
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.passes import ShuffleTarget, plan_passes
from obikmer.pipeline.shuffle.regroup import regrouped
from obikmer.pipeline.shuffle.scatter import scatter_samples
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole
from obikmer.store.store import open_store

_TASK_SUPERKMERS = 50_000


@dataclass(frozen=True)
class Cutter:
    """Cuts super-k-mers at the k-mers that the filters drop, and spells them."""

    k: int
    m: int
    theta: float
    level_max: int
    min_count: int = 1

    def cut(self, uniques: KmerArray, work: WorkArrays) -> KmerArray:
        """For `min_count` to be right, `uniques` must hold every occurrence of their k-mers."""
        most = uniques.size // UNIQUE_ITEMS * MAX_KMERS
        kmers = work.empty(most, uniques.dtype)
        rows = Rows(work.i64(most + 1), work.u32(most), work.u32(most))
        kmers = kmers[: unchain_uniques(uniques, self.k, kmers, rows)]
        keep = work.u8(kmers.size)
        EntropyFilter(self.k, self.theta, self.level_max).mark(kmers, keep)
        if self.min_count > 1:
            number_kmers(kmers, np.array([0, kmers.size]), self.k, numbers := work.u32(kmers.size), work)
            keep &= np.bincount(numbers, rows.values[: kmers.size])[numbers] >= self.min_count
        out = work.empty(UNIQUE_ITEMS * kmers.size, uniques.dtype)
        return out[: kernels.cut_uniques(uniques, keep, self.k, self.m, out)]

    def spell(self, uniques: KmerArray, batch: int) -> U8Array:
        prefix = np.frombuffer(b">%d_" % batch, np.uint8)
        text = np.empty(uniques.size // UNIQUE_ITEMS * (kernels.RECORD_TEXT + prefix.size), np.uint8)
        return text[: kernels.spell_uniques(uniques, self.k, self.m, prefix, text)]


def write_in_order(sources: list[Source], file: BinaryIO, cutter: Cutter) -> None:
    """Write every super-k-mer as it comes, with a count of 1."""
    work = WorkArrays()
    for number, letters in enumerate(_pages(sources, cutter.k)):
        work.reset()
        strands, found = Routing(cutter.k, cutter.m).scan(letters, work)
        uniques = as_uniques(strands, found, cutter.k, 0, np.ones(found.size, np.uint32), work).items
        file.write(cutter.spell(cutter.cut(uniques, work), number).data)


def _pages(sources: list[Source], k: int) -> Iterator[U8Array]:
    for source in sources:
        with PageReader(whole(source), overlap=k - 1) as pages:
            yield from (page.letters for page in pages)


def write_dereplicated(
    sources: list[Source], file: BinaryIO, cutter: Cutter, options: ComputeOptions
) -> None:
    """Write each distinct super-k-mer once, with its count. Its transaction never commits."""
    place = f"{os.fspath(options.get('scratch') or default_folder()).rstrip('/')}/obikmer-{uuid.uuid4().hex}"
    with changing(
        Target("superkmers", open_store(place), options | {"scratch": None}), None, sources
    ) as change:
        shuffle = scatter_samples([Sample("pooled", tuple(sources))], Routing(cutter.k, cutter.m), change)
        bits = min((shuffle.shape.size // _TASK_SUPERKMERS).bit_length(), CARRIED_BITS)
        target = ShuffleTarget(bits, shuffle.planned_budget, shuffle.workspace.scratch.is_local)
        for one in plan_passes(shuffle.shape, target):
            spent, shuffle = shuffle.paths, regrouped(shuffle, one, change.executor)
            change.workspace.discard(spent)
        task = functools.partial(_dereplicated, shuffle, cutter)
        for text in change.executor.stream(task, Prefix(0, 0).at(bits), "dereplicate"):
            file.write(text.data)


def _dereplicated(shuffle: Shuffle, cutter: Cutter, prefix: Prefix) -> U8Array:
    budget = shuffle.budget()
    [(_, uniques)] = shuffle.reader(prefix, budget).batches(BucketBits(prefix.bits, prefix.bits), 1)
    if uniques is None:
        raise budget.exceeded(prefix)
    # Cutting makes new duplicates. The last word of a unique is its count.
    cut = cutter.cut(uniques.items, WorkArrays())
    words = cut.view(np.uint64).reshape(-1, UNIQUE_ITEMS * cut.itemsize // 8)
    words = words[np.lexsort(words[:, -2::-1].T)]
    firsts = np.flatnonzero(np.r_[True, (words[1:, :-1] != words[:-1, :-1]).any(axis=1)][: len(words)])
    merged = np.column_stack([words[firsts, :-1], np.add.reduceat(words[:, -1], firsts)])
    return cutter.spell(merged.ravel().view(cut.dtype), prefix.value)
