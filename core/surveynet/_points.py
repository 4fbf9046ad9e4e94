"""From the files' listings and the project's roles to one list of points."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from surveynet._arrays import Floats, Integers
from surveynet._book_contents import ListedPoint
from surveynet._fieldbook import clean_name
from surveynet._findings import Finding, InputError, listing, nearest
from surveynet._job import AXES_OF_PART, AXIS_NAMES, HEIGHT, PART_NAMES, PLANE, Job, PointList, Role
from surveynet._observations import (
    COLUMNS,
    Observations,
    Status,
    append,
    constant_column,
    with_status,
)
from surveynet._projection import Projection, degrees_outside
from surveynet._wording import entries, rounded
from surveynet._yaml import Document, Location

_BOTH = (PLANE, HEIGHT)
# In order: a later role that covers both parts leaves a part that is fixed on its own.
_ROLES = {
    "fixed_plane": (Role.FIXED, (PLANE,)),
    "fixed_height": (Role.FIXED, (HEIGHT,)),
    "fixed": (Role.FIXED, _BOTH),
    "weighted": (Role.WEIGHTED, _BOTH),
    "datum": (Role.DATUM, _BOTH),
    "check": (Role.CHECK, _BOTH),
    "ignore": (Role.IGNORE, _BOTH),
}
_SAME_PLACE = 0.001  # m
# Zones are often used a little beyond their edge.
_AREA_MARGIN = 1.0  # degrees


def apply_aliases(
    table: Observations, aliases: Mapping[str, str], document: Document
) -> tuple[Observations, Integers]:
    """Join points that are one. Also returns the new number of each old one."""
    if not aliases:
        return table, np.arange(len(table.names))
    final = [resolve(name, aliases, document) for name in table.names]
    index = {name: number for number, name in enumerate(dict.fromkeys(final))}
    new = np.array([*map(index.__getitem__, final), -1], np.int32)
    ends = {end: new[getattr(table, end)] for end in ("station", "target", "backsight")}
    return replace(table, names=np.array(list(index), object), **ends), new[:-1]


def resolve(name: str, aliases: Mapping[str, str], document: Document) -> str:
    """The name that an alias stands for in the end."""
    seen = [clean_name(name)]
    while (following := clean_name(aliases.get(seen[-1], seen[-1]))) != seen[-1]:
        if following in seen:
            cause = f"the aliases of {listing(seen)} go round in a circle"
            raise document.error(("points", "aliases", seen[0]), cause, "Remove one of them.")
        seen.append(following)
    return seen[-1]


class PointFinder:
    """Looks up the names that the project file uses."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.index = {name: number for number, name in enumerate(job.names)}

    def resolve(self, name: str) -> str:
        return resolve(name, self._job.project.points.aliases, self._job.document)

    def find(self, name: str, at: Location) -> int:
        if (final := self.resolve(name)) not in self.index:
            remedy = f"{nearest(final, self.index)} Names are text: 023 is not 23."
            raise self._job.document.error(at, f"no file has a point '{name}'", remedy)
        return self.index[final]


def listed_coordinates(
    listings: list[ListedPoint], projection: Projection | None, own_crs: bool
) -> Floats:
    """Each listing's east, north and height. `own_crs` is False for a CRS that we chose."""
    grid = np.array([point.grid for point in listings]).reshape(-1, 3)
    geographic = np.array([point.geographic for point in listings]).reshape(-1, 3)
    if projection is None:
        return grid
    if not own_crs:
        grid[:, :2] = np.nan
    latitude, longitude, height = geographic.T
    projected = projection.to_grid(latitude, longitude)
    # A file's grid may be another than the project's; its latitude and longitude are not.
    foreign = ~(np.hypot(*(projected - grid[:, :2]).T) < 500) & ~np.isnan(projected[:, 0])
    grid[foreign, :2] = projected[foreign]
    above_geoid = height - projection.geoid_height(latitude, longitude)
    # With a CRS of our choosing there is no geoid, and heights are those above the ellipsoid.
    ellipsoidal = not own_crs and projection.geoid is None and not np.isnan(height).all()
    grid[:, 2] = np.where(np.isnan(grid[:, 2]) | ellipsoidal, above_geoid, grid[:, 2])
    return grid


