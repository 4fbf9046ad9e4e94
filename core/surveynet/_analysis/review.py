"""Findings that follow from the result's own figures, and the verdict on it all."""

from collections.abc import Sequence

import numpy as np

from surveynet._adjusting import Adjusted
from surveynet._analysis.limits import GROSS_SIGMA0, SINGLE_RISK, chi_square
from surveynet._arrays import Floats, Integers
from surveynet._findings import Finding, Severity, counted, listing
from surveynet._job import HEIGHT, PLANE, Job, Role
from surveynet._observations import Observations, Status
from surveynet._result import Adjustment, Verdict
from surveynet._solver.frames import geoid_slope
from surveynet._solver.statistics import ellipses
from surveynet._table import Table
from surveynet._tables.points import Coordinates
from surveynet._wording import flow, name_key, rounded

_MOST = 20
_EASE_CONTROL = "Make the control 'weighted', or move points to 'check' in turn."


def global_test_findings(
    adjustments: Sequence[Adjustment], explained: set[str], faulty: bool
) -> list[Finding]:
    """The global tests. `explained` names the adjustments that have suspects.

    `faulty` says that the job has an error already.
    """
    findings = []
    for adjustment in adjustments:
        test, sigma0, minimal = (
            adjustment.global_test,
            adjustment.sigma0,
            adjustment.minimally_constrained,
        )
        if not adjustment.degrees_of_freedom:
            message = (
                f"The {adjustment.name} adjustment has no redundancy: nothing is checked, and its "
                "sigmas are the stated ones."
            )
            findings.append(
                Finding(
                    "no-redundancy",
                    "warning",
                    message,
                    suggestion="Add observations that check the others.",
                )
            )
        if test is None or sigma0 is None:
            continue
        if (test.passed or sigma0 < test.lower) and adjustment.name not in explained:
            findings += _hidden_strain(adjustment, sigma0)
        if test.passed:
            continue
        message = (
            f"The {adjustment.name} adjustment fails the global test: sigma0 is {sigma0:.2f}, "
            f"outside {test.lower:.2f} to {test.upper:.2f}."
        )
        remedy = (
            "Check the stated precisions; 'adjustment: {variance_components: true}' estimates them."
        )
        worst = max(
            (g for g in adjustment.groups if g.redundancy >= 2),
            key=lambda g: g.sigma0 or 0,
            default=None,
        )
        severity: Severity = "warning"
        if sigma0 < test.lower:
            message += " The observations fit better than their stated precisions."
        elif sigma0 > GROSS_SIGMA0 and not faulty:
            message += " That is too much for chance, and the checks do not show the cause."
            remedy = "Check the stated precisions, and the records along the closures that fail."
            severity = "error"
        elif adjustment.name in explained:
            remedy = "Mend the faults that are named, and run again."
        elif minimal and minimal.sigma0 is not None and not minimal.control_agrees:
            message += (
                f" With the control set free it is {minimal.sigma0:.2f}: the control strains the "
                "network, though no one point stands out."
            )
            remedy = _EASE_CONTROL
        elif worst and worst.sigma0:
            message += (
                f" No single fault explains it; the {worst.kind.replace('_', ' ')}s of "
                f"'{worst.instrument}' scatter most, {worst.sigma0:.1f} times their stated "
                "precision."
            )
        findings.append(Finding("global-test", severity, message, suggestion=remedy))
    return findings


def _hidden_strain(adjustment: Adjustment, sigma0: float) -> list[Finding]:
    """Control that strains a network whose sigma0 is not too large."""
    minimal = adjustment.minimally_constrained
    if minimal is None or minimal.sigma0 is None or minimal.control_agrees:
        return []
    held, free = adjustment.degrees_of_freedom, minimal.degrees_of_freedom
    strain = sigma0**2 * held - minimal.sigma0**2 * free
    is_clear = strain > chi_square(held - free, SINGLE_RISK)
    message = (
        f"The control strains the {adjustment.name} adjustment{'' if is_clear else ' a little'}: "
        f"sigma0 is {sigma0:.2f}, and {minimal.sigma0:.2f} with the control set free. No one point "
        "stands out."
    )
    severity: Severity = "warning" if is_clear else "info"
    return [Finding("control-strained", severity, message, suggestion=_EASE_CONTROL)]


