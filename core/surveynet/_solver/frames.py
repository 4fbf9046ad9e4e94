"""Frames: the vector of each line, and how it changes with the coordinates of its ends."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveynet._arrays import Floats, Integers
from surveynet._projection import Projection, invert_2x2


@dataclass(frozen=True, eq=False)
class Lines:
    """Vectors of shape (n, 3), and the chain rule for them."""

    vector: Floats
    #: From derivatives by the vector to those by the station's and by the target's coordinates.
    pull_back: Callable[[Floats], tuple[Floats, Floats]]


class FlatFrame:
    """A flat earth, on which all plumb lines are parallel."""

    curvature = 0.0

    def __init__(self, positions: Floats, use_heights: bool = True) -> None:
        # A part that a point lacks is one that its observations do not depend on.
        self.positions = np.nan_to_num(positions)
        self._use_heights = use_heights

    def lines(
        self, space: str, station: Integers, target: Integers, heights: tuple[Floats, Floats]
    ) -> Lines:
        """The lines between marks, or in the "horizon" between the points `heights` above them."""
        vector = self.positions.take(target, axis=0) - self.positions.take(station, axis=0)
        if space == "horizon" and self._use_heights:
            vector[:, 2] += heights[1] - heights[0]
        return Lines(vector, lambda gradient: (-gradient, gradient))


class EllipsoidFrame(FlatFrame):
    """Grid coordinates and heights above the geoid, with each station in its own horizon."""

    def __init__(
        self, positions: Floats, projection: Projection, deflections: bool = False
    ) -> None:
        super().__init__(positions)
        latitude, longitude = projection.to_geographic(positions)
        height = positions[:, 2]
        known = ~np.isnan(height)
        height = np.where(known, height, np.median(height[known]) if known.any() else 0.0)
        self._latitude = latitude
        self._height = height + projection.geoid_height(latitude, longitude)
        self._geocentric = projection.to_geocentric(latitude, longitude, self._height)
        self._axes = self._horizon = projection.horizon(latitude, longitude)
        meridian, normal = projection.radii(latitude)
        self._radii = np.stack([normal, meridian], axis=-1)
        self._per_grid = invert_2x2(projection.distortion(latitude, longitude))
        self._slope = geoid_slope(projection, latitude, longitude)
        if deflections:  # the plumb line leans away from the geoid's rise
            east, north = self._slope.T
            self._horizon = projection.horizon(
                latitude - north, longitude - east / np.cos(latitude)
            )
        placed = ~np.isnan(latitude)
        self.curvature = (
            1 / float(np.sqrt(meridian * normal)[placed].mean()) if placed.any() else 0.0
        )

    def lines(
        self, space: str, station: Integers, target: Integers, heights: tuple[Floats, Floats]
    ) -> Lines:
        if space == "grid":
            return super().lines(space, station, target, heights)
        from_axes, to_axes = self._axes[station], self._axes[target]
        vector = self._geocentric[target] - self._geocentric[station]
        if space == "geocentric":
            return Lines(
                vector,
                lambda gradient: (
                    self._to_grid(station, self._by_surface(station, from_axes, -gradient, 0.0)),
                    self._to_grid(target, self._by_surface(target, to_axes, gradient, 0.0)),
                ),
            )
        vector += heights[1][:, None] * to_axes[:, 2] - heights[0][:, None] * from_axes[:, 2]
        horizon = self._horizon[station]
        local = np.einsum("nij,nj->ni", horizon, vector)

        def pull_back(gradient: Floats) -> tuple[Floats, Floats]:
            geocentric = np.einsum("nij,ni->nj", horizon, gradient)
            at_station = self._by_surface(station, from_axes, -geocentric, heights[0])
            # The horizon turns as the station moves: about north and up with its longitude, and
            # about east with its latitude.
            torque = np.cross(gradient, local)
            normal, meridian = self._radii[station].T
            at_station[:, 0] += (
                torque[:, 1] + np.tan(self._latitude[station]) * torque[:, 2]
            ) / normal
            at_station[:, 1] -= torque[:, 0] / meridian
            at_target = self._by_surface(target, to_axes, geocentric, heights[1])
            return self._to_grid(station, at_station), self._to_grid(target, at_target)

        return Lines(local, pull_back)

    def _by_surface(
        self, points: Integers, axes: Floats, gradient: Floats, above: Floats | float
    ) -> Floats:
        """From derivatives by X, Y, Z to those by east and north on the ellipsoid, and up."""
        local: Floats = np.einsum("nij,nj->ni", axes, gradient)
        local[:, :2] *= 1 + (self._height[points] + above)[:, None] / self._radii[points]
        local[:, :2] += local[:, 2:] * self._slope[points]
        return local

    def _to_grid(self, points: Integers, local: Floats) -> Floats:
        local[:, :2] = np.einsum("ni,nij->nj", local[:, :2], self._per_grid[points])
        return local


def geoid_slope(projection: Projection, latitude: Floats, longitude: Floats) -> Floats:
    """The geoid's rise per metre east and north, shape (n, 2)."""
    meridian, normal = projection.radii(latitude)
    step = 10.0  # m
    east, north = step / (normal * np.cos(latitude)), step / meridian
    rise = [
        projection.geoid_height(latitude + up, longitude + right)
        - projection.geoid_height(latitude - up, longitude - right)
        for up, right in ((0, east), (north, 0))
    ]
    return np.nan_to_num(np.stack(rise, axis=-1)) / (2 * step)
