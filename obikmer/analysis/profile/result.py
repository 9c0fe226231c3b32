"""A profile as a table, a matrix or a picture."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from obikmer.analysis.plots.figures import Destination
from obikmer.analysis.tables import data_frame, tsv_field
from obikmer.errors import UsageError
from obikmer.type_checks import checks_types


class ProfileRow(NamedTuple):
    """A reference, or a group of them, in a sample."""

    sample: str
    reference: str
    abundance: float
    depth: float
    ani: float | None
    kmers: int
    found: int
    unique_kmers: int
    unique_found: int
    same_as: str
    """The first of the other references that have the same k-mers. They share their depth equally."""


@checks_types
@dataclass(frozen=True)
class Profile:
    """Which references each sample holds, and how much of each.

    `rows` are by sample and then by falling abundance, with the command's columns as their fields.
    `explained` has for each sample the share of its k-mers, each as often as it was read, that any
    reference holds.
    """

    rows: Sequence[ProfileRow]
    explained: dict[str, float]

    def __repr__(self) -> str:
        return f"<obikmer.Profile: {len(self.rows):,} rows, samples: {len(self.explained):,}>"

    def to_tsv(self, format: Literal["long", "matrix"] = "long", header: bool = True) -> str:
        """The text that the command writes.

        Args:
            format: "long" has a row for each reference in each sample. "matrix" has the abundances of the
                references that any sample holds, with a column for each sample.
            header: Whether to begin with the names of the columns.

        Example:
            >>> print(obikmer.profile("genes.fa", "study.idx", by="record").to_tsv("matrix"), end="")
            ... # doctest: +NORMALIZE_WHITESPACE
            reference gut1 gut2 soil1
            gene1     1    1    0
        """
        return "".join(itertools.islice(table_lines(self, format), not header, None))

    def to_pandas(self) -> Any:
        """The rows as a DataFrame. An identity that cannot be told is NaN.

        Example:
            >>> obikmer.profile("genes.fa", "study.idx", by="record").to_pandas()["sample"].tolist()
            ['gut1', 'gut2']
        """
        columns = {name: [getattr(row, name) for row in self.rows] for name in ProfileRow._fields}
        return data_frame(columns).astype({"ani": float})

    def plot(self, file: Destination | None = None) -> Any:
        """Draw the abundances as stacked bars, and return the Matplotlib figure.

        Args:
            file: Where to save it, if anywhere: a path, whose extension gives the format, or a binary file.

        Example:
            >>> figure = obikmer.profile("genes.fa", "study.idx", by="record").plot("profile.png")
        """
        from obikmer.analysis.plots.profile import plot_profile

        return plot_profile(list(self.explained), [row[:3] for row in self.rows], file)


def table_lines(profile: Profile, format: str) -> Iterator[str]:
    """The lines of a profile's table, from its header on."""
    if format == "long":
        yield "\t".join(ProfileRow._fields) + "\n"
        for sample, reference, abundance, depth, ani, *counts, same_as in profile.rows:
            numbers = [
                f"{abundance:.6g}",
                f"{depth:.6g}",
                "" if ani is None else f"{ani:.5f}",
                *map(str, counts),
            ]
            yield ("\t".join([tsv_field(sample), tsv_field(reference), *numbers, tsv_field(same_as)]) + "\n")
    elif format == "matrix":
        yield "\t".join(["reference", *map(tsv_field, profile.explained)]) + "\n"
        shares: dict[str, dict[str, str]] = {}
        for row in profile.rows:
            shares.setdefault(row.reference, {})[row.sample] = f"{row.abundance:.6g}"
        for reference, own in sorted(shares.items()):
            yield "\t".join([tsv_field(reference), *(own.get(one, "0") for one in profile.explained)]) + "\n"
    else:
        raise UsageError(f"A profile's format is long or matrix, not {format!r}.")
