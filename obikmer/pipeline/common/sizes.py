"""The sizes that shape the tasks of a command, besides those that follow from its data and its memory."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from obikmer.store.cache import CacheLimits


class TaskSizes(NamedTuple):
    """None changes an answer. Tests give small ones as the option `_sizes`, to meet what terabases do."""

    task_bases: int = 1_000_000_000
    """The most that a scatter task reads, so that its loss matters little."""
    file_bases: int = 50_000
    """What opening a file costs, so that a task does not get a million tiny ones."""
    page_letters: int = 8 << 20
    """The most of a page, and of the text that is parsed at a time."""
    block_superkmers: int = 1 << 25
    slab_bytes: int = 256 << 20
    task_uniques: int = 1 << 28
    task_kmers: int = 1 << 26
    """A place in the unitigs of an `mphf` bucket is a 32-bit word."""
    step_values: int = 1 << 18
    """The values that are chained into super-k-mers together."""
    probe_uniques: int = 200_000
    """What the plan looks at under one probe, however crowded that is."""
    probe_blocks: int = 64
    """The blocks that one task probes."""
    range_bits: tuple[int, ...] | None = None
    """Those of each regrouping pass. By default, the passes that cost least are chosen."""
    partition_kmers: int = 10_000_000
    bucket_kmers: int = 24_000
    """A bucket's tables then stay in the level 2 cache."""
    least_bucket_bits: int = 0
    crowded_kmers: int = 500_000
    """A bucket with more is split, where the layout allows, so that a piece stays a few MB."""
    crowd_parts: int = 512
    """About how many parts it is split into at a time, so that the tables of all the blocks stay small."""
    joined_kmers: int = 500_000
    """The most that `merge` and its like read at once. With the writer's arrays, that is about 100 MB."""
    view_words: int = CacheLimits(0).view_words
    fragment_words: int = 1 << 25
    """The words of a task of `unitigs --maximal`, and the bytes of the text that one returns."""
    sparse_chunk_items: int = 1 << 20
    """The most rows, and the most values, in a chunk of `export --sparse`."""
    dump_text_bytes: int = 8 << 20
    """The most text of one span of a dump."""
    unitig_span_kmers: int = 1 << 18
    """The k-mers of a span of stored unitigs. It does not follow the memory, since their ids depend on it."""
    result_part_kmers: int = 1 << 25
    """The k-mers of a part of a result that one worker writes."""
    result_slice_bytes: int = 32 << 20
    """What one worker copies when the parts are joined. It is a whole number of pages, since two NFS clients
    that write to one page can undo each other's bytes."""

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "TaskSizes":
        return options.get("_sizes") or cls()
