"""The result's tables of points, of lines between them, and of checks against their listing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surveynet._adjusting import Adjusted
from surveynet._analysis.limits import chi_square, critical_value, risk_of, scaled_limit
from surveynet._arrays import Flags, Floats, Integers, distinct, horizontal_length, line_keys
from surveynet._job import AXIS_NAMES, HEIGHT, PART_OF_AXIS, PLANE, Job, Role
from surveynet._observations import Status
from surveynet._solver.iteration import Solution
from surveynet._solver.network import parts_observed, sighted_once
from surveynet._solver.statistics import ellipses, point_covariances
from surveynet._table import Table
from surveynet._tables.observations import verdicts

_GEODETIC = (
    "latitude",
    "longitude",
    "ellipsoidal_height",
    "convergence",
    "grid_scale",
    "height_scale",
    "combined_scale",
)


def variance_factor(job: Job, solution: Solution) -> float:
    """What turns cofactors into the covariances that are reported."""
    scaled = job.project.adjustment.precision == "aposteriori" and solution.sigma0 is not None
    return solution.square_sum / solution.degrees_of_freedom if scaled else 1.0


def confidence_factor(job: Job, adjusted: Adjusted, part: int, risk: float | None = None) -> float:
    """From a standard ellipse, or a height's sigma, to the chosen confidence."""
    settings, freedom = job.project.adjustment, None
    for _, solution in adjusted.solved:
        if settings.precision == "aposteriori" and solution.network.free[:, 2 * part].any():
            freedom = solution.degrees_of_freedom
    return float(np.sqrt(scaled_limit(2 - part, freedom, risk or 1 - settings.confidence)))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """What can be reported of each point."""

    #: NaN unless adjusted or held.
    positions: Floats
    #: Shape (n, 3, 3); NaN unless adjusted.
    covariance: Floats
    #: Shape (n, 2): parts that observations reach but do not determine.
    undetermined: Flags
    side_shot: Flags


def coordinates_of(job: Job, adjusted: Adjusted) -> Coordinates:
    size = len(job.names)
    held = job.points.has_role(Role.FIXED)
    positions, covariance = np.where(held, job.points.listed, np.nan), np.zeros((size, 3, 3))
    free, undetermined = np.zeros((size, 3), bool), np.zeros((size, 2), bool)
    checked, source = np.zeros(size, bool), job.observations
    sights = source.shot[source.is_kind("direction", "angle", "azimuth", "zenith")]
    for part in adjusted.parts:
        undetermined |= part.footing.undetermined & ~held[:, [0, 2]]
    for part, solution in adjusted.solved:
        network, everyone = solution.network, np.arange(size)
        free |= network.free
        covariance += variance_factor(job, solution) * point_covariances(
            network, part.statistics.cofactors, everyone, everyone
        )
        table = network.table
        checked |= ~sighted_once(table) & (network.column >= 0).any(axis=1)
        is_polar = np.isin(table.shot, sights) | table.is_kind(
            "slope_distance", "horizontal_distance"
        )
        checked[table.target[~np.isnan(part.statistics.test_weight) | ~is_polar]] = True
    free &= ~undetermined[:, PART_OF_AXIS]
    positions[free] = adjusted.positions[free]
    covariance[~(free[:, :, None] & free[:, None, :])] = np.nan
    side_shot = free.any(axis=1) & ~checked & (job.points.roles == Role.ADJUSTED).all(axis=1)
    return Coordinates(positions, covariance, undetermined, side_shot)


def listed_coordinates(job: Job) -> Coordinates:
    """For a job that is not adjusted."""
    size = len(job.names)
    return Coordinates(
        job.points.listed,
        np.broadcast_to(np.nan, (size, 3, 3)),
        np.zeros((size, 2), bool),
        np.zeros(size, bool),
    )


