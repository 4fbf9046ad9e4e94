"""One epoch: coordinates, and for an adjustment the equations behind them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._adjusting import usable_rows
from surveynet._arrays import Floats, Integers
from surveynet._choices import choose_models, known_kinds
from surveynet._findings import Finding, InputError, NoResultError
from surveynet._input_file import InputFile
from surveynet._instrument import Instrument
from surveynet._job import AXIS_NAMES, Job, PointList, Role
from surveynet._jobs import run, show
from surveynet._loading import prepare_job, read_job
from surveynet._observations import COLUMNS, Observations, constant_column
from surveynet._project import Project, Units
from surveynet._projection import Projection
from surveynet._registry import Registry
from surveynet._result import Result
from surveynet._solver.datum import establish
from surveynet._solver.iteration import Solution, iterate
from surveynet._solver.network import Network, State, rows_touching
from surveynet._tables.points import variance_factor
from surveynet._yaml import Document


@dataclass(frozen=True, eq=False)
class Epoch:
    path: Path
    #: Of reading, for a coordinate list.
    result: Result
    inputs: list[Path]
    registry: Registry

    @property
    def positions(self) -> Floats:
        return np.stack([self.result.points[name] for name in AXIS_NAMES], axis=1)

    @property
    def blocks(self) -> Floats:
        """Each point's covariance: 0 where held, NaN where unknown."""
        points = self.result.points
        if self.result.job == "process":
            return np.asarray(np.nan_to_num(points["covariance"]))
        blocks: Floats = np.stack([points[f"sigma_{name}"] for name in AXIS_NAMES], axis=1)[
            :, :, None
        ] ** 2 * np.eye(3)
        return blocks

    @property
    def assumptions(self) -> list[Finding]:
        """Of a coordinate list; an adjustment has a report of its own."""
        listed = self.result.findings if self.result.job == "read" else ()
        return [finding for finding in listed if finding.code == "assumed-metres"]

    @property
    def warnings(self) -> list[Finding]:
        faults = [
            f
            for f in self.result.findings
            if f.severity == "error" and f.code != "control-disagrees"
        ]
        if not faults:
            return self.assumptions
        message = (
            f"{self.path.name} has faults of its own, which can look like movement. The first: "
            f"{faults[0].message}"
        )
        return [
            Finding(
                "epoch-faulty",
                "warning",
                message,
                faults[0].points,
                faults[0].sources,
                "Mend them first; 'survey process' lists them.",
            )
        ]


def open_epoch(path: Path, length_unit: str | None) -> Epoch:
    """A saved result, a project or data file to adjust, or a coordinate list."""
    is_project = path.suffix.lower() in (".yaml", ".yml")
    if path.is_file() and not is_project and InputFile(path).head.lstrip().startswith("{"):
        epoch = Epoch(path, Result.load(path), [path], Registry())
    else:
        job = read_job(
            [path], {"units": {"length": length_unit}} if length_unit and not is_project else None
        )
        result = run(prepare_job(job)) if len(job.observations) else show(job)
        epoch = Epoch(path, result, list(job.inputs), job.registry)
    if epoch.result.job == "plan":
        remedy = "Compare the results of 'survey process', or coordinate lists."
        raise InputError("a plan has only rough positions", file=path, remedy=remedy)
    if epoch.result.status != "ok" or not len(epoch.result.points):
        raise NoResultError(
            "this epoch has no coordinates", file=path, remedy="'survey process' says why."
        )
    return epoch


