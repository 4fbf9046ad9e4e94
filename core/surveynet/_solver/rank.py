"""What the observations leave free: loose points, datum freedoms, and parts that hinge.

All tests use the design matrix of the ideal frame with rows of unit length, so that they judge the
geometry and not the weights, and without squaring it, so that weak is not taken for singular.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from surveynet._arrays import Flags, Floats, Integers
from surveynet._covariance import Sparse, components
from surveynet._solver.cholesky import Factor
from surveynet._solver.network import Network, State
from surveynet._solver.ordering import order_unknowns

_NULL = 1e-9
#: The similarity motions, in the order of `_motions`.
MOTIONS = ("position", "position", "height", "rotation", "scale", "tilt", "tilt", "vertical scale")


@dataclass(frozen=True, eq=False)
class Freedom:
    """The motions of one connected piece that no observation sees."""

    points: Integers
    #: The piece's unknowns, and the motions as orthonormal columns over them.
    columns: Integers
    basis: Floats
    names: tuple[str, ...]


class Geometry:
    """A network's design matrix, scaled for tests of rank."""

    def __init__(self, network: Network, state: State) -> None:
        self.network, self.state = network, state
        design = network.linearise(state, with_held=True, ideal=True)[0]
        is_coordinate = np.ones(design.shape[1])
        is_coordinate[network.coordinates : network.size] = 0
        squares = sparse.csr_array((design.data**2, design.indices, design.indptr), design.shape)
        row_squares = squares @ is_coordinate
        row_squares[row_squares == 0] = 1
        #: Own unknowns are scaled to columns of unit length; coordinates stay in metres.
        self.scale: Floats = np.sqrt(squares.T @ (1 / row_squares))
        self.scale[(is_coordinate == 1) | (self.scale == 0)] = 1
        design.data /= (
            np.repeat(np.sqrt(row_squares), np.diff(design.indptr)) * self.scale[design.indices]
        )
        self.scale = self.scale[: network.size]
        self.design: Sparse = design[:, : network.size]
        self.point, self.axis = np.nonzero(network.free)

    def loose_points(self) -> Flags:
        """The parts of points, shape (n, 2), that can move even if all else stands still."""
        network, design = self.network, self.design
        point = np.append(self.point, np.full(network.size - network.coordinates, -1))[
            design.indices
        ]
        axis = np.append(self.axis, np.zeros(network.size - network.coordinates, int))[
            design.indices
        ]
        row = np.repeat(np.arange(design.shape[0], dtype=np.int32), np.diff(design.indptr))
        size = len(network.free)
        blocks = np.zeros((size, 3, 3))
        for offset in range(3):  # a point's entries in a row are adjacent, east first
            stop = len(point) - offset
            first = np.flatnonzero(
                (point[:stop] == point[offset:])
                & (row[:stop] == row[offset:])
                & (point[:stop] >= 0)
            )
            cell = 9 * point[first] + 3 * axis[first + offset] + axis[first]
            products = design.data[first] * design.data[first + offset]
            blocks += np.bincount(cell, products, 9 * size).reshape(size, 3, 3)
        blocks[:, np.arange(3), np.arange(3)] += ~network.free
        values, vectors = np.linalg.eigh(blocks)  # reads the lower triangles
        moves = (np.abs(vectors) * (values < 1e-13 * values[:, 2:] + 1e-30)[:, None, :]).max(
            axis=2
        ) > 1e-6
        # Two free points that have only each other turn together, which is a matter of datum.
        if moves.any():
            piece = self._pieces()
            alone = np.bincount(piece, 1 + network.held.any(axis=1))[piece] == 2
            moves &= ~alone[:, None]
        return np.stack([moves[:, :2].any(axis=1), moves[:, 2]], axis=1)

    def _pieces(self) -> Integers:
        table = self.network.table
        turned = table.backsight >= 0
        first, second = (
            np.append(table.station, table.station[turned]),
            np.append(table.target, table.backsight[turned]),
        )
        return components(len(table.names), first, second)

    def freedoms(self) -> list[Freedom]:
        """For each connected piece, the similarity motions that no observation sees."""
        network, table = self.network, self.network.table
        piece = self._pieces()
        found = []
        rows_of = _split(piece[table.station])
        for label, coordinates in _split(piece[self.point]).items():
            design = self.design if len(rows_of) == 1 else self.design[rows_of[label]]
            touched = np.zeros(network.size, bool)
            touched[design.indices] = True
            # An instrument's unknown that could stand in for a datum is found by its pivot instead.
            own = np.flatnonzero(touched & ~network.of_instruments)
            own = own[own >= network.coordinates]
            motions = _motions(
                self.state.positions[self.point[coordinates]], self.axis[coordinates]
            )
            moved = design[:, coordinates] @ motions
            following = _follow(design[:, own], moved)
            moved += design[:, own] @ following
            # Triangular factors keep the singular values, in a few rows instead of millions.
            motions = np.vstack([motions, following])
            small, moved = (np.asarray(np.linalg.qr(m, mode="r")) for m in (motions, moved))
            nulls = [
                _null_combinations(small[:, :k], moved[:, :k]) for k in range(len(MOTIONS) + 1)
            ]
            if nulls[-1].shape[1]:
                names = [
                    name
                    for k, name in enumerate(MOTIONS)
                    if nulls[k + 1].shape[1] > nulls[k].shape[1]
                ]
                columns = np.concatenate([coordinates, own])
                found.append(
                    Freedom(
                        np.flatnonzero(piece == label),
                        columns,
                        motions @ nulls[-1],
                        tuple(dict.fromkeys(names)),
                    )
                )
        return found

    def hidden_motions(self, pins: Integers, doubtful: Integers) -> Floats:
        """The combinations of doubtful unknowns that are truly free, as columns."""
        size = self.network.size
        pinned = np.zeros(size)
        pinned[pins] = pinned[doubtful] = 1
        matrix = self.design.T @ self.design + sparse.diags_array(pinned)
        factor = Factor(self.network.ordering(self.design), matrix, np.ones(size, bool))
        chosen = doubtful[: max(1, min(200, 20_000_000 // size))]
        loads = np.zeros((size, len(chosen)))
        loads[chosen, np.arange(len(chosen))] = 1
        motions = factor.solve(loads)
        motions += factor.solve(loads - matrix @ motions)
        motions /= np.linalg.norm(motions, axis=0)
        return motions @ _null_combinations(motions, self.design @ motions)

    def moving_parts(self, motion: Floats, freedoms: list[Freedom]) -> Flags:
        """The parts of points that a hidden motion moves, relative to the largest rigid body."""
        motion = motion / np.abs(motion).max()
        coordinates, table = self.network.coordinates, self.network.table
        for freedom in freedoms:
            inside = freedom.columns < coordinates
            columns, basis = freedom.columns[inside], freedom.basis[inside]
            rows = np.flatnonzero(np.isin(table.station, freedom.points))
            options = [motion[columns]]
            for row in rows[:: max(1, len(rows) // 40)]:
                ends = np.isin(self.point[columns], [table.station[row], table.target[row]])
                options.append(
                    options[0] - basis @ np.linalg.lstsq(basis[ends], options[0][ends])[0]
                )
            motion[columns] = min(options, key=lambda option: int((np.abs(option) > 1e-6).sum()))
        moving = np.zeros((len(self.network.free), 2), bool)
        moved = np.abs(motion[:coordinates]) > 1e-6
        moving[self.point[moved], self.axis[moved] // 2] = True
        return moving


def best_rows(basis: Floats) -> Integers:
    """As many rows as `basis` has columns, as independent as can be."""
    rows: Integers = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    return rows


def _split(labels: Integers) -> dict[int, Integers]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def _motions(positions: Floats, axis: Integers) -> Floats:
    """How each coordinate changes under each of `MOTIONS`."""
    known = ~np.isnan(positions)
    centre = np.where(known, positions, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    east, north, up = np.where(known, positions - centre, 0).T
    zero, one = np.zeros(len(axis)), np.ones(len(axis))
    by_axis = [
        (one, zero, zero),
        (zero, one, zero),
        (zero, zero, one),
        (north, -east, zero),
        (east, north, up),
        (up, zero, -east),
        (zero, up, -north),
        (zero, zero, up),
    ]
    motions = np.stack([np.choose(axis, motion) for motion in by_axis], axis=1)
    lengths = np.linalg.norm(motions, axis=0)
    scaled: Floats = motions / np.where(lengths > 1e-6, lengths, np.inf)
    return scaled


def _follow(own: Sparse, moved: Floats) -> Floats:
    """The change of the own unknowns, such as orientations, that best hides each motion."""
    size = own.shape[1]
    if np.diff(own.indptr).max(initial=0) <= 1:  # the usual case: the columns are orthogonal
        squares = np.bincount(own.indices, own.data**2, size)
        following: Floats = -(own.T @ moved) / np.where(squares > 0, squares, 1)[:, None]
        return following
    ordering = order_unknowns(own, sparse.eye_array(own.shape[0], format="csr"), np.arange(size))
    return -Factor(ordering, own.T @ own).solve(own.T @ moved)


def _null_combinations(motions: Floats, effects: Floats) -> Floats:
    """Combinations of the motions that have unit length and no effect."""
    if not motions.size:
        return np.zeros((motions.shape[1], 0))
    _, sizes, turn = np.linalg.svd(motions, full_matrices=False)
    distinct = sizes > 1e-6 * max(sizes[0], 1e-30)
    to_unit = turn[distinct].T / sizes[distinct]
    padded = np.vstack([effects @ to_unit, np.zeros((to_unit.shape[1],) * 2)])
    _, sizes, turn = np.linalg.svd(padded, full_matrices=False)
    combinations: Floats = to_unit @ turn[sizes < _NULL].T
    return combinations
