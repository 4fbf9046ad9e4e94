"""A project with its files read and its settings resolved: all that the computation needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np

from surveynet._arrays import Flags, Floats, Integers, Texts
from surveynet._contracts import Dimension, Model, Reduction
from surveynet._findings import Finding, InputError
from surveynet._instrument import Instrument
from surveynet._observations import Observations
from surveynet._project import Project, Units
from surveynet._projection import Projection
from surveynet._registry import Registry
from surveynet._result import InputRecord
from surveynet._yaml import Document

#: The two parts of a position, and the part of each axis.
PLANE, HEIGHT = 0, 1
PART_OF_AXIS = [PLANE, PLANE, HEIGHT]
AXES_OF_PART = ([0, 1], [2])
PART_NAMES = ("plane", "height")
AXIS_NAMES = ("east", "north", "height")


class Role(IntEnum):
    """What one part of a point is to the adjustment."""

    ADJUSTED = 0
    FIXED = 1
    WEIGHTED = 2
    DATUM = 3
    CHECK = 4
    IGNORE = 5


@dataclass(frozen=True, eq=False)
class PointList:
    """What the files and the project say of each point, in the order of the observations' names."""

    #: East, north and height, shape (n, 3); NaN where not listed. `sigmas` is alike.
    listed: Floats
    sigmas: Floats
    #: Latitude, longitude and ellipsoidal height, where a file gives them.
    geographic: Floats
    #: For the plane and the height, shape (n, 2): the role, and the file and line of the listing.
    roles: Integers
    file: Integers
    line: Integers
    #: Whether the listing is in one of the project's point lists, not just in a field file.
    trusted: Flags

    def has_role(self, *roles: Role) -> Flags:
        """For each coordinate, shape (n, 3), whether its part has one of these roles."""
        return np.isin(self.roles, roles)[:, PART_OF_AXIS]


@dataclass(frozen=True, eq=False)
class Job:
    """Everything up to the first reduction."""

    name: str
    project: Project
    document: Document
    #: The project file's text; None for a lone data file.
    text: str | None
    folder: Path
    registry: Registry
    #: Every file read, with its record.
    inputs: Mapping[Path, InputRecord]
    #: The units for reports and messages.
    units: Units
    observations: Observations
    points: PointList
    instrument_names: tuple[str, ...]
    instruments: tuple[Instrument, ...]
    models: Mapping[str, Model]
    projection: Projection | None
    findings: tuple[Finding, ...]
    residual_series: tuple[Mapping[str, object], ...] = ()
    dimension: Dimension = "3"
    chain: tuple[Reduction, ...] = ()
    #: Whether every point with coordinates shares in the datum.
    free_over_all: bool = False

    @property
    def names(self) -> Texts:
        return self.observations.names

    @property
    def parts(self) -> list[int]:
        """The parts of a position that the dimension adjusts."""
        return {"1": [HEIGHT], "2": [PLANE]}.get(self.dimension, [PLANE, HEIGHT])

    def noting(self, *findings: Finding) -> Self:
        return replace(self, findings=(*self.findings, *findings))

    def point_sources(self, point: int, part: int) -> tuple[str, ...]:
        """Where a part of a point is listed, if it is."""
        file, line = self.points.file[point, part], self.points.line[point, part]
        return (f"{self.observations.files[file]}:{line}",) if file >= 0 else ()

    def point_error(self, point: int, part: int, cause: str, remedy: str) -> InputError:
        """An error at a point's listing, to raise."""
        file, line = self.points.file[point, part], int(self.points.line[point, part])
        name = self.observations.files[file] if file >= 0 else self.document.file
        return InputError(cause, file=name, line=line, remedy=remedy)
