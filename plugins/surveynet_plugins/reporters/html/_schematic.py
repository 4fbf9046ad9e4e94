"""Places the points of a network that has no plane coordinates, so that its loops show."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from surveynet_plugins.reporters._display import Array

_PIVOTS = 24
#: Up to this many points every pair's distance is fitted.
_MOST_REFINED = 250


def schematic(size: int, start: Array, end: Array) -> Array:
    """Positions, shape (size, 2), in which the lines are about one unit long.

    Scaling from a few pivots (Brandes and Pich, 2007), then stress majorization.
    """
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(size, size)).tocsr()

    def hops(origins: Array) -> Array:
        steps: Array = dijkstra(graph, directed=False, indices=origins, unweighted=True)
        # Separate parts lie just beyond each other's reach.
        return np.where(np.isinf(steps), steps[np.isfinite(steps)].max() + 2, steps)

    squares = hops(np.unique(np.linspace(0, size - 1, _PIVOTS).astype(int))).T ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    left, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    positions: Array = left[:, :2] * np.sqrt(strengths[:2])
    positions /= np.hypot(*(positions[start] - positions[end]).T).mean() or 1.0
    # Points with the same neighbours would coincide; the golden angle parts them.
    turn = 2.39996 * np.arange(size)
    positions += 0.2 * np.stack([np.cos(turn), np.sin(turn)], axis=1)
    if size <= _MOST_REFINED:
        positions = _refined(positions, hops(np.arange(size)))
    positions -= positions.mean(0)
    # The long side lies across the page.
    return np.asarray(positions @ np.linalg.svd(positions, full_matrices=False)[2].T)


def _refined(positions: Array, wanted: Array) -> Array:
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(80):
        apart = np.hypot(*(np.subtract.outer(axis, axis) for axis in positions.T))
        pull = weights * wanted / np.maximum(apart, 1e-9)
        positions = inverse @ (pull.sum(1)[:, None] * positions - pull @ positions)
    return positions