def merge_listings(
    table: Observations,
    listings: list[ListedPoint],
    coordinates: Floats,
    renumbered: Integers,
    is_point_list: list[bool],
) -> tuple[PointList, list[tuple[int, int, float, str]]]:
    """Take each part of a point from its first listing, point lists before field files.

    Also returns each clash: point, part, distance and the source of the other listing.
    """
    size = len(table.names)
    points = PointList(
        listed=np.full((size, 3), np.nan),
        sigmas=np.full((size, 3), np.nan),
        geographic=np.full((size, 3), np.nan),
        roles=np.zeros((size, 2), np.int8),
        file=np.full((size, 2), -1),
        line=np.zeros((size, 2), np.int64),
        trusted=np.zeros((size, 2), bool),
    )
    number, file, line = (
        np.array([(p.point, p.file, p.line) for p in listings], int).reshape(-1, 3).T
    )
    number, trusted = renumbered[number], np.array(is_point_list, bool)[file]
    sigmas = np.array([point.sigmas for point in listings]).reshape(-1, 3)
    clashes = []
    for part, axes in enumerate(AXES_OF_PART):
        given = np.flatnonzero(~np.isnan(coordinates[:, axes[0]]))
        given = given[np.argsort(~trusted[given], kind="stable")]
        chosen = given[np.unique(number[given], return_index=True)[1]]
        points.listed[number[chosen][:, None], axes] = coordinates[chosen[:, None], axes]
        points.sigmas[number[chosen][:, None], axes] = sigmas[chosen[:, None], axes]
        points.file[number[chosen], part] = file[chosen]
        points.line[number[chosen], part] = line[chosen]
        points.trusted[number[chosen], part] = trusted[chosen]
        apart = np.linalg.norm((coordinates[given] - points.listed[number[given]])[:, axes], axis=1)
        rival = (apart > _SAME_PLACE) & (trusted[given] == points.trusted[number[given], part])
        clashes += [
            (int(number[row]), part, float(distance), f"{table.files[file[row]]}:{line[row]}")
            for row, distance in zip(given[rival], apart[rival], strict=True)
        ]
    for row, point in reversed(list(enumerate(listings))):
        if not math.isnan(point.geographic[0]):
            points.geographic[number[row]] = point.geographic
        for part, role in enumerate((point.plane_role, point.height_role)):
            if role and points.roles[number[row], part] != Role.FIXED:
                points.roles[number[row], part] = Role[role.upper()]
    return points, clashes


def assign_roles(job: Job) -> Job:
    """The project's roles, which replace any that the files give."""
    stated = job.project.points
    if not any(getattr(stated, key) for key in _ROLES):
        return job
    finder = PointFinder(job)
    keeps_datum = not any(getattr(stated, key) for key in _ROLES if key not in ("check", "ignore"))
    roles = job.points.roles * np.int8(keeps_datum)
    over_all = stated.datum == ("all",) and "all" not in finder.index
    earlier: dict[int, str] = {}
    for key, (role, parts) in _ROLES.items():
        for place, name in enumerate(() if key == "datum" and over_all else getattr(stated, key)):
            at: Location = ("points", key, place)
            point = finder.find(name, at)
            other = earlier.get(point, key)
            shares = other in ("fixed_plane", "fixed_height") and role != Role.IGNORE
            if other != key and not shares:
                cause = f"point {name} is both '{other}' and '{key}'"
                raise job.document.error(at, cause, "Give it one of the two roles.")
            earlier[point] = key
            listed = [part for part in parts if job.points.file[point, part] >= 0]
            if not listed and role not in (Role.DATUM, Role.IGNORE) and not _set_later(job, name):
                what = "coordinates" if PLANE in parts else "height"
                cause = f"point {name} is '{key}', but no file lists its {what}"
                raise job.document.error(at, cause, "List it in a points file, or drop the role.")
            for part in parts:
                if not (shares and roles[point, part] == Role.FIXED):
                    roles[point, part] = role
    return replace(job, points=replace(job.points, roles=roles), free_over_all=over_all)


