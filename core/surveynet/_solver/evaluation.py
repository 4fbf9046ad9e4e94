"""One model evaluated in one frame, with its output checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surveynet._arrays import Floats, Integers, wrap
from surveynet._contracts import Model, Prediction, Sights
from surveynet._job import Job
from surveynet._observations import Observations
from surveynet._registry import blame, plugin_fault
from surveynet._solver.frames import EllipsoidFrame, FlatFrame, Lines


def frame_at(job: Job, positions: Floats) -> FlatFrame:
    """The job's frame, with the points at these positions."""
    if job.projection is None or job.dimension != "3":
        return FlatFrame(positions)
    return EllipsoidFrame(positions, job.projection, job.project.adjustment.deflections == "geoid")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's prediction for a table of its kind."""

    model: Model
    table: Observations
    prediction: Prediction
    lines: Lines | None
    backsight_lines: Lines | None

    @property
    def misclosure(self) -> Floats:
        """Observed less predicted."""
        difference = self.table.value - self.prediction.value
        return wrap(difference) if self.model.quantity == "angle" else difference

    def by_points(self) -> list[tuple[Integers, Floats]]:
        """Each end's points, with the derivatives by their coordinates, shape (n, 3)."""
        table, prediction = self.table, self.prediction
        if self.lines is None:
            return [(table.target, prediction.by_vector)]
        by_station, by_target = self.lines.pull_back(prediction.by_vector)
        if self.backsight_lines is None or prediction.by_backsight_vector is None:
            return [(table.station, by_station), (table.target, by_target)]
        also, by_backsight = self.backsight_lines.pull_back(prediction.by_backsight_vector)
        return [
            (table.station, by_station + also),
            (table.target, by_target),
            (table.backsight, by_backsight),
        ]


def evaluate(
    model: Model, table: Observations, frame: FlatFrame, unknowns: Mapping[str, Floats]
) -> Evaluation:
    """Predict a table's observations. An unknown of the model that is not given is zero."""
    heights = table.instrument_height, table.target_height
    lines = backsight_lines = None
    if model.measures != "position":
        lines = frame.lines(model.space, table.station, table.target, heights)
    if model.measures == "angle":
        backsight_lines = frame.lines(model.space, table.station, table.backsight, heights)
    sights = Sights(
        table,
        lines.vector if lines else frame.positions[table.target],
        backsight_lines.vector if backsight_lines else np.empty((0, 3)),
        {u.name: unknowns.get(u.name, np.zeros(len(table))) for u in model.unknowns},
        frame.curvature,
    )
    return Evaluation(model, table, checked_prediction(model, sights), lines, backsight_lines)


class NotFiniteError(Exception):
    """A model's output is not finite for a row: the plugin's fault, or the geometry's."""

    def __init__(self, model: Model, table: Observations, row: int, what: str) -> None:
        cause = (
            f"gave a {what} that is not finite for the {table.describe(row)} ({table.source(row)})"
        )
        super().__init__(cause)
        self.error = plugin_fault(model, cause)


def checked_prediction(model: Model, sights: Sights) -> Prediction:
    """The model's prediction, whole and finite."""
    with blame(model), np.errstate(all="ignore"):
        prediction = model.predict(sights)
    if not isinstance(prediction, Prediction):
        raise plugin_fault(model, f"returned {type(prediction).__name__}, not a Prediction")
    size = len(sights.vector)
    parts: list[tuple[str, object, tuple[int, ...]]] = [
        ("value", prediction.value, (size,)),
        ("by_vector", prediction.by_vector, (size, 3)),
        *(
            (f"by_unknowns['{u.name}']", prediction.by_unknowns.get(u.name), (size,))
            for u in model.unknowns
        ),
    ]
    if model.measures == "angle":
        parts.append(("by_backsight_vector", prediction.by_backsight_vector, (size, 3)))
    for what, array, shape in parts:
        if not isinstance(array, np.ndarray) or array.shape != shape:
            given = f"the shape {array.shape}" if isinstance(array, np.ndarray) else "no array"
            raise plugin_fault(model, f"gave {given} for {what}, which needs the shape {shape}")
        if not (finite := np.isfinite(array)).all():
            row = int(finite.reshape(size, -1).all(axis=1).argmin())
            raise NotFiniteError(model, sights.observations, row, what)
    return prediction
