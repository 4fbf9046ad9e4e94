"""Multifrontal Cholesky factorisation, and the selected inverse on the same fronts."""

from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from surveynet._arrays import Flags, Floats, Integers
from surveynet._covariance import Sparse
from surveynet._solver.ordering import Front, Ordering, membership

#: A pivot below this share of its diagonal may be zero but for rounding.
DOUBTFUL_PIVOT = 1e-8


class Factor:
    """N = L Lᵀ. An unknown whose pivot is doubtful is pinned by a weight, and listed in `pinned`.

    `trusted` marks unknowns whose small pivots are known to be real.
    """

    def __init__(self, ordering: Ordering, matrix: Sparse, trusted: Flags | None = None) -> None:
        self.ordering = ordering
        order = ordering.order
        upper = sparse.triu(matrix.tocsr()[order][:, order], format="csr")
        diagonal = upper.diagonal()
        floor = diagonal * DOUBTFUL_PIVOT
        if trusted is not None:
            floor[trusted[order]] = 0
        #: For each front L11, lower triangular, and L21.
        self._blocks: list[tuple[Floats, Floats]] = []
        pinned: list[int] = []
        updates: dict[int, Floats] = {}
        place = np.empty(len(order), np.int64)
        row_of_entry = np.repeat(np.arange(len(order), dtype=np.int32), np.diff(upper.indptr))
        with _one_thread():
            for index, front in enumerate(ordering.fronts):
                start, stop = front.start, front.stop
                own, size = stop - start, _locate(front, place)
                dense = np.zeros((size, size), order="F")
                entries = slice(upper.indptr[start], upper.indptr[stop])
                dense[place[upper.indices[entries]], row_of_entry[entries] - start] = upper.data[
                    entries
                ]
                for child in front.children:
                    _extend_add(dense, place[ordering.fronts[child].boundary], updates.pop(child))
                while True:
                    corner, failed_at = lapack.dpotrf(dense[:own, :own], lower=1)
                    done = failed_at - 1 if failed_at else own
                    small = corner.diagonal()[:done] ** 2 < floor[start : start + done]
                    if not failed_at and not small.any():
                        break
                    weak = int(small.argmax()) if small.any() else done
                    dense[weak, weak] += abs(dense[weak, weak]) + (diagonal[start + weak] or 1.0)
                    pinned.append(start + weak)
                below, updates[index] = dense[own:, :own], dense[own:, own:]
                if size > own:
                    below = blas.dtrsm(1.0, corner, below, side=1, lower=1, trans_a=1)
                    updates[index] = blas.dsyrk(-1.0, below, 1.0, updates[index], lower=1)
                self._blocks.append((corner, below if size > own else np.empty((0, own))))
        self.pinned: Integers = order[np.unique(np.array(pinned, np.int64))]

    def solve(self, right: Floats) -> Floats:
        """N⁻¹ times a vector, or times each column of a matrix."""
        order = self.ordering.order
        x = right[order] if right.ndim == 2 else right[order, None]
        if not x.size:
            return np.zeros(right.shape)
        steps = list(zip(self.ordering.fronts, self._blocks, strict=True))
        with _one_thread():
            # Solved from the right, as transposes, so that rows of x are passed without a copy.
            for front, (corner, below) in steps:
                part = x[front.start : front.stop]
                if part.any():
                    part[:] = blas.dtrsm(1.0, corner, part.T, 1, 1, 1).T
                    x[front.boundary] -= below @ part
            for front, (corner, below) in reversed(steps):
                part = x[front.start : front.stop]
                part[:] = blas.dtrsm(1.0, corner, (part - below.T @ x[front.boundary]).T, 1, 1).T
        solution = np.empty_like(x)
        solution[order] = x
        return solution.reshape(right.shape)

    def selected_inverse(self) -> Sparse:
        """N⁻¹ for every pair of unknowns whose nodes are the same or adjacent, as sorted CSR.

        From the root down (Takahashi's equations), with Y = L21 L11⁻¹:
        Z21 = -Z22 Y and Z11 = (L11 L11ᵀ)⁻¹ - Yᵀ Z21.
        """
        ordering = self.ordering
        members = membership(ordering.node, ordering.graph.shape[0])
        upper = sparse.triu(members @ sparse.triu(ordering.graph) @ members.T, format="csr")
        row_of_entry = np.repeat(np.arange(upper.shape[0], dtype=np.int32), np.diff(upper.indptr))
        values = np.empty(upper.nnz)
        place = np.empty(upper.shape[0], np.int64)
        handed_down: dict[int, Floats] = {}
        with _one_thread():
            for index in reversed(range(len(ordering.fronts))):
                front, (corner, below) = ordering.fronts[index], self._blocks[index]
                own, size = front.stop - front.start, _locate(front, place)
                dense = np.empty((size, size), order="F")  # only its lower triangle counts
                dense[:own, :own] = lapack.dpotri(corner, lower=1)[0]
                outer = handed_down.pop(index, None)
                if size > own:
                    y = blas.dtrsm(1.0, corner, below, side=1, lower=1)
                    dense[own:, :own] = side = blas.dsymm(-1.0, outer, y, lower=1)
                    dense[:own, :own] -= y.T @ side
                    if front.children:
                        dense[own:, own:] = outer
                entries = slice(upper.indptr[front.start], upper.indptr[front.stop])
                values[entries] = dense[
                    place[upper.indices[entries]], row_of_entry[entries] - front.start
                ]
                for child in front.children:
                    handed_down[child] = _extract(dense, place[ordering.fronts[child].boundary])
        order = ordering.order.astype(np.int32)
        rows, columns = order[row_of_entry], order[upper.indices]
        off = rows != columns
        both = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
        return sparse.coo_array((np.concatenate([values, values[off]]), both), upper.shape).tocsr()


def _locate(front: Front, place: Integers) -> int:
    """Note each of the front's unknowns' place in it, and return its size."""
    own = front.stop - front.start
    place[front.start : front.stop] = np.arange(own)
    place[front.boundary] = np.arange(own, own + len(front.boundary))
    return own + len(front.boundary)


def _block_pairs(places: Integers) -> list[tuple[Any, Any]] | None:
    """The lower triangle as contiguous blocks, in the child and in the parent, if they are few."""
    breaks = [0, *(np.flatnonzero(places[1:] != places[:-1] + 1) + 1).tolist(), len(places)]
    if len(places) < 16 * len(breaks):
        return None
    runs = [(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in pairwise(breaks)]
    return [
        ((rows[0], columns[0]), (rows[1], columns[1]))
        for index, columns in enumerate(runs)
        for rows in runs[index:]
    ]


def _extend_add(dense: Floats, places: Integers, update: Floats) -> None:
    if (blocks := _block_pairs(places)) is None:
        flat = (places[:, None] * len(dense) + places).ravel()
        np.add.at(dense.ravel("F"), flat, update.ravel("F"))
        return
    for inner, outer in blocks:
        dense[outer] += update[inner]


def _extract(dense: Floats, places: Integers) -> Floats:
    if (blocks := _block_pairs(places)) is None:
        taken: Floats = dense.ravel("F").take(places[:, None] * len(dense) + places).T
        return taken
    part = np.empty((len(places), len(places)), order="F")
    for inner, outer in blocks:
        part[inner] = dense[outer]
    return part


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[Any]:
    """Most fronts are small, and waking threads for them costs more than it gains."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
