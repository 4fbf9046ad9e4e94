"""The observation equations of one adjustment: its unknowns, numbered, and their linearisation."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from surveynet._arrays import Flags, Floats, Integers, group_median, group_median_angle
from surveynet._choices import parts_of
from surveynet._contracts import Model, Unknown
from surveynet._covariance import Sparse, weight_matrix
from surveynet._job import AXES_OF_PART, PART_OF_AXIS, Job, Role
from surveynet._observations import COLUMNS, Observations
from surveynet._solver.evaluation import Evaluation, evaluate, frame_at
from surveynet._solver.frames import FlatFrame
from surveynet._solver.ordering import Ordering, order_unknowns

# Rows evaluated at a time, so that the temporary arrays stay small.
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class State:
    """Values of all points' coordinates, shape (n, 3), and of the models' own unknowns."""

    positions: Floats
    own: Floats


def parts_needed(job: Job, table: Observations) -> Flags:
    """For each row, shape (n, 2), whether it depends on the plane and on the height."""
    needs = [parts_of(job.models[kind]) if kind in job.models else {0, 1} for kind in table.kinds]
    needed: Flags = np.array([[part in parts for part in (0, 1)] for parts in needs])[table.kind]
    return needed


def parts_observed(job: Job, table: Observations) -> Flags:
    """For each point, shape (n, 2), whether any row depends on its plane and on its height."""
    observed = np.zeros((len(table.names) + 1, 2), bool)  # the last stands for "no backsight"
    for part, rows in enumerate(parts_needed(job, table).T):
        for end in (table.station, table.target, table.backsight):
            observed[end[rows], part] = True
    return observed[:-1]


def rows_touching(job: Job, table: Observations, marked: Flags) -> Flags:
    """The rows that depend on any marked part of a point."""
    padded = np.vstack([marked, [False, False]])
    touched = padded[table.station] | padded[table.target] | padded[table.backsight]
    return np.asarray((touched & parts_needed(job, table)).any(axis=1))


def sighted_once(table: Observations) -> Flags:
    """The points that one setup sights, and that are neither station nor backsight."""
    setup = np.full(len(table.names), -1)
    setup[table.target] = table.setup
    once = setup >= 0
    once[table.target[setup[table.target] != table.setup]] = False
    once[table.station] = once[table.backsight[table.backsight >= 0]] = False
    return once


class Network:
    """Columns run: free coordinates, the models' own unknowns, and last the held coordinates."""

    def __init__(self, job: Job, table: Observations, held: Flags | None = None) -> None:
        self.job = job
        self.table = table = table.take(np.argsort(table.kind, kind="stable"))
        held = job.points.has_role(Role.FIXED) if held is None else held
        observed = parts_observed(job, table)[:, PART_OF_AXIS]
        self.free: Flags = observed & ~held
        self.held: Flags = observed & held
        self.coordinates = int(self.free.sum())

        #: Each own unknown's declaration and its setup or instrument; and by name, each row's.
        self.own: list[tuple[Unknown, Integers]] = []
        self.own_of_row: dict[str, Integers] = {}
        nodes: list[Integers] = [np.nonzero(self.free)[0]]
        self.size = self.coordinates
        for unknown in {u.name: u for model, _ in self.blocks() for u in model.unknowns}.values():
            nodes.append(self._number(unknown))
        #: Unknowns that are eliminated together share a node.
        self.node: Integers = np.concatenate(nodes)

        self.column: Integers = np.full(observed.shape, -1, np.int32)
        self.column[self.free] = np.arange(self.coordinates)
        self.column[self.held] = self.size + np.arange(self.held.sum())
        self._ordering: Ordering | None = None

    def _number(self, unknown: Unknown) -> Integers:
        table, points = self.table, len(self.table.names)
        rows = table.is_kind(
            *(
                kind
                for kind, m in self.job.models.items()
                if unknown.name in [u.name for u in m.unknowns]
            )
        )
        if unknown.optional:
            names = {unknown.name, unknown.name.rpartition("_")[0]}
            rows &= np.array([bool(names & set(i.estimate)) for i in self.job.instruments])[
                table.instrument
            ]
        owner = (table.setup if unknown.per == "setup" else table.instrument)[rows]
        owners, first, index = np.unique(owner, return_index=True, return_inverse=True)
        node = points + self.size + np.arange(len(owners))
        if len(owners):
            self.own.append((unknown, owners))
            self.own_of_row[unknown.name] = np.full(len(table), -1, np.int32)
            self.own_of_row[unknown.name][rows] = self.size - self.coordinates + index
            self.size += len(owners)
        if unknown.per == "setup":  # an orientation joins its station, unless that has very many
            station = table.station[rows][first]
            node = np.where(np.bincount(station, minlength=points)[station] <= 3, station, node)
        return node

    def blocks(self) -> Iterator[tuple[Model, slice]]:
        """Runs of rows that share a model."""
        edges = np.searchsorted(self.table.kind, np.arange(len(self.table.kinds) + 1)).tolist()
        for kind, (start, stop) in zip(self.table.kinds, pairwise(edges), strict=True):
            for begin in range(start, stop, _CHUNK):
                yield self.job.models[kind], slice(begin, min(begin + _CHUNK, stop))

    @cached_property
    def weights(self) -> Sparse:
        return weight_matrix(self.table)

    @property
    def of_instruments(self) -> Flags:
        """Which unknowns belong to an instrument."""
        own = (np.full(len(owners), unknown.per == "instrument") for unknown, owners in self.own)
        return np.concatenate([np.zeros(self.coordinates, bool), *own])

    def ordering(self, design: Sparse) -> Ordering:
        """The order of elimination, found once."""
        if self._ordering is None:
            self._ordering = order_unknowns(design, self.weights, self.node)
        return self._ordering

    def revalued(self, table: Observations) -> "Network":
        """The same equations with other values and sigmas: `table` holds the same rows."""
        network = copy(self)
        network.table = table
        vars(network).pop("weights", None)
        return network

    def start(self, positions: Floats) -> State:
        """These positions, with each setup's unknowns fitted to them by the median."""
        own = np.zeros(self.size - self.coordinates)
        for unknown, _ in self.own:
            if unknown.per != "setup":
                continue
            shift = np.full(len(self.table), np.nan)
            for rows, evaluation in self.evaluations(State(positions, own), having=unknown):
                slope = evaluation.prediction.by_unknowns[unknown.name]
                shift[rows] = evaluation.misclosure / np.where(slope == 0, np.nan, slope)
            index = self.own_of_row[unknown.name]
            used = (index >= 0) & ~np.isnan(shift)
            median = group_median_angle if unknown.quantity == "angle" else group_median
            own += np.nan_to_num(median(index[used], shift[used], len(own)))
        return State(positions, own)

    def moved(self, state: State, step: Floats) -> State:
        positions = state.positions.copy()
        positions[self.free] += step[: self.coordinates]
        return State(positions, state.own + step[self.coordinates :])

    def evaluations(
        self, state: State, *, having: Unknown | None = None, ideal: bool = False
    ) -> Iterator[tuple[slice, Evaluation]]:
        """The models' predictions, run by run; with `having`, only of those with that unknown."""
        frame = FlatFrame(state.positions, False) if ideal else frame_at(self.job, state.positions)
        own = np.append(state.own, 0.0)
        for model, rows in self.blocks():
            if having is None or having.name in [unknown.name for unknown in model.unknowns]:
                unknowns = {name: own[index[rows]] for name, index in self.own_of_row.items()}
                yield rows, evaluate(model, _section(self.table, rows), frame, unknowns)

    def misclosure(self, state: State) -> Floats:
        """Observed less predicted."""
        evaluations = self.evaluations(state)
        return np.concatenate(
            [np.empty(0), *(evaluation.misclosure for _, evaluation in evaluations)]
        )

    def linearise(
        self, state: State, *, with_held: bool = False, ideal: bool = False
    ) -> tuple[Sparse, Floats]:
        """The design matrix, and observed less predicted.

        In the `ideal` frame, flat and from mark to mark, a datum freedom is exactly singular.
        """
        width = self.size + (int(self.held.sum()) if with_held else 0)
        misclosure = np.empty(len(self.table))
        counts, data = [np.zeros(1, np.int64)], [np.empty(0)]
        indices: list[Integers] = [np.empty(0, np.int32)]
        for rows, evaluation in self.evaluations(state, ideal=ideal):
            misclosure[rows] = evaluation.misclosure
            axes = [
                axis for part in sorted(parts_of(evaluation.model)) for axis in AXES_OF_PART[part]
            ]
            ends, of_axes = evaluation.by_points(), self.column[:, axes]
            columns = [of_axes.take(points, axis=0) for points, _ in ends]
            values = [gradient[:, axes] for _, gradient in ends]
            for unknown in evaluation.model.unknowns:
                if (index := self.own_of_row.get(unknown.name)) is not None:
                    columns.append(
                        np.where(index[rows] < 0, -1, index[rows] + self.coordinates)[:, None]
                    )
                    values.append(evaluation.prediction.by_unknowns[unknown.name][:, None])
            column = np.hstack(columns)
            kept = (column >= 0) & (column < width)
            counts.append(kept.sum(axis=1))
            indices.append(column[kept])
            data.append(np.hstack(values)[kept])
        pointers = np.cumsum(np.concatenate(counts)).astype(np.int32)
        arrays = np.concatenate(data), np.concatenate(indices).astype(np.int32), pointers
        return sparse.csr_array(arrays, shape=(len(self.table), width)), misclosure


def _section(table: Observations, rows: slice) -> Observations:
    """A run of rows as views, without correlations, which no model sees."""
    return replace(
        table,
        **{name: getattr(table, name)[rows] for name in COLUMNS},
        attributes={name: column[rows] for name, column in table.attributes.items()},
        pairs=table.pairs[:0],
        covariances=table.covariances[:0],
    )
