"""Mistakes that spoil a whole file or setup, and so leave no sound positions to test against.

Each is tried as the correction that would be suggested, and the job is adjusted afresh.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from surveynet._analysis.afresh import Afresh, Corrections, Mended
from surveynet._analysis.telling import correction
from surveynet._analysis.value_slips import unit_mistakes
from surveynet._arrays import Integers
from surveynet._findings import Finding, counted, listing
from surveynet._job import PLANE, Job, Role
from surveynet._observations import Status, in_words
from surveynet._wording import entries, exact, flow, rounded
from surveynet.units import LENGTHS

_TALLEST = 6.0  # m
_MOST_SETUPS = 10
_GROUPS = {
    "angles": ("bearing", "angle", "zenith"),
    "horizontal angles": ("bearing", "angle"),
    "distances": ("length", "slope_length"),
    "height differences": ("rise",),
    "vectors": ("vector",),
    "lengths": ("length", "slope_length", "rise", "vector"),
}


def mend_wholesale(trials: Afresh) -> Mended | None:
    """The one correction, if there is one, that does away with many faults."""
    job = trials.job
    if mended := _mirrored_listing(trials):
        return mended
    for finding, corrections, edited in chain(_tall_heights(job), _whole_files(job)):
        if found := trials.explains(corrections, edited):
            return Mended(finding, found)
    for rows in islice(_suspect_setups(trials), _MOST_SETUPS):
        if trials.left > 1 and (mended := _new_setup(trials, rows) or _other_station(trials, rows)):
            return mended
    return None


def _mirrored_listing(trials: Afresh) -> Mended | None:
    """East and north swapped throughout, which in a CRS is refused before it comes to this."""
    job, points = trials.job, trials.job.points
    listed = np.flatnonzero(~np.isnan(points.listed[:, 0]))
    held = listed[np.isin(points.roles[listed, PLANE], (Role.FIXED, Role.WEIGHTED))]
    mirrored = replace(job, points=replace(points, listed=points.listed[:, [1, 0, 2]]))
    if len(held) < 2 or not (found := trials.explains([], mirrored)):
        return None
    message = "East and north are swapped in all the listed coordinates: the other way, they fit."
    lines = [
        entries("corrections", [{"swap_axes": name} for name in job.names[held]]),
        "# Better still, give the list of points 'columns' that say which is east.",
    ]
    turned = [
        kind
        for kind, model in job.models.items()
        if model.measures in _GROUPS["horizontal angles"] and job.observations.is_kind(kind).any()
    ]
    anticlockwise = {"kind": turned, "set": {"multiply": -1}}
    if turned and trials.explains([anticlockwise]):
        message += (
            " It cannot be told apart from angles that run anticlockwise, and the wrong choice "
            "mirrors the job: check which column is east."
        )
        lines.append(f"# For anticlockwise angles, in place of those: {flow(anticlockwise)}")
    sources = tuple(source for point in held[:50] for source in job.point_sources(point, PLANE))
    names = tuple(job.names[listed])
    return Mended(
        Finding("swapped-axes", "error", message, names, sources, "\n".join(lines)), found
    )


def _tall_heights(job: Job) -> Iterator[tuple[Finding, Corrections, Job]]:
    """Heights that no tripod or pole has, taken for centimetres, millimetres or a lost point."""
    table = job.observations
    for key in ("instrument_height", "target_height"):
        heights = getattr(table, key)
        tall = np.flatnonzero((heights > _TALLEST) & (table.status == Status.USED))
        booked = np.unique(heights[tall])
        if not 0 < len(booked) <= 50:
            continue
        # To between 0.3 and 3 m.
        meant = booked / 10 ** np.ceil(np.log10(booked / 3))
        corrections = [
            entry
            for height, right in zip(booked, meant, strict=True)
            for entry in correction(
                table, tall[heights[tall] == height], {key: exact(right, "length", job.units)}
            )
        ]
        ends = table.station if key == "instrument_height" else table.target
        names = tuple(dict.fromkeys(table.names[ends[tall]]))
        message = (
            f"The {in_words(key)} at {listing(names)} has its decimal point misplaced: "
            f"{rounded(booked[0], 'length', job.units)} should be "
            f"{rounded(meant[0], 'length', job.units)}."
        )
        mend = entries("corrections", corrections)
        yield (
            Finding("wrong-height", "error", message, names, table.sources(tall), mend),
            corrections,
            job,
        )


def _whole_files(job: Job) -> Iterator[tuple[Finding, Corrections, Job]]:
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
            if noun == "height differences":
                words = "are in mm, not in the unit stated"
                scale = 0.001 / LENGTHS[job.units.length or "m"]
                mistakes.append(("wrong-unit", words, "mm", table.value[rows] * scale, scale))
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
                    if unit not in ("", "mm")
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


def _suspect_setups(trials: Afresh) -> Iterator[Integers]:
    """Runs of records from one station, those that fit worst first."""
    table, adjusted, order = trials.job.observations, trials.adjusted, trials.in_field_order
    runs = np.split(order, np.flatnonzero(np.diff(table.setup[order])) + 1)
    runs = [run for run in runs if len(set(table.target[run])) > 1]
    shares = np.zeros(adjusted.reduced.table.shot.max() + 1)
    for _, solution in adjusted.solved:
        np.add.at(shares, solution.network.table.shot, solution.shares)
    # Least squares may have sided with the run or against it, so both views take turns.
    by_misfit = sorted(
        range(len(runs)), key=lambda i: -shares[np.unique(table.shot[runs[i]])].sum()
    )
    by_blame = sorted(by_misfit, key=lambda i: -trials.blamed[table.station[runs[i][0]]])
    yield from (runs[i] for i in dict.fromkeys(chain(*zip(by_blame, by_misfit, strict=True))))


def _new_setup(trials: Afresh, rows: Integers) -> Mended | None:
    """A return to a station, which the file puts in one set with the visit before."""
    table = trials.job.observations
    first = rows[np.argmin(table.shot[rows])]
    if not ((table.setup == table.setup[first]) & (table.shot < table.shot[first])).any():
        return None
    corrections = correction(table, rows, {"setup": "new"})
    if not (found := trials.explains(corrections)):
        return None
    name = table.names[table.station[first]]
    message = (
        f"The instrument was set up anew at {name}, with another orientation, and the file does "
        "not say so: as a set of their own, those records fit."
    )
    mend = entries("corrections", corrections)
    return Mended(Finding("new-setup", "error", message, (name,), table.sources(rows), mend), found)


def _other_station(trials: Afresh, rows: Integers) -> Mended | None:
    """Give the station a new name; if that fits, see which point it lands on."""
    job = trials.job
    table = job.observations
    booked = table.names[table.station[rows[0]]]

    def renamed(name: str) -> list[dict[str, Any]]:
        return correction(table, rows, {"from": name})

    name = trials.new_name(booked)
    if (found := trials.run(renamed(name))) is None:
        return None
    what, sources = (
        f"The {counted(len(set(table.shot[rows])), 'record')} from {booked}",
        table.sources(rows),
    )
    for other in found.near_last_point():
        if known := trials.run(renamed(other)):
            message = f"{what} were really made from {other}: with that name they fit."
            finding = Finding(
                "wrong-station",
                "error",
                message,
                (booked, other),
                sources,
                entries("corrections", renamed(other)),
            )
            return Mended(finding, known)
    # Two or three sights fit a station of their own anywhere.
    checks = found.checks_on(table.shot[rows])
    if found.lost_last_point or checks < 1.5 or job.points.roles[table.station[rows[0]]].any():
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
        found,
    )
