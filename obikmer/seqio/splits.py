"""Cutting a large file into splits that tasks read independently.

A split that starts in mid-file guesses the parser's state there, from the text before it. Its seam holds
that guess and the state in which it ended. The first split guesses nothing, so if each guess equals the
end of the split before, the splits together read exactly what one parser would have.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from obikmer.seqio.formats import Format, parse_name
from obikmer.seqio.sources import Source
from obikmer.seqio.text import FileForm, refusing

# The states at the start and at the end of a split; None if it could not be read.
Seam: TypeAlias = list[str] | None
FILE_EDGE = ""

# Bases per stored byte, plain and compressed.
_DENSITY: dict[Format | None, tuple[float, float]] = {
    "FASTA": (1.0, 3.4),
    "FASTQ": (0.45, 2.0),
    "GenBank": (0.4, 1.4),
    "BAM": (2.0, 2.0),
    None: (1.0, 2.5),
}
_HIGHEST_DENSITY = max(map(max, _DENSITY.values()))


@dataclass(frozen=True)
class Split:
    """`size` stored bytes of a source, from `start`. `weight` estimates the bases; 0 is unknown."""

    source: Source
    size: int
    weight: int
    start: int = 0
    form: FileForm | None = None  # None for a whole source, which is recognised as it is read


def whole(source: Source) -> Split:
    name = parse_name(source.file_name)
    size = source.size or 0
    return Split(source, size, math.ceil(size * _DENSITY[name.format][name.compressed]))


def split(source: Source, bases: int) -> list[Split]:
    """Splits of about `bases` each for plain or BGZF FASTA and FASTQ; otherwise the whole source."""
    if not source.entry.seekable or not source.size or source.size * _HIGHEST_DENSITY <= bases:
        return [whole(source)]
    with refusing(source.name):
        form = source.form()
    density = _DENSITY[form.format][bool(form.wrappers)]
    count = min(round(source.size * density / max(bases, 1)), source.size)
    if count < 2 or form.format not in ("FASTA", "FASTQ") or form.wrappers not in ((), ("BGZF",)):
        return [Split(source, source.size, math.ceil(source.size * density))]
    cuts = [source.size * i // count for i in range(count + 1)]
    return [
        Split(source, stop - start, math.ceil((stop - start) * density), start, form)
        for start, stop in itertools.pairwise(cuts)
    ]


def seams_agree(seams: Iterable[Seam]) -> bool:
    """Whether the splits of a source, in order, read it correctly. If not, it must be read whole."""
    state = FILE_EDGE
    for seam in seams:
        if seam is None or seam[0] != state:
            return False
        state = seam[1]
    return state == FILE_EDGE
