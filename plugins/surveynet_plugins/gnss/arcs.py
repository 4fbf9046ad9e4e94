"""A first position from code and triple differences, and the phase arcs between cycle slips."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from surveynet_plugins.gnss.differences import Differences, Signal
from surveynet_plugins.gnss.earth import Floats, Integers
from surveynet_plugins.gnss.statistics import robust_fit, row_medians

# Steps in cycles. The smallest real slip is half a cycle; a receiver's flag lowers the bar.
_SLIP = 0.25
_FLAGGED_SLIP = 0.1
_LONGEST_GAP = 120.0
# Metres a second for each metre of baseline: 6 ppm a minute.
_FASTEST_IONOSPHERE = 1e-7
_FITTED_EPOCHS = 300


@dataclass(frozen=True)
class Arcs:
    """One signal's phases, freed of the receiver clocks. Tables are shaped like the signal's."""

    phase: Floats
    """Metres, less a whole number of cycles for each arc."""
    numbers: Integers
    """The arc of each phase, or -1."""
    clock_runs: Integers
    """For each epoch; it steps where no phase carries the clock over from the epoch before."""
    slips: int


def first_shift(differences: Differences) -> Floats:
    """The correction to the rover's position from code, refined by triple differences.

    Triple differences have no ambiguities, and a cycle slip spoils only one of them.
    """
    shift = np.zeros(3)
    step = len(differences.times) // _FITTED_EPOCHS + 1
    for use_phase in (False, True):
        rows = []
        for number, signal in enumerate(differences.signals):
            design = differences.design[:, signal.columns]
            values = (signal.phase if use_phase else signal.code) - design @ shift
            weights = np.sin(differences.elevation[:, signal.columns]) ** 2
            if use_phase:
                values, design = values[step:] - values[:-step], design[step:] - design[:-step]
            values, design, weights = values[::step], design[::step], weights[::step]
            values = values - row_medians(values)
            epoch, column = np.nonzero(~np.isnan(values))
            clocks = epoch * len(differences.signals) + number
            rows.append(
                (design[epoch, column], values[epoch, column], clocks, weights[epoch, column])
            )
        if sum(len(row[1]) for row in rows):
            design, values, clocks, weights = map(np.concatenate, zip(*rows, strict=True))
            floor, prior_sigma = (0.003, 1.0) if use_phase else (0.3, 100.0)
            shift += robust_fit(
                design, values, clocks, weights, floor=floor, prior_sigma=prior_sigma
            )[0]
    return shift


def find_arcs(differences: Differences, signal: Signal, shift: Floats) -> Arcs:
    times = differences.times
    phase = signal.phase - differences.design[:, signal.columns] @ shift
    longest_gap = max(_LONGEST_GAP, 2.5 * float(np.median(np.diff(times))))
    weights = np.sin(differences.elevation[:, signal.columns]) ** 2
    drift = _drift(times, phase, _FASTEST_IONOSPHERE * differences.length)
    clock, clock_runs = _clock(times, phase - drift, weights, _SLIP * signal.cycle, longest_gap)
    phase -= clock[:, None]

    # Satellite by satellite, each in order of time.
    column, epoch = np.nonzero(~np.isnan(phase.T))
    values = phase[epoch, column]
    steps = abs(np.diff(values - drift[epoch, column])) / signal.cycle
    flagged = np.diff(np.cumsum(signal.lost_lock, axis=0)[epoch, column]) > 0
    followed = (np.diff(column) == 0) & (np.diff(times[epoch]) <= longest_gap)
    slipped = (steps > np.where(flagged, _FLAGGED_SLIP, _SLIP)) | (np.diff(clock_runs[epoch]) != 0)
    starts = np.concatenate([[True], ~followed | slipped])[: len(values)]
    arc = np.cumsum(starts) - 1
    phase[epoch, column] -= (np.round(values[starts] / signal.cycle) * signal.cycle)[arc]
    numbers = np.full(phase.shape, -1)
    numbers[epoch, column] = arc
    return Arcs(phase, numbers, clock_runs, int(np.count_nonzero(followed & slipped)))


def _drift(times: Floats, phase: Floats, fastest: float) -> Floats:
    """The smooth part of each satellite's phase against the others, by a running median of rates.

    On a long line the ionosphere can move a phase further between two epochs than a slip does.
    """
    steps = np.diff(times)[:, None]
    rates = np.diff(phase, axis=0) / steps
    rates -= row_medians(rates)
    rates[abs(rates) > fastest] = np.nan
    padded = np.pad(rates, ((2, 2), (0, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, 5, axis=0).reshape(-1, 5)
    known = np.count_nonzero(~np.isnan(windows), axis=1) >= 3
    smooth = np.where(known, row_medians(windows)[:, 0], 0.0).reshape(rates.shape)
    return np.vstack([np.zeros(phase.shape[1]), np.cumsum(smooth * steps, axis=0)])


def _clock(
    times: Floats, phase: Floats, weights: Floats, limit: float, longest_gap: float
) -> tuple[Floats, Integers]:
    """The difference of the receiver clocks, summed from the change that most satellites share."""
    clock, runs = np.full(len(times), np.nan), np.zeros(len(times), np.int64)
    active = np.flatnonzero(np.count_nonzero(~np.isnan(phase), axis=1) >= 2)
    if len(active):
        changes = np.diff(phase[active], axis=0)
        median = row_medians(changes)
        agree = abs(changes - median) < limit
        shares = np.where(agree, weights[active[1:]], 0.0)
        mean = np.where(agree, shares * (changes - median), 0.0).sum(axis=1)
        mean /= np.maximum(shares.sum(axis=1), 1e-9)
        # Whole cycles in the clock do no harm, so two satellites that agree are enough.
        carried = (agree.sum(axis=1) >= 2) & (np.diff(times[active]) <= longest_gap)
        clock[active] = np.cumsum([0.0, *np.where(carried, median[:, 0] + mean, 0.0)])
        runs[active] = np.cumsum([0, *~carried])
        # Each run starts from zero on one satellite, which keeps the numbers small.
        first = active[np.concatenate([[True], ~carried])]
        clock[active] += (row_medians(phase[first])[:, 0] - clock[first])[runs[active]]
    return clock, runs
