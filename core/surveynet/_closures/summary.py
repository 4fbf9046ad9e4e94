"""All closures judged against their tolerances, as a table and as findings."""

import math
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from surveynet._analysis.limits import chi_square, critical_value, risk_of
from surveynet._arrays import Floats
from surveynet._closures.angles import angle_closures, station_closures
from surveynet._closures.loops import line_closures
from surveynet._closures.sums import Closures, Estimates, Sums
from surveynet._findings import Finding, counted, listing
from surveynet._job import Job
from surveynet._observations import Observations
from surveynet._solver.evaluation import NotFiniteError
from surveynet._table import Table
from surveynet._wording import rounded

#: Of each kind, the table keeps this many: those nearest to, or furthest beyond, their tolerance.
MOST_OF_A_KIND = 500
_MOST_FINDINGS = 20


def find_closures(
    job: Job, table: Observations, positions: Floats, estimates: Estimates, *, detailed: bool
) -> tuple[Table, list[Finding]]:
    """The closures, worst first. `detailed` gives each failed one a finding of its own."""
    try:
        sums = Sums(job, table, positions, estimates)
    except NotFiniteError as failure:
        raise failure.error from None
    families = (
        chain(line_closures(sums), angle_closures(sums), station_closures(sums))
        if len(sums.table)
        else ()
    )
    measured = [(family, *_measure(sums, family)) for family in families if len(family.length)]
    total = sum(len(sizes) for _, sizes, _ in measured)
    risk = risk_of(critical_value(job.project.adjustment, total))
    rows: list[dict[str, Any]] = []
    failures: Counter[str] = Counter()
    for family, sizes, sigmas in measured:
        tolerance = sigmas * math.sqrt(chi_square(len(family.components), risk))
        ratio = np.abs(sizes) / np.where(tolerance > 0, tolerance, np.inf)
        failures[family.kind] += int((ratio > 1).sum())
        rows += [
            _row(sums, family, index, sizes[index], tolerance[index])
            for index in np.argsort(-ratio)[:MOST_OF_A_KIND].tolist()
            if tolerance[index] > 0
        ]
    rows.sort(key=lambda row: -abs(row["misclosure"]) / row["tolerance"])
    findings = []
    failed = [row for row in rows if not row["passed"]]
    if detailed:
        findings += [
            Finding(
                "closure",
                "error" if abs(row["misclosure"]) > 10 * row["tolerance"] else "warning",
                _words(job, row),
                tuple(row["points"]),
                tuple(row["sources"]),
                "'survey process' names the likely cause.",
            )
            for row in failed[:_MOST_FINDINGS]
        ]
        if not total:
            findings.append(
                Finding(
                    "no-closures",
                    "warning",
                    "The observations form no closure that could be checked without adjusting.",
                )
            )
    if len(failed) > (_MOST_FINDINGS if detailed else 0):
        kinds = listing(f"{kind} ({count})" for kind, count in failures.most_common() if count)
        message = (
            f"{failures.total()} of {counted(total, 'closure')} exceed their tolerance: {kinds}. "
            f"The worst: {_words(job, failed[0])}"
        )
        findings.append(
            Finding(
                "closure",
                "warning",
                message,
                tuple(failed[0]["points"]),
                tuple(failed[0]["sources"]),
            )
        )
    if any(len(sizes) > MOST_OF_A_KIND for _, sizes, _ in measured):
        message = (
            f"{total} closures were tested; the table has the worst {MOST_OF_A_KIND} of each kind."
        )
        findings.append(Finding("closures-shortened", "info", message))
    return Table.from_rows(rows), findings


def _measure(sums: Sums, family: Closures) -> tuple[Floats, Floats]:
    """Each misclosure and its sigma. A vector's are its length, and the sigma along it."""
    values = np.array([sums.values(part, family.quantity) for part in family.components])
    if len(values) == 1:
        return values[0], sums.sigmas(family.components[0])
    length = np.linalg.norm(values, axis=0)
    shares = np.where(
        length > 0, values / np.where(length > 0, length, 1), 1 / np.sqrt(len(values))
    )
    along = sum(
        sparse.diags_array(share) @ part
        for share, part in zip(shares, family.components, strict=True)
    )
    return length, sums.sigmas(along)


def _row(sums: Sums, family: Closures, index: int, size: float, tolerance: float) -> dict[str, Any]:
    unit = math.degrees(1) if family.quantity == "angle" else 1.0
    rows = np.concatenate(
        [part.indices[part.indptr[index] : part.indptr[index + 1]] for part in family.components]
    )
    length = float(family.length[index])
    has_ratio = family.quantity == "length" and length > abs(size) > 1e-9
    return {
        "kind": family.kind,
        "points": sums.table.names[np.asarray(family.points[index])].tolist(),
        "sources": list(sums.table.sources(np.sort(rows), 200)),
        "quantity": family.quantity,
        "misclosure": float(size * unit),
        "tolerance": float(tolerance * unit),
        "length": length,
        "ratio": length / abs(float(size)) if has_ratio else math.nan,
        "passed": bool(abs(size) <= tolerance),
    }


def _words(job: Job, row: dict[str, Any]) -> str:
    unit = math.radians(1) if row["quantity"] == "angle" else 1.0
    size, tolerance = (
        rounded(abs(row[key]) * unit, row["quantity"], job.units)
        for key in ("misclosure", "tolerance")
    )
    points = (
        row["points"]
        if len(row["points"]) < 9
        else [*row["points"][:4], "...", *row["points"][-2:]]
    )
    ratio = f" (1:{row['ratio']:,.0f})" if row["kind"] == "traverse" and row["ratio"] >= 1 else ""
    return (
        f"{row['kind'][0].upper()}{row['kind'][1:]} {', '.join(points)}: off by {size}{ratio}, "
        f"where {tolerance} is allowed."
    )
