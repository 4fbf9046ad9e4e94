"""The listed coordinates against the places where the observations put the points."""

from itertools import chain

import numpy as np

from surveynet._arrays import Floats, horizontal_length
from surveynet._findings import Finding, listing
from surveynet._job import PLANE, Job, Role
from surveynet._wording import entries, flow, rounded

_MOST = 20
#: Two names closer than this, in metres, are probably one mark.
_ONE_PLACE = 0.02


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
            message = (
                f"The coordinates of {name} and {job.names[other]} are swapped in the listing."
            )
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
