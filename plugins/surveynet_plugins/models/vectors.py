"""Coordinate differences from mark to mark, and observed coordinates."""

import numpy as np

from surveynet import Model, Prediction, Sights, Unknown

_SCALE = Unknown("vector_scale", quantity="ratio", optional=True)


def _rotation(axis: str) -> Unknown:
    return Unknown(f"vector_rotation_{axis}", quantity="angle", optional=True)


class _Component(Model):
    """One component of the vector or position."""

    space = "grid"

    def predict(self, sights: Sights) -> Prediction:
        gradient = np.zeros_like(sights.vector)
        gradient[:, self.axis] = 1
        return Prediction(sights.vector[:, self.axis], gradient)


class _TurnedComponent(Model):
    """One component of (1 + s) v + ω × v: the vector in a system slightly scaled and turned."""

    measures = "vector"

    def predict(self, sights: Sights) -> Prediction:
        vector, unit = sights.vector, np.eye(3)
        # The component is linear in the vector: row · v.
        row = (1 + sights.unknowns[_SCALE.name])[:, None] * unit[self.axis]
        by_unknowns = {_SCALE.name: vector[:, self.axis]}
        for unknown in self.unknowns[1:]:
            about = {"x": 0, "y": 1, "z": 2, "up": 2}[unknown.name.rpartition("_")[2]]
            turned = np.cross(unit[self.axis], unit[about])
            row = row + sights.unknowns[unknown.name][:, None] * turned
            by_unknowns[unknown.name] = vector @ turned
        return Prediction(np.einsum("ni,ni->n", row, vector), row, by_unknowns)


class DeltaEast(_TurnedComponent):
    """A grid vector's east component."""

    name = "d_east"
    space = "grid"
    unknowns = (_SCALE, _rotation("up"))


class DeltaNorth(DeltaEast):
    """A grid vector's north component."""

    name = "d_north"
    axis = 1


class DeltaX(_TurnedComponent):
    """A geocentric vector's X component."""

    name = "dx"
    space = "geocentric"
    unknowns = (_SCALE, _rotation("x"), _rotation("y"), _rotation("z"))


class DeltaY(DeltaX):
    """A geocentric vector's Y component."""

    name = "dy"
    axis = 1


class DeltaZ(DeltaX):
    """A geocentric vector's Z component."""

    name = "dz"
    axis = 2


class HeightDifference(_Component):
    """The target mark's height less the station mark's."""

    name = "height_difference"
    measures = "rise"
    axis = 2


class East(_Component):
    """An observed east coordinate."""

    name = "east"
    measures = "position"


class North(East):
    """An observed north coordinate."""

    name = "north"
    axis = 1


class Height(East):
    """An observed height."""

    name = "height"
    axis = 2


MODELS: list[type[Model]] = [
    DeltaEast,
    DeltaNorth,
    DeltaX,
    DeltaY,
    DeltaZ,
    HeightDifference,
    East,
    North,
    Height,
]
