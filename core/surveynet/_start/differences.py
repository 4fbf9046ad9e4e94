"""Values at the nodes of a graph from differences along its edges, robust against blunders.

Heights, orientations and polar points are all this one linear problem. Solving it for the whole
graph at once keeps errors from piling up along the way.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from surveynet._arrays import Floats, Integers, wrap
from surveynet._covariance import Sparse, components
from surveynet._solver.cholesky import Factor
from surveynet._solver.ordering import order_unknowns

_ROUNDS = 12


def fit_differences(
    first: Integers,
    second: Integers,
    difference: Floats,
    known: Floats,
    tolerance: Floats,
    *,
    circular: bool = False,
) -> tuple[Floats, Integers]:
    """Solve value[second] - value[first] = difference, of shape (m, k), around the `known` values.

    `tolerance` is each edge's plausible misfit. Also returns each node's piece: -1 if it hangs on
    a known value; otherwise its piece has an arbitrary origin.
    """
    size = len(known)
    held = ~np.isnan(known[:, 0])
    piece = components(size, first, second)
    anchored = np.isin(piece, piece[held])
    roots = np.unique(piece, return_index=True)[1]
    held[roots[~anchored[roots]]] = True
    edges = (first != second) & ~(held[first] & held[second])
    first, second, difference, tolerance = (
        first[edges],
        second[edges],
        difference[edges],
        tolerance[edges],
    )

    def misfit(values: Floats) -> Floats:
        left: Floats = difference - values[second] + values[first]
        return wrap(left) if circular else left

    def badness(values: Floats) -> Floats:
        ratio: Floats = np.linalg.norm(misfit(values), axis=1) / tolerance
        return ratio

    # A blunder on the tree shifts a whole branch, so of a few trees the one that fits best is kept.
    rng, trees = np.random.default_rng(0), []
    for attempt in range(4):
        costs = rng.uniform(1, 2, len(first)) if attempt else np.ones(len(first))
        values = _along_tree(first, second, difference, np.nan_to_num(known), held, costs)
        trees.append((int((badness(values) > 1).sum()), values))
        if not trees[-1][0]:
            break
    values = min(trees, key=lambda tree: tree[0])[1]
    if len(first) > (~held).sum() and badness(values).max() > 0.05:
        incidence = _incidence(first, second, size)[:, ~held]
        ordering = order_unknowns(
            incidence, sparse.eye_array(len(first), format="csr"), np.arange(incidence.shape[1])
        )
        # A long line may be far off without being wrong, and is not to drag the short ones.
        plain = weight = (tolerance.min() / tolerance) ** 2
        for _ in range(_ROUNDS):
            weighted = incidence.T @ sparse.diags_array(weight)
            factor = Factor(ordering, weighted @ incidence, np.ones(incidence.shape[1], bool))
            values[~held] += factor.solve(weighted @ misfit(values))
            earlier, weight = (
                weight,
                np.maximum(plain / np.maximum(badness(values), 1) ** 2, 1e-9 * plain.mean()),
            )
            if np.abs(np.log(weight / earlier)).max() < 0.2:
                break
    return values, np.where(anchored, -1, piece)


def _incidence(first: Integers, second: Integers, size: int) -> Sparse:
    rows = np.tile(np.arange(len(first)), 2)
    signs = np.repeat([-1.0, 1.0], len(first))
    return sparse.coo_array(
        (signs, (rows, np.concatenate([first, second]))), (len(first), size)
    ).tocsr()


def _along_tree(
    first: Integers,
    second: Integers,
    difference: Floats,
    known: Floats,
    held: np.ndarray,
    costs: Floats,
) -> Floats:
    """Carry the held values along the cheapest paths from them."""
    size = len(known)
    if not len(first):
        return known
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    cheapest = np.argsort(costs, kind="stable")
    keys, edge = np.unique((low * size + high)[cheapest], return_index=True)
    edge = cheapest[edge]
    places = low[edge].astype(np.int32), high[edge].astype(np.int32)
    graph = sparse.csr_array((costs[edge], places), (size, size))
    parent = csgraph.dijkstra(graph, False, np.flatnonzero(held), True, min_only=True)[1].astype(
        np.int64
    )
    node = np.flatnonzero(parent >= 0)
    edge = edge[
        np.searchsorted(
            keys, np.minimum(node, parent[node]) * size + np.maximum(node, parent[node])
        )
    ]
    values = known.copy()
    values[node] = difference[edge] * np.where(second[edge] == node, 1, -1)[:, None]
    while len(node):  # each pass doubles the stretch of path that is summed
        values[node] += values[parent[node]]
        parent[node] = parent[parent[node]]
        node = node[parent[node] >= 0]
    return values
