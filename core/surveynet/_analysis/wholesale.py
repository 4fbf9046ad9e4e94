"""Mistakes that spoil a whole file or setup, and so leave no sound positions to test against.

Each is tried as the correction that would be suggested, and the job is adjusted afresh.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from surveynet._adjusting import Adjusted, adjust
from surveynet._amendments import apply_correction
from surveynet._analysis.telling import selectors
from surveynet._analysis.value_slips import unit_mistakes
from surveynet._arrays import Integers
from surveynet._findings import Finding, InputError, counted
from surveynet._job import Job
from surveynet._observations import Status, in_use
from surveynet._project import Amendment
from surveynet._reading import separate_setups
from surveynet._reducing import Reduced, reduce
from surveynet._start.values import control_of, starting_values
from surveynet._wording import entries

#: Observations to adjust in all the trials together.
_BUDGET = 60_000
_MOST_SETUPS = 10
_GROUPS = {
    "angles": ("bearing", "angle", "zenith"),
    "horizontal angles": ("bearing", "angle"),
    "distances": ("length", "slope_length"),
    "height differences": ("rise",),
    "vectors": ("vector",),
    "lengths": ("length", "slope_length", "rise", "vector"),
}


@dataclass(frozen=True, eq=False)
class Mended:
    """A job with one mistake put right."""

    finding: Finding
    early: Reduced
    adjusted: Adjusted


class _Trials:
    def __init__(self, job: Job, square_sum: float, count: int) -> None:
        self.job, self.left = job, count
        self._square_sum = square_sum

    def run(
        self, corrections: list[dict[str, Any]], job: Job | None = None
    ) -> tuple[Job, Reduced, Adjusted] | None:
        """The corrected job, if that takes away nearly all the misfit."""
        job, self.left = job or self.job, self.left - 1
        try:
            for entry in corrections:
                job = apply_correction(job, Amendment.model_validate(entry), ())
            job = replace(job, observations=separate_setups(job.observations))
            early, control = reduce(job), control_of(job)
            start = starting_values(
                job, in_use(early.table), control if control.any() else None, search=False
            )
            adjusted = adjust(job, early, start.positions, most=8)
        except InputError:
            return None
        freedom = adjusted.degrees_of_freedom
        fits = adjusted.converged and adjusted.square_sum < min(
            1e-3 * self._square_sum, 400 * freedom
        )
        return (job, early, adjusted) if fits else None


def mend_wholesale(
    job: Job, adjusted: Adjusted, suspects: Integers, widespread: bool
) -> Mended | None:
    """The one correction, if there is one, that does away with many faults. `suspects` are rows."""
    size = len(job.observations)
    trials = _Trials(job, adjusted.square_sum, max(_BUDGET // size, 8 * widespread))
    for finding, corrections, edited in _whole_files(job):
        found = trials.run(corrections, edited) if trials.left > 0 else None
        # A correction that fits by losing the checks has explained nothing.
        if found and 2 * found[2].degrees_of_freedom > adjusted.degrees_of_freedom:
            return Mended(finding, *found[1:])
    for rows in islice(_suspect_setups(job, adjusted, suspects), _MOST_SETUPS):
        if trials.left > 1 and (mended := _other_station(trials, rows)):
            return mended
    return None


def _whole_files(job: Job) -> Iterator[tuple[Finding, list[dict[str, Any]], Job]]:
    table, seen = job.observations, set()
    for file in np.unique(table.file).tolist():
        name, in_file = table.files[file], (table.file == file) & (table.status == Status.USED)
        for noun, measures in _GROUPS.items():
            kinds = [
                k
                for k, model in job.models.items()
                if model.measures in measures and table.is_kind(k)[in_file].any()
            ]
            rows = np.flatnonzero(in_file & table.is_kind(*kinds))
            if len(rows) < 2:
                continue
            selector, quantity = {"source": name, "kind": kinds}, table.kinds[kinds[0]]
            mistakes = [
                ("wrong-unit", f"are in {unit}, not in the unit stated", unit, values, factor)
                for unit, values, factor in unit_mistakes(table.value[rows], quantity, job.units)
            ]
            if noun == "horizontal angles":
                mistakes.append(("wrong-sign", "run anticlockwise", "", -table.value[rows], -1.0))
            elif all(job.models[kind].measures in ("rise", "vector") for kind in kinds):
                mistakes.append(
                    (
                        "wrong-sign",
                        "have the wrong sign",
                        "",
                        -table.value[rows],
                        -1.0,
                    )
                )
            for code, words, unit, values, factor in mistakes:
                if (key := (file, *kinds, unit)) in seen or np.isnan(values).any():
                    continue
                seen.add(key)
                message = f"The {noun} in {name} {words}: read so, they fit."
                advice = (
                    [f"# Better still, give the input units: {{{quantity}: {unit}}}"]
                    if unit
                    else []
                )
                if factor is None:  # no factor turns packed degrees into decimal ones
                    value = table.value.copy()
                    value[rows] = values
                    finding = Finding(
                        code,
                        "error",
                        message,
                        (),
                        table.sources(rows, 5),
                        f"# Give the input {name} units: {{angle: {unit}}}",
                    )
                    yield finding, [], replace(job, observations=replace(table, value=value))
                    continue
                corrections = [{**selector, "set": {"multiply": round(factor, 12)}}]
                suggestion = "\n".join([entries("corrections", corrections), *advice])
                yield (
                    Finding(code, "error", message, (), table.sources(rows, 5), suggestion),
                    corrections,
                    job,
                )


def _suspect_setups(job: Job, adjusted: Adjusted, suspects: Integers) -> Iterator[Integers]:
    """Runs of records from one station, those that fit worst first."""
    table, reduced = job.observations, adjusted.reduced.table
    order = np.flatnonzero(table.status == Status.USED)
    order = order[np.argsort(table.shot[order], kind="stable")]
    runs = np.split(order, np.flatnonzero(np.diff(table.setup[order])) + 1)
    runs = [run for run in runs if len(set(table.target[run])) > 1]
    ends = np.append(reduced.station[suspects], reduced.target[suspects])
    blamed, shares = np.bincount(ends, minlength=len(table.names)), np.zeros(reduced.shot.max() + 1)
    for _, solution in adjusted.solved:
        np.add.at(shares, solution.network.table.shot, solution.shares)
    # Least squares may have sided with the run or against it, so both views take turns.
    by_misfit = sorted(
        range(len(runs)), key=lambda i: -shares[np.unique(table.shot[runs[i]])].sum()
    )
    by_blame = sorted(by_misfit, key=lambda i: -blamed[table.station[runs[i][0]]])
    yield from (runs[i] for i in dict.fromkeys(chain(*zip(by_blame, by_misfit, strict=True))))


def _other_station(trials: _Trials, rows: Integers) -> Mended | None:
    """Give the station a new name; if that fits, see which point it lands on."""
    job = trials.job
    table = job.observations
    booked = table.names[table.station[rows[0]]]
    chosen = selectors(table, rows, whole_lines=True)

    def renamed(name: str) -> list[dict[str, Any]]:
        return [{**selector, "set": {"from": name}} for selector in chosen]

    name = f"{booked}~2"
    if name in table.names or (found := trials.run(renamed(name))) is None:
        return None
    positions = found[2].positions[:, [axis for axis in range(3) if axis // 2 in job.parts]]
    lost = any(part.footing.undetermined[-1].any() for part in found[2].parts)
    apart = np.linalg.norm(np.nan_to_num(positions[:-1] - positions[-1], nan=0), axis=1)
    apart[np.isnan(positions[:-1] - positions[-1]).all(axis=1)] = np.inf
    what, sources = (
        f"The {counted(len(set(table.shot[rows])), 'record')} from {booked}",
        table.sources(rows),
    )
    for point in np.argsort(apart)[:3] if not lost else ():
        if apart[point] < 0.5 and (known := trials.run(renamed(other := table.names[point]))):
            message = f"{what} were really made from {other}: with that name they fit."
            finding = Finding(
                "wrong-station",
                "error",
                message,
                (booked, other),
                sources,
                entries("corrections", renamed(other)),
            )
            return Mended(finding, *known[1:])
    # Two or three sights fit a station of their own anywhere.
    own = np.isin(found[2].reduced.table.shot, table.shot[rows])
    checks = sum(
        part.statistics.redundancy[own[solution.network.table.id]].sum()
        for part, solution in found[2].solved
    )
    if lost or checks < 1.5 or job.points.roles[table.station[rows[0]]].any():
        return None
    message = (
        f"{what} were made from another place than the {booked} of the other records, and not "
        "from any known point."
    )
    return Mended(
        Finding(
            "one-name-two-places",
            "error",
            message,
            (booked,),
            sources,
            entries("corrections", renamed(name)),
        ),
        *found[1:],
    )
