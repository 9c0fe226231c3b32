"""Trees of samples from their distances, and their Newick text."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.kernels.distance.trees import Clusters, Tree, join_clusters


def build_tree(distances: NDArray[np.float64], method: str) -> Tree:
    """The tree of a square matrix by neighbour joining ("nj") or average linkage ("upgma")."""
    if method not in ("nj", "upgma"):
        raise UsageError(f"There is no tree method {method!r}. Choose nj or upgma.")
    matrix = np.array(distances, np.float64, order="C")
    n = len(matrix)
    clusters = Clusters(np.arange(n), np.ones(n), np.zeros(n), matrix.sum(axis=1), np.zeros(n))
    tree = Tree(np.empty((n - 1, 2), np.int64), np.empty((n - 1, 2)))
    join_clusters(matrix, method == "nj", clusters, tree)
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


def newick(tree: Tree, labels: Sequence[str], *, rooted: bool) -> str:
    """Every label is quoted, so that none is read as a number or loses an underscore.

    An unrooted tree has three branches at its top, as is the custom.
    """
    texts = {node: "'" + label.replace("'", "''") + "'" for node, label in enumerate(labels)}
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
