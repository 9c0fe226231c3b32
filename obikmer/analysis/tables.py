"""Labels and square matrices as text. A matrix comes a line at a time, since its text is larger than it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from obikmer.errors import ObikmerError, UsageError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


def tsv_field(label: str) -> str:
    """Only a quote that opens a field means anything to the readers of TSV."""
    return '"' + label.replace('"', '""') + '"' if label.startswith('"') else label


def data_frame(content: Any, **options: Any) -> Any:
    """A pandas DataFrame. Nothing else needs pandas, so it may not be installed."""
    try:
        import pandas
    except ImportError as error:
        raise ObikmerError("This needs pandas. Install the extra: pip install 'obikmer[pandas]'") from error
    return pandas.DataFrame(content, **options)


def matrix_names(labels: Sequence[str], format: str) -> list[str]:
    """The labels as a format writes them. Call it before long work, to refuse early what cannot be."""
    if format == "tsv":
        return list(map(tsv_field, labels))
    if format == "lsmat":
        if labels[0].startswith("#"):
            raise UsageError(
                f"In lsmat, the first label {labels[0]!r} would make the header a comment. "
                "Change it with `obikmer rename`, or write TSV."
            )
        return list(labels)
    names: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"\s", "_", label)
        if names.setdefault(name, label) != label:
            raise UsageError(
                f"The samples {names[name]!r} and {label!r} would both be {name!r} in PHYLIP, "
                "whose names hold no spaces. Write TSV instead."
            )
    return [name.ljust(10) for name in names]


def matrix_lines(
    values: NDArray[np.float64], labels: Sequence[str], format: str, header: bool = True
) -> Iterator[str]:
    """The lines of "tsv", "lsmat" or "phylip". Only the first can do without its header."""
    names = matrix_names(labels, format)
    if format == "phylip":
        yield f"{len(names)}\n"
    elif header or format == "lsmat":
        yield "\t".join(["sample" if format == "tsv" else "", *names]) + "\n"
    numbers = (" %.15g" if format == "phylip" else "\t%.15g") * len(names) + "\n"
    for name, row in zip(names, values, strict=True):
        yield name + numbers % tuple(row.tolist())
