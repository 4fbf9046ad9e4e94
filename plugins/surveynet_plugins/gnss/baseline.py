"""One vector between two marks."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveynet_plugins.gnss.ambiguities import Fix, fix_ambiguities
from surveynet_plugins.gnss.arcs import Arcs, find_arcs, first_shift
from surveynet_plugins.gnss.atmosphere import ionosphere_share
from surveynet_plugins.gnss.differences import (
    Differences,
    Receiver,
    single_differences,
    too_few_satellites,
)
from surveynet_plugins.gnss.earth import Flags, Floats, Place, position_dilution
from surveynet_plugins.gnss.estimation import Adjustment, Estimate
from surveynet_plugins.gnss.navigation import Navigation
from surveynet_plugins.gnss.noise import IONOSPHERE, Noise
from surveynet_plugins.gnss.normal_points import Averaged, average

# "Fixed" promises centimetres: three sigmas must stay within these metres.
_PLANE_PROMISE, _HEIGHT_PROMISE = 0.05, 0.10
# An ionosphere that is left to cancel shortens a line by about this share.
_IONOSPHERE_SCALE = 1e-6
# Where two frequencies show that it does not cancel, no more than this (m) is neglected.
_LARGEST_NEGLECT = 0.005
# Sigmas of a position, in metres.
_FIRM_POSITION, _NEGLIGIBLE_LOSS = 0.04, 0.005
_PLOTTED_EPOCHS = 240


@dataclass(frozen=True)
class Options:
    frequencies: Literal["l1", "dual"] = "dual"
    elevation_mask: float = math.radians(15)
    least_ratio: float = 3.0


@dataclass(frozen=True)
class ResidualSeries:
    """One satellite's double-difference phase residuals against the highest of its family."""

    label: str
    seconds: list[float]
    residuals: list[float]


@dataclass(frozen=True)
class Baseline:
    """Plain numbers and text, so that it can be cached as JSON. Metres and GPS seconds."""

    station: str
    target: str
    file: str
    line: int
    base_position: list[float]
    antenna_heights: list[float]
    vector: list[float]
    covariance: list[list[float]]
    solution: Literal["fixed", "float"]
    ratio: float
    success_rate: float | None
    ambiguities: int
    fixed_ambiguities: int
    reference_variance: float
    rms: float
    satellites: int
    pdop: float | None
    frequencies: int
    slips: int
    start: float
    end: float
    without_orbit: list[str]
    series: list[ResidualSeries]


def compute_baseline(
    base: Receiver, rover: Receiver, navigation: Navigation, options: Options
) -> Baseline:
    differences = single_differences(
        base, rover, navigation, options.elevation_mask, dual=options.frequencies == "dual"
    )
    if not differences.signals:
        raise too_few_satellites(base.occupation, rover.occupation)
    shift = first_shift(differences)
    arcs = [find_arcs(differences, signal, shift) for signal in differences.signals]
    averaged = average(differences, arcs, shift)
    used = _used(differences, averaged)
    pdop = _mean_dilution(differences, used)
    if pdop is None:
        raise too_few_satellites(base.occupation, rover.occupation)

    start = Place.geocentric(rover.place.position + shift)
    length = differences.length
    rise = start.height - base.place.height
    noise = Noise(length, rise, start.axes, not antennas_cancel(base, rover), averaged.interval)
    adjustment = Adjustment(averaged.points, noise)
    nominal, estimate = adjustment.solve()
    # While the position is loose, a wrong one could fit well once a sound arc is blamed.
    firm = np.trace(estimate.covariance[:3, :3]) < _FIRM_POSITION**2
    suspects = adjustment.arc_effects if firm else None
    fix = fix_ambiguities(
        estimate.values[3:], estimate.covariance[3:, 3:], suspects, options.least_ratio
    )
    fixed = _held_estimate(adjustment, estimate, fix, start)
    share, convention = ionosphere_share(length), np.zeros(3)
    if fixed is not None:
        held = fix.combinations, fix.integers
        nominal, estimate = nominal.held(*held), fixed
        if share < 1:
            change = adjustment.position_without(IONOSPHERE, share, held) - estimate.values[:3]
            convention = change / max(1.0, float(np.linalg.norm(change)) / _LARGEST_NEGLECT)

    end = Place.geocentric(start.position + estimate.values[:3] + convention)
    vector = _mark(end, rover) - _mark(base.place, base)
    rms, series = _residuals(differences, arcs, averaged, estimate)
    times = differences.times[used.any(axis=1)]
    neglected = _IONOSPHERE_SCALE * (1 - share) * vector
    covariance = estimate.covariance[:3, :3] - estimate.repeating
    covariance += np.outer(neglected, neglected) + np.outer(convention, convention)
    return Baseline(
        station=base.occupation.name,
        target=rover.occupation.name,
        file=rover.occupation.file,
        line=rover.occupation.line,
        base_position=_mark(base.place, base).tolist(),
        antenna_heights=[own.occupation.antenna_offset[2] for own in (base, rover)],
        vector=vector.tolist(),
        covariance=covariance.tolist(),
        solution="float" if fixed is None else "fixed",
        ratio=fix.ratio,
        success_rate=None if fixed is None else fix.success_rate,
        ambiguities=len(estimate.values) - 3,
        fixed_ambiguities=0 if fixed is None else len(fix.integers),
        reference_variance=nominal.square_sum / max(nominal.freedom, 1),
        rms=rms,
        satellites=int(np.count_nonzero(used.any(axis=0))),
        pdop=pdop,
        frequencies=1 + averaged.points.is_dual,
        slips=sum(own.slips for own in arcs),
        start=float(times[0]),
        end=float(times[-1]),
        without_orbit=differences.without_orbit,
        series=series,
    )


