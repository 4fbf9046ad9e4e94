"""Reducing with positions and adjusting, for each part of a job."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surveynet._arrays import Flags, Floats, Integers
from surveynet._job import HEIGHT, PLANE, Job
from surveynet._observations import Observations, Status, in_use, with_status
from surveynet._reducing import Reduced, reduce_with_positions
from surveynet._solver.datum import Footing, establish
from surveynet._solver.evaluation import NotFiniteError
from surveynet._solver.iteration import CONVERGED, Solution, iterate
from surveynet._solver.network import parts_needed
from surveynet._solver.statistics import Statistics, analyse

_ADJUSTMENTS = {
    "1": {"height": [HEIGHT]},
    "2": {"plane": [PLANE]},
    "2+1": {"plane": [PLANE], "height": [HEIGHT]},
    "3": {"spatial": [PLANE, HEIGHT]},
}


@dataclass(eq=False)
class Part:
    """One adjustment of a job. It has no solution if nothing in it is determined."""

    name: str
    footing: Footing
    solution: Solution | None

    @cached_property
    def statistics(self) -> Statistics:
        assert self.solution is not None
        return analyse(self.solution)


@dataclass(frozen=True, eq=False)
class Adjusted:
    """A job's adjustments, converged or not."""

    reduced: Reduced
    parts: list[Part]
    positions: Floats
    #: Rows of the reduced table that were left out as outliers.
    rejected: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def solved(self) -> list[tuple[Part, Solution]]:
        return [(part, part.solution) for part in self.parts if part.solution is not None]

    @property
    def converged(self) -> bool:
        return all(solution.converged for _, solution in self.solved)

    @property
    def estimates(self) -> dict[tuple[str, int], float]:
        """The instruments' own unknowns, by name and instrument."""
        found: dict[tuple[str, int], float] = {}
        for _, solution in self.solved:
            network = solution.network
            keys = [
                (u.name, int(owner))
                for u, owners in network.own
                if u.per == "instrument"
                for owner in owners
            ]
            values = solution.state.own[network.of_instruments[network.coordinates :]]
            found.update(zip(keys, values.tolist(), strict=True))
        return found

    @property
    def degrees_of_freedom(self) -> int:
        return sum(solution.degrees_of_freedom for _, solution in self.solved)

    @property
    def square_sum(self) -> float:
        return sum(solution.square_sum for _, solution in self.solved)


def usable_rows(job: Job, table: Observations) -> dict[str, Flags]:
    """For each adjustment of the job's dimension, the rows that it can use."""
    needs = parts_needed(job, table)
    used = (table.status == Status.USED) & table.is_kind(*job.models)
    return {
        name: used & ~np.delete(needs, parts, axis=1).any(axis=1)
        for name, parts in _ADJUSTMENTS[job.dimension].items()
    }


def adjust(
    job: Job,
    early: Reduced,
    positions: Floats,
    rejected: Integers | None = None,
    most: int | None = None,
) -> Adjusted:
    """Adjust from these positions. With `most` iterations given, reduce only once."""
    rejected = np.empty(0, np.int64) if rejected is None else rejected
    refuse_zero_lengths(job, in_use(early.table), positions)
    reduced = reduce_with_positions(job, early, positions)
    table = (
        with_status(reduced.table, rejected, Status.EXCLUDED) if len(rejected) else reduced.table
    )
    parts = []
    for name, rows in usable_rows(job, table).items():
        if rows.any():
            try:
                established, footing = establish(job, table.take(rows), positions)
            except NotFiniteError as failure:
                raise failure.error from None
            parts.append(Part(name, footing, None))
            if established is not None:
                network, datum, state = established.network, established.datum, established.state
                parts[-1].solution = iterate(
                    network, datum, state, first=established.first, limit=most
                )
    del table
    adjusted = Adjusted(reduced, parts, merged_positions(positions, parts), rejected)
    # Weights and reductions depend on the positions, and the result must not depend on the start.
    for _ in range(3 if most is None else 0):
        if not adjusted.converged:
            break
        again = reduce_with_positions(job, early, adjusted.positions)
        same_rows = len(again.table) == len(reduced.table)
        if not same_rows or not sum(_follow(part, again.table) for part in parts):
            break
        adjusted = Adjusted(again, parts, merged_positions(positions, parts), rejected)
    return adjusted


def _follow(part: Part, table: Observations) -> bool:
    """Adjust a part again if its reduced values or weights have changed. Says whether they have."""
    if part.solution is None:
        return False
    old = part.solution.network.table
    shifted = np.abs(table.value[old.id] - old.value) > 1e-3 * old.sigma
    if not shifted.any() and np.allclose(table.sigma[old.id], old.sigma, rtol=1e-4, atol=0):
        return False
    readjust(part, table.take(old.id))
    return True


def readjust(
    part: Part, table: Observations, factors: Floats | None = None, tolerance: float = CONVERGED
) -> Solution:
    """Go on from a part's solution with other values, sigmas or robust factors for its rows."""
    assert part.solution is not None
    network, datum, state = (
        part.solution.network.revalued(table),
        part.solution.datum,
        part.solution.state,
    )
    done = part.solution.iterations
    part.solution = None  # frees the old factor
    vars(part).pop("statistics", None)
    solution = iterate(network, datum, state, factors=factors, tolerance=tolerance)
    part.solution = replace(solution, iterations=done + solution.iterations)
    return part.solution


def merged_positions(positions: Floats, parts: list[Part]) -> Floats:
    """`positions`, with what each part has adjusted."""
    merged = positions.copy()
    for part in parts:
        if part.solution is not None:
            free = part.solution.network.free
            merged[free] = part.solution.state.positions[free]
    return merged


def refuse_zero_lengths(job: Job, table: Observations, positions: Floats) -> None:
    """A line whose ends have the same coordinates has no direction, and so no equation."""
    for measures, axes in ((("bearing", "angle", "length"), 2), (("slope_length", "zenith"), 3)):
        kinds = [kind for kind, model in job.models.items() if model.measures in measures]
        for end in (table.target, table.backsight):
            rows = np.flatnonzero(table.is_kind(*kinds) & (end >= 0))
            rows = rows[np.abs(positions[end[rows], 0] - positions[table.station[rows], 0]) < 1e-6]
            vector = positions[end[rows]] - positions[table.station[rows]]
            vector[:, 2] += table.target_height[rows] - table.instrument_height[rows]
            for row in (
                rows[np.linalg.norm(vector[:, :axes], axis=1) < 1e-6][:1]
                if PLANE in job.parts
                else ()
            ):
                ends = table.station[row], end[row]
                listed = ", ".join(
                    source for point in ends for source in job.point_sources(point, PLANE)
                )
                cause = f"both ends of the {table.describe(row)} are at one place" + (
                    f" ({listed})" if listed else ""
                )
                remedy = (
                    "Correct their coordinates; or, if they are one point, join them under "
                    "'aliases'."
                )
                raise table.error(row, cause, remedy)
