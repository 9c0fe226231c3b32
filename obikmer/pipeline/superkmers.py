"""`superkmers`: what scatter, dereplication and compaction make of some inputs, as FASTA."""

import functools
import os
import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from obikmer.index.prefix import Grain, Prefix
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.count.counting import KmerSet, number_kmers
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import U8Array, U64Array
from obikmer.kernels.superkmers import cutting as kernels
from obikmer.kernels.superkmers.packed import CARRIED_BITS, LENGTH_SHIFT, Staged, pack_superkmers
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.change import Target, changing
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.passes import Setting, plan_passes
from obikmer.pipeline.shuffle.regroup import regrouped
from obikmer.pipeline.shuffle.scatter import SampleFeed
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole
from obikmer.store.store import open_store

_TASK_RECORDS = 50_000


@dataclass(frozen=True)
class Cutter:
    """Cuts super-k-mers at the k-mers that the filters drop, and spells them."""

    k: int
    m: int
    theta: float
    level_max: int
    min_count: int = 1

    def cut(self, uniques: U64Array) -> U64Array:
        """For `min_count` to be right, `uniques` must hold every occurrence of their k-mers."""
        lengths = (uniques[1::3] >> LENGTH_SHIFT & 31).astype(np.int64) + 1
        kmers, keep = np.empty(lengths.sum(), np.uint64), np.empty(lengths.sum(), np.uint8)
        kernels.list_kmers(uniques, self.k, kmers)
        EntropyFilter(self.k, self.theta, self.level_max).mark(kmers, keep)
        if self.min_count > 1:
            numbers = np.empty(kmers.size, np.uint32)
            known = KmerSet(np.empty_like(kmers), Buffers().table("table", 2 * kmers.size))
            number_kmers(kmers, np.array([0, kmers.size]), self.k, known, numbers)
            keep &= np.bincount(numbers, np.repeat(uniques[2::3], lengths))[numbers] >= self.min_count
        out = np.empty(3 * kmers.size, np.uint64)
        return out[: kernels.cut_uniques(uniques, keep, self.k, self.m, out)]

    def spell(self, uniques: U64Array, batch: int) -> U8Array:
        prefix = np.frombuffer(b">%d_" % batch, np.uint8)
        text = np.empty(uniques.size // 3 * (kernels.RECORD_TEXT + prefix.size), np.uint8)
        return text[: kernels.spell_uniques(uniques, self.k, self.m, prefix, text)]


def write_in_order(sources: list[Source], file: BinaryIO, cutter: Cutter) -> None:
    """Write every super-k-mer as it comes, with a count of 1."""
    buffers, work = Buffers(), WorkArrays()
    for number, letters in enumerate(_pages(sources, cutter.k)):
        work.reset()
        strands, runs = Routing(cutter.k, cutter.m).scan(letters, work)
        staged = Staged(buffers.u64("records", 2 * runs.size), buffers.u32("bins", runs.size))
        pack_superkmers(strands, runs, cutter.k, 0, staged)
        uniques = np.column_stack([staged.items.reshape(-1, 2), np.ones(runs.size, np.uint64)])
        file.write(cutter.spell(cutter.cut(uniques.reshape(-1)), number).data)


def _pages(sources: list[Source], k: int) -> Iterator[U8Array]:
    for source in sources:
        with PageReader(whole(source), overlap=k - 1) as pages:
            yield from (page.letters for page in pages)


def write_dereplicated(
    sources: list[Source], file: BinaryIO, cutter: Cutter, options: ComputeOptions
) -> None:
    """Write each distinct super-k-mer once, with its count. The blocks go to a run that never commits."""
    place = (
        f"{os.fspath(options.get('scratch') or tempfile.gettempdir()).rstrip('/')}/obikmer-{uuid.uuid4().hex}"
    )
    with changing(Target(open_store(place), options | {"scratch": None}), None, sources) as change:
        feed = SampleFeed([Sample("pooled", tuple(sources))])
        shuffle = feed.scatter(Routing(cutter.k, cutter.m), change.workspace, change.cluster)
        bits = min((shuffle.size // _TASK_RECORDS).bit_length(), CARRIED_BITS)
        setting = Setting(bits, shuffle.planned_budget, shuffle.workspace.scratch.is_local)
        shuffle = regrouped(shuffle, plan_passes(shuffle.spread, setting), change.cluster)
        task = functools.partial(_dereplicated, shuffle, cutter)
        for text in change.cluster.stream(task, Prefix(0, 0).at(bits), "dereplicate"):
            file.write(text.data)


def _dereplicated(shuffle: Shuffle, cutter: Cutter, prefix: Prefix) -> U8Array:
    budget = shuffle.budget()
    [(_, uniques)] = shuffle.reader(prefix, budget).batches(Grain(prefix.bits, prefix.bits), 1)
    if uniques is None:
        raise budget.exceeded(prefix)
    # Cutting makes new duplicates.
    cut = cutter.cut(uniques.items).reshape(-1, 3)
    cut = cut[np.lexsort((cut[:, 1], cut[:, 0]))]
    firsts = np.flatnonzero(np.r_[True, (cut[1:, :2] != cut[:-1, :2]).any(axis=1)][: len(cut)])
    merged = np.column_stack([cut[firsts, :2], np.add.reduceat(cut[:, 2], firsts)])
    return cutter.spell(merged.reshape(-1), prefix.value)