def _set_later(job: Job, name: str) -> bool:
    return any(entry.point == name for entry in job.project.corrections)


def report_clashes(job: Job, clashes: list[tuple[int, int, float, str]]) -> Job:
    """One name at two places: an error for control, since one of the two would be a guess."""
    findings: list[Finding] = []
    for point, part, distance, source in clashes:
        name, (first,) = job.names[point], job.point_sources(point, part)
        cause = (
            f"point {name} is also listed at {source}, {rounded(distance, 'length', job.units)} "
            "away"
        )
        if job.points.roles[point, part] in (Role.FIXED, Role.WEIGHTED) and not _set_later(
            job, name
        ):
            raise job.point_error(point, part, cause, "List it once, in a points file.")
        if job.points.trusted[point, part] and len(findings) < 20:
            message = f"{first}: {cause} in {PART_NAMES[part]}. The first listing is used."
            findings.append(
                Finding("one-name-two-places", "warning", message, (name,), (first, source))
            )
    return job.noting(*findings)


def check_area(job: Job) -> Job:
    """Refuse control outside the CRS's area, and drop starting values that lie there."""
    if job.projection is None:
        return job
    points = job.points
    placed = np.flatnonzero(
        ~np.isnan(points.listed[:, 0]) & (points.roles[:, PLANE] != Role.IGNORE)
    )
    outside = degrees_outside(job.projection, points.listed[placed])
    far = placed[outside > _AREA_MARGIN]
    for point in far[points.roles[far, PLANE] != Role.ADJUSTED][:1]:
        raise _outside_error(job, job.projection, int(point))
    if len(far) == len(placed) > 0 and points.trusted[far, PLANE].any():
        raise _outside_error(job, job.projection, int(far[0]))
    findings = []
    for rows, message in (
        (far, "lie outside the area of {}; their listed coordinates are not used"),
        (placed[(outside > 0) & (outside <= _AREA_MARGIN)], "lie just outside the area of {}"),
    ):
        if len(rows):
            names = tuple(job.names[rows[:50]])
            message = f"Points {listing(job.names[rows])} {message.format(job.projection.name)}."
            sources = job.point_sources(int(rows[0]), PLANE)
            findings.append(Finding("outside-crs", "warning", message, names, sources))
    listed = points.listed.copy()
    listed[far, :2] = np.nan
    check_geoid(job, np.where((points.roles == Role.IGNORE)[:, :1], np.nan, listed))
    return replace(job, points=replace(points, listed=listed)).noting(*findings)


def check_geoid(job: Job, positions: Floats) -> None:
    """Refuse positions that the geoid grid does not cover."""
    if job.projection is None or not isinstance(job.projection.geoid, Path):
        return
    latitude, longitude = job.projection.to_geographic(positions)
    bare = ~np.isnan(latitude) & np.isnan(job.projection.geoid_height(latitude, longitude))
    for point in np.flatnonzero(bare)[:1]:
        cause = f"point {job.names[point]} lies outside the geoid grid"
        remedy = "Use a grid that covers the site, and check that its file is whole."
        raise job.point_error(int(point), PLANE, cause, remedy)


class _SwappedAxesError(InputError):
    code = "swapped-axes"

    def __init__(self, error: InputError, name: str) -> None:
        super().__init__(error.cause, file=error.file, line=error.line, remedy=error.remedy)
        self._name = name

    @property
    def finding(self) -> Finding:
        return replace(super().finding, points=(self._name,))


def _outside_error(job: Job, projection: Projection, point: int) -> InputError:
    name, (east, north, _) = job.names[point], job.points.listed[point]
    cause = (
        f"point {name} (east {east:.0f} m, north {north:.0f} m) is outside the area of "
        f"{projection.name}"
    )
    placed = np.flatnonzero(~np.isnan(job.points.listed[:, 0]))
    outside = placed[degrees_outside(projection, job.points.listed[placed]) > _AREA_MARGIN]
    swapped = outside[degrees_outside(projection, job.points.listed[outside][:, [1, 0]]) == 0]
    if point in swapped and len(swapped) < len(placed):
        remedy = entries("corrections", [{"swap_axes": other} for other in job.names[swapped[:50]]])
        error = job.point_error(point, PLANE, f"{cause}: its east and north are swapped", remedy)
        return _SwappedAxesError(error, name)
    remedy = "Check the 'crs', the length unit, and that east and north are not swapped."
    return job.point_error(point, PLANE, cause, remedy)


