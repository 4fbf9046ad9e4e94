"""Distances, of the vector (e, n, u)."""

import numpy as np
from numpy.typing import NDArray

from surveynet import Model, Prediction, Sights, Unknown

_METER_UNKNOWNS = (
    Unknown("scale", quantity="ratio", optional=True),
    Unknown("additive_constant", optional=True),
)


def _as_measured(
    length: NDArray[np.float64], gradient: NDArray[np.float64], sights: Sights
) -> Prediction:
    """The unknowns are corrections, like the instrument's keys: true = read × (1 + s) + c."""
    factor = 1 / (1 + sights.unknowns["scale"])
    value = (length - sights.unknowns["additive_constant"]) * factor
    by_unknowns = {"scale": -value * factor, "additive_constant": -factor}
    return Prediction(value, gradient * factor[:, None], by_unknowns)


class SlopeDistance(Model):
    """√(e² + n² + u²), from instrument to prism."""

    name = "slope_distance"
    measures = "slope_length"
    unknowns = _METER_UNKNOWNS

    def predict(self, sights: Sights) -> Prediction:
        length = np.linalg.norm(sights.vector, axis=1)
        return _as_measured(length, sights.vector / length[:, None], sights)


class HorizontalDistance(Model):
    """√(e² + n²) (1 - u / 2R): the level distance at the mean height of the two ends."""

    name = "horizontal_distance"
    measures = "length"
    unknowns = _METER_UNKNOWNS

    def predict(self, sights: Sights) -> Prediction:
        east, north, up = sights.vector.T
        across = np.hypot(east, north)
        factor = 1 - up * sights.curvature / 2
        by_up = -across * sights.curvature / 2
        gradient = np.stack([east * factor / across, north * factor / across, by_up], axis=1)
        return _as_measured(across * factor, gradient, sights)


class GridDistance(Model):
    """The distance between two marks' grid coordinates."""

    name = "grid_distance"
    measures = "length"
    space = "grid"
    unknowns = _METER_UNKNOWNS

    def predict(self, sights: Sights) -> Prediction:
        plane = sights.vector * [1, 1, 0]
        length = np.hypot(plane[:, 0], plane[:, 1])
        return _as_measured(length, plane / length[:, None], sights)


MODELS: list[type[Model]] = [SlopeDistance, HorizontalDistance, GridDistance]
