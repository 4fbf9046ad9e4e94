"""Horizontal and vertical angles, of the vector (e, n, u) from instrument to target."""

import numpy as np
from numpy.typing import NDArray

from surveynet import Model, Prediction, Sights, Unknown

_EARTH_RADIUS = 6_371_000.0


def _bearing(vector: NDArray[np.float64]) -> Prediction:
    """atan2(e, n), clockwise from north."""
    east, north = vector[:, 0], vector[:, 1]
    squared = east**2 + north**2
    gradient = np.stack([north / squared, -east / squared, np.zeros(len(east))], axis=1)
    return Prediction(np.arctan2(east, north), gradient)


class Direction(Model):
    """A circle reading: the bearing less the orientation of its set."""

    name = "direction"
    quantity = "angle"
    measures = "bearing"
    unknowns = (Unknown("orientation", "setup", "angle"),)

    def predict(self, sights: Sights) -> Prediction:
        bearing = _bearing(sights.vector)
        value = bearing.value - sights.unknowns["orientation"]
        return Prediction(value, bearing.by_vector, {"orientation": np.full(len(value), -1.0)})


class Azimuth(Model):
    """A bearing from geodetic north, or from north in a local system."""

    name = "azimuth"
    quantity = "angle"
    measures = "bearing"

    def predict(self, sights: Sights) -> Prediction:
        return _bearing(sights.vector)


class GridAzimuth(Azimuth):
    """The chord's bearing from grid north."""

    name = "grid_azimuth"
    space = "grid"


class Angle(Model):
    """The clockwise angle from the backsight to the target."""

    name = "angle"
    quantity = "angle"
    measures = "angle"

    def predict(self, sights: Sights) -> Prediction:
        fore, back = _bearing(sights.vector), _bearing(sights.backsight_vector)
        return Prediction(fore.value - back.value, fore.by_vector, {}, -back.by_vector)


class Zenith(Model):
    """atan2(d, u) - k d / 2R, with d = √(e² + n²) and k the refraction not yet reduced for."""

    name = "zenith"
    quantity = "angle"
    measures = "zenith"
    unknowns = (Unknown("refraction", quantity="ratio", optional=True),)

    def predict(self, sights: Sights) -> Prediction:
        east, north, up = sights.vector.T
        across = np.hypot(east, north)
        squared = across**2 + up**2
        bend = (sights.curvature or 1 / _EARTH_RADIUS) / 2
        coefficient = sights.unknowns["refraction"]
        by_across = (up / squared - coefficient * bend) / np.where(across > 0, across, np.inf)
        gradient = np.stack([by_across * east, by_across * north, -across / squared], axis=1)
        # Face two reads a full circle less the angle.
        face = np.where(sights.observations.value > np.pi, -1.0, 1.0)
        value = np.arctan2(across, up) - coefficient * bend * across
        return Prediction(
            face * value, face[:, None] * gradient, {"refraction": -face * bend * across}
        )


MODELS: list[type[Model]] = [Direction, Azimuth, GridAzimuth, Angle, Zenith]