def settle_roles(job: Job) -> Job:
    """Drop the roles of parts that are not listed, and leave out ignored points."""
    points, table, findings = job.points, job.observations, []
    needs_listing = np.isin(points.roles, (Role.FIXED, Role.WEIGHTED, Role.CHECK))
    unlisted = needs_listing & np.isnan(points.listed[:, [0, 2]])
    for part in job.parts:
        if len(rows := np.flatnonzero(unlisted[:, part] & (points.roles[:, part] == Role.FIXED))):
            what = "plane coordinates" if part == PLANE else "height"
            message = (
                f"No {what} listed for fixed {listing(job.names[rows])}: not held in "
                f"{PART_NAMES[part]}."
            )
            findings.append(
                Finding("control-incomplete", "warning", message, tuple(job.names[rows]))
            )
    ignored = np.append(points.roles[:, PLANE] == Role.IGNORE, False)
    if ignored.any():
        rows = np.flatnonzero(
            ignored[table.station] | ignored[table.target] | ignored[table.backsight]
        )
        names = tuple(job.names[ignored[:-1]])
        message = f"Ignored, with their {len(rows)} observations: {listing(names)}."
        findings.append(Finding("ignored", "info", message, names, table.sources(rows)))
        table = with_status(table, rows, Status.EXCLUDED)
    points = replace(points, roles=np.where(unlisted, np.int8(Role.ADJUSTED), points.roles))
    return _observe_weighted(replace(job, points=points, observations=table).noting(*findings))


def _observe_weighted(job: Job) -> Job:
    """A weighted point's coordinates become observations."""
    wanted = job.points.has_role(Role.WEIGHTED)
    wanted[:, [axis for part in _BOTH if part not in job.parts for axis in AXES_OF_PART[part]]] = (
        False
    )
    point, axis = np.nonzero(wanted)
    if not len(point):
        return job
    table, stated, part = job.observations, job.project.points, axis // 2
    default = np.array([stated.sigma_plane, stated.sigma_plane, stated.sigma_height], float)
    sigma = job.points.sigmas[point, axis]
    sigma = np.where(np.isnan(sigma), default[axis], sigma)
    for row in np.flatnonzero(~(sigma > 0))[:1]:
        cause = (
            f"point {job.names[point[row]]} is 'weighted', but its {AXIS_NAMES[axis[row]]} has no "
            "sigma"
        )
        remedy = (
            f"Add the column sigma_{AXIS_NAMES[axis[row]]}, or 'sigma_{PART_NAMES[part[row]]}' "
            "under 'points'."
        )
        raise job.point_error(int(point[row]), int(part[row]), cause, remedy)
    kind = np.array([list(table.kinds).index(name) for name in AXIS_NAMES])[axis]
    value = job.points.listed[point, axis]
    columns = {name: constant_column(name, len(point)) for name in COLUMNS} | {
        "kind": kind,
        "observed_kind": kind,
        "station": point,
        "target": point,
        "observed": value,
        "value": value,
        "sigma": sigma,
        "setup": table.setup.max(initial=0) + 1 + point,
        "shot": table.shot.max(initial=0) + 1 + point,
        "file": np.maximum(job.points.file[point, part], 0),
        "line": job.points.line[point, part],
        "instrument": np.full(len(point), len(job.instruments) - 1),
    }
    attributes = {
        name: np.full(len(point), "" if column.dtype == object else np.nan, column.dtype)
        for name, column in table.attributes.items()
    }
    added = replace(table.take(np.empty(0, int)), **columns, attributes=attributes)  # type: ignore[arg-type]
    return replace(job, observations=append(table, added))
