"""Trying a correction as the user would: by adjusting the corrected job from the start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from surveynet._adjusting import Adjusted, adjust
from surveynet._amendments import apply_correction
from surveynet._arrays import Integers
from surveynet._findings import Finding, InputError
from surveynet._job import Job
from surveynet._observations import Status, in_use
from surveynet._project import Amendment
from surveynet._reading import separate_setups, set_aside_self_sights
from surveynet._reducing import Reduced, reduce
from surveynet._start.values import control_of, starting_values

Corrections = Sequence[dict[str, Any]]

#: Observations to adjust in all the trials together.
_BUDGET = 60_000
_MOST_TRIALS = 150
#: How near a point under a new name must land to a known one to be taken for it, in metres.
SAME_PLACE = 0.5


@dataclass(frozen=True, eq=False)
class Fitted:
    """A corrected job that fits."""

    job: Job
    early: Reduced
    adjusted: Adjusted

    @property
    def lost_last_point(self) -> bool:
        """Whether the point that the correction added is undetermined."""
        return any(part.footing.undetermined[-1].any() for part in self.adjusted.parts)

    def checks_on(self, shots: Integers) -> float:
        """The redundancy of these shots' observations."""
        own = np.isin(self.adjusted.reduced.table.shot, shots)
        return sum(
            float(part.statistics.redundancy[own[solution.network.table.id]].sum())
            for part, solution in self.adjusted.solved
        )

    def near_last_point(self) -> list[str]:
        """The names of the points on which the added one lands, the nearest first."""
        axes = [axis for axis in range(3) if axis // 2 in self.job.parts]
        offsets = self.adjusted.positions[:-1, axes] - self.adjusted.positions[-1, axes]
        apart = np.linalg.norm(np.nan_to_num(offsets), axis=1)
        apart[np.isnan(offsets).all(axis=1)] = np.inf
        nearest: Integers = np.argsort(apart)[: 0 if self.lost_last_point else 3]
        return list(self.job.names[nearest[apart[nearest] < SAME_PLACE]])


@dataclass(frozen=True, eq=False)
class Mended:
    """A job with one mistake put right. Without a finding, it only gives sound positions."""

    finding: Finding | None
    fitted: Fitted


class Afresh:
    """Runs trials against one faulty adjustment, as many as the job's size allows."""

    def __init__(self, job: Job, adjusted: Adjusted, suspects: Integers, at_least: int) -> None:
        """`suspects` are rows of the reduced table."""
        self.job, self.adjusted = job, adjusted
        reduced = adjusted.reduced.table
        ends = np.append(reduced.station[suspects], reduced.target[suspects])
        #: For each point, how many suspects start or end there.
        self.blamed = np.bincount(ends, minlength=len(job.names))
        self.left = max(min(_BUDGET // len(job.observations), _MOST_TRIALS), at_least)

    @cached_property
    def in_field_order(self) -> Integers:
        """The records in use, as they were booked."""
        table = self.job.observations
        rows = np.flatnonzero(table.status == Status.USED)
        return rows[np.argsort(table.shot[rows], kind="stable")]

    def new_name(self, booked: str) -> str:
        """For a second point that was booked under this name."""
        return next(name for n in count(2) if (name := f"{booked}~{n}") not in self.job.names)

    def run(self, corrections: Corrections, job: Job | None = None) -> Fitted | None:
        """The corrected job, if that takes away nearly all the misfit."""
        job, self.left = job or self.job, self.left - 1
        try:
            for entry in corrections:
                job = apply_correction(job, Amendment.model_validate(entry), ())
            table = set_aside_self_sights(separate_setups(job.observations))[0]
            job = replace(job, observations=table)
            early, control = reduce(job), control_of(job)
            start = starting_values(
                job, in_use(early.table), control if control.any() else None, search=False
            )
            adjusted = adjust(job, early, start.positions, most=8)
        except InputError:
            return None
        limit = min(1e-3 * self.adjusted.square_sum, 400 * adjusted.degrees_of_freedom)
        fits = adjusted.converged and adjusted.square_sum < limit
        return Fitted(job, early, adjusted) if fits else None

    def explains(self, corrections: Corrections, job: Job | None = None) -> Fitted | None:
        """The same within the budget, unless it fits only by losing the checks."""
        found = self.run(corrections, job) if self.left > 0 else None
        kept = found and 2 * found.adjusted.degrees_of_freedom > self.adjusted.degrees_of_freedom
        return found if kept else None
