"""Means of the single differences over short intervals.

Errors in GNSS phases last for minutes, so the means lose nothing, and they are few enough for
their correlation in time to be modelled in full.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from surveynet_plugins.gnss.arcs import Arcs
from surveynet_plugins.gnss.atmosphere import ionosphere_mapping, wet_mapping
from surveynet_plugins.gnss.differences import Differences
from surveynet_plugins.gnss.earth import Flags, Floats, Integers
from surveynet_plugins.gnss.statistics import group_means, row_medians

_INTERVALS = 24
_LONGEST_INTERVAL = 600.0
_MOST_INTERVALS = 200
_PHASE_INTERVALS_IN_A_CODE_INTERVAL = 4
_CODE_OUTLIER = 15.0
# A scrap of an arc is a sign of an obstruction, and adds little to a long session.
_SHORT_ARC = 120.0
# The search for integers grows with the square of this number.
_MOST_ARCS = 600


@dataclass(frozen=True)
class NormalPoints:
    """One row for each satellite, signal and interval, for phase and for code."""

    value: Floats
    design: Floats
    time: Floats
    count: Integers
    satellite: Integers
    signal: Integers
    clock: Integers
    """Rows that share a receiver clock: their differences are the double differences."""
    arc: Integers
    """-1 for code."""
    cycle: Floats
    elevation: Floats
    troposphere: Floats
    """The delay for a unit difference at the zenith."""
    ionosphere: Floats
    """Likewise, with the band's factor; negative for phase."""
    shell: Floats
    """The delay for a unit vertical ionosphere that is the same over both ends."""
    upper: Flags
    mixed_code: Flags
    label: Integers
    """The number under which `Averaged.members` lists the row's epochs."""

    @cached_property
    def is_dual(self) -> bool:
        """Whether there are phases on both an upper and a lower band."""
        upper = self.upper[self.arc >= 0]
        return bool(upper.any() and not upper.all())

    def take(self, rows: Flags | Integers) -> "NormalPoints":
        return NormalPoints(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Averaged:
    points: NormalPoints
    interval: float
    members: list[Integers]
    """For each signal, the label of the normal point that each phase went into, or -1."""


def average(differences: Differences, arcs: list[Arcs], shift: Floats) -> Averaged:
    elapsed = differences.times - differences.times[0]
    steps = np.diff(elapsed)
    logging = float(np.median(steps))
    duration = float(np.minimum(steps, max(logging, _LONGEST_INTERVAL)).sum()) + logging
    interval = max(min(duration / _INTERVALS, _LONGEST_INTERVAL), duration / _MOST_INTERVALS)
    interval = logging * max(1, round(interval / logging))
    slots = ((elapsed + logging / 2) // interval).astype(np.int64)

    parts: list[NormalPoints] = []
    members = []
    for number, (signal, own) in enumerate(zip(differences.signals, arcs, strict=True)):
        clocks = slots * (own.clock_runs.max() + 1) + own.clock_runs
        members.append(_add(parts, differences, number, own.phase, clocks, own.numbers))
        code = signal.code - differences.design[:, signal.columns] @ shift
        code -= row_medians(code)
        code[abs(code) > _CODE_OUTLIER] = np.nan
        present = np.maximum(np.count_nonzero(~np.isnan(code), axis=1), 1)
        code -= (np.nansum(code, axis=1) / present)[:, None]
        code[present < 2] = np.nan
        _add(parts, differences, number, code, slots // _PHASE_INTERVALS_IN_A_CODE_INTERVAL, None)
    points = NormalPoints(
        *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(NormalPoints))
    )
    shortest = min(_SHORT_ARC, duration / _INTERVALS)
    return Averaged(_informative(points, shortest / logging), interval, members)


def _add(
    parts: list[NormalPoints],
    differences: Differences,
    number: int,
    values: Floats,
    clocks: Integers,
    arcs: Integers | None,
) -> Integers:
    """Append the means of one table, and return the label that each of its values went to."""
    signal = differences.signals[number]
    epoch, column = np.nonzero(~np.isnan(values))
    satellite = signal.columns[column]
    series = column if arcs is None else arcs[epoch, column]
    keys = clocks[epoch] * (series.max(initial=0) + 1) + series
    _, first, group, count = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    size = len(first)
    elevation = differences.elevation[epoch, satellite]
    factor = signal.ionosphere_factor * (1 if arcs is None else -1)
    earlier = sum(len(part.value) for part in parts)
    clock = np.unique(clocks[epoch[first]], return_inverse=True)[1]
    # Clocks and arcs never outnumber their rows, so this offset keeps their numbers apart.
    arc = np.unique(series[first], return_inverse=True)[1] + earlier
    parts.append(
        NormalPoints(
            value=group_means(values[epoch, column], group),
            design=group_means(differences.design[epoch, satellite], group),
            time=group_means(differences.times[epoch] - differences.times[0], group),
            count=count,
            satellite=satellite[first],
            signal=np.full(size, number),
            clock=clock + earlier,
            arc=np.full(size, -1) if arcs is None else arc,
            cycle=np.full(size, signal.cycle),
            elevation=group_means(elevation, group),
            troposphere=group_means(wet_mapping(elevation), group),
            ionosphere=factor * group_means(ionosphere_mapping(elevation), group),
            shell=factor * group_means(differences.shell_difference[epoch, satellite], group),
            upper=np.full(size, signal.upper),
            mixed_code=np.full(size, not signal.same_code),
            label=np.arange(size) + earlier,
        )
    )
    labels = np.full(values.shape, -1)
    labels[epoch, column] = group + earlier
    return labels


def _informative(points: NormalPoints, fewest_epochs: float) -> NormalPoints:
    """Without the rows that their own clock or ambiguity would absorb, and the shortest arcs."""
    while len(points.value):
        arc = points.arc + 1
        epochs = np.bincount(arc, points.count)
        longest = np.zeros(len(epochs), bool)
        longest[np.argsort(-epochs, kind="stable")[: _MOST_ARCS + 1]] = True
        kept = (arc == 0) | ((np.bincount(arc) > 1) & (epochs >= fewest_epochs) & longest)[arc]
        kept &= np.bincount(points.clock)[points.clock] > 1
        if kept.all():
            break
        points = points.take(kept)
    return points
