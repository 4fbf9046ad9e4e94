"""`survey plan`: the precision to expect, and the observations that would improve it most."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surveynet._adjusting import adjust, refuse_zero_lengths
from surveynet._arrays import Floats
from surveynet._assembling import adjusted_result
from surveynet._choices import parts_of
from surveynet._examining import Examined
from surveynet._findings import Finding, listing
from surveynet._job import PLANE, Job
from surveynet._observations import Observations, Status, in_use
from surveynet._proposals import propose
from surveynet._reducing import Reduced, reduce
from surveynet._result import Result
from surveynet._solver.evaluation import NotFiniteError, evaluate
from surveynet._solver.frames import EllipsoidFrame, FlatFrame
from surveynet._solver.network import parts_observed
from surveynet._solver.statistics import ellipses
from surveynet._start.values import Start, starting_values
from surveynet._tables.points import coordinates_of
from surveynet._wording import rounded

_WEAKEST = 5


def run_plan(job: Job, stage: Callable[[str], None] = lambda _: None) -> Result:
    """Adjust faultless observations of the rough positions, with a priori precision."""
    changes = {"precision": "apriori", "robust": "none", "variance_components": False}
    adjustment = job.project.adjustment.model_copy(update=changes)
    job = replace(job, project=job.project.model_copy(update={"adjustment": adjustment}))
    positions = _rough_positions(job)
    refuse_zero_lengths(job, in_use(job.observations), positions)
    # Values that a finished survey has are replaced too, so that its blunders change nothing.
    job = replace(job, observations=simulated(job, job.observations, positions))
    stage("Adjusting")
    early = _without_findings(reduce(job))
    adjusted = adjust(job, early, positions, most=1)
    for part, solution in adjusted.solved:
        part.solution = replace(
            solution, converged=True, residuals=np.zeros(len(solution.residuals))
        )
    stage("Proposing observations")
    coordinates = coordinates_of(job, adjusted)
    proposals, findings = propose(job, adjusted, coordinates, simulated)
    findings += _weakest(job, coordinates.covariance)
    return adjusted_result(
        job, "plan", Start(positions), Examined(adjusted, positions), findings, proposals=proposals
    )


def _without_findings(reduced: Reduced) -> Reduced:
    """Remarks on weather and on the spread of sets mean nothing for simulated values."""
    return replace(reduced, findings=())


def _rough_positions(job: Job) -> Floats:
    table = in_use(job.observations)
    positions = job.points.listed.copy()
    if not np.isnan(table.value).any():
        positions = starting_values(job, in_use(reduce(job).table)).positions
    needed = parts_observed(job, table)
    if PLANE in job.parts or table.is_kind("zenith", "dx").any():
        for point in np.flatnonzero(needed[:, PLANE] & np.isnan(positions[:, 0]))[:1]:
            row = int(
                np.argmax(
                    (table.station == point) | (table.target == point) | (table.backsight == point)
                )
            )
            raise table.error(
                row, f"point {job.names[point]} has no rough position", "List one in a points file."
            )
    heights = positions[:, 2]
    heights[np.isnan(heights)] = 0 if np.isnan(heights).all() else np.nanmedian(heights)
    return positions


def simulated(job: Job, table: Observations, positions: Floats) -> Observations:
    """The table with the values that the positions predict."""
    frame = (
        FlatFrame(positions)
        if job.projection is None
        else EllipsoidFrame(positions, job.projection)
    )
    value = np.zeros(len(table))
    for code in np.unique(table.kind[table.status == Status.USED]):
        rows = np.flatnonzero((table.kind == code) & (table.status == Status.USED))
        if (model := job.models.get(list(table.kinds)[code])) is None:
            continue
        if (
            PLANE in parts_of(model)
            and PLANE not in job.parts
            and np.isnan(positions[table.target[rows], 0]).any()
        ):
            continue
        try:
            blank = replace(table.take(rows), value=np.zeros(len(rows)))
            predicted = evaluate(model, blank, frame, {}).prediction.value
        except NotFiniteError as failure:
            raise failure.error from None
        value[rows] = predicted % (2 * np.pi) if model.quantity == "angle" else predicted
    return replace(table, observed=value, value=value)


def _weakest(job: Job, covariance: Floats) -> list[Finding]:
    findings = []
    for what, sizes in (
        ("in the plane", ellipses(covariance)[0]),
        ("in height", np.sqrt(np.abs(covariance[:, 2, 2]))),
    ):
        points = np.flatnonzero(sizes > 0)
        if len(points := points[np.argsort(-sizes[points], kind="stable")][:_WEAKEST]):
            figures = listing(
                f"{job.names[p]} ({rounded(sizes[p], 'length', job.units)})" for p in points
            )
            findings.append(
                Finding(
                    "weakest-points",
                    "info",
                    f"The weakest points {what}, at 1σ: {figures}.",
                    tuple(job.names[points]),
                )
            )
    return findings