def point_table(job: Job, coordinates: Coordinates, adjusted: Adjusted | None) -> Table:
    """The points that have a role or are observed; without `adjusted`, all points."""
    roles, positions = job.points.roles.copy(), coordinates.positions
    words = np.array(
        [
            *(role.name.lower() for role in Role),
            "fixed_plane",
            "fixed_height",
            "undetermined",
            None,
        ],
        object,
    )
    plane_only, height_only, undetermined, nothing = range(len(Role), len(Role) + 4)
    shown = np.ones(len(roles), bool)
    if adjusted is None:
        words[Role.ADJUSTED] = "listed"
    else:
        roles[roles == Role.DATUM] = Role.ADJUSTED
        for part in adjusted.parts:
            for piece in part.footing.pieces:
                for index in {"plane": [PLANE], "height": [HEIGHT]}.get(part.name, [PLANE, HEIGHT]):
                    carried = piece.datum_points[
                        (job.points.roles[piece.datum_points, index] == Role.DATUM)
                        | job.free_over_all
                    ]
                    roles[carried, index] = np.where(
                        roles[carried, index] == Role.ADJUSTED, Role.DATUM, roles[carried, index]
                    )
        table = adjusted.reduced.table
        reached = parts_observed(job, table.take(table.status == Status.USED)).any(axis=1)
        shown = reached | (roles != Role.ADJUSTED).any(axis=1) | ~np.isnan(positions).all(axis=1)
    by_part = np.where(np.isnan(positions[:, [0, 2]]), nothing, roles)
    plane, height = by_part.T
    role = np.where(
        (plane == nothing) | (plane == Role.ADJUSTED) & (height != nothing), height, plane
    )
    role[(plane == Role.FIXED) & (height != Role.FIXED)] = plane_only
    role[(height == Role.FIXED) & (plane != Role.FIXED)] = height_only
    role[role == nothing] = Role.ADJUSTED if adjusted is None else undetermined
    role[roles[:, PLANE] == Role.IGNORE] = Role.IGNORE
    major, minor, azimuth = ellipses(coordinates.covariance)
    sigmas = np.sqrt(np.maximum(np.einsum("nii->ni", coordinates.covariance), 0))
    if adjusted is None:
        sigmas = job.points.sigmas
    geodetic = _geodetic(job, positions)
    if adjusted is None and job.projection is None:
        geodetic[:3] = (job.points.geographic * [np.degrees(1), np.degrees(1), 1]).T
    columns: dict[str, Any] = {
        "name": job.names,
        "role": words[role],
        "plane_role": words[plane],
        "height_role": words[height],
        **dict(zip(AXIS_NAMES, positions.T, strict=True)),
        **{f"sigma_{name}": sigma for name, sigma in zip(AXIS_NAMES, sigmas.T, strict=True)},
        "ellipse_major": major,
        "ellipse_minor": minor,
        "ellipse_azimuth": azimuth,
        "covariance": coordinates.covariance,
        "side_shot": coordinates.side_shot,
        **dict(zip(_GEODETIC, geodetic, strict=True)),
    }
    return Table(columns) if shown.all() else Table(columns).take(shown)


def _geodetic(job: Job, positions: Floats) -> list[Floats]:
    projection = job.projection
    if projection is None:
        return [np.broadcast_to(np.nan, len(positions))] * len(_GEODETIC)
    latitude, longitude = projection.to_geographic(positions)
    height = positions[:, 2] + projection.geoid_height(latitude, longitude)
    distortion, radius = (
        projection.distortion(latitude, longitude),
        np.sqrt(np.prod(projection.radii(latitude), axis=0)),
    )
    (a, b), (c, d) = distortion.transpose(1, 2, 0)
    grid_scale, height_scale = np.sqrt(np.abs(a * d - b * c)), radius / (radius + height)
    angles = np.degrees([latitude, longitude, -np.arctan2(b, d)])
    return [
        angles[0],
        angles[1],
        height,
        angles[2],
        grid_scale,
        height_scale,
        grid_scale * height_scale,
    ]


@dataclass(frozen=True, eq=False)
class LineFigures:
    """Each two points that an observation joins."""

    first: Integers
    second: Integers
    length: Floats
    #: The covariance of the difference of their positions, shape (n, 3, 3).
    relative: Floats
    #: At the chosen confidence, and what the tolerance allows; NaN without one.
    error: Floats
    allowed: Floats