def table_findings(job: Job, checks: Table | None, lines: Table) -> list[Finding]:
    """Check points and tolerances that fail."""
    findings = []
    for row in (
        list(checks.take(~checks["passed"] & (checks["role"] == "check")))[:_MOST] if checks else ()
    ):
        parts = [
            f"{rounded(row[key], 'length', job.units, '+')} {key[2:]}"
            for key in ("d_east", "d_north", "d_height")
            if row[key] is not None
        ]
        message = (
            f"Check point {row['name']} is adjusted {', '.join(parts)} from its listing, more "
            "than the precisions allow."
        )
        findings.append(Finding("check-failed", "warning", message, (row["name"],)))
    if len(failed := np.flatnonzero(lines["error"] > lines["allowed"])):
        worst = next(
            iter(lines.take(failed[[np.argmax(lines["error"][failed] - lines["allowed"][failed])]]))
        )
        error, allowed = (rounded(worst[key], "length", job.units) for key in ("error", "allowed"))
        message = (
            f"{len(failed)} of {len(lines)} lines miss the tolerance; the worst is "
            f"{worst['from']} to {worst['to']}, with {error} where {allowed} is allowed."
        )
        remedy = (
            "'survey plan' proposes the observations that would help most."
            if checks is not None
            else None
        )
        findings.append(
            Finding(
                "tolerance-missed", "warning", message, (worst["from"], worst["to"]), (), remedy
            )
        )
    return findings


def _left_unchecked(job: Job, adjusted: Adjusted, table: Observations, rows: Integers) -> list[int]:
    """Of the unchecked `rows`, those that share a setup and a kind with an excluded one."""
    whole = adjusted.reduced.table
    out = (whole.status == Status.EXCLUDED) & bool(job.project.exclude)
    out[adjusted.rejected] = True
    keys = [part.setup.astype(np.int64) * len(whole.kinds) + part.kind for part in (table, whole)]
    found: list[int] = rows[np.isin(keys[0][rows], keys[1][out])].tolist()
    return found


def reliability_findings(job: Job, adjusted: Adjusted, coordinates: Coordinates) -> list[Finding]:
    """Observations that nothing checks, and points that are far weaker than the rest."""
    findings = []
    for part, solution in adjusted.solved:
        table = solution.network.table
        rows = np.flatnonzero(
            np.isnan(part.statistics.test_weight) & ~coordinates.side_shot[table.target]
        )
        if len(rows) and solution.degrees_of_freedom:
            message = (
                "No other observation checks "
                f"{listing((f'the {table.describe(row)}' for row in rows[:3]), 3)}"
            )
            message += f", nor {len(rows) - 3} more" if len(rows) > 3 else ""
            points = tuple(dict.fromkeys(job.names[table.target[rows[:50]]]))
            message += ": an error there would not show."
            if bereft := _left_unchecked(job, adjusted, table, rows):
                message += (
                    f" The check on the {table.describe(bereft[0])} was left out; if the fault "
                    "was not in what was left out, it is still in the coordinates."
                )
            findings.append(
                Finding(
                    "unchecked",
                    "warning" if bereft else "info",
                    message,
                    points,
                    table.sources(rows),
                )
            )
    major = ellipses(coordinates.covariance)[0]
    if (major > 0).any() and len(
        weak := np.flatnonzero(major > max(0.5, 30 * np.median(major[major > 0])))
    ):
        message = (
            f"Points {listing(job.names[weak])} are barely determined: their standard ellipses "
            f"reach {rounded(major[weak].max(), 'length', job.units)}."
        )
        findings.append(
            Finding(
                "weak-point",
                "warning",
                message,
                tuple(job.names[weak[:50]]),
                (),
                "Add observations that cross the present ones.",
            )
        )
    reached = np.any(
        [
            np.zeros(len(job.names), bool),
            *((s.network.column >= 0).any(axis=1) for _, s in adjusted.solved),
        ],
        axis=0,
    )
    is_control = np.isin(job.points.roles[:, job.parts], (Role.FIXED, Role.CHECK)).any(axis=1)
    if len(idle := np.flatnonzero(is_control & ~reached)):
        message = f"No observation in use reaches the control {listing(job.names[idle])}."
        observed = {name_key(name): name for name in job.names[reached & ~is_control]}
        meant = {observed[key]: n for n in job.names[idle] if (key := name_key(n)) in observed}
        if meant:
            message += f" The observations have {listing(meant)}, which may be meant for it."
        findings.append(
            Finding(
                "control-unobserved",
                "warning" if meant else "info",
                message,
                tuple(job.names[idle[:50]]),
                suggestion=f"Under 'points', add aliases: {flow(meant)}" if meant else None,
            )
        )
    return findings


