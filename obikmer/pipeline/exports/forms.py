"""What the dense and the long form of a matrix need: a warning of size, and the labels as fields."""

import logging

import numpy as np

from obikmer.analysis.tables import tsv_field
from obikmer.index.view import IndexView
from obikmer.kernels.put import Strings
from obikmer.runtime.watching.display import size_text

log = logging.getLogger(__name__)
FORMATS = ("tsv", "long")
_SURPRISING_RATIO = 100


def label_fields(labels: list[str]) -> Strings:
    """Each label as it stands in a row of the long form, with a tab on both sides."""
    fields = [f"\t{tsv_field(label)}\t".encode("utf-8", "surrogateescape") for label in labels]
    return Strings(np.frombuffer(bytearray().join(fields), np.uint8), np.cumsum([0, *map(len, fields)]))


def longest(fields: Strings) -> int:
    return int(np.diff(fields.starts).max(initial=0))


def warn_of_size(view: IndexView, what: str, dense_bytes: int, sparse_bytes: int, option: str) -> None:
    """Say how large a dense form will be, if it dwarfs the index. Name the `option` if that is smaller."""
    manifest = view.reader.manifest
    ratio = dense_bytes // (manifest.size + manifest.pack_bytes)
    if view.samples and ratio > _SURPRISING_RATIO:
        log.warning(
            "%s will take %s %s before any compression, %s times the index.%s",
            what,
            "up to" if view.selection else "about",
            size_text(dense_bytes),
            f"{ratio:,}",
            f" {option} leaves out the zeros." if sparse_bytes < dense_bytes else "",
        )
