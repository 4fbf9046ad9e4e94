"""The listed coordinates against the places where the observations put the points."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from surveynet._analysis.limits import GROSS_SIGMA0
from surveynet._arrays import Flags, Floats, horizontal_length
from surveynet._findings import Finding, listing
from surveynet._job import AXES_OF_PART, PLANE, Job, Role
from surveynet._result import Adjustment
from surveynet._start.fitting import Complexes, best_factor
from surveynet._wording import entries, flow, rounded

_MOST = 20
#: Two names closer than this, in metres, are probably one mark.
_ONE_PLACE = 0.02
#: Datum points may be listed roughly: one alone up to the first, all up to the second, in metres.
_WRONG_DATUM, _ROUGH_DATUM = 0.1, 1.0


def position_findings(
    job: Job, positions: Floats, adjustments: Sequence[Adjustment], earlier: Sequence[Finding]
) -> list[Finding]:
    """What adjusted positions say of the listing and the names, beyond the `earlier` findings."""
    told = {(finding.code, name) for finding in earlier for name in finding.points}
    found = [
        finding
        for finding in listing_findings(job, positions)[0]
        if any((finding.code, name) not in told for name in finding.points)
    ]
    codes = {finding.code for finding in (*earlier, *found)}
    is_free = any(adjustment.defect for adjustment in adjustments)
    if is_free and not codes & {"listed-elsewhere", "swapped-axes", "swapped-points"}:
        found += _datum_findings(job, positions)
    # Points that a blunder has thrown together are not one mark.
    if all((adjustment.sigma0 or 0) < GROSS_SIGMA0 for adjustment in adjustments):
        found += namesake_findings(job, positions)
    return found


def listing_findings(job: Job, positions: Floats) -> tuple[list[Finding], Floats]:
    """Listings that are far off, and the listed coordinates with the swaps among those undone."""
    listed, table, roles = job.points.listed, job.observations, job.points.roles[:, PLANE]
    sample = slice(0, None, max(1, len(table) // 1000))
    lengths = horizontal_length(positions[table.station[sample]] - positions[table.target[sample]])
    reach = 0.3 * float(np.median(lengths[lengths > 0])) if (lengths > 0).any() else np.inf
    off = horizontal_length(listed - positions)
    counts = (job.points.trusted[:, PLANE] | (roles != Role.ADJUSTED) | job.free_over_all) & (
        off > reach
    )
    left = dict.fromkeys(np.flatnonzero(counts)[:200].tolist())
    findings, mended = [], listed.copy()

    def meets(listed_at: Floats, point: int) -> bool:
        return bool(np.hypot(*(listed_at[:2] - positions[point, :2])) < min(reach, off[point]) / 10)

    for point in list(left):
        name = job.names[point]
        other = next((p for p in left if meets(listed[p], point) and meets(listed[point], p)), None)
        if point not in left:
            continue
        if other is not None:
            code, points, mend = (
                "swapped-points",
                [point, other],
                {"swap_points": [name, job.names[other]]},
            )
            message = swap_message(job, point, other)
            mended[points] = np.where(
                np.isnan(listed[points[::-1]]), listed[points], listed[points[::-1]]
            )
        elif meets(listed[point, [1, 0]], point):
            code, points, mend = "swapped-axes", [point], {"swap_axes": name}
            message = f"East and north of point {name} are swapped in its listing."
            mended[point, :2] = listed[point, [1, 0]]
        else:
            continue
        matters = (
            job.free_over_all
            or np.isin(roles[points], (Role.FIXED, Role.WEIGHTED, Role.DATUM)).any()
        )
        message += "" if matters else " The adjusted coordinates do not depend on it."
        sources = tuple(source for p in points for source in job.point_sources(p, PLANE))
        findings.append(
            Finding(
                code,
                "error" if matters else "warning",
                message,
                tuple(job.names[points]),
                sources,
                entries("corrections", [mend]),
            )
        )
        left = {p: None for p in left if p not in points}
    # Rough starting values are no fault, and the tests of control and check points tell their own.
    typical = 20 * np.median(off[off >= 0]) if (off >= 0).any() else 0
    # A free network is fitted to its datum points, so theirs count however many are off.
    carries = job.points.trusted[:, PLANE] & ((roles == Role.DATUM) | job.free_over_all)
    loose = [p for p in left if roles[p] in (Role.ADJUSTED, Role.DATUM)]
    if far := [p for p in loose if off[p] > typical or carries[p]]:
        message = (
            f"The observations put {listing(job.names[far])} far from the listed place, by up to "
            f"{rounded(off[far].max(), 'length', job.units)}."
        )
        remedy = "Check the listing's unit, and that the names mean the same marks."
        findings.append(
            Finding(
                "listed-elsewhere",
                "warning",
                message,
                tuple(job.names[far]),
                job.point_sources(far[0], PLANE),
                remedy,
            )
        )
    return findings, mended


def _datum_findings(job: Job, positions: Floats) -> list[Finding]:
    """A free network shares one datum point's wrong listing out among all its points."""
    findings = []
    for part in job.parts:
        axes = AXES_OF_PART[part]
        carries = (job.points.roles[:, part] == Role.DATUM) | job.free_over_all
        carries &= ~np.isnan((positions - job.points.listed)[:, axes[0]])
        carries &= job.points.trusted[:, part] & (job.points.roles[:, part] != Role.CHECK)
        points = np.flatnonzero(carries)
        if len(points) < 2:
            continue
        # As complex numbers, so that a turn is a factor; heights are real.
        adjusted, listed = (
            array[points][:, axes] @ np.array([1, 1j][: len(axes)])
            for array in (positions, job.points.listed)
        )
        off = _left_after_fit(adjusted, listed, np.ones(len(points), bool), part == PLANE)
        worst, named = int(off.argmax()), np.ones(len(points), bool)
        size = off[worst]
        if len(points) > 2:
            others = np.arange(len(points)) != worst
            left = _left_after_fit(adjusted, listed, others, part == PLANE)
            if left[others].max() < left[worst] / 20:
                named, size = ~others, left[worst]
        rough = _ROUGH_DATUM if not job.free_over_all else np.inf
        if size > (_WRONG_DATUM if named.sum() == 1 else rough):
            names = job.names[points[named]]
            message = (
                f"The listed {('position', 'height')[part]} of the datum "
                f"point{'s' * (len(names) > 1)} {listing(names)} is off by "
                f"{'up to ' * (len(names) > 1)}{rounded(size, 'length', job.units)}. The free "
                "network is fitted to the listing, so that shifts every point."
            )
            remedy = "Correct the listing, or take the point out of 'datum'."
            sources = job.point_sources(int(points[worst]), part)
            findings.append(
                Finding("listed-elsewhere", "warning", message, tuple(names[:50]), sources, remedy)
            )
    return findings


