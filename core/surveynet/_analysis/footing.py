"""Findings on what could not be used or determined, each with what would mend it."""

from collections import Counter

import numpy as np

from surveynet._adjusting import Adjusted, Part, usable_rows
from surveynet._arrays import Flags, Integers
from surveynet._choices import chain_with, parts_of
from surveynet._findings import Finding, Severity, counted, listing
from surveynet._job import HEIGHT, PART_NAMES, PLANE, Job, Role
from surveynet._observations import Observations, Status
from surveynet._solver.datum import Piece
from surveynet._solver.network import parts_needed, sighted_once

_MOST = 25
_DATUM_REMEDIES = {
    "position": "a fixed point",
    "height": "a fixed height",
    "rotation": "a second fixed point or an azimuth",
    "scale": "a second fixed point or a distance",
    "tilt": "three fixed heights or zenith angles",
    "vertical scale": "a second fixed height or a height difference",
}


def unusable(job: Job, table: Observations) -> list[Finding]:
    """Observations that the dimension cannot use."""
    left = (table.status == Status.USED) & ~np.any(list(usable_rows(job, table).values()), axis=0)
    findings = []
    for code in np.unique(table.kind[left]):
        kind, rows = list(table.kinds)[code], np.flatnonzero(left & (table.kind == code))
        what = f"{counted(len(rows), 'observation')} of the kind {kind}"
        model, sources = job.models.get(kind), table.sources(rows, 10)
        if model is not None and len(parts_of(model)) == 1:
            message = f"Dimension {job.dimension} cannot use {what}."
            findings.append(
                Finding(
                    "unused",
                    "info",
                    message,
                    (),
                    sources,
                    "Use dimension 2+1 or 3 to include them.",
                )
            )
            continue
        reduction = "vectors-to-grid" if model and model.space == "geocentric" else "slope"
        remedy = "Use dimension 3."
        if model is None:
            why, remedy = (
                "no model adjusts them",
                "List their model, with its options, under 'models'.",
            )
        elif model.measures not in ("slope_length", "zenith", "vector"):
            why = "they need three dimensions"
        elif reduction not in [step.name for step in job.chain]:
            why, remedy = (
                f"dimension {job.dimension} needs the reduction '{reduction}'",
                chain_with(job, [reduction]),
            )
        else:
            why = f"they lack what '{reduction}' needs"
            if model.measures == "zenith" and job.dimension == "2":
                message = f"Dimension 2 cannot use {what} without slope distances."
                findings.append(Finding("unused", "info", message, (), sources))
                continue
        findings.append(
            Finding("unused", "warning", f"Not used: {what}, since {why}.", (), sources, remedy)
        )
    return findings


def footing_findings(job: Job, adjusted: Adjusted, ambiguous: tuple[int, ...]) -> list[Finding]:
    """The datum that was used, and the points that are undetermined."""
    findings = []
    rows = usable_rows(job, adjusted.reduced.table)
    for part in adjusted.parts:
        footing = part.footing
        for piece in footing.pieces[:_MOST]:
            findings.append(_piece_finding(job, part, piece))
        alone = footing.unplaced | footing.loose
        points: Integers = np.flatnonzero(alone.any(axis=1))
        if len(points):
            table = adjusted.reduced.table.take(rows[part.name])
            grouped, points = _hanging_on_undetermined(job, table, points, alone)
            findings += [
                _point_finding(
                    job, table, int(p), alone[p], p in ambiguous, bool(footing.unplaced[p].any())
                )
                for p in points[:_MOST]
            ]
            findings += grouped
        rest = np.union1d(
            points[_MOST:],
            [
                p
                for piece in footing.pieces[_MOST:]
                for p in piece.points
                if footing.adrift[p].any()
            ],
        ).astype(int)
        if len(rest):
            message = (
                f"{counted(len(rest), 'more point')} are undetermined: {listing(job.names[rest])}."
            )
            findings.append(Finding("undetermined", "warning", message, tuple(job.names[rest])))
        if part.solution is not None:
            own = (
                [
                    (unknown, owner)
                    for unknown, owners in part.solution.network.own
                    for owner in owners
                ]
                if footing.idle_unknowns
                else []
            )
            for unknown, owner in (own[index] for index in footing.idle_unknowns):
                whose = (
                    f"'{job.instrument_names[owner]}'" if unknown.per == "instrument" else "a setup"
                )
                message = (
                    f"The observations do not determine the {unknown.name} of {whose}; it is held "
                    "at zero."
                )
                findings.append(
                    Finding(
                        "unknown-undetermined",
                        "warning",
                        message,
                        suggestion="Add control, or do not estimate it.",
                    )
                )
    solved = {
        (u.name, int(owner))
        for _, s in adjusted.solved
        for u, owners in s.network.own
        if u.optional
        for owner in owners
    }
    for number, instrument in enumerate(job.instruments if adjusted.solved else ()):
        for wanted in instrument.estimate:
            if not any(
                owner == number and wanted in (name, name.rpartition("_")[0])
                for name, owner in solved
            ):
                message = (
                    f"'{wanted}' is not estimated for '{job.instrument_names[number]}': no "
                    f"observation that dimension {job.dimension} adjusts depends on it."
                )
                findings.append(
                    Finding(
                        "setting-unused",
                        "warning",
                        message,
                        suggestion="Use dimension 3, or leave it out.",
                    )
                )
    carried = any(
        (job.points.roles[piece.points] == Role.DATUM).any()
        for part in adjusted.parts
        for piece in part.footing.pieces
    )
    if adjusted.solved and not carried and (job.points.roles == Role.DATUM).any():
        message = "The control leaves no defect, so the datum points are adjusted like any other."
        findings.append(Finding("datum-unused", "info", message))
    return findings


