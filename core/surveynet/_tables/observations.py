"""The result's tables of observations, their trail, and vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surveynet._adjusting import Adjusted
from surveynet._analysis.limits import POWER, SINGLE_CRITICAL, chi_square, critical_value, risk_of
from surveynet._arrays import Floats, Integers
from surveynet._job import Job
from surveynet._observations import Observations, Status
from surveynet._reducing import Reduced
from surveynet._solver.statistics import UNCHECKED, entries, vector_groups
from surveynet._table import Table

_QUALITY = ("ratio", "reference_variance", "rms", "satellites", "pdop")
_FIGURES = (
    "residual",
    "redundancy",
    "standardized_residual",
    "detectable_error",
    "coordinate_effect",
    "weight",
)


def _texts(words: Any, codes: Integers) -> Any:
    """Each row's word; the code -1 gives None."""
    return np.array([*words, None], object)[codes]


def _per_unit(table: Observations) -> Floats:
    """The factor from each row's inner unit to the result's."""
    factors: Floats = np.array(
        [np.degrees(1) if q == "angle" else 1.0 for q in table.kinds.values()]
    )[table.observed_kind]
    return factors


def observation_tables(
    job: Job,
    reduced: Reduced,
    adjusted: Adjusted | None = None,
    suspects: Integers | None = None,
    planned: bool = False,
) -> dict[str, Table]:
    """`observations`, `reductions`, `attributes` and `correlations`. Figures need `adjusted`."""
    table, unit = reduced.table, _per_unit(reduced.table)
    size, status, sigma = len(table), np.array(table.status), table.sigma.copy()
    blank = np.broadcast_to(np.nan, size)
    figures = {name: blank if adjusted is None else blank.copy() for name in _FIGURES}
    length = blank
    if adjusted is not None:
        status[status == Status.USED] = Status.UNUSED
        status[adjusted.rejected] = Status.EXCLUDED
        reach = (job.project.adjustment.critical_value or SINGLE_CRITICAL) + POWER
        for part, solution in adjusted.solved:
            ids, statistics = solution.network.table.id, part.statistics
            status[ids], sigma[ids] = Status.USED, solution.network.table.sigma
            root = np.sqrt(statistics.test_weight)
            if not planned:
                figures["residual"][ids] = solution.residuals * unit[ids]
                figures["standardized_residual"][ids] = (
                    solution.equations.weights @ solution.residuals / root
                )
            figures["redundancy"][ids] = np.where(
                np.abs(statistics.redundancy) < 1e-9, 0, statistics.redundancy
            )
            figures["detectable_error"][ids] = reach / root * unit[ids]
            figures["coordinate_effect"][ids] = reach / root * statistics.leverage
            figures["weight"][ids] = 1 if solution.factors is None else solution.factors
        east, north = adjusted.positions[:, :2].T
        length = np.hypot(
            east[table.target] - east[table.station], north[table.target] - north[table.station]
        )
    length = np.where(np.isnan(table.numbers("length")), length, table.numbers("length"))
    suspect, derived_by = np.zeros(size, bool), np.full(size, -1, np.int8)
    suspect[np.empty(0, int) if suspects is None else suspects] = True
    for code, rows in enumerate(reduced.derived.values()):
        derived_by[rows] = code
    columns = {
        "kind": _texts(table.kinds, table.observed_kind),
        "from": _texts(table.names, table.station),
        "to": _texts(table.names, table.target),
        "backsight": _texts(table.names, table.backsight),
        "file": _texts(table.files, table.file),
        "line": table.line,
        "instrument": _texts(job.instrument_names, table.instrument),
        "quantity": _texts(table.kinds.values(), table.observed_kind),
        "adjusted_as": _texts(table.kinds, table.kind),
        "derived_by": _texts(reduced.derived, derived_by),
        **{
            name: getattr(table, name)
            for name in ("setup", "shot", "instrument_height", "target_height", "count")
        },
        "length": length,
        "observed": blank if planned else table.observed * unit,
        "reduced": blank if planned else table.value * unit,
        "sigma": sigma * unit,
        **figures,
        "suspect": suspect,
        "status": _texts((state.name.lower() for state in Status), status),
    }
    amounts = {}
    for name, (corrected, amount) in {} if planned else reduced.amounts.items():
        amounts[name] = np.full(size, np.nan)
        amounts[name][corrected] = amount * unit[corrected]
    first, second = table.pairs.T
    coefficient = table.covariances / table.sigma[first] / table.sigma[second]
    return {
        "observations": Table(columns),
        "reductions": Table(amounts),
        "attributes": Table(table.attributes),
        "correlations": Table({"first": first, "second": second, "coefficient": coefficient}),
    }


