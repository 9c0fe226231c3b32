"""Compressed blocks, for a remote store, where Blosc takes less time than the bytes that it saves.

Such a block is a Zarr array of one shard, whose inner chunks are Blosc frames. The table of bins follows the
frames, in bytes that the shard's index does not refer to. Each of its rows has a third word: where the frame
that holds the row's offset starts, above that frame's size. So a range of bins is still one request.
"""

import json

import numpy as np

from obikmer.kernels.jit import U64Array, U64Matrix
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path
from obikmer.store.store import Store

FRAME_ITEMS = 8192
_SIZE_BITS = 24
_HEADER_BYTES = 16
_LEVEL = 5
_WORDS = {"name": "bytes", "configuration": {"endian": "little"}}


def write(
    store: Store, path: str, item_words: int, words: U64Array, table: U64Matrix
) -> tuple[int, U64Matrix]:
    """Store one word or more. Return the byte at which the table starts, and the whole table."""
    from numcodecs import blosc

    step, stored, index = FRAME_ITEMS * item_words, bytearray(), []
    for start in range(0, words.size, step):
        chunk = words[start : start + step]
        whole = chunk if chunk.size == step else np.pad(chunk, (0, step - chunk.size))
        frame = blosc.compress(whole.view(f"V{WORD * item_words}"), b"lz4", _LEVEL, blosc.SHUFFLE)
        index.append((len(stored), len(frame)))
        stored += frame
    frames, table_start = np.array(index, np.uint64), len(stored)
    starts, sizes = frames[np.minimum(table[:, 0] // step, len(frames) - 1)].T
    table = np.column_stack([table, starts << _SIZE_BITS | sizes])
    stored += table.tobytes() + frames.tobytes()
    store.write(chunk_path(path), memoryview(stored), durable=False)
    store.write(document_path(path), _document(words.size, step, WORD * item_words), durable=False)
    return table_start, table


def _document(length: int, step: int, item_bytes: int) -> bytes:
    blosc = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle", "typesize": item_bytes, "blocksize": 0}
    sharding = {
        "chunk_shape": [step],
        "codecs": [_WORDS, {"name": "blosc", "configuration": blosc}],
        "index_codecs": [_WORDS],
        "index_location": "end",
    }
    document = json.loads(array_document(length + -length % step))
    document |= {"shape": [length], "codecs": [{"name": "sharding_indexed", "configuration": sharding}]}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def read(store: Store, path: str, item_words: int, offset: int, frames: U64Array, out: U64Array) -> bool:
    """Fill `out` with the words from `offset` on, given their rows' `frames`. False means damage."""
    from numcodecs import blosc

    frame = np.empty(FRAME_ITEMS * item_words, np.uint64)
    start, stop = int(frames[0]) >> _SIZE_BITS, sum(divmod(int(frames[-1]), 1 << _SIZE_BITS))
    if not 0 < stop - start <= 2 * (out.nbytes + 2 * frame.nbytes):
        return False
    stored, skipped = np.empty(stop - start, np.uint8), offset % frame.size
    store.read_ranges([(chunk_path(path), start, stored)])
    while out.size:
        # A frame's header gives its size before and after compression.
        plain, size = (int.from_bytes(stored[at : at + 4].data, "little") for at in (4, 12))
        if plain != frame.nbytes or not _HEADER_BYTES < size <= stored.size:
            return False
        try:
            blosc.decompress(stored[:size], frame)
        except RuntimeError:
            return False
        taken = frame[skipped : skipped + out.size]
        out[: taken.size] = taken
        stored, out, skipped = stored[size:], out[taken.size :], 0
    return True