def _hanging_on_undetermined(
    job: Job, table: Observations, points: Integers, undetermined: Flags
) -> tuple[list[Finding], Integers]:
    """One finding for the side shots of undetermined stations; and the other points."""
    station = np.full(len(job.names), -1)
    station[table.target] = table.station
    hanging = sighted_once(table)[points] & undetermined[station[points]].any(axis=1)
    if not hanging.any():
        return [], points
    names, stations = (
        tuple(job.names[points[hanging]]),
        job.names[np.unique(station[points[hanging]])],
    )
    message = (
        f"{counted(len(names), 'point')} sighted only from the undetermined {listing(stations)} "
        f"get no coordinates either: {listing(names)}."
    )
    return [
        Finding("undetermined", "warning", message, names, (), "Determine the stations.")
    ], points[~hanging]


def _piece_finding(job: Job, part: Part, piece: Piece) -> Finding:
    if len(piece.datum_points):
        message = (
            f"Free network ({part.name}): the observations leave its {listing(piece.freedoms)} "
            "open. "
        )
        if piece.listed:
            message += (
                "It is fitted to the listed coordinates of "
                f"{counted(len(piece.datum_points), 'datum point')}."
            )
        else:
            message += (
                "Too few datum points have coordinates, so that is arbitrary: only the shape has "
                "meaning."
            )
        remedy = "List control under 'points: fixed' to tie it down."
        return Finding(
            "free-network", "info", message, tuple(job.names[piece.datum_points[:50]]), (), remedy
        )
    points = piece.points[part.footing.adrift[piece.points].any(axis=1)]
    names = tuple(job.names[points])
    roles = job.points.roles[piece.points]
    held = piece.points[np.isin(roles, (Role.FIXED, Role.DATUM)).any(axis=1)]
    left = piece.freedoms
    if (roles == Role.DATUM).any():
        left = tuple(name for name in left if name not in ("position", "height")) or left
    freedoms = [name for name in left if name in ("position", "height") or "position" not in left]
    if not part.footing.adrift[points, PLANE].any():
        freedoms = [name for name in left if name in ("height", "tilt", "vertical scale")]
    hangs = f"held only by {listing(job.names[held])}" if len(held) else "without control"
    message = (
        f"Points {listing(names)} form a piece {hangs}, whose "
        f"{listing(left if 'position' in freedoms else freedoms)} nothing fixes: "
        f"add {listing(dict.fromkeys(_DATUM_REMEDIES[name] for name in freedoms))}, or a tie to "
        "other points."
    )
    remedy = (
        "To adjust it as a free network instead, list its points under 'points: datum', or write "
        "'datum: all'."
    )
    # Where the whole plane is lost, heights alone must not pass for a result.
    severity: Severity = "error" if part.name == "plane" and part.solution is None else "warning"
    return Finding("undetermined", severity, message, names, (), remedy)


def _point_finding(
    job: Job, table: Observations, point: int, parts: Flags, ambiguous: bool, unplaced: bool
) -> Finding:
    touching = (table.station == point) | (table.target == point) | (table.backsight == point)
    rows = np.flatnonzero(touching & (parts_needed(job, table) & parts).any(axis=1))
    name, kinds = job.names[point], list(table.kinds)
    counts = Counter(kinds[code].replace("_", " ") for code in table.observed_kind[rows])
    has = listing(
        f"one {kind}" if count == 1 else f"{count} {kind}s" for kind, count in counts.items()
    )
    measures = {job.models[kinds[code]].measures for code in table.kind[rows]}
    others = {*table.station[rows], *table.target[rows]} - {point}
    if ambiguous:
        message, remedy = (
            f"Point {name} has {has}, which fit two different places",
            "list rough coordinates for it, or add an observation",
        )
    elif not parts[PLANE]:
        message, remedy = (
            f"Point {name} has {has}, which do not fix its height",
            "add a zenith angle or a height difference from a point with a height",
        )
    elif (
        len(others) > 2
        or (
            len(others) > 1
            and measures & {"bearing", "angle"}
            and measures & {"length", "slope_length"}
        )
        or "vector" in measures
    ):
        message = f"Point {name} has {has}, but they do not tie it firmly to determined points"
        remedy = "add a sight that orients them, or one from another station"
        remedy += "; if it is in fact determined, list rough coordinates for it" if unplaced else ""
    elif measures <= {"bearing", "angle", "zenith"}:
        message, remedy = (
            f"Point {name} has {has} only",
            "add a distance or a second sight"
            if len(others) < 2
            else "add a distance, or a sight that crosses the others",
        )
    elif not measures & {"bearing", "angle"}:
        message, remedy = (
            f"Point {name} has {has} only",
            "add a direction, or a distance from another station",
        )
    else:
        message, remedy = (
            f"Point {name} has {has}, but the set has no orientation or its station no position",
            "add a backsight to a determined point",
        )
    if unplaced and len(rows) > 2 and "rough" not in remedy:
        remedy += "; if it is in fact determined, list rough coordinates for it"
    if job.dimension == "3" and measures == {"zenith", "slope_length"}:
        remedy += "; for its height alone, use dimension 2+1"
    if (
        job.dimension == "3"
        and parts[HEIGHT]
        and parts[PLANE]
        and "zenith" not in measures
        and "slope_length" in measures
    ):
        remedy += "; slope distances also need a zenith angle or a height"
    which = "" if parts[job.parts].all() else f" in {PART_NAMES[int(parts.argmax())]}"
    suggestion = f"It gets no coordinates{which}, and these observations are not used."
    return Finding(
        "undetermined",
        "warning",
        f"{message}: {remedy}. {suggestion}",
        (name,),
        table.sources(rows, 10),
        f"{remedy[0].upper()}{remedy[1:]}.",
    )
