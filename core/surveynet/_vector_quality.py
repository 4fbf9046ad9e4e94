"""The quality figures of GNSS vectors, and the project's limits on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from surveynet._arrays import Floats, Integers
from surveynet._findings import Finding, counted
from surveynet._job import Job
from surveynet._observations import Observations, Status, with_status
from surveynet._points import PointFinder
from surveynet._wording import entries

_LEADING_KINDS = ("dx", "d_east", "grid_distance")


def annotate(job: Job, annotations: list[tuple[str, str, str, dict[str, Any]]]) -> Job:
    """Give vectors the quality figures that another file has for them."""
    if not annotations:
        return job
    table, finder = job.observations, PointFinder(job)
    attributes = {name: column.copy() for name, column in table.attributes.items()}
    leading = np.flatnonzero(table.is_kind(*_LEADING_KINDS))
    lengths = dict(zip(leading.tolist(), _lengths(table, leading).tolist(), strict=True))
    waiting: dict[frozenset[str], list[int]] = {}
    for row in lengths:
        waiting.setdefault(
            frozenset(table.names[[table.station[row], table.target[row]]]), []
        ).append(row)
    unmatched = []
    for station, target, source, figures in annotations:
        rows = waiting.get(frozenset(map(finder.resolve, (station, target))))
        if not rows:
            unmatched.append(source)
            continue
        same = [
            row for row in rows if "id" in attributes and attributes["id"][row] == figures.get("id")
        ]
        length = figures.get("baseline_length")
        row = min(same or rows, key=lambda row: abs(lengths[row] - length) if length else 0)
        rows.remove(row)
        for name, value in figures.items():
            blank = (
                np.full(len(table), "", object)
                if isinstance(value, str)
                else np.full(len(table), np.nan)
            )
            column = attributes.setdefault(name, blank)
            if column.dtype == blank.dtype:
                column[table.shot == table.shot[row]] = value
    job = replace(job, observations=replace(table, attributes=attributes))
    if not unmatched:
        return job
    message = (
        f"Quality figures of {counted(len(unmatched), 'baseline')} match no vector that was read."
    )
    remedy = "List the file with these vectors too, or add 'aliases' for their points."
    return job.noting(
        Finding("quality-unmatched", "warning", message, (), tuple(unmatched), remedy)
    )


def _lengths(table: Observations, rows: Integers) -> Floats:
    parts = table.is_kind(*_LEADING_KINDS, "dy", "dz", "d_north", "height_difference")
    squares = np.bincount(table.shot, np.where(parts, table.value, 0) ** 2)
    lengths: Floats = np.sqrt(squares[table.shot[rows]])
    return lengths


def apply_limits(job: Job) -> Job:
    """Report, or leave out, vectors that are float or beyond the limits."""
    table, limits = job.observations, job.project.vector_limits
    if not {"solution", "ratio", "reference_variance", "rms"} & set(table.attributes):
        return job
    rows = np.flatnonzero(table.is_kind(*_LEADING_KINDS) & (table.status == Status.USED))
    solution = table.attributes.get("solution", np.full(len(table), ""))[rows]
    ratio, variance, rms = (
        table.numbers(name)[rows] for name in ("ratio", "reference_variance", "rms")
    )
    unfixed = np.array(
        [
            any(w in str(s).lower() for w in ("float", "code", "single", "dgps", "sbas"))
            for s in solution
        ],
        bool,
    )
    tests = [
        (unfixed, "its solution is {}, not fixed", solution),
        (
            (ratio < limits.minimum_ratio) & ~unfixed,
            f"its ratio {{:.1f}} is below {limits.minimum_ratio:g}",
            ratio,
        ),
        (
            variance > limits.maximum_reference_variance,
            f"its reference variance {{:.1f}} is above {limits.maximum_reference_variance:g}",
            variance,
        ),
        (rms > limits.maximum_rms, f"its RMS {{:.3f}} m is above {limits.maximum_rms:g} m", rms),
    ]
    weak = np.flatnonzero(np.any([failed for failed, _, _ in tests], axis=0))
    findings = []
    for place in weak:
        row = rows[place]
        ends = tuple(table.names[[table.station[row], table.target[row]]])
        faults = ", and ".join(
            text.format(values[place]) for failed, text, values in tests if failed[place]
        )
        verb = "is left out" if limits.weak == "exclude" else "is weak"
        message = f"The vector from {ends[0]} to {ends[1]} {verb}: {faults}."
        remedy = None if limits.weak == "exclude" else entries("exclude", [table.source(row)])
        code = "float-vector" if unfixed[place] else "weak-vector"
        findings.append(Finding(code, "warning", message, ends, (table.source(row),), remedy))
    if limits.weak == "exclude":
        table = with_status(table, np.isin(table.shot, table.shot[rows[weak]]), Status.EXCLUDED)
    return replace(job, observations=table).noting(*findings)
