"""The answers of one state of an index: to a query, and for the page a sample's depth and an example."""

import contextlib
import io
import itertools
import math
import tempfile
import time
from typing import IO, Any, BinaryIO, cast

from obikmer.pipeline.common.scratch import default_folder
from obikmer.seqio.given_sequences import checked_records
from obikmer.serve.bodies import DepthBody, QueryBody
from obikmer.serve.indexes import Snapshot
from obikmer.serve.limits import REPLY_BYTES_IN_MEMORY, RefusalError

_MOST_STRETCHES = 1000
# The values of all samples are found at once, so this bounds the memory of a search for depths.
_VALUES_AT_ONCE = 1 << 18
_EXAMPLE_LETTERS, _EXAMPLE_SECONDS, _SEEDS = 400, 1.5, 100
_EXTENSIONS = ["".join(letters) for letters in itertools.product("ACGT", repeat=2)]


class _JsonList(io.RawIOBase):
    """Takes JSON lines, and writes them with commas between them."""

    def __init__(self, file: IO[bytes], max_bytes: int) -> None:
        self._file, self._max_bytes, self._separator = file, max_bytes, b""

    def write(self, data: Any) -> int:
        if not (text := bytes(data)):
            return 0
        if self._file.tell() + len(text) > self._max_bytes:
            raise RefusalError(
                413,
                f"The answer would be over {self._max_bytes:,} bytes (--max-reply). "
                "Send fewer sequences, or ask for less with top or min_value, or without detail.",
            )
        self._file.write(self._separator + text.removesuffix(b"\n").replace(b"\n", b","))
        self._separator = b"," if text.endswith(b"\n") else b""
        return len(text)


def records(snapshot: Snapshot, asked: QueryBody, max_bytes: int) -> IO[bytes]:
    """The whole reply in an open file, so that none of it is sent before it is known to be complete."""
    with contextlib.ExitStack() as unless_complete:
        reply = unless_complete.enter_context(
            tempfile.SpooledTemporaryFile(REPLY_BYTES_IN_MEMORY, dir=default_folder())
        )
        reply.write(b'{"records":[')
        snapshot.index.write_query(
            asked.sequences,
            cast(BinaryIO, _JsonList(reply, max_bytes)),
            format="jsonl",
            value=asked.value,
            min_fraction=asked.min_fraction or 0.0,
            min_value=asked.min_value or 0.0,
            top=asked.top,
            detail=asked.detail,
            **snapshot.compute,
        )
        reply.write(b"]}")
        unless_complete.pop_all()
    return reply


def depth(snapshot: Snapshot, asked: DepthBody) -> dict[str, Any]:
    """One sample's mean count in each stretch of `step` positions; None where none could be in the index.

    `detail` would spell out every position for every sample, which for thousands of samples is too much.
    """
    index, overlap = snapshot.index, snapshot.min_length - 1
    if index.payload == "set" or asked.sample not in index.labels:
        raise RefusalError(404, f"The index has no values for a sample {asked.sample[:100]!r}.")
    column = index.labels.index(asked.sample)
    letters = checked_records({"sequence": asked.sequence})[0][1].decode()
    n_positions = max(len(letters) - overlap, 0)
    step = max(math.ceil(n_positions / _MOST_STRETCHES), 1)
    starts, at_once = range(0, n_positions, step), max(_VALUES_AT_ONCE // len(snapshot.samples), 1)
    depths: list[float | None] = []
    for first in range(0, len(starts), at_once):
        hits = index.query(
            {str(start): letters[start : start + step + overlap] for start in starts[first:][:at_once]},
            value="mean" if index.payload == "counts" else "fraction",
            **snapshot.compute,
        )
        values = zip(hits.values[:, column].tolist(), hits.kmers, strict=True)
        depths += [round(value, 6) if n_kmers else None for value, n_kmers in values]
    return {"positions": n_positions, "step": step, "depths": depths}


def example(snapshot: Snapshot) -> str:
    """A sequence that the index holds: one that it stores, made longer along the k-mers of most samples."""
    if snapshot.example is None:
        letters = _most_shared(snapshot, _first_sequences(snapshot))
        deadline, overlap = time.monotonic() + _EXAMPLE_SECONDS, snapshot.min_length - 1
        for _ in range(2):
            while 0 < len(letters) < _EXAMPLE_LETTERS and time.monotonic() < deadline:
                ends = [letters[-overlap:] + extension for extension in _EXTENSIONS]
                if not (end := _most_shared(snapshot, [end for end in ends if end not in letters])):
                    break
                letters += end[overlap:]
            letters = letters.translate(str.maketrans("ACGT", "TGCA"))[::-1]
        snapshot.example = letters
    return snapshot.example


def _most_shared(snapshot: Snapshot, sequences: list[str]) -> str:
    """Of those that are found whole, the one that most samples hold; "" if there is none."""
    hits = snapshot.index.query(
        {letters: letters for letters in sequences}, value="fraction", sparse=True, **snapshot.compute
    )
    scores = zip(hits.values.sum(axis=1), hits.ids, hits.found, strict=True)
    whole = [(score, one) for score, one, found in scores if 0 < found == len(one) - snapshot.min_length + 1]
    return str(max(whole, default=(0, ""))[1])


class _EnoughError(Exception):
    """Ends an export early. Its argument is the first text that was written."""


class _FirstWrite(io.RawIOBase):
    def write(self, data: Any) -> int:
        if len(data):
            raise _EnoughError(bytes(data[: 1 << 16]))
        return 0


def _first_sequences(snapshot: Snapshot) -> list[str]:
    try:
        snapshot.index.unitigs(cast(BinaryIO, _FirstWrite()), **snapshot.compute)
    except _EnoughError as enough:
        lines = enough.args[0].decode().splitlines()
        return [line[:_EXAMPLE_LETTERS] for line in lines if not line.startswith(">")][:_SEEDS]
    return []
