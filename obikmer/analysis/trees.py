"""Trees of samples from their distances, and their Newick text."""

import logging
import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.kernels.distance.pair_counts import n_pairs
from obikmer.kernels.distance.trees import Clusters, Tree, join_clusters

log = logging.getLogger(__name__)
TreeMethod: TypeAlias = Literal["nj", "upgma"]
_PUNCTUATION = re.compile(r"""[\s()\[\]':;,]""")


def build_tree(distances: NDArray[np.float64], method: str) -> Tree:
    """The tree of a square matrix by neighbour joining ("nj") or average linkage ("upgma")."""
    if method not in ("nj", "upgma"):
        raise UsageError(f"There is no tree method {method!r}. Choose nj or upgma.")
    matrix = np.asarray(distances, np.float64)
    return _joined(_triangle(matrix), matrix.sum(axis=1), method == "nj")


def similarity_tree(shares: NDArray[np.float64]) -> Tree:
    """The UPGMA tree that puts two samples together if either holds a large share of the other."""
    triangle = _triangle(shares)
    for i in range(len(shares)):
        line = triangle[n_pairs(i) : n_pairs(i + 1)]
        line[:] = 1 - np.maximum(line, shares[: i + 1, i])
    return _joined(triangle, np.zeros(len(shares)), False)


def _triangle(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """It is no larger than the sums that the matrix came from, so a tree fits where they did."""
    return np.concatenate([line[: i + 1] for i, line in enumerate(matrix)], dtype=np.float64)


def _joined(triangle: NDArray[np.float64], sums: NDArray[np.float64], neighbours: bool) -> Tree:
    n = sums.size
    clusters = Clusters(np.arange(n), np.ones(n), np.zeros(n), sums, np.zeros(n))
    tree = Tree(np.empty((n - 1, 2), np.int64), np.empty((n - 1, 2)))
    join_clusters(triangle, neighbours, clusters, tree)
    return tree


def leaf_order(tree: Tree) -> list[int]:
    """The samples from left to right."""
    n = len(tree.children) + 1
    order, stack = [], [2 * n - 2]
    while stack:
        node = stack.pop()
        if node < n:
            order.append(node)
        else:
            stack.extend(tree.children[node - n, ::-1].tolist())
    return order


def newick(tree: Tree, labels: Sequence[str], *, rooted: bool, bare: bool) -> str:
    """Unless `bare`, every label is quoted, so that none is read as a number or loses an underscore.

    An unrooted tree has three branches at its top, as is the custom.
    """
    texts = dict(enumerate(_bare(labels) if bare else map(_quoted, labels)))
    if len(labels) == 1:
        return f"({texts[0]}:0);"
    nodes = [dict(zip(*join, strict=True)) for join in zip(tree.children, tree.lengths, strict=True)]
    if not rooted and len(labels) > 2:
        # The last join is between the node made before it and one other.
        top = nodes.pop()
        across = top.pop(len(labels) + len(nodes) - 1)
        nodes[-1].update({node: length + across for node, length in top.items()})
    for number, branches in enumerate(nodes, len(labels)):
        texts[number] = "(" + ",".join(f"{texts.pop(c)}:{size:.12g}" for c, size in branches.items()) + ")"
    return texts.popitem()[1] + ";"


def _quoted(label: str) -> str:
    return "'" + label.replace("'", "''") + "'"


def _bare(labels: Sequence[str]) -> list[str]:
    if awkward := [label for label in labels if _PUNCTUATION.search(label)]:
        log.warning(
            "Newick needs quotes around a label with white space or any of ()[]':;, so %d keep%s them, "
            "such as %r. `obikmer rename` changes a label.",
            len(awkward),
            "s" * (len(awkward) == 1),
            awkward[0],
        )
    return [_quoted(label) if _PUNCTUATION.search(label) else label for label in labels]
