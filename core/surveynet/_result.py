"""The result of a job. Like its JSON, it is in metres and decimal degrees."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TextIO

from surveynet._findings import Finding
from surveynet._table import Table


@dataclass(frozen=True)
class GlobalTest:
    """The two-sided chi-square test: sigma0 should lie between `lower` and `upper`."""

    statistic: float
    confidence: float
    lower: float
    upper: float
    passed: bool


@dataclass(frozen=True)
class Group:
    """One instrument's observations of one kind."""

    instrument: str
    kind: str
    observations: int
    redundancy: float
    sigma0: float | None
    #: With `variance_components`: the factor on the stated sigmas, its standard error, and the
    #: instrument line that they suggest.
    sigma_factor: float | None = None
    sigma_factor_error: float | None = None
    suggested_precision: str | None = None


@dataclass(frozen=True)
class Parameter:
    """An unknown that an instrument owns. `unit` is m, deg or ratio."""

    name: str
    instrument: str
    value: float
    sigma: float
    unit: str


@dataclass(frozen=True)
class MinimalRun:
    """The same observations, with no more control held than a datum needs."""

    degrees_of_freedom: int
    sigma0: float | None
    #: Whether holding the control fits as well, at the chosen confidence.
    control_agrees: bool


@dataclass(frozen=True)
class Adjustment:
    """One least-squares solution: `plane`, `height` or `spatial`."""

    name: str
    observations: int
    unknowns: int
    defect: int
    degrees_of_freedom: int
    sigma0: float | None
    global_test: GlobalTest | None
    iterations: int
    groups: tuple[Group, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    minimally_constrained: MinimalRun | None = None


@dataclass(frozen=True)
class Verdict:
    """The answer to "can I trust this?". `--strict` exits with 3 unless it is `passed`."""

    level: Literal["passed", "doubtful", "faulty", "failed"]
    headline: str
    reasons: tuple[str, ...] = ()


@dataclass(frozen=True)
class JobSettings:
    """The settings that were in force, stated or inferred."""

    dimension: str | None = None
    frame: Literal["flat", "ellipsoid"] = "flat"
    crs: str | None = None
    crs_name: str | None = None
    geoid: str | None = None
    #: The units in which to show values to the user.
    angle_unit: str = "deg"
    length_unit: str = "m"
    reductions: tuple[str, ...] = ()
    confidence: float = 0.95
    #: A standard ellipse times this holds the truth at `confidence`.
    ellipse_factor: float = 2.4477
    precision: str = "aposteriori"
    critical_value: float = 3.29
    outliers: str = "report"
    robust: str | None = None
    tolerance: str | None = None
    #: The project file as it was read, or None for a lone data file.
    project_text: str | None = None


@dataclass(frozen=True)
class InputRecord:
    """A file that went into the result."""

    file: str
    reader: str | None
    sha256: str


@dataclass(frozen=True)
class Provenance:
    """What is needed to repeat the run."""

    versions: Mapping[str, str] = field(default_factory=dict)
    #: `reader csv`, for example, and the distribution and version or file that it came from.
    plugins: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[InputRecord, ...] = ()


@dataclass(frozen=True, eq=False)
class Result:
    """Everything that a job found. `docs/result.md` describes each table's columns."""

    name: str
    #: Only "process" has adjusted coordinates; "plan" has rough ones with expected precisions.
    job: Literal["process", "check", "read", "plan"]
    status: Literal["ok", "failed"]
    verdict: Verdict
    settings: JobSettings = field(default_factory=JobSettings)
    provenance: Provenance = field(default_factory=Provenance)
    adjustments: tuple[Adjustment, ...] = ()
    #: Most severe first.
    findings: tuple[Finding, ...] = ()
    points: Table = field(default_factory=Table)
    observations: Table = field(default_factory=Table)
    #: Each reduction's amounts, row for row with `observations`; NaN where it did not act.
    reductions: Table = field(default_factory=Table)
    #: The files' further columns, row for row with `observations`.
    attributes: Table = field(default_factory=Table)
    correlations: Table = field(default_factory=Table)
    lines: Table = field(default_factory=Table)
    vectors: Table = field(default_factory=Table)
    checks: Table = field(default_factory=Table)
    closures: Table = field(default_factory=Table)
    proposals: Table = field(default_factory=Table)
    residual_series: Table = field(default_factory=Table)

    def point(self, name: str) -> dict[str, Any]:
        """One row of `points`. Raises KeyError if there is no such point."""
        for row in self.points.take(self.points["name"] == name):
            return row
        raise KeyError(name)

    def write_json(self, stream: TextIO) -> None:
        """Write the result JSON, a row at a time."""
        from surveynet._result_json import write_result

        write_result(self, stream)

    def to_dict(self) -> dict[str, Any]:
        """The result JSON as Python objects."""
        from surveynet._result_json import result_to_dict

        return result_to_dict(self)

    @staticmethod
    def load(path: Path | str) -> "Result":
        """Open a result JSON saved by this or any earlier release."""
        from surveynet._result_json import load_result

        return load_result(Path(path))
