"""Observations as plain bearings, lengths and rises, by what their models say they measure."""

from dataclasses import dataclass

import numpy as np

from surveynet._arrays import (
    Flags,
    Floats,
    Integers,
    group_median,
    horizontal_length,
    label_rows,
    line_keys,
)
from surveynet._job import Job
from surveynet._observations import Observations
from surveynet._projection import EARTH_RADIUS
from surveynet._start.differences import fit_differences

#: The bundle of rays whose bearings count from north.
ORIENTED = 0


@dataclass(frozen=True, eq=False)
class Edges:
    """Values on lines between points."""

    first: Integers
    second: Integers
    value: Floats

    def __len__(self) -> int:
        return len(self.first)

    def take(self, chosen: Flags | Integers) -> "Edges":
        return Edges(self.first[chosen], self.second[chosen], self.value[chosen])

    @property
    def line(self) -> Integers:
        return line_keys(self.first, self.second)

    def on_lines(self, other: "Edges") -> Floats:
        """The median of the values on each of the other's lines; NaN where there is none."""
        keys, index = np.unique(self.line, return_inverse=True)
        medians = np.append(group_median(index, self.value, len(keys)), np.nan)
        place = np.searchsorted(keys, other.line)
        found: Floats = np.where(np.append(keys, -1)[place] == other.line, medians[place], np.nan)
        return found


def joined(*parts: Edges) -> Edges:
    return Edges(
        *(
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("first", "second", "value")
        )
    )


