"""One gross slip in a traverse, where too few checks remain to place the points in spite of it.

Each sight in turn is cut loose from its target. One whose loss makes the rest fit holds the slip,
and where its end then lies tells which slip it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from surveynet._analysis.afresh import SAME_PLACE, Afresh, Fitted, Mended
from surveynet._analysis.telling import correction, exchange_message
from surveynet._arrays import Integers, horizontal_length, label_rows
from surveynet._findings import Finding
from surveynet._job import Job, Role
from surveynet._observations import Status, with_status
from surveynet._reading import keep_faces
from surveynet._wording import entries, rounded

#: With more degrees of freedom than this for each point, the points stay in place.
_FEW_CHECKS = 4.0
# A setup with more checked targets shows a swap to the linear tests.
_MOST_TARGETS = 4


def mend_sight(trials: Afresh) -> Mended | None:
    """The slip in one sight, or in two that are swapped."""
    job, adjusted = trials.job, trials.adjusted
    sights = _checked_sights(trials)
    points = {name for sight in sights for name in _named(job, sight)}
    checks = max(solution.degrees_of_freedom for _, solution in adjusted.solved)
    if checks > _FEW_CHECKS * len(points):
        return None
    loose: list[tuple[Integers, Fitted]] = []
    for sight in sights:
        # Only a sight that shares an end with a faulty one can pass for it.
        if loose and not set(_named(job, sight)) & set(_named(job, loose[0][0])):
            continue
        if trials.left > 0 and (found := trials.run(_cut_loose(trials, sight))):
            if mended := _other_target(trials, sight, found):
                return mended
            loose.append((sight, found))
    for sight, _ in loose:
        if found := _without_one_kind(trials, sight):
            return Mended(None, found)
    for finding, corrections in _swaps(job, sights):
        if found := trials.explains(corrections):
            return Mended(finding, found)
    return _other_place(trials, loose)


def _checked_sights(trials: Afresh) -> list[Integers]:
    """The records of each setup to each target, without side shots; the suspects' first."""
    job, table = trials.job, trials.job.observations
    pointed = ("bearing", "angle", "length", "slope_length")
    kinds = [kind for kind, model in job.models.items() if model.measures in pointed]
    used = table.status == Status.USED
    rows = np.flatnonzero(used & np.isin(table.shot, table.shot[table.is_kind(*kinds)]))
    if not len(rows):
        return []
    labels = label_rows(table.setup[rows], table.target[rows])
    sights = np.split(rows[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    reached = np.bincount(table.target[used], minlength=len(table.names))
    tied = (job.points.roles != Role.ADJUSTED).any(axis=1)
    tied[table.station[used]] = tied[table.backsight[used & (table.backsight >= 0)]] = True

    def is_checked(sight: Integers) -> bool:
        target = table.target[sight[0]]
        return bool(tied[target] or reached[target] > len(sight))

    def urgency(sight: Integers) -> tuple[int, int]:
        ends = [table.station[sight[0]], table.target[sight[0]]]
        return -int((trials.blamed[ends] > 0).sum()), table.shot[sight[0]]

    return sorted(filter(is_checked, sights), key=urgency)


def _cut_loose(trials: Afresh, sight: Integers) -> list[dict[str, Any]]:
    return _renamed(trials.job, sight, trials.new_name(_named(trials.job, sight)[1]))


def _renamed(job: Job, sight: Integers, name: str) -> list[dict[str, Any]]:
    return correction(job.observations, sight, {"to": name})


def _named(job: Job, sight: Integers) -> tuple[str, str]:
    table = job.observations
    return job.names[table.station[sight[0]]], job.names[table.target[sight[0]]]


def _other_target(trials: Afresh, sight: Integers, loose: Fitted) -> Mended | None:
    job = trials.job
    station, booked = _named(job, sight)
    for other in loose.near_last_point():
        corrections = _renamed(job, sight, other)
        if other not in (station, booked) and (found := trials.run(corrections)):
            message = (
                f"The sight from {station} to {booked} was really to {other}, not {booked}: with "
                "that name it fits."
            )
            sources, mend = job.observations.sources(sight), entries("corrections", corrections)
            names = station, booked, other
            return Mended(Finding("wrong-target", "error", message, names, sources, mend), found)
    return None


def _without_one_kind(trials: Afresh, sight: Integers) -> Fitted | None:
    """The job without one of the sight's readings, if the others are sound."""
    table = trials.job.observations
    for kind in np.unique(table.kind[sight]):
        left = keep_faces(with_status(table, sight[table.kind[sight] == kind], Status.EXCLUDED))
        found = trials.run([], replace(trials.job, observations=left))
        if found and not any(part.footing.undetermined.any() for part in found.adjusted.parts):
            return found
    return None


def _swaps(job: Job, sights: list[Integers]) -> Iterator[tuple[Finding, list[dict[str, Any]]]]:
    """Two targets of one setup under each other's names."""
    table = job.observations
    for setup in dict.fromkeys(table.setup[sight[0]] for sight in sights):
        own = [sight for sight in sights if table.setup[sight[0]] == setup]
        for first, second in combinations(own if len(own) <= _MOST_TARGETS else (), 2):
            (station, one), (_, other) = _named(job, first), _named(job, second)
            corrections = _renamed(job, first, other) + _renamed(job, second, one)
            message, names = exchange_message(station, one, other), (one, other, station)
            sources = table.sources(np.union1d(first, second))
            mend = entries("corrections", corrections)
            yield Finding("swapped-points", "error", message, names, sources, mend), corrections


def _other_place(trials: Afresh, loose: list[tuple[Integers, Fitted]]) -> Mended | None:
    """A name that was used twice. Of two side shots, the later is renamed."""
    job, table = trials.job, trials.job.observations
    if not loose or len({table.target[sight[0]] for sight, _ in loose}) > 1:
        return None
    sight, found = max(loose, key=lambda entry: table.shot[entry[0][0]])
    target, positions = table.target[sight[0]], found.adjusted.positions
    others = (table.station == target) | (table.target == target) | (table.backsight == target)
    apart = float(horizontal_length(positions[[-1]] - positions[[target]])[0])
    # Where nothing else reaches the point, its listing could as well be wrong.
    if others.sum() == len(sight) or not apart > SAME_PLACE:
        return None
    station, booked = _named(job, sight)
    message = (
        f"The name {booked} stands for two places, {rounded(apart, 'length', job.units)} apart: "
        f"the sight from {station} was to a point of its own."
    )
    mend = entries("corrections", _cut_loose(trials, sight))
    finding = Finding(
        "one-name-two-places", "error", message, (booked, station), table.sources(sight), mend
    )
    return Mended(finding, found)
