"""Blocks of uniques for a remote store, where Blosc takes less time than the bytes that it saves.

Such a block is a Zarr array of one shard, whose inner chunks are Blosc frames. The table of bins comes
first, in bytes that the shard's index does not refer to, and each row has a third word: where the frame
with its offset starts, above that frame's size. So a range of bins still takes two requests.
"""

import json

import numpy as np

from obikmer.kernels.jit import U8Array, U64Array, U64Matrix
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path
from obikmer.store.store import Store

_FRAME_UNIQUES = 8192
_SIZE_BITS = 24
_HEADER_BYTES = 16
_LEVEL = 5
_WORDS = {"name": "bytes", "configuration": {"endian": "little"}}


def write(store: Store, path: str, table: U64Matrix, words: U64Array, unique_bytes: int) -> None:
    from numcodecs import blosc

    step, stored, index = _FRAME_UNIQUES * unique_bytes // WORD, bytearray(3 * WORD * len(table)), []
    for start in range(0, words.size, step):
        chunk = words[start : start + step]
        whole = chunk if chunk.size == step else np.pad(chunk, (0, step - chunk.size))
        frame = blosc.compress(whole.view(f"V{unique_bytes}"), b"lz4", _LEVEL, blosc.SHUFFLE)
        index.append((len(stored), len(frame)))
        stored += frame
    frames = np.array(index, np.uint64)
    starts, sizes = frames[np.minimum(table[:, 0] // _FRAME_UNIQUES, len(frames) - 1)].T
    stored[: 3 * WORD * len(table)] = np.column_stack([table, starts << _SIZE_BITS | sizes]).tobytes()
    stored += frames.tobytes()
    store.write(chunk_path(path), memoryview(stored), durable=False)
    store.write(document_path(path), _document(words.size, step, unique_bytes), durable=False)


def _document(length: int, step: int, unique_bytes: int) -> bytes:
    blosc = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle", "typesize": unique_bytes, "blocksize": 0}
    sharding = {
        "chunk_shape": [step],
        "codecs": [_WORDS, {"name": "blosc", "configuration": blosc}],
        "index_codecs": [_WORDS],
        "index_location": "end",
    }
    document = json.loads(array_document(length + -length % step, None))
    document |= {"shape": [length], "codecs": [{"name": "sharding_indexed", "configuration": sharding}]}
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def read(store: Store, path: str, first: U64Array, end: U64Array, out: U8Array, unique_bytes: int) -> bool:
    """Fill `out` with the uniques between two rows of the table. Return whether the frames were sound."""
    from numcodecs import blosc

    frame = np.empty(_FRAME_UNIQUES * unique_bytes, np.uint8)
    start, stop = int(first[2]) >> _SIZE_BITS, sum(divmod(int(end[2]), 1 << _SIZE_BITS))
    if not 0 < stop - start <= 2 * (out.size + 2 * frame.size):
        return False
    stored = np.empty(stop - start, np.uint8)
    store.read_ranges([(chunk_path(path), start, stored)])
    skipped = int(first[0]) % _FRAME_UNIQUES * unique_bytes
    while out.size:
        # A frame's header gives its size before and after compression.
        plain, size = (int.from_bytes(stored[at : at + 4].data, "little") for at in (4, 12))
        if plain != frame.size or not _HEADER_BYTES < size <= stored.size:
            return False
        try:
            blosc.decompress(stored[:size], frame)
        except RuntimeError:
            return False
        taken = frame[skipped : skipped + out.size]
        out[: taken.size] = taken
        stored, out, skipped = stored[size:], out[taken.size :], 0
    return True
