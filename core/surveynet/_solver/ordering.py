"""The order of elimination, and the dense fronts in which it is carried out.

Unknowns come in nodes, such as a station's coordinates and orientation. The graph of the nodes is
cut by nested dissection; each separator becomes a front, and so does each small part that remains.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveynet._arrays import Integers, ranges
from surveynet._covariance import Sparse

#: Unknowns in a front without children. Larger wastes arithmetic; smaller, Python's time.
LEAF_SIZE = 96


@dataclass(frozen=True, eq=False)
class Front:
    """Unknowns `start` to `stop` of the new order, which are eliminated together."""

    start: int
    stop: int
    #: The later unknowns that they are coupled to, ascending.
    boundary: Integers
    children: list[int]


@dataclass(frozen=True, eq=False)
class Ordering:
    """What all normal matrices of one network share. Children come before their parents."""

    #: The unknown at each place of the new order.
    order: Integers
    fronts: list[Front]
    #: The nodes' graph and each unknown's node, both in the new order.
    graph: Sparse
    node: Integers

    @property
    def bytes_needed(self) -> int:
        """For the factor, and for the largest front with its copies."""
        sizes = [(f.stop - f.start, f.stop - f.start + len(f.boundary)) for f in self.fronts]
        largest = max((whole for _, whole in sizes), default=0)
        return 8 * (sum(own * whole for own, whole in sizes) + 4 * largest**2)


def membership(node: Integers, nodes: int) -> Sparse:
    """The matrix of unknowns by nodes."""
    size = len(node)
    arrays = np.ones(size, bool), node.astype(np.int32), np.arange(size + 1, dtype=np.int32)
    return sparse.csr_array(arrays, shape=(size, nodes))


def pattern(matrix: Sparse) -> Sparse:
    """Where a CSR matrix has entries, stored zeros included."""
    ones = np.ones(len(matrix.data), bool)
    return sparse.csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape)


def order_unknowns(
    design: Sparse, weights: Sparse, node: Integers, leaf_size: int = LEAF_SIZE
) -> Ordering:
    """The ordering for normal matrices AᵀPA with the patterns of this A and P."""
    node = np.unique(node, return_inverse=True)[1]
    sizes = np.bincount(node)
    touches = pattern(design) @ membership(node, len(sizes))
    graph = (touches.T @ (pattern(weights) @ touches)).tocsr()
    graph = graph + sparse.eye_array(len(sizes), dtype=bool, format="csr")

    sequence = np.arange(len(sizes)) if len(node) <= leaf_size else _dissect(graph)
    graph, sizes = graph[sequence][:, sequence], sizes[sequence]
    front_of, children = _gather_fronts(_elimination_tree(graph), sizes.tolist(), leaf_size)
    # Along a separator, nodes that touch the same earlier front come together, so that a child's
    # update falls into a few contiguous blocks of its parent.
    earliest = (
        np.minimum.reduceat(front_of[graph.indices], graph.indptr[:-1]) if len(sizes) else sizes
    )
    final = np.lexsort((earliest, front_of))
    graph, sizes, front_of = graph[final][:, final], sizes[final], front_of[final]
    node = np.argsort(sequence[final])[node]
    order = np.argsort(node, kind="stable")

    first_node = np.searchsorted(front_of, np.arange(len(children) + 1)).tolist()
    first_unknown = np.concatenate([[0], np.cumsum(sizes)])
    fronts: list[Front] = []
    reached: dict[int, Integers] = {}
    for index, own_children in enumerate(children):
        begin, end = first_node[index], first_node[index + 1]
        neighbours = graph.indices[graph.indptr[begin] : graph.indptr[end]]
        touched = np.concatenate([neighbours, *(reached.pop(child) for child in own_children)])
        reached[index] = later = np.unique(touched[touched >= end])
        boundary = ranges(first_unknown[later], sizes[later])
        fronts.append(
            Front(int(first_unknown[begin]), int(first_unknown[end]), boundary, own_children)
        )
    return Ordering(order, fronts, graph, node[order])


def _dissect(graph: Sparse) -> Integers:
    """METIS's order, with hubs such as GNSS bases last: they would hide every separator."""
    import pymetis

    size = graph.shape[0]
    is_hub = np.diff(graph.indptr) > max(40, 4 * np.sqrt(size))
    rest = np.flatnonzero(~is_hub)
    inner = graph[rest][:, rest]
    inner.setdiag(False)
    inner.eliminate_zeros()
    linked = np.diff(inner.indptr) > 0
    sequence = rest[linked]
    if len(sequence):
        inner = inner[linked][:, linked]
        index_type = pymetis.zero_copy_dtype()
        adjacency = pymetis.CSRAdjacency(
            inner.indptr.astype(index_type), inner.indices.astype(index_type)
        )
        sequence = sequence[np.asarray(pymetis.nested_dissection(adjacency=adjacency)[0])]
    return np.concatenate([rest[~linked], sequence, np.flatnonzero(is_hub)])


def _elimination_tree(graph: Sparse) -> list[int]:
    """Each node's parent, or the number of nodes for a root (Liu's algorithm)."""
    size = graph.shape[0]
    lower = sparse.tril(graph, -1, format="coo")
    parent, ancestor = [size] * size, [size] * size
    for node, earlier in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        while earlier < node:
            following = ancestor[earlier]
            ancestor[earlier] = node
            if following == size:
                parent[earlier] = node
            earlier = following
    return parent


def _gather_fronts(
    parent: list[int], sizes: list[int], leaf_size: int
) -> tuple[Integers, list[list[int]]]:
    """Each node's front, numbered in postorder, and each front's children."""
    count = len(parent)
    subtree, large_children = [*sizes, 0], [0] * (count + 1)
    for node in range(count):
        subtree[parent[node]] += subtree[node]
        large_children[parent[node]] += subtree[node] > leaf_size

    # Front 0 stands above the roots. Small subtrees under one front are packed into shared leaves.
    front_of = [0] * (count + 1)
    children: list[list[int]] = [[]]
    open_leaf: dict[int, tuple[int, int]] = {}
    for node in reversed(range(count)):
        above = front_of[parent[node]]
        is_root, is_large = parent[node] == count, subtree[node] > leaf_size
        if not is_root and (
            large_children[parent[node]] == 1 if is_large else subtree[parent[node]] <= leaf_size
        ):
            front_of[node] = above
            continue
        front, filled = open_leaf.get(above, (0, leaf_size + 1))
        if is_large or filled + subtree[node] > leaf_size:
            front, filled = len(children), 0
            children.append([])
            children[above].append(front)
        if not is_large:
            open_leaf[above] = front, filled + subtree[node]
        front_of[node] = front

    preorder, stack = [], list(children[0])
    while stack:
        preorder.append(stack.pop())
        stack += children[preorder[-1]]
    number = np.zeros(len(children), np.int64)
    number[preorder[::-1]] = np.arange(len(preorder))
    return number[front_of[:count]], [
        number[children[front]].tolist() for front in reversed(preorder)
    ]