def antennas_cancel(base: Receiver, rover: Receiver) -> bool:
    """Whether both antennas have a model, or they are known to be of one type."""
    alike = base.occupation.antenna == rover.occupation.antenna != ""
    return alike or (base.antenna is not None and rover.antenna is not None)


def _held_estimate(
    adjustment: Adjustment, floating: Estimate, fix: Fix, place: Place
) -> Estimate | None:
    """The solution with the fixed ambiguities, if it deserves to be called fixed."""
    if not len(fix.integers):
        return None
    partial = floating.held(fix.combinations, fix.integers).covariance[:3, :3]
    complete = floating.held(np.eye(len(floating.values) - 3), floating.values[3:])
    # A partial fix counts only if it gains most of what a complete one would.
    if np.trace(partial) > 2 * np.trace(complete.covariance[:3, :3]) + _NEGLIGIBLE_LOSS**2:
        return None
    estimate = adjustment.solve((fix.combinations, fix.integers))[1]
    local = place.axes @ estimate.covariance[:3, :3] @ place.axes.T
    plane, height = math.sqrt(local[0, 0] + local[1, 1]), math.sqrt(local[2, 2])
    return estimate if 3 * plane <= _PLANE_PROMISE and 3 * height <= _HEIGHT_PROMISE else None


def _mark(antenna: Place, receiver: Receiver) -> Floats:
    offset: Floats = np.array(receiver.occupation.antenna_offset) @ antenna.axes
    return antenna.position - offset


def _used(differences: Differences, averaged: Averaged) -> Flags:
    """For each epoch and satellite, whether a phase went into the solution."""
    used = np.zeros(differences.elevation.shape, bool)
    for signal, members in zip(differences.signals, averaged.members, strict=True):
        used[:, signal.columns] |= np.isin(members, averaged.points.label)
    return used


def _mean_dilution(differences: Differences, used: Flags) -> float | None:
    """The median PDOP over the session; None if no epoch determines a position."""
    systems = np.array([name[0] for name in differences.satellites])
    epochs = np.flatnonzero(used.sum(axis=1) >= 4)
    dilutions = [
        position_dilution(differences.design[epoch, used[epoch]], systems[used[epoch]])
        for epoch in epochs[:: len(epochs) // 50 + 1]
    ]
    known = [dilution for dilution in dilutions if dilution is not None]
    return float(np.median(known)) if known else None


def _residuals(
    differences: Differences, arcs: list[Arcs], averaged: Averaged, estimate: Estimate
) -> tuple[float, list[ResidualSeries]]:
    """The RMS of the double-difference phase residuals at every epoch, and their series."""
    points = averaged.points
    # What the solution explains of each normal point; the last entry serves the label -1.
    explained = np.full(max(int(members.max()) for members in averaged.members) + 2, np.nan)
    phase = points.arc >= 0
    explained[points.label[phase]] = (points.value - estimate.residuals)[phase]
    seconds = differences.times - differences.times[0]
    every = np.arange(len(seconds))
    plotted = every % (len(seconds) // _PLOTTED_EPOCHS + 1) == 0
    squares, count, series = 0.0, 0, []
    for signal, own, members in zip(differences.signals, arcs, averaged.members, strict=True):
        single = own.phase - explained[members]
        elevation = np.where(np.isnan(single), -1.0, differences.elevation[:, signal.columns])
        highest = np.argmax(elevation, axis=1)
        double = single - single[every, highest][:, None]
        double[every, highest] = np.nan
        squares += float(np.nansum(double**2))
        count += int(np.count_nonzero(~np.isnan(double)))
        for column, residuals in zip(signal.columns, double.T, strict=True):
            if (shown := plotted & ~np.isnan(residuals)).any():
                label = f"{differences.satellites[column]} L{signal.band}"
                rounded = np.round(residuals[shown], 4).tolist()
                series.append(ResidualSeries(label, np.round(seconds[shown], 1).tolist(), rounded))
    return math.sqrt(squares / count), series