def geodetic_assumptions(job: Job, positions: Floats) -> list[Finding]:
    """What a job in a CRS takes for granted."""
    projection, table, findings = job.projection, job.observations, []
    if projection is None:
        return []

    def uses(*kinds: str) -> bool:
        return bool((table.is_kind(*kinds) & (table.status == Status.USED)).any())

    to_ellipsoid = uses("slope_distance", "horizontal_distance") and (
        job.dimension == "3" or "ellipsoid" in [r.name for r in job.chain]
    )
    if projection.geoid is None and (to_ellipsoid or (uses("dx") and HEIGHT in job.parts)):
        message = "No geoid is stated, so heights are taken as heights above the ellipsoid."
        message += (
            " Each 6.4 m of geoid height changes distances by 1 ppm."
            if to_ellipsoid
            else " Differences between vectors' ends are ellipsoidal."
        )
        findings.append(
            Finding(
                "geoid-assumed",
                "warning" if job.project.crs and to_ellipsoid else "info",
                message,
                suggestion="State 'geoid', as a height or a grid file.",
            )
        )
    by_height = (to_ellipsoid and job.dimension == "3") or (uses("dx") and PLANE in job.parts)
    if by_height and np.isnan(job.points.listed[:, 2]).all():
        message = (
            "No height is listed, so the site is taken to be at sea level. Each 6.4 m of height "
            "changes distances by 1 ppm."
        )
        findings.append(
            Finding(
                "height-assumed",
                "warning",
                message,
                suggestion="List a rough height for one point.",
            )
        )
    if uses("azimuth"):
        message = (
            "Azimuths are taken from geodetic north. For grid north, the kind is 'grid_azimuth'."
        )
        findings.append(Finding("azimuth-geodetic", "info", message))
    if job.dimension == "3" and uses("zenith") and job.project.adjustment.deflections == "none":
        slope = np.hypot(
            *geoid_slope(
                projection, *projection.to_geographic(positions[:: max(1, len(positions) // 200)])
            ).T
        ).max(initial=0)
        if slope > 1e-6:
            message = (
                "Zenith angles are referred to the ellipsoid's normal, but the geoid slopes by "
                f"up to {slope * 1e6:.0f} mm per km."
            )
            remedy = (
                "To follow the geoid's plumb line, set 'deflections: geoid' under 'adjustment'."
            )
            findings.append(Finding("deflection-ignored", "warning", message, suggestion=remedy))
    return findings


def verdict_on(
    findings: Sequence[Finding], adjustments: Sequence[Adjustment], job: str, failed: bool
) -> Verdict:
    """The findings, most severe first, in a line or two."""
    errors = [finding for finding in findings if finding.severity == "error"]
    warnings = [finding for finding in findings if finding.severity == "warning"]
    reasons = []
    for adjustment in adjustments:
        figures = (
            f"{counted(adjustment.observations, 'observation')}, "
            f"{counted(adjustment.degrees_of_freedom, 'degree')} of freedom"
        )
        if adjustment.global_test and adjustment.sigma0 is not None:
            figures += (
                f", sigma0 {adjustment.sigma0:.3f}: "
                f"{'passes' if adjustment.global_test.passed else 'fails'} the global test"
            )
        reasons.append(f"{adjustment.name.capitalize()}: {figures}.")
    if failed:
        return Verdict("failed", "No result.", tuple(finding.message for finding in errors[:1]))
    if errors:
        advice = "Mend them before you use" if len(errors) > 1 else "Mend it before you use"
        what = "these coordinates" if job == "process" else "these data"
        return Verdict(
            "faulty", f"{counted(len(errors), 'fault')} found. {advice} {what}.", tuple(reasons)
        )
    done = {"process": "Adjusted", "check": "Checked", "read": "Read", "plan": "Planned"}[job]
    if warnings:
        return Verdict(
            "doubtful",
            f"{done}, with {counted(len(warnings), 'warning')} to look at.",
            tuple(reasons),
        )
    if any(finding.code == "control-strained" for finding in findings):
        return Verdict("passed", f"{done}, with slight strain from the control.", tuple(reasons))
    return Verdict(
        "passed",
        f"{done}." if job == "read" else f"{done}, and every test is passed.",
        tuple(reasons),
    )