class Measurements:
    """A table's observations, roughly reduced to the grid."""

    def __init__(self, job: Job, table: Observations, known: Floats) -> None:
        self.job, self.table = job, table
        self.site = _site(job, known)
        scale, convergence = 1.0, 0.0
        if job.projection is not None and self.site is not None:
            north = job.projection.distortion(*job.projection.to_geographic(self.site[None]))[
                0, :, 1
            ]
            scale, convergence = float(np.hypot(*north)), float(np.arctan2(*north))
        chords, rises = self._vectors(known)
        across, up = (
            chords.take(np.hypot(*chords.value.T) > 1e-6),
            joined(rises, self.edges(self.rows("rise"))),
        )

        zeniths = self.rows("zenith")
        slopes = self.edges(self.rows("slope_length"))
        #: Slope distances without a zenith angle, which may give heights.
        self.spheres = self.rows("slope_length")[np.isnan(self.edges(zeniths).on_lines(slopes))]
        sines = Edges(
            table.station[zeniths], table.target[zeniths], np.abs(np.sin(table.value[zeniths]))
        )
        drop = np.nan_to_num(Edges(up.first, up.second, np.abs(up.value)).on_lines(slopes))
        drop = np.where(
            drop > 0, drop, np.nan_to_num(known[slopes.first, 2] - known[slopes.second, 2])
        )
        level = np.sqrt(np.maximum(slopes.value**2 - drop**2, 0))
        by_zenith = self._beside(self.rows("slope_length"), sines, zeniths) * slopes.value
        level = np.where(np.isnan(by_zenith), level, by_zenith)
        flat = self.rows("length")
        lengths = joined(
            Edges(slopes.first, slopes.second, level * scale),
            self.edges(flat, np.where(self._in_grid(flat), 1, scale) * table.value[flat]),
            Edges(across.first, across.second, np.hypot(*across.value.T)),
        )
        self.lengths = lengths.take(lengths.value > 1e-6)

        bearings, angles = self.rows("bearing"), self.rows("angle")
        is_direction = table.is_kind(
            *(k for k, m in job.models.items() if any(u.per == "setup" for u in m.unknowns))
        )[bearings]
        # A direction that no reduction has folded is in face two if its zenith angle is.
        zenith = table.partners(bearings, "zenith")
        reading = table.value[bearings] + np.pi * ((zenith >= 0) & (table.value[zenith] > np.pi))
        reading += np.where(is_direction | self._in_grid(bearings), 0, convergence)
        #: Bearings, each counted from the zero of its bundle.
        self.rays = joined(
            self.edges(bearings, reading),
            self.edges(angles),
            Edges(table.station[angles], table.backsight[angles], np.zeros(len(angles))),
            Edges(across.first, across.second, np.arctan2(*across.value.T)),
        )
        of_angle = 2 + table.setup.max(initial=0) + np.arange(len(angles))
        bundle = np.concatenate(
            [
                np.where(is_direction, 1 + table.setup[bearings], ORIENTED),
                of_angle,
                of_angle,
                np.full(len(across), ORIENTED),
            ]
        )
        self.bundle: Integers = label_rows(np.append(bundle, ORIENTED))[:-1]
        self._rises, self._zeniths, self._slopes, self._scale = up, zeniths, slopes, scale

    def rows(self, measures: str, axis: int | None = None, geocentric: bool = False) -> Integers:
        kinds = [
            kind
            for kind, model in self.job.models.items()
            if model.measures == measures
            and axis in (None, model.axis)
            and (model.space == "geocentric") == geocentric
        ]
        return np.flatnonzero(self.table.is_kind(*kinds))

    def edges(self, rows: Integers, value: Floats | None = None) -> Edges:
        table = self.table
        return Edges(
            table.station[rows], table.target[rows], table.value[rows] if value is None else value
        )

    def _in_grid(self, rows: Integers) -> Flags:
        return self.table.is_kind(*(k for k, m in self.job.models.items() if m.space == "grid"))[
            rows
        ]

    def _same_shot(self, rows: Integers, others: Integers) -> Integers:
        """For each row, the place among `others` of one from the same shot, or -1."""
        place = np.full(int(self.table.shot.max(initial=0)) + 1, -1)
        place[self.table.shot[others]] = np.arange(len(others))
        return place[self.table.shot[rows]]

    def _beside(self, rows: Integers, values: Edges, of_rows: Integers) -> Floats:
        """For each row, one of `values`: from its own shot, else from its line."""
        place = self._same_shot(rows, of_rows)
        return np.where(
            place >= 0, np.append(values.value, 0)[place], values.on_lines(self.edges(rows))
        )

    def _components(self, axes: range, geocentric: bool) -> Edges:
        by_axis = [self.rows("vector", axis, geocentric) for axis in axes]
        places = np.stack([self._same_shot(by_axis[0], rows) for rows in by_axis], axis=1)
        places = places[(places >= 0).all(axis=1)]
        rows = np.stack([rows[places[:, axis]] for axis, rows in enumerate(by_axis)], axis=1)
        return self.edges(rows[:, 0], self.table.value[rows])

    def _vectors(self, known: Floats) -> tuple[Edges, Edges]:
        """Vectors as differences of east and north, and of height."""
        spatial, projection = self._components(range(3), True), self.job.projection
        value = spatial.value
        if projection is not None and len(spatial):
            if self.site is None:
                cause = "no point has coordinates, so the vectors cannot be placed in the CRS"
                raise self.job.document.error(
                    ("points",), cause, "List rough coordinates for one point."
                )
            value = projection.vectors_in_grid(
                self._rough_positions(spatial, known, self.site)[spatial.first], value
            )
            value = np.nan_to_num(value)
        plane = Edges(spatial.first, spatial.second, value[:, :2])
        rises = joined(
            Edges(spatial.first, spatial.second, value[:, 2]), self.edges(self.rows("vector", 2))
        )
        return joined(plane, self._components(range(2), False)), rises

    def _rough_positions(self, vectors: Edges, known: Floats, site: Floats) -> Floats:
        """Good to the kilometre, which is enough to turn a vector into the grid."""
        projection = self.job.projection
        assert projection is not None
        placed = np.where(np.isnan(known), site, known)
        if not np.isnan(known[vectors.first, 0]).any() or np.abs(vectors.value).sum() < 5000:
            return placed
        anchors = projection.to_geocentric(*projection.to_geographic(placed), placed[:, 2])
        held = np.where(np.isnan(known[:, :1]), np.nan, anchors)
        geocentric, piece = fit_differences(
            vectors.first, vectors.second, vectors.value, held, np.full(len(vectors), 1e4)
        )
        geocentric += np.where(piece[:, None] < 0, 0, anchors)
        grid = projection.to_grid(*projection.from_geocentric(geocentric)[:2])
        return np.column_stack([np.where(np.isnan(grid), placed[:, :2], grid), placed[:, 2]])

    def rises(self, positions: Floats) -> tuple[Edges, Floats]:
        """Height differences from mark to mark, and how far each may be off."""
        table, rows = self.table, self._zeniths
        sights = self.edges(rows)
        sine, cosine = np.abs(np.sin(sights.value)), np.cos(sights.value)
        across = self.lengths.on_lines(sights)
        across = np.where(
            np.isnan(across),
            horizontal_length(positions[sights.second] - positions[sights.first]),
            across,
        )
        slope = self._beside(rows, self._slopes, self.rows("slope_length"))
        slope = np.where(
            np.isnan(slope), across / self._scale / np.where(sine > 0.01, sine, np.nan), slope
        )
        is_curved = self.job.projection is not None or any(
            r.name == "refraction" for r in self.job.chain
        )
        rise = slope * cosine + is_curved * (slope * sine) ** 2 / (2 * EARTH_RADIUS)
        rise += table.instrument_height[rows] - table.target_height[rows]
        usable = ~np.isnan(rise)
        tolerance = np.concatenate([np.full(len(self._rises), 0.5), 0.5 + 1e-3 * slope[usable]])
        return joined(self._rises, self.edges(rows, rise).take(usable)), tolerance


def _site(job: Job, known: Floats) -> Floats | None:
    """A position amid the points, from whatever coordinates there are."""
    for coordinates in (known, job.points.listed):
        if (placed := ~np.isnan(coordinates[:, 0])).any():
            heights = coordinates[~np.isnan(coordinates[:, 2]), 2]
            return np.append(
                np.median(coordinates[placed, :2], axis=0),
                np.median(heights) if len(heights) else 0,
            )
    return None
