"""What each shot says of its line, as combinations of the observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from surveynet._adjusting import usable_rows
from surveynet._arrays import Flags, Floats, Integers, horizontal_length, line_keys, wrap
from surveynet._covariance import Sparse, groups_by_size
from surveynet._job import Job, Role
from surveynet._observations import Observations, Quantity
from surveynet._solver.network import Network, rows_touching

#: The values of instruments' own unknowns, by name and instrument.
Estimates = Mapping[tuple[str, int], float]


@dataclass(frozen=True, eq=False)
class Closures:
    """Closures of one kind. Several `components` make each a vector, such as east and north."""

    kind: str
    quantity: Quantity
    #: Each of shape (closures, observations).
    components: Sequence[Sparse]
    points: Sequence[Sequence[int]] | Integers
    #: The length of the way round, or NaN.
    length: Floats


@dataclass(frozen=True, eq=False)
class Legs:
    """One quantity of lines, from `station` to `target`."""

    station: Integers
    target: Integers
    #: Shape (legs, observations).
    sums: Sparse
    #: A row of each leg's shot.
    row: Integers

    def __len__(self) -> int:
        return len(self.row)

    @property
    def line(self) -> Integers:
        return line_keys(self.station, self.target)

    def take(self, chosen: Flags) -> "Legs":
        return Legs(self.station[chosen], self.target[chosen], self.sums[chosen], self.row[chosen])


def combination(columns: Integers, coefficients: Floats, width: int) -> Sparse:
    """A matrix with these entries in each row, given in shape (n, k). Column -1 is left out."""
    count, size = columns.shape
    values = np.where(columns < 0, 0.0, coefficients).ravel()
    matrix = sparse.csr_array(
        (values, np.maximum(columns, 0).ravel(), np.arange(count + 1) * size), (count, width)
    )
    matrix.eliminate_zeros()
    return matrix


class Sums:
    """A job's misclosures at some positions, with its control at the listed coordinates."""

    def __init__(
        self, job: Job, table: Observations, positions: Floats, estimates: Estimates
    ) -> None:
        usable = np.any(list(usable_rows(job, table).values()), axis=0)
        # A closure cannot include what carries an unknown offset, such as a compass's declination.
        for kind, model in job.models.items():
            if any(u.per == "instrument" and not u.optional for u in model.unknowns):
                usable = usable & ~table.is_kind(kind)
        network = Network(
            job, table.take(usable & ~rows_touching(job, table, np.isnan(positions[:, [0, 2]])))
        )
        self.job, self.table, self.positions = job, network.table, positions
        table = self.table
        self.known = job.points.has_role(Role.FIXED, Role.WEIGHTED, Role.CHECK) & ~np.isnan(
            positions
        )
        offset = np.where(self.known, positions - job.points.listed, 0)
        self.misclosure, self.gradient = np.zeros(len(table)), np.zeros((len(table), 3))
        state, start = network.start(positions), 0
        for unknown, owners in network.own:
            if unknown.per == "instrument":
                state.own[start : start + len(owners)] = [
                    estimates.get((unknown.name, owner), 0.0) for owner in owners.tolist()
                ]
            start += len(owners)
        for rows, evaluation in network.evaluations(state):
            ends = evaluation.by_points()
            self.gradient[rows] = ends[min(1, len(ends) - 1)][1]
            self.misclosure[rows] = evaluation.misclosure + sum(
                np.einsum("ni,ni->n", g, offset[points]) for points, g in ends
            )
        self.is_direction = np.zeros(len(table), bool)
        for unknown, _ in network.own:
            self.is_direction |= (network.own_of_row[unknown.name] >= 0) & (unknown.per == "setup")

    def measuring(self, *measures: str) -> Flags:
        return self.table.is_kind(
            *(kind for kind, model in self.job.models.items() if model.measures in measures)
        )

    def distance(self, first: Integers, second: Integers) -> Floats:
        return horizontal_length(self.positions[second] - self.positions[first])

    @cached_property
    def covariance(self) -> Sparse:
        table = self.table
        between = sparse.coo_array((table.covariances, tuple(table.pairs.T)), (len(table),) * 2)
        return (sparse.diags_array(table.sigma**2) + between + between.T).tocsr()

    @cached_property
    def misplacement(self) -> Floats:
        """For each shot, how far its target lies from where the positions put it, in metres."""
        size = np.linalg.norm(self.gradient, axis=1)
        own = ~self.is_direction & ~self.measuring("angle") & (size > 0)
        found = np.zeros(int(self.table.shot.max(initial=0)) + 1)
        np.maximum.at(found, self.table.shot[own], np.abs(self.misclosure[own]) / size[own])
        return found

    def values(self, sums: Sparse, quantity: Quantity) -> Floats:
        values: Floats = sums @ self.misclosure
        return wrap(values) if quantity == "angle" else values

    def sigmas(self, sums: Sparse) -> Floats:
        sigmas: Floats = np.sqrt(np.maximum((sums @ self.covariance).multiply(sums).sum(axis=1), 0))
        return sigmas

    @cached_property
    def _shots(self) -> list[tuple[Integers, Floats, Floats, Floats]]:
        """The rows that depend on their own line alone, by shot, in arrays of shape (n, k).

        With each: the lines' vectors, the matrices that take a wanted direction to the rows'
        coefficients, and the rows' gradients.
        """
        table, shots = self.table, []
        own = np.flatnonzero(~self.is_direction & ~self.measuring("angle", "position"))
        shot = table.shot[own]
        alone = own[np.bincount(shot)[shot] == 1]
        for rows in (alone[:, None], *(own[group] for group in groups_by_size(shot))):
            first = rows[:, 0]
            vector = np.nan_to_num(
                self.positions[table.target[first]] - self.positions[table.station[first]]
            )
            vector[:, 2] += table.target_height[first] - table.instrument_height[first]
            size = np.linalg.norm(self.gradient[rows], axis=2)
            shares = gradient = _unit(self.gradient[rows])
            if rows.shape[1] > 1:
                products = gradient @ gradient.transpose(0, 2, 1) + 1e-12 * np.eye(rows.shape[1])
                shares = np.asarray(np.linalg.solve(products, gradient), float)
            shots.append(
                (
                    rows,
                    vector,
                    shares / np.where(size > 0, size, 1)[:, :, None],
                    self.gradient[rows],
                )
            )
        return shots

    def legs(self, what: str) -> Legs:
        """The shots that determine the line's east, north, up, length, slope length or tilt."""
        table, parts = self.table, []
        for rows, vector, inverse, gradient in self._shots:
            wanted = _unit(_direction_of(what, vector))
            coefficients = np.einsum("nki,ni->nk", inverse, wanted)
            left = np.linalg.norm(np.einsum("nk,nki->ni", coefficients, gradient) - wanted, axis=1)
            found = (left < 2e-3) & wanted.any(axis=1)
            coefficients[np.abs(coefficients) < 1e-7] = 0
            parts.append(
                (rows[found, 0], combination(rows[found], coefficients[found], len(table)))
            )
        first = np.concatenate([rows for rows, _ in parts])
        return Legs(
            table.station[first],
            table.target[first],
            sparse.vstack([sums for _, sums in parts], "csr"),
            first,
        )


def _unit(vectors: Floats) -> Floats:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    unit: Floats = vectors / np.where(length > 0, length, 1)
    return unit


def _direction_of(what: str, vector: Floats) -> Floats:
    if what in ("east", "north", "up"):
        return np.tile(np.eye(3)[("east", "north", "up").index(what)], (len(vector), 1))
    if what == "tilt":  # square to the line, in its vertical plane
        return np.cross(vector, np.cross([0, 0, 1], vector))
    return vector * [1, 1, what == "slope length"]
