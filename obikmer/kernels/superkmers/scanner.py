"""From a page of letters to its runs."""

from obikmer.kernels.buffers import Buffers
from obikmer.kernels.jit import U8View, U64Array
from obikmer.kernels.superkmers.minimizers import WORK_SIZE, find_runs
from obikmer.kernels.superkmers.packing import MARGIN, TILE, Strands, pack_letters


def scan(letters: U8View, k: int, m: int, buffers: Buffers) -> tuple[Strands, U64Array]:
    """The packed bases of `letters`, and the runs of k-mers that share a minimizer."""
    words = (letters.size + TILE) // 32 + MARGIN
    strands = Strands(
        buffers.u64("forward", words), buffers.u64("reverse", words), buffers.u64("cuts", words)
    )
    pack_letters(letters, strands, buffers.u8("codes", 2 * TILE))
    runs = buffers.u64("runs", letters.size + 1)
    return strands, runs[: find_runs(strands, letters.size, k, m, runs, buffers.u32("hashes", WORK_SIZE))]
