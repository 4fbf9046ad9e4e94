"""The observations' covariance matrix, which is block diagonal, and its inverse."""

from typing import Any

import numpy as np

from surveynet._arrays import Floats, Integers
from surveynet._observations import Observations

#: A scipy sparse array; scipy ships no type hints.
Sparse = Any


def components(size: int, first: Integers, second: Integers) -> Integers:
    """Number the connected pieces of the graph with these edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    labels: Integers = connected_components(graph, directed=False)[1]
    return labels


def groups_by_size(labels: Integers) -> list[Integers]:
    """The rows that share a label: for each size k above 1, an array of shape (n, k)."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes) if size > 1]


def correlated_groups(observations: Observations) -> list[Integers]:
    """The blocks of the covariance matrix, as `groups_by_size` gives them."""
    if not len(observations.pairs):
        return []
    return groups_by_size(components(len(observations), *observations.pairs.T))


def weight_matrix(observations: Observations, factors: Floats | None = None) -> Sparse:
    """P, the inverse of the covariance, with each row's weight times its factor."""
    from scipy.sparse import coo_array

    size = len(observations)
    alone = np.ones(size, bool)
    rows, columns, values = [], [], []
    for group in correlated_groups(observations):
        alone[group] = False
        rows.append(np.repeat(group, group.shape[1], axis=1).ravel())
        columns.append(np.tile(group, group.shape[1]).ravel())
        values.append(np.linalg.inv(observations.covariance_blocks(group)).ravel())
    single = np.flatnonzero(alone)
    row, column = (np.concatenate([single, *part]).astype(np.int32) for part in (rows, columns))
    value = np.concatenate([observations.sigma[single] ** -2.0, *values])
    if factors is not None:
        value *= np.sqrt(factors[row] * factors[column])
    return coo_array((value, (row, column)), shape=(size, size)).tocsr()
