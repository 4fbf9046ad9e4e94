"""The four kinds of plugin, and the hooks that hand them over.

A plugin is a class. Its annotated fields are its options, validated by pydantic, and the project
file's settings make the instance.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pluggy

from surveynet._arrays import Floats, Integers
from surveynet._findings import Finding, InputError
from surveynet._instrument import Instrument, Settings
from surveynet._observations import Observations, Quantity

if TYPE_CHECKING:
    from surveynet._fieldbook import FieldBook
    from surveynet._input_file import InputFile
    from surveynet._output import Output
    from surveynet._projection import Projection
    from surveynet._result import Result

hookimpl = pluggy.HookimplMarker("surveynet")
_hookspec = pluggy.HookspecMarker("surveynet")

Dimension = Literal["1", "2", "2+1", "3"]
Measure = Literal[
    "bearing", "angle", "length", "slope_length", "zenith", "rise", "vector", "position"
]


class Plugin(Settings):
    """What the four kinds share."""

    #: What the project file calls it.
    name: ClassVar[str]


class Reader(Plugin):
    """Turns a file into points and observations, faithfully: it converts units and no more."""

    @classmethod
    @abstractmethod
    def recognises(cls, file: InputFile) -> bool:
        """Whether `file.head` is in this format. Be strict: two claims on a file are an error."""

    @abstractmethod
    def read(self, file: InputFile, book: FieldBook) -> None:
        """Add each record to `book` or `skip` it; for a bad one, raise `file.error(...)`."""

    def read_together(self, files: Sequence[InputFile], book: FieldBook) -> None:
        """Read the files of one input. Override this where they only make sense together."""
        for file in files:
            book.select(file)
            self.read(file, book)


@dataclass(frozen=True, eq=False)
class Site:
    """What a reduction may know of the job."""

    dimension: Dimension
    #: Indexed by `Observations.instrument`.
    instruments: tuple[Instrument, ...]
    #: None in a local system.
    projection: Projection | None
    #: Names of the reductions in the chain, in order.
    chain: tuple[str, ...]
    #: East, north and height of every point, NaN where unknown. Empty unless `needs_positions`.
    positions: Floats = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def on_ellipsoid(self) -> bool:
        """Whether the adjustment itself allows for the earth's shape and the projection."""
        return self.dimension == "3" and self.projection is not None


def _no_rows() -> Integers:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Derived:
    """New observations: k for each of n `rows`, whose points and source they inherit."""

    rows: Integers
    kinds: tuple[str, ...]
    #: Shapes (n, k) and (n, k, k).
    values: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Correction:
    """What a reduction returns. Rows count within the table that it was given."""

    rows: Integers = field(default_factory=_no_rows)
    #: Added to the values of `rows`, and stored under the reduction's name.
    amount: Floats = field(default_factory=lambda: np.empty(0))
    #: The kind, sigmas and counts that `rows` have from now on, if those change.
    becomes: str | None = None
    sigma: Floats | None = None
    count: Integers | None = None
    #: Rows that went into a mean, and for each the row that carries it.
    merged: Integers = field(default_factory=_no_rows)
    merged_into: Integers = field(default_factory=_no_rows)
    #: Rows that `derived` replaces.
    converted: Integers = field(default_factory=_no_rows)
    derived: Derived | None = None
    findings: Sequence[Finding] = ()


class Reduction(Plugin):
    """Computes a correction. It changes nothing: the pipeline applies and records it."""

    #: Starting values and weights are computed before the first reduction that needs them.
    needs_positions: ClassVar[bool] = False

    @abstractmethod
    def reduce(self, observations: Observations, site: Site) -> Correction:
        """The correction for the observations in use, of all kinds. It may be called again."""


@dataclass(frozen=True)
class Unknown:
    """An unknown of a model's own: one for each setup, or one for each instrument.

    Models that declare the same name share it. It starts at zero, and an `optional` one stays
    there unless the instrument lists it under `estimate`.
    """

    name: str
    per: Literal["setup", "instrument"] = "instrument"
    quantity: Literal["angle", "length", "ratio"] = "length"
    optional: bool = False


@dataclass(frozen=True, eq=False)
class Sights:
    """The n lines on which a model is evaluated."""

    observations: Observations
    #: Shape (n, 3), in the model's `space`.
    vector: Floats
    #: The same towards the backsight, for a model that measures an angle; else shape (0, 3).
    backsight_vector: Floats
    #: Each declared unknown's present value, shape (n,).
    unknowns: Mapping[str, Floats]
    #: One over the earth's radius in 1/m on the ellipsoid, and 0 in the flat frame.
    curvature: float = 0.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a model expects to be observed, shape (n,), and the derivatives of that."""

    value: Floats
    #: Shape (n, 3).
    by_vector: Floats
    #: Shape (n,) for each declared unknown.
    by_unknowns: Mapping[str, Floats] = field(default_factory=dict)
    by_backsight_vector: Floats | None = None


class Model(Plugin):
    """The equation of one kind of observation, written once for every frame."""

    #: The kind that it adjusts, which is also the CSV column. Left out, it is the `name`.
    kind: ClassVar[str] = ""
    quantity: ClassVar[Quantity] = "length"
    #: What it measures of the line, near enough for starting values, closures and diagnosis.
    #: A bearing with an unknown per setup is a direction. None: none of these; it needs 3D.
    measures: ClassVar[Measure | None] = None
    #: Which component a "vector" or "position" is: 0, 1 or 2.
    axis: ClassVar[int] = 0
    #: "horizon": instrument to target, as east, north, up at the station. "grid": mark to mark,
    #: as coordinate differences; for a "position", the coordinates. "geocentric": mark to mark.
    space: ClassVar[Literal["horizon", "grid", "geocentric"]] = "horizon"
    unknowns: ClassVar[tuple[Unknown, ...]] = ()

    @abstractmethod
    def predict(self, sights: Sights) -> Prediction:
        """The values and derivatives, unweighted. Angles may be in any turn of the circle."""


class Reporter(Plugin):
    """Shows or saves a result. It computes nothing."""

    #: Whether it also runs when there is no result. One that writes files should not.
    reports_failure: ClassVar[bool] = False

    @abstractmethod
    def report(self, result: Result, output: Output) -> None:
        """Write files through `output.open`, or print."""

    def present(self, document: Mapping[str, Any], output: Output) -> None:
        """Report the JSON document of `survey compare` or `survey sky`; see its `type`."""
        raise InputError(
            f"the reporter '{self.name}' cannot show a '{document['type']}' document",
            remedy="Use the reporter html or json.",
        )


class Hooks:
    """A plugin module implements any of these, marked with `@surveynet.hookimpl`."""

    @_hookspec
    def survey_readers(self) -> Sequence[type[Reader]]:
        """The module's readers."""
        return ()

    @_hookspec
    def survey_reductions(self) -> Sequence[type[Reduction]]:
        """The module's reductions."""
        return ()

    @_hookspec
    def survey_models(self) -> Sequence[type[Model]]:
        """The module's observation models."""
        return ()

    @_hookspec
    def survey_reporters(self) -> Sequence[type[Reporter]]:
        """The module's reporters."""
        return ()
