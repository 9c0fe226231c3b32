"""Which files make a sample: by their names, by their read ids, or by a sheet."""

from dataclasses import dataclass, field
from typing import Literal

from obikmer.seqio.sources import Source

Grouping = Literal["pair", "file", "library", "folder"]
MAX_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Sample:
    label: str
    sources: tuple[Source, ...]
    metadata: dict[str, str] = field(default_factory=dict)
