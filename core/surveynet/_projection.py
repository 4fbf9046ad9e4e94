"""A projected CRS with its ellipsoid and geoid, in metres and radians."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._arrays import Floats

#: Metres; good enough where the ellipsoid is unknown or hardly matters.
EARTH_RADIUS = 6_371_000.0
# Metres. Central differences are then exact to 1e-11, in truncation and in rounding.
_STEP = 50.0


class Projection:
    """Conversions for one job. A position is east, north and height above the geoid.

    East is the CRS's east-west axis whichever comes first in its definition. Raises `ValueError`
    for a CRS or geoid file that cannot be used.
    """

    def __init__(self, crs: str, geoid: float | Path | None = None) -> None:
        import pyproj

        try:
            full = pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            raise ValueError(f"'{crs[:60]}' is not a CRS that PROJ knows") from None
        plane: Any = full.sub_crs_list[0] if full.is_compound else full
        plane = (plane.source_crs if plane.is_bound else plane).to_2d()
        if not plane.is_projected:
            raise ValueError(f"'{plane.name}' is not a projected CRS")
        self.crs = crs
        self.name: str = full.name
        self.geoid = geoid
        #: Metres in the CRS's own unit.
        self.unit: float = plane.axis_info[0].unit_conversion_factor
        self._area = plane.area_of_use
        self._geod = plane.get_geod()
        self._semi_major: float = self._geod.a
        self._eccentricity_squared: float = self._geod.es
        meridian = plane.prime_meridian
        self._meridian: float = meridian.longitude * meridian.unit_conversion_factor
        # Built from the datum, so that its angles are degrees even where the CRS's are grads.
        geographic = pyproj.crs.GeographicCRS(datum=plane.geodetic_crs.datum)
        try:
            self._transformer = pyproj.Transformer.from_crs(geographic, plane, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise ValueError(f"PROJ cannot compute the projection of '{plane.name}'") from None
        directions = [axis.direction for axis in plane.axis_info]
        if ("west" in directions) != ("south" in directions) and directions[0] != directions[1]:
            raise ValueError(f"the axes of '{plane.name}' are mirrored")
        self._swapped = directions == ["south", "west"]
        self._grid: Any = None
        if isinstance(geoid, Path):
            quoted = str(geoid.resolve()).replace('"', '""')
            if "," in quoted:  # PROJ would take it for a list of grids
                raise ValueError(f"the path of the geoid grid '{geoid.name}' may not hold a comma")
            try:
                self._grid = pyproj.Transformer.from_pipeline(
                    f'+proj=vgridshift +grids="{quoted}" +multiplier=1'
                )
            except pyproj.exceptions.ProjError:
                raise ValueError(f"'{geoid.name}' is not a GeoTIFF or GTX geoid grid") from None

    def to_grid(self, latitude: Floats, longitude: Floats) -> Floats:
        """East and north, shape (n, 2); NaN where the projection does not reach."""
        degrees = np.degrees(longitude - self._meridian), np.degrees(latitude)
        grid = np.stack(_call(self._transformer.transform, *degrees), axis=-1) * self.unit
        return grid[:, ::-1] if self._swapped else grid

    def to_geographic(self, positions: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude of positions, of which only east and north count."""
        plane = positions[:, :2]
        axes = (plane[:, ::-1] if self._swapped else plane).T / self.unit
        degrees = _call(self._transformer.transform, *axes, direction="INVERSE")
        longitude, latitude = np.radians(degrees[0]) + self._meridian, np.radians(degrees[1])
        # Some inverse projections are series that are only good to millimetres.
        miss = plane - self.to_grid(latitude, longitude)
        rough = np.flatnonzero(np.abs(miss).max(axis=1, initial=0) > 1e-7)
        if len(rough):
            inverse = invert_2x2(self.distortion(latitude[rough], longitude[rough]))
            step = np.einsum("nij,nj->ni", inverse, miss[rough])
            step[np.abs(miss[rough]).max(axis=1) > 1] = np.nan
            meridian, normal = self.radii(latitude[rough])
            longitude[rough] += step[:, 0] / (normal * np.cos(latitude[rough]))
            latitude[rough] += step[:, 1] / meridian
        return latitude, longitude

    def distortion(self, latitude: Floats, longitude: Floats) -> Floats:
        """Grid east and north per metre east and north on the ellipsoid, shape (n, 2, 2)."""
        meridian, normal = self.radii(latitude)
        east, north = _STEP / (normal * np.cos(latitude)), _STEP / meridian
        by_east = self.to_grid(latitude, longitude + east) - self.to_grid(
            latitude, longitude - east
        )
        by_north = self.to_grid(latitude + north, longitude) - self.to_grid(
            latitude - north, longitude
        )
        return np.stack([by_east, by_north], axis=-1) / (2 * _STEP)

    def radii(self, latitude: Floats) -> tuple[Floats, Floats]:
        """The radii of curvature in the meridian (M) and in the prime vertical (N)."""
        w_squared = 1 - self._eccentricity_squared * np.sin(latitude) ** 2
        normal = self._semi_major / np.sqrt(w_squared)
        return normal * (1 - self._eccentricity_squared) / w_squared, normal

    def geodesic(
        self, start: tuple[Floats, Floats], end: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """The azimuth at the start and the length, between (latitude, longitude) pairs."""
        azimuth, _, length = _call(self._geod.inv, *start[::-1], *end[::-1], radians=True)
        return azimuth, length

    def geoid_height(self, latitude: Floats, longitude: Floats) -> Floats:
        """The geoid above the ellipsoid: 0 if the job has none, NaN outside its grid."""
        if self._grid is None:
            return np.full(len(latitude), self.geoid or 0.0)
        degrees = np.degrees(longitude), np.degrees(latitude)
        return _call(self._grid.transform, *degrees, np.zeros(len(latitude)))[2]

    def to_geocentric(self, latitude: Floats, longitude: Floats, height: Floats) -> Floats:
        """X, Y and Z, shape (n, 3), from the height above the ellipsoid."""
        _, normal = self.radii(latitude)
        across = (normal + height) * np.cos(latitude)
        polar = (normal * (1 - self._eccentricity_squared) + height) * np.sin(latitude)
        return np.stack([across * np.cos(longitude), across * np.sin(longitude), polar], axis=-1)

    def from_geocentric(self, geocentric: Floats) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude and height above the ellipsoid."""
        x, y, z = geocentric.T
        across, squared = np.hypot(x, y), self._eccentricity_squared
        latitude = np.arctan2(z, across * (1 - squared))
        for _ in range(5):  # each pass gains a factor e²
            normal = self.radii(latitude)[1]
            latitude = np.arctan2(z + squared * normal * np.sin(latitude), across)
        surface = self._semi_major**2 / self.radii(latitude)[1]
        return (
            latitude,
            np.arctan2(y, x),
            across * np.cos(latitude) + z * np.sin(latitude) - surface,
        )

    @staticmethod
    def horizon(latitude: Floats, longitude: Floats) -> Floats:
        """The geocentric unit vectors east, north and up, as the rows of shape (n, 3, 3)."""
        sin, cos = np.sin(latitude), np.cos(latitude)
        east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(sin))], axis=-1)
        up = np.stack([cos * np.cos(longitude), cos * np.sin(longitude), sin], axis=-1)
        return np.stack([east, np.cross(up, east), up], axis=1)

    def vectors_in_grid(self, stations: Floats, vectors: Floats) -> Floats:
        """Geocentric vectors from these positions, as differences of east, north and height."""
        latitude, longitude = self.to_geographic(stations)
        geoid = self.geoid_height(latitude, longitude)
        # Outside the geoid grid the plane is still near enough to tell which points lie there.
        start = self.to_geocentric(latitude, longitude, stations[:, 2] + np.nan_to_num(geoid))
        latitude, longitude, height = self.from_geocentric(start + vectors)
        end = np.c_[
            self.to_grid(latitude, longitude), height - self.geoid_height(latitude, longitude)
        ]
        difference: Floats = end - stations
        difference[np.isnan(geoid), 2] = np.nan
        return difference


def degrees_outside(projection: Projection, positions: Floats) -> Floats:
    """How far positions lie outside the CRS's area of use; infinite beyond the projection."""
    latitude, longitude = np.degrees(projection.to_geographic(positions))
    outside = np.zeros(len(positions))
    if area := projection._area:
        width = (area.east - area.west) % 360 or 360
        from_middle = np.abs((longitude - area.west - width / 2 + 180) % 360 - 180)
        outside = np.maximum.reduce(
            [outside, from_middle - width / 2, area.south - latitude, latitude - area.north]
        )
    return np.where(np.isnan(latitude), np.inf, outside)


def invert_2x2(matrices: Floats) -> Floats:
    """The inverses of shape (n, 2, 2), which lets NaN through."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    inverse: Floats = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
    return inverse


def _call(function: Any, *arrays: Floats, **keywords: Any) -> list[Floats]:
    """Call pyproj, with NaN for its infinities."""
    with warnings.catch_warnings():
        # It takes an array of one for a scalar, which numpy deprecates.
        warnings.simplefilter("ignore", DeprecationWarning)
        columns = [np.atleast_1d(column) for column in function(*arrays, **keywords)]
    return [np.where(np.isfinite(column), column, np.nan) for column in columns]
