"""The adjustment as a linear model, in which faults are tried without factorising again.

A fault adds C b to the misclosures l. With W = P - P A Q Aᵀ P, its size is b = (CᵀWC)⁻¹ CᵀW l and
it takes bᵀ CᵀW l off the square sum. Each column of C costs one solve with the existing factor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from surveynet._arrays import Floats, Integers
from surveynet._covariance import Sparse
from surveynet._solver.iteration import Solution
from surveynet._solver.network import State
from surveynet._solver.statistics import UNCHECKED, Statistics

_BATCH_VALUES = 8_000_000


@dataclass(frozen=True, eq=False)
class Effect:
    """Columns over the observations, stored on the rows where they are not zero."""

    rows: Integers
    #: Shape (len(rows), q).
    columns: Floats

    @staticmethod
    def freeing(rows: Integers) -> "Effect":
        """An error of its own in each row."""
        return Effect(rows, np.eye(len(rows)))

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])


def stack(effects: list[Effect], size: int) -> Sparse:
    """The effects side by side, as one sparse matrix."""
    lengths = [len(effect.rows) for effect in effects for _ in range(effect.width)]
    values = np.concatenate([np.empty(0), *(effect.columns.T.ravel() for effect in effects)])
    rows = np.concatenate(
        [np.empty(0, int), *(np.tile(effect.rows, effect.width) for effect in effects)]
    )
    return sparse.csc_array((values, rows, np.cumsum([0, *lengths])), (size, len(lengths)))


def whitener(gram: Floats, reference: Floats, floor: float = UNCHECKED) -> Floats:
    """Z with Zᵀ gram Z = I, over the combinations that keep more than `floor` of `reference`."""
    scale = 1 / np.sqrt(np.where(reference > 0, reference, np.inf))
    values, vectors = np.linalg.eigh(gram * scale[:, None] * scale)
    kept = values > floor
    whitening: Floats = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return whitening


class LinearModel:
    """A solution's equations. Its held coordinates may stand off their listed values."""

    def __init__(self, solution: Solution, statistics: Statistics) -> None:
        self.solution, self.statistics = solution, statistics
        self.network = network = solution.network
        self.table, self.size = network.table, len(network.table)
        self.design, self.weights = solution.equations.design, solution.equations.weights
        self.freedom = solution.degrees_of_freedom
        self.misclosure = (
            -solution.residuals if solution.converged else solution.equations.misclosure
        )
        offsets = (solution.state.positions - network.job.points.listed)[network.held]
        if offsets.any():
            self.misclosure = self.misclosure + self.by_held @ offsets

    @cached_property
    def full_design(self) -> Sparse:
        """With columns for the held coordinates too."""
        return self.network.linearise(self.solution.state, with_held=True)[0]

    @cached_property
    def by_held(self) -> Sparse:
        return self.full_design[:, self.network.size :].tocsc()

    def step(self, vector: Floats) -> Floats:
        """The change of the unknowns that misclosures cause."""
        return self.solution.equations.normal.solve(self.design.T @ (self.weights @ vector))

    def residual_part(self, vector: Floats) -> Floats:
        """What the unknowns cannot take up."""
        left: Floats = vector - self.design @ self.step(vector)
        return left

    def state_after(self, vector: Floats) -> tuple[State, Floats]:
        """The state that fits these misclosures, and what it predicts of them."""
        step = self.step(vector)
        state = self.network.moved(self.solution.state, step)
        state.positions[self.network.held] = self.network.job.points.listed[self.network.held]
        return state, self.design @ step

    def gram(self, columns: Sparse) -> tuple[Floats, Floats]:
        """CᵀWC, and the diagonal of CᵀPC, which it would be if nothing were adjusted."""
        weighted = (self.weights @ columns).tocsc()
        gram: Floats = (columns.T @ weighted).toarray()
        reference, loads = gram.diagonal().copy(), (self.design.T @ weighted).tocsc()
        batch = max(1, _BATCH_VALUES // max(self.design.shape[1], 1))
        for start in range(0, columns.shape[1], batch):
            part = slice(start, start + batch)
            gram[:, part] -= loads.T @ self.solution.equations.normal.solve(
                loads[:, part].toarray()
            )
        return gram, reference

    def sizes_alone(self, effect: Effect) -> Floats:
        """The sizes of a fault if it were the only one."""
        columns = stack([effect], self.size)
        whitening = whitener(*self.gram(columns))
        pull = columns.T @ (self.weights @ self.residual_part(self.misclosure))
        sizes: Floats = whitening @ (whitening.T @ pull)
        return sizes

    def moving(self, point: int, axes: list[int], rows: Integers | None = None) -> Effect:
        """The effect of a point's lying elsewhere along these axes, for all rows or for some."""
        columns = self.network.column[point, axes]
        if rows is None:
            table = self.table
            rows = np.flatnonzero(
                (table.station == point) | (table.target == point) | (table.backsight == point)
            )
        values = self.full_design[rows][:, columns[columns >= 0]].toarray()
        felt = np.abs(values).max(axis=1, initial=0) > 0
        return Effect(rows[felt], values[felt])
