"""The values that arguments may take, which an editor offers."""

from typing import Literal, TypeAlias

Payload: TypeAlias = Literal["counts", "presence", "set"]
LayoutName: TypeAlias = Literal["dense", "mphf"]
EvidenceKind: TypeAlias = Literal["exact", "approx"]
Grouping: TypeAlias = Literal["pair", "file", "library", "folder"]
HitFormat: TypeAlias = Literal["tsv", "long", "jsonl", "fasta"]
HitValue: TypeAlias = Literal["count", "fraction", "mean"]
Aggregate: TypeAlias = Literal["sum", "min", "max"]
GraphFormat: TypeAlias = Literal["fasta", "gfa"]
MatrixFormat: TypeAlias = Literal["tsv", "long"]
UnitigValue: TypeAlias = Literal["fraction", "mean"]
AssociationTest: TypeAlias = Literal["wilcoxon", "fisher", "linear"]
Metric: TypeAlias = Literal[
    "bray-curtis",
    "relfreq-bray-curtis",
    "euclidean",
    "relfreq-euclidean",
    "hellinger",
    "jensen-shannon",
    "jaccard",
    "hamming",
    "mash",
    "containment",
]
