"""The jobs, each as the one-way flow that it is."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from surveynet._adjusting import refuse_zero_lengths
from surveynet._analysis.listings import listing_findings, namesake_findings
from surveynet._assembling import adjusted_result, unadjusted_result
from surveynet._closures.summary import find_closures
from surveynet._examining import examine
from surveynet._job import Job
from surveynet._loading import open_job, read_job
from surveynet._observations import Observations, in_use
from surveynet._points import check_geoid
from surveynet._reducing import Reduced, reduce, reduce_with_positions
from surveynet._result import Result
from surveynet._solver.derivatives import check_derivatives
from surveynet._start.values import Start, control_of, starting_values

Stage = Callable[[str], None]


def run(job: Job, stage: Stage = lambda _: None) -> Result:
    """read → reduce → starting values → reduce with positions, adjust, analyse → Result."""
    stage("Reducing")
    early = reduce(job)
    stage("Finding starting values")
    start = _checked_start(job, in_use(early.table))
    stage("Adjusting and testing")
    examined = examine(job, early, start.positions)
    stage("Closing loops")
    adjusted = examined.adjusted
    closures, findings = find_closures(
        job, adjusted.reduced.table, examined.sound, adjusted.estimates, detailed=False
    )
    stage("Collecting the result")
    return adjusted_result(job, "process", start, examined, findings, closures=closures)


def _checked_start(job: Job, table: Observations) -> Start:
    """Starting values, at which the geoid and the models can first be checked."""
    start = starting_values(job, table)
    check_geoid(job, start.positions)
    check_derivatives(job, table, start.positions)
    return start


def run_check(job: Job, stage: Stage = lambda _: None) -> Result:
    """The same as far as the reductions, and then closures in place of the adjustment."""
    stage("Reducing")
    early = reduce(job)
    # Closures need positions that agree with the observations, which rough listings may not.
    control = control_of(job)
    start = starting_values(job, in_use(early.table), control if control[:, 0].sum() > 1 else None)
    check_geoid(job, start.positions)
    refuse_zero_lengths(job, in_use(early.table), start.positions)
    reduced = reduce_with_positions(job, early, start.positions)
    stage("Closing loops")
    closures, findings = find_closures(job, reduced.table, start.positions, {}, detailed=True)
    findings += listing_findings(job, start.positions)[0] + namesake_findings(job, start.positions)
    return unadjusted_result(job, "check", reduced, findings, closures=closures)


def show(job: Job) -> Result:
    """What was read, as it is."""
    return unadjusted_result(job, "read", Reduced(job.observations))


def process(path: str | PathLike[str], *, only: Sequence[str] = ()) -> Result:
    """Adjust a project, or one data file. Writes no file and prints no report.

    `only` names the instruments to use. Raises `InputError` for bad input; where the input is
    sound but gives no coordinates, the result's `status` is "failed" and its findings say why.
    """
    return run(open_job(Path(path), only=[only] if isinstance(only, str) else only))


def check(path: str | PathLike[str]) -> Result:
    """A project's closures and consistency, without adjusting."""
    return run_check(open_job(Path(path)))


def read(path: str | PathLike[str], reader: str | None = None, **options: Any) -> Result:
    """What a reader makes of a file. `options` are the keys of an input in a project file."""
    return show(
        read_job([Path(path)], options | ({"reader": reader} if reader else {}), as_given=True)
    )