def _left_after_fit(source: Complexes, target: Complexes, used: Flags, turning: bool) -> Floats:
    """How far each point is off, once the used ones are shifted and turned onto their targets."""
    a, b = source - source[used].mean(), target - target[used].mean()
    factor = (best_factor(a[used], b[used], scale=False) or 1) if turning else 1
    off: Floats = np.abs(b - factor * a)
    return off


def swap_message(job: Job, first: int, second: int) -> str:
    """Swapped listings fit exactly as swapped names in the field do."""
    table, pair = job.observations, job.names[[first, second]]
    message = f"The coordinates of {pair[0]} and {pair[1]} are swapped in the listing"
    seen = np.isin([first, second], [table.station, table.target, table.backsight])
    if not seen.all():
        return (
            f"{message}, or the field records say {pair[seen][0]} where {pair[~seen][0]} is meant."
        )
    message += ", or their names are in all the field records."
    held = np.isin(job.points.roles[:, PLANE], (Role.FIXED, Role.WEIGHTED))
    if held.sum() == 2 and table.is_kind("dx", "d_east").any():
        message += " With no other control, vectors that all point the wrong way could fit too."
    return message


def namesake_findings(job: Job, positions: Floats) -> list[Finding]:
    """Two names at one place."""
    pairs = _close_pairs(positions)
    if not pairs:
        return []
    names = [(job.names[first], job.names[second]) for first, second in pairs]
    apart = rounded(
        max(float(np.hypot(*(positions[a] - positions[b])[:2])) for a, b in pairs),
        "length",
        job.units,
    )
    which = f"Points {names[0][0]} and {names[0][1]} are"
    if len(pairs) > 1:
        which = (
            f"{len(pairs)} pairs of points ({listing((' = '.join(pair) for pair in names), 5)}) "
            "are each"
        )
    message = (
        f"{which} within {apart} of one another. If they are one mark, joining them adds checks."
    )
    remedy = (
        f"Under 'points', add aliases: {flow({second: first for first, second in names[:_MOST]})}"
    )
    remedy += " and so on" if len(names) > _MOST else ""
    return [
        Finding(
            "two-names-one-place",
            "warning",
            message,
            tuple(dict.fromkeys(chain(*names[:200]))),
            (),
            remedy,
        )
    ]


def _close_pairs(positions: Floats) -> list[tuple[int, int]]:
    points = np.flatnonzero(~np.isnan(positions[:, 0]))
    along = positions[points, :2] @ [0.8377, 0.5461]  # a direction that no grid of points follows
    points, along = points[np.argsort(along)], np.sort(along)
    pairs: list[tuple[int, int]] = []
    for offset in range(1, min(len(points), 50)):
        if not len(near := np.flatnonzero(along[offset:] - along[:-offset] < _ONE_PLACE)):
            break
        apart = np.nan_to_num(positions[points[near]] - positions[points[near + offset]])
        near = near[
            (np.hypot(*apart[:, :2].T) < _ONE_PLACE) & (np.abs(apart[:, 2]) < 3 * _ONE_PLACE)
        ]
        pairs += map(tuple, np.sort(np.c_[points[near], points[near + offset]], axis=1).tolist())
    return sorted(pairs)
