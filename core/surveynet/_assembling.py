"""Putting a job's outcome together as a `Result`."""

import platform
from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Literal

import numpy as np

from surveynet._analysis import review
from surveynet._analysis.footing import footing_findings, unusable
from surveynet._analysis.limits import critical_value
from surveynet._analysis.listings import position_findings
from surveynet._examining import Examined
from surveynet._findings import Finding
from surveynet._job import PLANE, Job
from surveynet._reducing import Reduced
from surveynet._result import Adjustment, JobSettings, Provenance, Result
from surveynet._start.values import Start
from surveynet._table import Table
from surveynet._tables.adjustments import summarise
from surveynet._tables.observations import observation_tables, vector_table
from surveynet._tables.points import (
    check_table,
    confidence_factor,
    coordinates_of,
    line_figures,
    line_table,
    listed_coordinates,
    point_table,
)
from surveynet._wording import rounded

JobName = Literal["process", "check", "read", "plan"]
_SEVERITIES = ("error", "warning", "info")


def unadjusted_result(
    job: Job, name: JobName, reduced: Reduced, findings: Iterable[Finding] = (), **tables: Table
) -> Result:
    """The result of reading or checking."""
    tables |= observation_tables(job, reduced)
    tables |= {
        "points": point_table(job, listed_coordinates(job), None),
        "vectors": vector_table(job, None),
    }
    return _result(job, name, [*findings, *reduced.findings], tables)


def adjusted_result(
    job: Job,
    name: JobName,
    start: Start,
    examined: Examined,
    findings: Iterable[Finding] = (),
    **tables: Table,
) -> Result:
    """The result of an adjustment, which is a failed one if that gave no coordinates."""
    adjusted, planned = examined.adjusted, name == "plan"
    reduced = adjusted.reduced
    found = [
        *examined.findings,
        *unusable(job, reduced.table),
        *footing_findings(job, adjusted, start.ambiguous),
        *start.findings,
    ]
    others = [*findings, *reduced.findings, *review.geodetic_assumptions(job, examined.sound)]
    if failure := _failure(job, examined):
        tables |= observation_tables(job, reduced, None, examined.suspects)
        return _result(job, name, [failure, *found, *others], tables, failed=True)
    coordinates = coordinates_of(job, adjusted)
    adjustments = tuple(
        summarise(
            job,
            part,
            solution,
            examined.minimal.get(part.name),
            examined.components.get(part.name),
            planned,
        )
        for part, solution in adjusted.solved
    )
    tables |= observation_tables(job, reduced, adjusted, examined.suspects, planned)
    tables |= {
        "points": point_table(job, coordinates, adjusted),
        "lines": line_table(job, line_figures(job, adjusted, coordinates)),
    }
    if not planned:
        tables |= {
            "vectors": vector_table(job, adjusted),
            "checks": check_table(job, adjusted, coordinates),
        }
        placed = np.where(np.isnan(coordinates.positions), np.nan, examined.sound)
        found += position_findings(job, placed, adjustments, found)
    faulty = any(finding.severity == "error" for finding in found)
    found += review.global_test_findings(adjustments, examined.explained, faulty)
    found += review.table_findings(job, tables.get("checks"), tables["lines"])
    found += review.reliability_findings(job, adjusted, coordinates)
    result = _result(job, name, [*found, *others], tables, adjustments)
    return replace(
        result,
        settings=replace(result.settings, ellipse_factor=confidence_factor(job, adjusted, PLANE)),
    )


def _failure(job: Job, examined: Examined) -> Finding | None:
    adjusted = examined.adjusted
    # A spatial network that is free to turn still has heights, but that is not what was asked for.
    no_plane = [
        p
        for p, s in adjusted.solved
        if (free := s.network.free[:, 0]).any() and p.footing.adrift[free, PLANE].all()
    ]
    only_held = not any(solution.network.coordinates for _, solution in adjusted.solved)
    if (
        not adjusted.solved
        or no_plane
        or (only_held and any(p.footing.undetermined.any() for p in adjusted.parts))
    ):
        message = "No point can be placed from these observations and this control."
        return Finding(
            "no-result", "error", message, suggestion="The other findings say what is missing."
        )
    for part, solution in adjusted.solved:
        if not solution.converged:
            step = rounded(min(solution.last_step, 1e9), "length", job.units)
            message = (
                f"The {part.name} adjustment does not converge in {solution.iterations} iterations"
            )
            message += f": points still move by {step}." if solution.last_step > 1e-4 else "."
            remedy = (
                "Mend the faults that are named."
                if examined.explained
                else (
                    "Check the units and the listed coordinates, or allow more 'iterations' under "
                    "'adjustment'."
                )
            )
            return Finding("not-converged", "error", message, suggestion=remedy)
    return None


def _result(
    job: Job,
    name: JobName,
    findings: list[Finding],
    tables: dict[str, Any],
    adjustments: tuple[Adjustment, ...] = (),
    failed: bool = False,
) -> Result:
    ordered = tuple(
        sorted(
            dict.fromkeys([*findings, *job.findings]),
            key=lambda finding: _SEVERITIES.index(finding.severity),
        )
    )
    libraries = ["surveynet", "numpy", "scipy", *(["pyproj"] if job.projection else [])]
    versions = {"python": platform.python_version()} | {
        library: version(library) for library in libraries
    }
    return Result(
        name=job.name,
        job=name,
        status="failed" if failed else "ok",
        verdict=review.verdict_on(ordered, adjustments, name, failed),
        settings=_settings(
            job, name, max((adjustment.observations for adjustment in adjustments), default=1)
        ),
        provenance=Provenance(versions, dict(job.registry.used), tuple(job.inputs.values())),
        adjustments=adjustments,
        findings=ordered,
        residual_series=Table.from_rows(job.residual_series),
        **tables,
    )


def _settings(job: Job, name: JobName, observations: int) -> JobSettings:
    project, projection, settings = job.project, job.projection, job.project.adjustment
    return JobSettings(
        dimension=None if name == "read" else job.dimension,
        frame="ellipsoid" if projection and job.dimension == "3" and name != "read" else "flat",
        crs=projection.crs if projection else None,
        crs_name=projection.name if projection else None,
        geoid=project.geoid if projection else None,
        angle_unit=job.units.angle or "deg",
        length_unit=job.units.length or "m",
        reductions=tuple(reduction.name for reduction in job.chain),
        confidence=settings.confidence,
        precision=settings.precision,
        critical_value=critical_value(settings, observations),
        outliers=settings.outliers,
        robust=None if settings.robust == "none" else settings.robust,
        tolerance=job.document.written("adjustment", "tolerance") if settings.tolerance else None,
        project_text=job.text,
    )
