"""Precision and reliability, from the selected inverse.

With Q the cofactors of the unknowns, H = A Q Aᵀ and W = P - P H P: the redundancy is 1 - (HP)ᵢᵢ,
the standardized residual (Pv)ᵢ / √Wᵢᵢ, and the smallest detectable error δ / √Wᵢᵢ (Baarda).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from surveynet._arrays import Floats, Integers, label_rows
from surveynet._covariance import Sparse, groups_by_size
from surveynet._solver.iteration import Solution
from surveynet._solver.network import Network
from surveynet._solver.ordering import pattern

#: Below this share of its weight in W, nothing checks an observation.
UNCHECKED = 1e-5
_LOOKUPS = 4_000_000


@dataclass(frozen=True, eq=False)
class Statistics:
    """A priori figures, row for row with the network's table."""

    cofactors: Sparse
    redundancy: Floats
    #: W within each correlated group and each vector.
    test_weights: Sparse
    #: Its diagonal; NaN for an observation that nothing checks.
    test_weight: Floats
    #: The largest shift of the observation's own points, in metres for a unit error in it.
    leverage: Floats


def entries(matrix: Sparse, rows: Integers, columns: Integers) -> Floats:
    """The entries of a symmetric, sorted CSR matrix at arrays of places; 0 for negative places."""
    rows, columns = np.broadcast_arrays(rows, columns)
    inside = (rows >= 0) & (columns >= 0)
    values = np.zeros(rows.shape)
    if inside.any():
        values[inside] = _sample(matrix, rows[inside], columns[inside])
    return values


def _sample(matrix: Sparse, rows: Integers, columns: Integers) -> Floats:
    # For few places scipy scans each row, which is slow for a hub's; for many it bisects.
    lengths = np.diff(matrix.indptr)
    if lengths.max() > 200:
        swap = lengths[rows] > lengths[columns]
        rows, columns = np.where(swap, columns, rows), np.where(swap, rows, columns)
    sampled: Floats = matrix[rows, columns]
    return sampled


def vector_groups(network: Network) -> list[Integers]:
    """The rows that are components of one vector, in arrays of shape (n, k)."""
    table = network.table
    kinds = [kind for kind, model in network.job.models.items() if model.measures == "vector"]
    if not (is_vector := table.is_kind(*kinds)).any():
        return []
    rows = np.flatnonzero(
        np.isin(table.shot, table.shot[is_vector]) & table.is_kind(*kinds, "height_difference")
    )
    return [rows[group] for group in groups_by_size(label_rows(table.shot[rows]))]


def analyse(solution: Solution) -> Statistics:
    """The reliability of every observation."""
    network, design, weights = (
        solution.network,
        solution.equations.design,
        solution.equations.weights,
    )
    cofactors = solution.equations.normal.cofactors()
    wanted = pattern(weights)
    for group in vector_groups(network):
        places = (
            np.repeat(group, group.shape[1], axis=1).ravel(),
            np.tile(group, group.shape[1]).ravel(),
        )
        wanted = wanted + sparse.coo_array((np.ones(len(places[0]), bool), places), wanted.shape)
    wanted = wanted.tocsr()
    size, pointers = wanted.shape[0], wanted.indptr
    first = np.repeat(np.arange(size, dtype=np.int32), np.diff(pointers))
    weight = weights.data if wanted.nnz == size else entries(weights, first, wanted.indices)
    point_of = np.concatenate(
        [np.nonzero(network.free)[0], np.full(network.size - network.coordinates + 1, -1)]
    )

    hat, leverage = np.zeros(wanted.nnz), np.zeros(size)
    widest = max(int(np.diff(design.indptr).max(initial=0)), 1)
    start = 0
    while start < size and design.nnz:
        stop = max(
            int(np.searchsorted(pointers, pointers[start] + _LOOKUPS // widest**2, "right")) - 1,
            start + 1,
        )
        part = slice(pointers[start], pointers[stop])
        columns, values = _padded(design, first[part])
        others, other_values = (
            (columns, values) if wanted.nnz == size else _padded(design, wanted.indices[part])
        )
        block = _sample(
            cofactors,
            np.repeat(columns, others.shape[1], axis=1).ravel(),
            np.tile(others, columns.shape[1]).ravel(),
        ).reshape(len(columns), columns.shape[1], -1)
        response = np.einsum("nij,nj->ni", block, other_values)
        hat[part] = np.einsum("ni,ni->n", values, response)
        starts = pointers[start:stop] - pointers[start]
        shift = np.add.reduceat(response * weight[part, None], starts)
        padding = np.arange(columns.shape[1]) >= np.diff(design.indptr)[start:stop, None]
        leverage[start:stop] = _largest_shift(
            shift, np.where(padding, -1, point_of[columns[starts]])
        )
        start = stop

    hat_weights = sparse.csr_array((hat, wanted.indices, pointers), wanted.shape) @ weights
    test_weights = (weights - weights @ hat_weights).tocsr()
    test_weights.sort_indices()
    diagonal = test_weights.diagonal()
    checked = diagonal > UNCHECKED * weights.diagonal()
    return Statistics(
        cofactors,
        1 - hat_weights.diagonal(),
        test_weights,
        np.where(checked, diagonal, np.nan),
        leverage,
    )


def _padded(design: Sparse, rows: Integers) -> tuple[Integers, Floats]:
    """Rows of equal width: short ones repeat a column, with the value 0."""
    starts, counts = design.indptr[rows], design.indptr[rows + 1] - design.indptr[rows]
    offsets = np.arange(max(int(counts.max()), 1), dtype=np.int32)
    real = offsets < counts[:, None]
    places = np.minimum(starts[:, None] + offsets * real, design.nnz - 1)
    return design.indices[places], design.data[places] * real


def _largest_shift(shift: Floats, points: Integers) -> Floats:
    """A point's coordinates are adjacent in a row, and at most three."""
    squares = np.where(points >= 0, shift**2, 0)
    total = squares.copy()
    for offset in (1, 2):
        total[:, :-offset] += squares[:, offset:] * (points[:, offset:] == points[:, :-offset])
    largest: Floats = np.sqrt(total.max(axis=1))
    return largest


def point_covariances(
    network: Network, cofactors: Sparse, first: Integers, second: Integers
) -> Floats:
    """The cofactors between two points' coordinates, shape (n, 3, 3); 0 for those not adjusted."""
    column = np.where(network.free, network.column, -1)
    blocks = np.zeros((len(first), 3, 3))
    axes = np.flatnonzero(network.free.any(axis=0))
    for row in axes:
        blocks[:, row, axes] = entries(
            cofactors, column[first, row][:, None], column[second][:, axes]
        )
    return blocks


def ellipses(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard ellipses' semi-axes, and the azimuth of the major in degrees."""
    east, north, cross = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
    mean, spread = (east + north) / 2, np.hypot((north - east) / 2, cross)
    azimuth = np.degrees(np.arctan2(2 * cross, north - east) / 2) % 180
    return np.sqrt(np.maximum(mean + spread, 0)), np.sqrt(np.maximum(mean - spread, 0)), azimuth
