"""What an index holds and where: the content of its manifest."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import StoreError
from obikmer.index.settings import PAYLOADS, Evidence

Component = Literal["unitigs", "mphf", "evidence"]


@dataclass(frozen=True)
class SampleEntry:
    """A sample, the bounds it was indexed with, and the number and the sum of its stored values."""

    label: str
    min_count: int
    max_count: int | None
    kmers: int = 0
    total: int = 0
    metadata: dict[str, str] = field(default_factory=dict)

    def with_metadata(self, new: Mapping[str, str]) -> "SampleEntry":
        """The sample with some keys set. Keys that differ only in case are one key."""
        pairs = {key.casefold(): (key, value) for key, value in (*self.metadata.items(), *new.items())}
        return replace(self, metadata=dict(pairs.values()))


@dataclass(frozen=True)
class MphfLayer:
    """The k-mers that one operation brought. Each list has a pack per partition, with a piece per bucket."""

    n_kmers: int
    bucket_bits: int
    unitigs: list[str]
    mphf: list[str]
    evidence: list[str]
    evidence_kind: str
    kind: str = "unitigs-ptrhash"

    @property
    def components(self) -> dict[Component, list[str]]:
        return {"unitigs": self.unitigs, "mphf": self.mphf, "evidence": self.evidence}


@dataclass(frozen=True)
class ColumnGroup:
    """The columns that one operation brought, for the first `n_layers` layers; later ones are zero.

    There is a pack per partition, in which piece `bucket * stride + layer` has the rows of that
    layer's k-mers in that bucket. The buckets are at least as fine as those of these layers.
    """

    first_sample: int
    n_samples: int
    n_layers: int
    stride: int
    bucket_bits: int
    packs: list[str]
    kind: str = "packed-rows"


@dataclass(frozen=True)
class DenseLayer:
    """The k-mers that one operation brought. They take `n_bytes` of the pack set called `packs`."""

    n_kmers: int
    bucket_bits: int
    packs: str
    n_bytes: int
    kind: str = "superkmers"


@dataclass(frozen=True)
class RunColumns:
    """The columns that one operation brought, for the first `n_layers` layers; later ones are zero.

    They share their pieces with that operation's layer, if it made one.
    """

    first_sample: int
    n_samples: int
    n_layers: int
    bucket_bits: int
    packs: str
    kind: str = "row-runs"


# The entries that each layout has for a layer and for a group of columns.
_ENTRIES: dict[str, tuple[Any, Any]] = {"mphf": (MphfLayer, ColumnGroup), "dense": (DenseLayer, RunColumns)}


@dataclass(frozen=True)
class Catalog:
    """The parameters, samples, layers and column blocks of an index."""

    k: int
    m: int
    theta: float
    level_max: int
    payload: str
    min_count: int | str
    max_count: int | None
    evidence: Evidence
    partition_bits: int = 0
    samples: list[SampleEntry] = field(default_factory=list)
    # These two hold the layout's own entries. `blocks` is the stored name of the groups of columns.
    layers: list[Any] = field(default_factory=list)
    blocks: list[Any] = field(default_factory=list)
    # Packs whose pieces, end to end, are the spectra of the samples.
    spectra: list[str] = field(default_factory=list)
    layout: str = "mphf"

    @property
    def format_version(self) -> int:
        """The oldest format that can hold the index."""
        return 1 if self.layout == "mphf" and self.k <= 31 else 2

    @property
    def n_partitions(self) -> int:
        return 1 << self.partition_bits

    @property
    def n_layers(self) -> int:
        return len(self.layers)

    @property
    def n_kmers(self) -> int:
        return sum(layer.n_kmers for layer in self.layers)

    @functools.cached_property
    def samples_per_kmer(self) -> float:
        """How many samples hold a k-mer, on average. Worked out once, since every search asks."""
        return sum(sample.kmers for sample in self.samples) / max(self.n_kmers, 1)

    @functools.cached_property
    def labels(self) -> list[str]:
        """Made once, since scans ask for each batch. Callers must not change it."""
        return [sample.label for sample in self.samples]

    @property
    def columns(self) -> list[str]:
        """The labels that have a column of values."""
        return [] if self.payload == "set" else self.labels

    @property
    def bucket_bits(self) -> int:
        """The bits of the finest buckets."""
        return max(
            [layer.bucket_bits for layer in self.layers] + [b.bucket_bits for b in self.blocks], default=0
        )

    def address(self, buckets: NDArray[np.int64], bits: int) -> tuple[int, NDArray[np.int64]]:
        """The partition that some buckets of `bits` bits share, and their numbers in it."""
        inner_bits = bits - self.partition_bits
        return int(buckets[0]) >> inner_bits, buckets & ((1 << inner_bits) - 1)

    def packs(self) -> Iterator[tuple[str, str]]:
        """The component and the path of each pack that is not in a set."""
        if self.layout == "mphf":
            for layer in self.layers:
                yield from ((part, path) for part, paths in layer.components.items() for path in paths)
            yield from (("payload", path) for block in self.blocks for path in block.packs)
        yield from (("spectra", path) for path in self.spectra)

    def pack_sets(self) -> list[str]:
        """The name of each set of packs, which has one for each partition."""
        entries = [*self.layers, *self.blocks] if self.layout == "dense" else []
        return list(dict.fromkeys(entry.packs for entry in entries))

    def emptied(self) -> "Catalog":
        """The same settings, with no samples and no k-mers."""
        return replace(self, samples=[], layers=[], blocks=[], spectra=[])

    def to_json(self) -> dict[str, Any]:
        content = asdict(self)
        if self.format_version == 1:
            del content["layout"]
        return content

    @classmethod
    def from_json(cls, content: dict[str, Any], name: str) -> "Catalog":
        """Read the content of index `name`, refusing the kinds of things that this version does not know."""
        layout = content.get("layout", "mphf")
        layer_type, columns_type = _ENTRIES.get(layout, _ENTRIES["mphf"])
        kinds = [
            ("layout", layout, _ENTRIES),
            ("payload", content["payload"], PAYLOADS),
            ("evidence", content["evidence"]["kind"], Evidence.KINDS),
            *(("layer", layer["kind"], [layer_type.kind]) for layer in content["layers"]),
            *(
                ("evidence", layer.get("evidence_kind", "exact"), Evidence.KINDS)
                for layer in content["layers"]
            ),
            *(("payload block", block["kind"], [columns_type.kind]) for block in content["blocks"]),
        ]
        for what, kind, known in kinds:
            if kind not in known:
                raise StoreError(
                    f"{name}: the {what} kind {kind!r} is unknown to this version. Upgrade obikmer."
                )
        parts: dict[str, Any] = {
            "evidence": Evidence(**content["evidence"]),
            "samples": [SampleEntry(**sample) for sample in content["samples"]],
            "layers": [layer_type(**layer) for layer in content["layers"]],
            "blocks": [columns_type(**block) for block in content["blocks"]],
        }
        return cls(**content | parts)
