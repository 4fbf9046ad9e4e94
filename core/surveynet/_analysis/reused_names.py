"""One name for two points, each with records of its own in another part of the files."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from surveynet._analysis.afresh import Afresh, Mended
from surveynet._analysis.telling import correction
from surveynet._arrays import Integers
from surveynet._findings import Finding, counted
from surveynet._wording import entries

_MOST_POINTS, _MOST_TRIALS, _MOST_VISITS = 200, 15, 4
# With less redundancy than this, a new point fits its records whatever they are.
_LEAST_CHECKS = 0.2


def split_point(trials: Afresh) -> Mended | None:
    """Give one visit to a point a name of its own."""
    table = trials.job.observations
    ends = {"from": table.station, "to": table.target, "backsight": table.backsight}
    for point, rows in islice(_visits(trials), _MOST_TRIALS):
        booked, shots = table.names[point], np.unique(table.shot[rows])
        name = trials.new_name(booked)
        corrections = [
            entry
            for key, end in ends.items()
            for entry in correction(
                table, rows[end[rows] == point], {key: name}, key != "backsight"
            )
        ]
        found = trials.explains(corrections)
        if found is None or found.lost_last_point or booked in found.near_last_point():
            continue
        if found.checks_on(shots) > _LEAST_CHECKS:
            message = (
                f"The name {booked} stands for two places: with a name of its own in "
                f"{counted(len(shots), 'record')}, they fit."
            )
            mend, sources = entries("corrections", corrections), table.sources(rows)
            finding = Finding("one-name-two-places", "error", message, (booked,), sources, mend)
            return Mended(finding, found)
    return None


def _visits(trials: Afresh) -> Iterator[tuple[int, Integers]]:
    """A point's records, wherever other stations come between them; the most blamed first."""
    table, order = trials.job.observations, trials.in_field_order
    stop = np.cumsum(np.diff(table.station[order], prepend=-1) != 0)
    ends = np.stack([table.station, table.target, table.backsight])[:, order]
    rank = 2 * trials.blamed
    rank[table.station] += 1
    for point in np.argsort(-rank, kind="stable")[:_MOST_POINTS].tolist():
        touching = (ends == point).any(axis=0)
        visits = np.split(order[touching], np.flatnonzero(np.diff(stop[touching]) > 1) + 1)
        if 1 < len(visits) <= _MOST_VISITS:
            # Of two visits, renaming either comes to the same.
            for rows in reversed(visits[len(visits) == 2 :]):
                if len(set(table.shot[rows])) > 1:
                    yield point, rows