def line_figures(job: Job, adjusted: Adjusted, coordinates: Coordinates) -> LineFigures:
    joined = []
    for _, solution in adjusted.solved:
        table = solution.network.table
        turned = table.backsight >= 0
        sights = line_keys(table.station, table.target)[table.station != table.target]
        joined.append(
            distinct(np.append(sights, line_keys(table.station[turned], table.backsight[turned])))
        )
    lines = distinct(np.concatenate(joined))
    first, second = lines >> 32, lines & 0xFFFFFFFF
    relative = np.full((len(lines), 3, 3), np.nan)
    for (part, solution), keys in zip(adjusted.solved, joined, strict=True):
        own = np.searchsorted(lines, keys)
        network, cofactors = solution.network, part.statistics.cofactors
        cross = point_covariances(network, cofactors, first[own], second[own]) * variance_factor(
            job, solution
        )
        ends = np.nan_to_num(coordinates.covariance[first[own]]) + np.nan_to_num(
            coordinates.covariance[second[own]]
        )
        axes = np.flatnonzero((network.column >= 0).any(axis=0))
        relative[np.ix_(own, axes, axes)] = (ends - cross - cross.transpose(0, 2, 1))[:, axes][
            :, :, axes
        ]
    chord = coordinates.positions[second] - coordinates.positions[first]
    relative[np.isnan(chord)] = np.nan
    length = horizontal_length(adjusted.positions[second] - adjusted.positions[first])
    table = job.observations
    if len(rows := np.flatnonzero(table.numbers("length") > 0)):  # levelled lines state their own
        stated = line_keys(table.station[rows], table.target[rows])
        found = np.isin(stated, lines[np.isnan(length)])
        length[np.searchsorted(lines, stated[found])] = table.numbers("length")[rows[found]]
    error = allowed = np.full(len(lines), np.nan)
    if tolerance := job.project.adjustment.tolerance:
        major, sigma_height = ellipses(relative)[0], np.sqrt(np.maximum(relative[:, 2, 2], 0))
        error = np.where(
            np.isnan(major),
            sigma_height * confidence_factor(job, adjusted, HEIGHT),
            major * confidence_factor(job, adjusted, PLANE),
        )
        reach = np.nan_to_num(length)
        allowed = (
            tolerance.constant
            + tolerance.per_length * reach
            + tolerance.per_root_kilometre * np.sqrt(reach / 1000)
        )
    return LineFigures(first, second, length, relative, error, allowed)


def line_table(job: Job, lines: LineFigures) -> Table:
    """The relative precision of each line."""
    major, minor, azimuth = ellipses(lines.relative)
    return Table(
        {
            "from": job.names[lines.first],
            "to": job.names[lines.second],
            "length": lines.length,
            "ellipse_major": major,
            "ellipse_minor": minor,
            "ellipse_azimuth": azimuth,
            "sigma_height": np.sqrt(np.maximum(lines.relative[:, 2, 2], 0)),
            "error": lines.error,
            "allowed": lines.allowed,
            "passed": verdicts(lines.error, lines.allowed),
        }
    )


def check_table(job: Job, adjusted: Adjusted, coordinates: Coordinates) -> Table:
    """Adjusted less listed, judged by the adjusted precision and the listing's own."""
    compared = job.points.has_role(Role.CHECK, Role.WEIGHTED)
    difference = np.where(compared, coordinates.positions - job.points.listed, np.nan)
    points = np.flatnonzero(~np.isnan(difference).all(axis=1))
    difference, stated = difference[points], job.project.points
    sigmas = job.points.sigmas[points]
    sigmas = np.where(
        np.isnan(sigmas),
        np.array([stated.sigma_plane, stated.sigma_plane, stated.sigma_height], float),
        sigmas,
    )
    is_weighted = job.points.has_role(Role.WEIGHTED)[points]
    # With few degrees of freedom, an estimated sigma0 allows almost anything. So the stated
    # precisions, widened by a sigma0 above 1, must be met too.
    widened = np.zeros((len(points), 3, 3))
    for part, solution in adjusted.solved:
        cofactors = point_covariances(solution.network, part.statistics.cofactors, points, points)
        widened += max(variance_factor(job, solution), 1.0) * cofactors
    adjusted_part = ~is_weighted[:, :, None] & ~is_weighted[:, None, :]
    # A listing is rounded to the millimetre at best.
    listing = (np.nan_to_num(sigmas) ** 2 + 1e-7)[:, :, None] * np.eye(3)
    risk, ratios = risk_of(critical_value(job.project.adjustment, len(points))), []
    for index, axes in enumerate((slice(0, 2), slice(2, 3))):
        own = np.nan_to_num(difference[:, axes, None])
        for covariance, limit in (
            (coordinates.covariance[points], confidence_factor(job, adjusted, index, risk) ** 2),
            (widened, chi_square(2 - index, risk)),
        ):
            both = (np.nan_to_num(covariance) * adjusted_part + listing)[:, axes, axes]
            ratios.append((own * np.linalg.solve(both, own)).sum(axis=(1, 2)) / limit)
    return Table(
        {
            "name": job.names[points],
            "role": np.where(is_weighted.any(axis=1), "weighted", "check").astype(object),
            **{f"d_{name}": column for name, column in zip(AXIS_NAMES, difference.T, strict=True)},
            "passed": np.max(ratios, axis=0) <= 1,
        }
    )
