"""The normal equations under datum constraints.

A free network's N is singular. Pinning d unknowns (E) with weights W makes it regular and keeps it
sparse. The pins are then taken out again, and the constraints Cᵀx = c put in, by a correction of
rank 2d. With B = [E C], U = (N + E W Eᵀ)⁻¹ B and M = (BᵀU - diag(W⁻¹, 0))⁻¹:

    Q = (N + E W Eᵀ)⁻¹ - U M Uᵀ        x = Q b + U M [0 c]ᵀ

This is exact whether N is singular or, as on the ellipsoid, only nearly so.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from surveynet._arrays import Flags, Floats, Integers
from surveynet._covariance import Sparse
from surveynet._findings import NoResultError
from surveynet._solver.cholesky import Factor
from surveynet._solver.ordering import Ordering

# Beside the factor: the design matrix, the selected inverse, the statistics and the result.
_BYTES_PER_ENTRY = 90
_ALWAYS_FITS = 2**28


@dataclass(frozen=True, eq=False)
class Datum:
    """What makes a network's normal equations solvable."""

    pins: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: C, of shape (unknowns, d), and the values from which the constrained unknowns may not drift.
    constraints: Floats = field(default_factory=lambda: np.empty((0, 0)))
    reference: Floats = field(default_factory=lambda: np.empty(0))
    #: Unknowns whose small pivots have been shown to be real.
    trusted: Flags | None = None

    @property
    def defect(self) -> int:
        return len(self.pins)


class Normal:
    """Factorised normal equations AᵀPA."""

    def __init__(self, ordering: Ordering, design: Sparse, weights: Sparse, datum: Datum) -> None:
        _check_memory(ordering, design)
        matrix = design.T.tocsr() @ (weights @ design)
        size, defect = matrix.shape[0], datum.defect
        pin_weights = matrix.diagonal()[datum.pins]
        pin_weights[pin_weights == 0] = 1.0
        if defect:
            matrix = matrix + sparse.coo_array(
                (pin_weights, (datum.pins, datum.pins)), matrix.shape
            )
        self.factor = Factor(ordering, matrix, datum.trusted)
        self._defect = defect
        self._spread: Floats = np.zeros((size, 0))
        self._core: NDArray[np.floating] = np.zeros((0, 0))
        if defect and not len(self.factor.pinned):
            border = np.zeros((size, 2 * defect))
            border[datum.pins, np.arange(defect)] = np.sqrt(pin_weights)
            self._scale = float(np.sqrt(np.median(pin_weights)))
            border[:, defect:] = datum.constraints * self._scale
            self._spread = self.factor.solve(border)
            self._core = np.linalg.inv(
                border.T @ self._spread - np.diag(np.repeat([1.0, 0.0], defect))
            )

    def solve(self, right: Floats, drift: Floats | None = None) -> Floats:
        """Q times `right`, plus the step that takes back `drift` = Cᵀ(x - reference)."""
        solution = self.factor.solve(right)
        if self._core.size:
            inner = self._spread.T @ right
            if drift is not None:
                inner[self._defect :] += drift * self._scale
            solution -= self._spread @ (self._core @ inner)
        return solution

    def cofactors(self) -> Sparse:
        """Q where `Factor.selected_inverse` gives it."""
        inverse = self.factor.selected_inverse()
        if self._core.size:
            rows = np.repeat(np.arange(inverse.shape[0]), np.diff(inverse.indptr))
            for left, right in zip((self._spread @ self._core).T, self._spread.T, strict=True):
                inverse.data -= left[rows] * right[inverse.indices]
        return inverse


def available_memory() -> int:
    """Bytes that this process can still take."""
    from pathlib import Path

    import psutil

    available: int = psutil.virtual_memory().available
    used = psutil.Process().memory_info()
    limit = Path("/sys/fs/cgroup/memory.max")  # a container's own, where there is one
    if limit.exists() and (text := limit.read_text("ascii").strip()).isdigit():
        available = min(available, int(text) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        available = min(available, most - used.vms)
    return available


def _check_memory(ordering: Ordering, design: Sparse) -> None:
    needed = ordering.bytes_needed + _BYTES_PER_ENTRY * design.nnz
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise NoResultError(
            f"this adjustment of {design.shape[1]:,} unknowns needs about {needed / 1e9:.1f} GB "
            f"more memory, and {max(available, 0) / 1e9:.1f} GB is free",
            remedy="Close other programs, use a larger machine, or split the network.",
        )