@dataclass(frozen=True, eq=False)
class Readjusted:
    """An epoch's equations solved again, so that the covariance between its points is at hand."""

    job: Job
    solutions: list[Solution]
    #: NaN for what these equations do not determine.
    positions: Floats

    def covariance(self, points: Integers, axes: list[int]) -> Floats:
        """Of these coordinates, point by point."""
        matrix = np.zeros((len(points) * len(axes),) * 2)
        for solution in self.solutions:
            network = solution.network
            columns = np.where(network.free, network.column, -1)[points[:, None], axes].ravel()
            free = np.flatnonzero(columns >= 0)
            for part in np.array_split(free, 1 + len(free) * network.size // 8_000_000):
                loads = np.zeros((network.size, len(part)))
                loads[columns[part], np.arange(len(part))] = variance_factor(self.job, solution)
                matrix[np.ix_(free, part)] += solution.equations.normal.solve(loads)[columns[free]]
        return matrix

    def freedom(self, axis: int) -> int:
        """The degrees of freedom behind an estimated sigma0; 0 if the precision is a priori."""
        estimated = self.job.project.adjustment.precision == "aposteriori"
        return (
            sum(s.degrees_of_freedom for s in self.solutions if s.network.free[:, axis].any())
            * estimated
        )

    @property
    def has_scale(self) -> bool:
        kinds = [
            k
            for k, model in self.job.models.items()
            if model.measures in ("length", "slope_length", "vector")
        ]
        return any(solution.network.table.is_kind(*kinds).any() for solution in self.solutions)


def readjusted(epoch: Epoch, *, release: bool) -> Readjusted | None:
    """From the result's own reduced observations; with `release`, as a free network.

    None for a coordinate list, and for a result that lacks a model or a part's coordinates.
    """
    if epoch.result.job != "process" or (job := _job_of(epoch, release)) is None:
        return None
    positions, solutions = np.full_like(job.points.listed, np.nan), []
    for rows in usable_rows(job, job.observations).values():
        established, footing = establish(job, job.observations.take(rows), job.points.listed)
        if established is not None and len(footing.pieces) <= 1:
            solution = iterate(
                established.network, established.datum, established.state, first=established.first
            )
            reached = (solution.network.column >= 0) & solution.converged
            positions[reached] = solution.state.positions[reached]
            solutions.append(solution)
    return Readjusted(job, solutions, positions)


def _job_of(epoch: Epoch, release: bool) -> Job | None:
    result, document = epoch.result, Document(str(epoch.path))
    settings = result.settings
    project = Project.model_validate(
        {"inputs": "saved", "adjustment": {"precision": settings.precision}}
    )
    models = choose_models(project, document, epoch.registry)
    kinds = known_kinds(epoch.registry)
    used = result.observations["status"] == "used"
    if release:
        used &= result.observations["from"] != result.observations["to"]
    saved = result.observations.take(used)
    if not set(saved["adjusted_as"]) <= set(models) or not len(saved):
        return None
    names = result.points["name"]
    index = {name: place for place, name in enumerate(names)}
    instrument_names, instrument = np.unique(saved["instrument"].astype(str), return_inverse=True)
    unit = np.where(saved["quantity"] == "angle", np.radians(1), 1.0)
    sigma = saved["sigma"] * unit / np.sqrt(saved["weight"])
    kind = np.array([list(kinds).index(kind) for kind in saved["adjusted_as"]])
    columns: dict[str, Any] = {name: constant_column(name, len(saved)) for name in COLUMNS} | {
        **{name: saved[name] for name in ("setup", "shot", "instrument_height", "target_height")},
        **{
            end: np.array([index.get(name, -1) for name in saved[key]])
            for end, key in (("station", "from"), ("target", "to"), ("backsight", "backsight"))
        },
        "kind": kind,
        "observed_kind": kind,
        "value": saved["reduced"] * unit,
        "sigma": sigma,
        "instrument": instrument,
        "id": np.arange(len(saved)),
    }
    place = np.where(used, np.cumsum(used) - 1, -1)
    pairs = place[np.c_[result.correlations["first"], result.correlations["second"]].astype(int)]
    kept = (pairs >= 0).all(axis=1)
    covariances = result.correlations["coefficient"][kept] * sigma[pairs[kept]].prod(axis=1)
    attributes = {name: column[used] for name, column in result.attributes.columns.items()}
    table = Observations(
        kinds,
        names,
        (epoch.path.name,),
        **columns,
        attributes=attributes,
        pairs=pairs[kept],
        covariances=covariances,
    )

    fixed = np.c_[
        result.points["plane_role"] == "fixed", result.points["height_role"] == "fixed"
    ] & (not release)
    nowhere = np.full((len(names), 2), -1)
    listed = epoch.positions
    points = PointList(
        listed,
        np.full_like(listed, np.nan),
        np.full_like(listed, np.nan),
        np.where(fixed, Role.FIXED, Role.ADJUSTED),
        nowhere,
        nowhere,
        nowhere > 0,
    )
    estimated = [
        (p.instrument, p.name) for adjustment in result.adjustments for p in adjustment.parameters
    ]
    job = Job(
        name=result.name,
        project=project,
        document=document,
        text=None,
        folder=epoch.path.parent,
        registry=epoch.registry,
        inputs={},
        units=Units(),
        observations=table,
        points=points,
        instrument_names=tuple(instrument_names),
        instruments=tuple(
            Instrument(estimate=tuple(name for owner, name in estimated if owner == own))
            for own in instrument_names
        ),
        models=models,
        projection=Projection(settings.crs)
        if settings.crs and settings.frame == "ellipsoid"
        else None,
        findings=(),
        dimension=settings.dimension,  # type: ignore[arg-type]
        free_over_all=True,
    )
    # Values that the saved coordinates miss by just the saved residuals: so the equations need no
    # geoid grid, which may no longer lie beside the result.
    if rows_touching(job, table, np.isnan(listed[:, [0, 2]])).any():
        return None
    network = Network(job, table)
    state = State(listed, np.zeros(network.size - network.coordinates))
    value = np.empty(len(table))
    value[network.table.id] = network.table.value - network.misclosure(state)
    return replace(job, observations=replace(table, value=value - saved["residual"] * unit))
