"""WGS 84, the local horizon and GPS time. Metres, radians and seconds."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

LIGHT_SPEED = 299_792_458.0
ROTATION_RATE = 7.2921151467e-5
WEEK = 604_800.0

_SEMI_MAJOR_AXIS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_GPS_EPOCH = datetime(1980, 1, 6)


def gps_seconds(moment: datetime) -> float:
    """Seconds since the start of GPS time, for a calendar time on the GPS scale."""
    return (moment - _GPS_EPOCH).total_seconds()


def calendar_time(seconds: float) -> datetime:
    """The calendar time on the GPS scale, to the whole second."""
    return _GPS_EPOCH + timedelta(seconds=round(float(seconds)))


def describe_span(start: float, end: float) -> str:
    return f"{calendar_time(start)} to {calendar_time(end)}"


@dataclass(frozen=True)
class Place:
    """A position with its horizon.

    The conversions are written out because importing pyproj takes as long as a short baseline.
    """

    position: Floats
    latitude: float
    longitude: float
    height: float

    @classmethod
    def geodetic(cls, latitude: float, longitude: float, height: float) -> "Place":
        normal = _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
        across = (normal + height) * math.cos(latitude)
        z = (normal * (1 - _ECCENTRICITY_SQUARED) + height) * math.sin(latitude)
        position = np.array([across * math.cos(longitude), across * math.sin(longitude), z])
        return cls(position, latitude, longitude, height)

    @classmethod
    def geocentric(cls, position: Floats) -> "Place":
        x, y, z = map(float, position)
        across = math.hypot(x, y)
        latitude = math.atan2(z, across)
        # Each round gains a factor of 150.
        for _ in range(7):
            sine = math.sin(latitude)
            normal = _SEMI_MAJOR_AXIS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
            latitude = math.atan2(z + normal * _ECCENTRICITY_SQUARED * sine, across)
        height = across * math.cos(latitude) + z * math.sin(latitude) - _SEMI_MAJOR_AXIS**2 / normal
        return cls(np.array([x, y, z]), latitude, math.atan2(y, x), height)

    @property
    def axes(self) -> Floats:
        """Rows east, north and up, in geocentric components."""
        sin_latitude, cos_latitude = math.sin(self.latitude), math.cos(self.latitude)
        sin_longitude, cos_longitude = math.sin(self.longitude), math.cos(self.longitude)
        return np.array(
            [
                [-sin_longitude, cos_longitude, 0.0],
                [-sin_latitude * cos_longitude, -sin_latitude * sin_longitude, cos_latitude],
                [cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude],
            ]
        )

    def look_angles(self, directions: Floats) -> tuple[Floats, Floats]:
        """Azimuth and elevation of geocentric directions of shape (n, 3)."""
        east, north, up = self.axes @ directions.T
        return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


def position_dilution(directions: Floats, systems: NDArray[np.str_]) -> float | None:
    """PDOP of unit vectors, with one receiver clock for each system; None if undetermined."""
    normal = np.zeros((3, 3))
    for system in set(systems.tolist()):
        own = directions[systems == system]
        centred = own - own.mean(axis=0)
        normal += centred.T @ centred
    strengths = np.linalg.eigvalsh(normal)
    return float(np.sqrt(np.sum(1 / strengths))) if strengths[0] > 1e-9 else None
