"""The summary of each adjustment."""

import math

import numpy as np

from surveynet._adjusting import Part
from surveynet._analysis.limits import chi_square
from surveynet._analysis.reweighting import Components, group_labels, group_sums
from surveynet._job import Job
from surveynet._result import Adjustment, GlobalTest, Group, MinimalRun, Parameter
from surveynet._solver.iteration import Solution
from surveynet._tables.points import variance_factor
from surveynet._weights import precision_keys
from surveynet.units import ANGLES


def summarise(
    job: Job,
    part: Part,
    solution: Solution,
    minimal: MinimalRun | None,
    components: Components | None,
    planned: bool,
) -> Adjustment:
    network, freedom = solution.network, solution.degrees_of_freedom
    labels, names = group_labels(network)
    squares, redundancy = group_sums(solution, part.statistics.redundancy, labels)
    counts, groups = np.bincount(labels), []
    for index, (instrument, kind) in enumerate(names):
        sigma0 = (
            math.sqrt(max(squares[index], 0) / redundancy[index])
            if redundancy[index] > 0.01 and not planned
            else None
        )
        estimate: tuple[float, float, str] | tuple[()] = ()
        if components is not None and not np.isnan(factor := float(components.factors[index])):
            model_kind = list(network.table.kinds)[
                network.table.kind[int(np.argmax(labels == index))]
            ]
            estimate = (
                factor,
                float(components.errors[index]),
                _suggested(job, instrument, model_kind, factor),
            )
        groups.append(
            Group(
                job.instrument_names[instrument],
                kind,
                int(counts[index]),
                max(float(redundancy[index]), 0.0),
                sigma0,
                *estimate,
            )
        )
    test = None
    if freedom > 0 and not planned:
        confidence = job.project.adjustment.confidence
        lower, upper = (chi_square(freedom, (1 + sign * confidence) / 2) for sign in (1, -1))
        passed = lower <= solution.square_sum <= upper
        test = GlobalTest(
            solution.square_sum,
            confidence,
            math.sqrt(lower / freedom),
            math.sqrt(upper / freedom),
            passed,
        )
    return Adjustment(
        part.name,
        len(network.table),
        network.size,
        solution.datum.defect,
        freedom,
        None if planned else solution.sigma0,
        test,
        solution.iterations,
        tuple(groups),
        _parameters(job, part, solution),
        minimal,
    )


def _parameters(job: Job, part: Part, solution: Solution) -> tuple[Parameter, ...]:
    network, parameters, start = solution.network, [], 0
    for unknown, owners in network.own:
        unit, factor = {
            "angle": ("deg", math.degrees(1)),
            "length": ("m", 1.0),
            "ratio": ("ratio", 1.0),
        }[unknown.quantity]
        for index, owner in enumerate(
            owners.tolist() if unknown.per == "instrument" else (), start
        ):
            column = network.coordinates + index
            sigma = math.sqrt(
                max(part.statistics.cofactors[column, column], 0) * variance_factor(job, solution)
            )
            value = float(solution.state.own[index])
            parameters.append(
                Parameter(
                    unknown.name, job.instrument_names[owner], value * factor, sigma * factor, unit
                )
            )
        start += len(owners)
    return tuple(parameters)


def _suggested(job: Job, number: int, kind: str, factor: float) -> str:
    """The instrument's line with the estimated precision."""
    instrument, model = job.instruments[number], job.models[kind]
    keys = [*precision_keys(model), *precision_keys(model, in_vector=True)]
    keys += ["vector_vertical"] if model.space == "geocentric" else []
    stated = {key: getattr(instrument, key) for key in keys if getattr(instrument, key)}
    lines = []
    for key, precision in list(stated.items())[: 2 if model.space == "geocentric" else 1]:
        unit = "mgon" if job.units.angle == "gon" else "arcsec"
        terms = [(precision.constant / ANGLES[unit], unit)]
        if model.quantity == "length":
            terms = [
                (precision.constant * 1e3, "mm"),
                (precision.per_length * 1e6, "ppm"),
                (precision.per_root_kilometre * 1e3, "mm/sqrt(km)"),
            ]
        lines.append(
            f"{key}: " + " + ".join(f"{size * factor:.3g} {name}" for size, name in terms if size)
        )
    return ", ".join(lines) or f"covariance_scale: {instrument.covariance_scale * factor**2:.3g}"
