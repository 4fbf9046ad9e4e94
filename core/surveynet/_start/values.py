"""Starting values for a job: listed where that will do, and otherwise computed."""

from dataclasses import dataclass

import numpy as np

from surveynet._arrays import Flags, Floats, Integers, group_median
from surveynet._findings import Finding, listing
from surveynet._job import HEIGHT, PART_OF_AXIS, PLANE, Job, Role
from surveynet._observations import Observations
from surveynet._solver.network import parts_observed
from surveynet._start.differences import fit_differences
from surveynet._start.measurements import Measurements
from surveynet._start.plane import place_in_plane


@dataclass(frozen=True, eq=False)
class Start:
    """Positions, with NaN for what could not be placed."""

    positions: Floats
    #: Points that two different places suit equally well.
    ambiguous: tuple[int, ...] = ()
    findings: tuple[Finding, ...] = ()


def control_of(job: Job) -> Flags:
    """The listed coordinates that give the datum, shape (n, 3)."""
    over_all: Flags = job.free_over_all & ~np.isnan(job.points.listed)
    return job.points.has_role(Role.FIXED, Role.WEIGHTED, Role.DATUM) | over_all


def starting_values(
    job: Job,
    table: Observations,
    trusted: Flags | None = None,
    *,
    hints: bool = True,
    search: bool = True,
) -> Start:
    """Keep the `trusted` listed coordinates, and compute the rest.

    By default those of control and of the point lists are trusted. A field file's own coordinates
    may be in any system, so they serve as `hints`, only where nothing else does. Without
    `search`, points that no construction reaches stay unplaced, which is much quicker.
    """
    points = job.points
    if trusted is None:
        trusted = control_of(job) | points.trusted[:, PART_OF_AXIS]
    known = np.where(trusted, points.listed, np.nan)
    for kind, model in job.models.items():
        if model.measures == "position" and len(rows := np.flatnonzero(table.is_kind(kind))):
            observed = group_median(table.target[rows], table.value[rows], len(known))
            known[:, model.axis] = np.where(
                np.isnan(known[:, model.axis]), observed, known[:, model.axis]
            )
    known[np.isnan(known[:, :2]).any(axis=1), :2] = np.nan
    needed = parts_observed(job, table)
    # The reductions of one part need the other only in a CRS, or for zenith angles alone.
    for part in {PLANE, HEIGHT} - set(job.parts):
        needed[:, part] &= job.projection is not None or (
            part == PLANE and table.is_kind("zenith").any()
        )
    if not (needed & np.isnan(known[:, [0, 2]])).any():
        return Start(known)

    # With no other coordinates at all, one of a field file's points puts the network in its place.
    for part, axes in enumerate(([0, 1], [2])):
        hinted = np.flatnonzero(needed[:, part] & ~np.isnan(points.listed[:, axes[0]]))
        if hints and len(hinted) and np.isnan(known[needed[:, part], axes[0]]).all():
            known[hinted[0], axes] = points.listed[hinted[0], axes]
    start = _compute(job, table, known, needed, search)
    missing = np.isnan(start.positions) & needed[:, PART_OF_AXIS]
    if start.findings:  # listed coordinates may settle what the observations do not
        missing |= np.isnan(known)
    if hints and (missing & ~np.isnan(points.listed)).any():
        return _compute(job, table, np.where(missing, points.listed, known), needed, search)
    return start


def _compute(job: Job, table: Observations, known: Floats, needed: Flags, search: bool) -> Start:
    measurements, positions = Measurements(job, table, known), known.copy()
    ambiguous: list[int] = []
    findings = []
    if (needed[:, PLANE] & np.isnan(known[:, 0])).any():
        if job.projection is not None and measurements.site is None and PLANE in job.parts:
            cause = "no point has coordinates, so the network cannot be placed in the CRS"
            raise job.document.error(("crs",), cause, "List one point's, or leave out the 'crs'.")
        placed = place_in_plane(measurements, known, search)
        positions[:, :2], ambiguous = placed.positions, placed.ambiguous
        if placed.searched and PLANE in job.parts:
            names = tuple(job.names[placed.searched])
            message = (
                f"No construction reaches {listing(names)}. A search found one place that fits, "
                "but cannot rule out another."
            )
            remedy = "Check them on the map, or list rough coordinates for them."
            findings.append(Finding("start-searched", "warning", message, names[:50], (), remedy))
        if placed.either_way and PLANE in job.parts:
            message = (
                "Distances alone do not tell the network from its mirror image; one of the two is "
                "taken."
            )
            findings.append(
                Finding(
                    "mirror-image",
                    "warning",
                    message,
                    suggestion="List rough coordinates for three points.",
                )
            )
    if (needed[:, HEIGHT] & np.isnan(known[:, 2])).any():
        rises, tolerance = measurements.rises(positions)
        if job.dimension == "3":
            _place_by_spheres(measurements, positions, known, np.union1d(rises.first, rises.second))
        heights, piece = fit_differences(
            rises.first, rises.second, rises.value[:, None], positions[:, 2:], tolerance
        )
        # A piece without a known height stands at the site's, for the adjustment to name.
        afloat = (piece >= 0) & (np.bincount(piece + 1)[piece + 1] > 1) & (HEIGHT in job.parts)
        # One that a slope distance ties to another could lie above or below it.
        spheres = measurements.edges(
            measurements.spheres if job.dimension == "3" else measurements.spheres[:0]
        )
        apart = spheres.take(piece[spheres.first] != piece[spheres.second])
        tied = np.isin(piece, piece[np.append(apart.first, apart.second)])
        afloat &= ~tied | ((piece == np.bincount(piece + 1).argmax() - 1) & (piece >= 0).all())
        level = 0.0 if measurements.site is None else measurements.site[2]
        positions[:, 2] = np.where(
            piece < 0, heights[:, 0], np.where(afloat, heights[:, 0] + level, np.nan)
        )
    return Start(positions, tuple(ambiguous), tuple(findings))


def _place_by_spheres(
    measurements: Measurements, positions: Floats, known: Floats, levelled: Integers
) -> None:
    """Points with slope distances and no other height: where their spheres meet, if just once."""
    table, rows = measurements.table, measurements.spheres
    ends = np.concatenate([table.station[rows], table.target[rows]])
    others = np.concatenate([table.target[rows], table.station[rows]])
    above = table.target_height[rows] - table.instrument_height[rows]
    above, radii = np.concatenate([above, -above]), np.tile(table.value[rows], 2)
    waiting = np.setdiff1d(ends[np.isnan(known[ends, 2])], levelled).tolist()
    while waiting:
        before = len(waiting)
        for point in list(waiting):
            own = np.flatnonzero((ends == point) & ~np.isnan(positions[others]).any(axis=1))
            if len(np.unique(others[own])) < 4:
                continue
            centres = positions[others[own]] + np.outer(above[own], [0, 0, 1])
            local = centres - centres.mean(axis=0)
            # |x - c|² = r² is linear in x and |x|².
            system = np.c_[-2 * local, np.ones(len(own))]
            sizes = np.linalg.svd(local, compute_uv=False)
            if sizes[2] > 1e-3 * sizes[0]:
                solved = np.linalg.lstsq(system, radii[own] ** 2 - (local**2).sum(axis=1))[0]
                positions[point] = np.where(
                    np.isnan(known[point]), centres.mean(axis=0) + solved[:3], known[point]
                )
                waiting.remove(point)
        if len(waiting) == before:
            return