@dataclass(frozen=True, eq=False)
class _JointTests:
    """For each shot, the χ² of its components' residuals and its degrees of freedom."""

    statistic: Floats
    dimensions: Integers


def _joint_tests(adjusted: Adjusted, shots: int) -> _JointTests:
    tests = _JointTests(np.zeros(shots), np.zeros(shots, int))
    for part, solution in adjusted.solved:
        table, weights = solution.network.table, solution.equations.weights
        weighted, weight = weights @ solution.residuals, weights.diagonal()
        groups = vector_groups(solution.network)
        if part.name == "height":  # in dimension 2+1, a vector's third component
            groups.append(np.arange(len(table))[:, None])
        for rows in groups:
            scale = 1 / np.sqrt(weight[rows])
            blocks = entries(part.statistics.test_weights, rows[:, :, None], rows[:, None, :])
            values, vectors = np.linalg.eigh(blocks * scale[:, :, None] * scale[:, None, :])
            along = np.einsum("nij,ni->nj", vectors, weighted[rows] * scale)
            tests.statistic[table.shot[rows[:, 0]]] += (
                along**2 / np.where(values > UNCHECKED, values, np.inf)
            ).sum(axis=1)
            tests.dimensions[table.shot[rows[:, 0]]] += (values > UNCHECKED).sum(axis=1)
    return tests


def vector_table(job: Job, adjusted: Adjusted | None) -> Table:
    """Each vector as it was read, with its quality figures and its joint test."""
    table = job.observations
    has_quality = table.attributes.get("solution", np.array("")) != ""
    rows = np.flatnonzero(
        table.is_kind("dx", "d_east") | (table.is_kind("grid_distance") & has_quality)
    )
    if not len(rows):
        return Table()
    parts = table.is_kind(
        "dx", "dy", "dz", "d_east", "d_north", "grid_distance", "height_difference"
    )
    shot = table.shot[rows]
    statistic = critical = np.full(len(rows), np.nan)
    if adjusted is not None:
        tests = _joint_tests(adjusted, int(table.shot.max()) + 1)
        risk = risk_of(critical_value(job.project.adjustment, len(rows)))
        limits = np.array(
            [np.nan, *(chi_square(k, risk) for k in range(1, tests.dimensions.max() + 1))]
        )
        critical = limits[tests.dimensions[shot]]
        statistic = np.where(np.isnan(critical), np.nan, tests.statistic[shot])
    solution = table.attributes.get("solution", np.full(len(table), "", object))[rows]
    return Table(
        {
            "from": table.names[table.station[rows]],
            "to": table.names[table.target[rows]],
            "file": _texts(table.files, table.file[rows]),
            "line": table.line[rows],
            "length": np.sqrt(np.bincount(table.shot, np.where(parts, table.value, 0) ** 2)[shot]),
            "solution": np.array(
                [text if isinstance(text, str) and text else None for text in solution], object
            ),
            **{name: table.numbers(name)[rows] for name in _QUALITY},
            "statistic": statistic,
            "critical_value": critical,
            "passed": verdicts(statistic, critical),
        }
    )


def verdicts(values: Floats, limits: Floats) -> Any:
    """True where a value is within its limit, False where not, and None where there is no test."""
    return _texts([False, True], np.where(np.isnan(values + limits), -1, values <= limits))
