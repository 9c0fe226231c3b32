"""Histograms written by ntCard.

`ntcard -p PREFIX` writes PREFIX_k31.hist: the lines `F1 n` and `F0 n`, then `count kmers`. `ntcard -o FILE`
writes the header `k f n`, then `k count kmers` for each k asked for, and leaves F0 and F1 out of the file.
"""

import codecs
import os
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import InputError

_LARGEST_FILE = 32 << 20
_NUMBER = re.compile(r"[0-9]{1,18}")


class Histogram(NamedTuple):
    """Distinct k-mers, occurrences, and the sparse spectrum: `kmers[i]` k-mers occur `counts[i]` times."""

    f0: int
    f1: int
    counts: NDArray[np.int64]
    kmers: NDArray[np.int64]
    has_totals: bool  # Whether F0 and F1 are ntCard's own, or summed from the rows.


def read_ntcard(path: str | os.PathLike[str], k: int) -> Histogram:
    """The histogram for `k`. Where the file has no F0 and F1, they are summed from its rows."""
    name = os.fspath(path)
    lines = _read_lines(name)
    if not lines:
        raise InputError(f"{name}: the ntCard histogram is empty.")
    totals = {}
    if [field.lower() for field in lines[0][1]] == ["k", "f", "n"]:
        rows = [(number, _numbers(name, number, fields, 3)) for number, fields in lines[1:]]
        sizes = {row[0] for _, row in rows}
        rows = [(number, row[1:]) for number, row in rows if row[0] == k]
    else:
        for number, fields in lines[:2]:
            if fields[0].upper() in ("F0", "F1"):
                (totals[fields[0].upper()],) = _numbers(name, number, fields[1:], 1)
        if len(totals) < 2:
            raise InputError(
                f"{name}, line {lines[0][0]}: this is not an ntCard histogram, which starts with the lines "
                "F1 and F0 (ntcard -p) or with the header 'k f n' (ntcard -o)."
            )
        rows = [(number, _numbers(name, number, fields, 2)) for number, fields in lines[2:]]
        sizes = {int(size) for size in re.findall(r"_k([0-9]+)\.hist$", name)}
    if sizes and k not in sizes:
        found = ", ".join(map(str, sorted(sizes)))
        raise InputError(f"{name}: the histogram is for k = {found}, not {k}. Run ntcard with -k{k}.")
    spectrum = _spectrum(name, rows)
    return Histogram(
        totals.get("F0", sum(spectrum.values())),
        totals.get("F1", sum(count * kmers for count, kmers in spectrum.items())),
        np.array(list(spectrum), np.int64),
        np.array(list(spectrum.values()), np.int64),
        bool(totals),
    )


def _read_lines(name: str) -> list[tuple[int, list[str]]]:
    """The number and the fields of each line that has any."""
    try:
        with open(name, "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot read the ntCard histogram: {error.strerror}.") from error
    if len(data) > _LARGEST_FILE:
        raise InputError(
            f"{name}: over {_LARGEST_FILE >> 20} MB, which is too large for an ntCard histogram."
        )
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace")
    lines = ((number, re.findall(r'[^\s,;"]+', line)) for number, line in enumerate(text.splitlines(), 1))
    return [(number, fields) for number, fields in lines if fields]


def _numbers(name: str, line: int, fields: list[str], wanted: int) -> list[int]:
    if len(fields) != wanted or not all(map(_NUMBER.fullmatch, fields)):
        expected = "a whole number" if wanted == 1 else f"{wanted} whole numbers"
        raise InputError(f"{name}, line {line}: expected {expected}, found {' '.join(fields)[:60]!r}.")
    return [int(field) for field in fields]


def _spectrum(name: str, rows: list[tuple[int, list[int]]]) -> dict[int, int]:
    if not rows:
        raise InputError(f"{name}: the ntCard histogram has no rows. Did ntcard finish?")
    previous = 0
    for number, (count, _) in rows:
        if count <= previous:
            raise InputError(
                f"{name}, line {number}: counts must ascend from 1, but {count} follows {previous}."
            )
        previous = count
    return {count: kmers for _, (count, kmers) in rows if kmers}
