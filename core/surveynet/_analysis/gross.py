"""Positions near the truth in spite of gross blunders, from which the diagnosis can be linear."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from surveynet._adjusting import Adjusted, adjust, usable_rows
from surveynet._arrays import Floats
from surveynet._findings import InputError
from surveynet._job import AXES_OF_PART, HEIGHT, PLANE, Job, Role
from surveynet._observations import Observations, in_use
from surveynet._reducing import Reduced, reduce_with_positions
from surveynet._solver.evaluation import NotFiniteError
from surveynet._solver.iteration import linearise
from surveynet._solver.network import Network, rows_touching
from surveynet._start.fitting import Complexes, Fit, fit_points
from surveynet._start.values import control_of, starting_values

#: A misclosure above this share of the line's length, or this angle, makes a linearisation unsafe.
GROSS = 1e-3
_BLUNDER = 0.02


def yardsticks(table: Observations, positions: Floats) -> Floats:
    """For each row, the misclosure that counts as 1: a radian, or the length of the line."""
    length = np.linalg.norm(
        np.nan_to_num(positions[table.target] - positions[table.station]), axis=1
    )
    is_angle = table.is_kind(
        *(kind for kind, quantity in table.kinds.items() if quantity == "angle")
    )
    # On a short line, mere centring is a large share.
    return np.maximum(
        np.where(is_angle, 1.0, np.minimum(length, np.maximum(np.abs(table.value), 100))),
        20 * table.sigma / GROSS,
    )


def is_gross(adjusted: Adjusted) -> bool:
    """Whether an adjustment may have been dragged too far for its residuals to be read."""
    return not adjusted.converged or any(
        (
            np.abs(solution.residuals)
            > GROSS * yardsticks(solution.network.table, adjusted.positions)
        ).any()
        for part, solution in adjusted.solved
        if part.name != "height"  # which is linear anyway
    )


def _misfits(job: Job, early: Reduced, positions: Floats) -> tuple[Observations, Floats] | None:
    """The rows in use and their misclosures in yardsticks; infinite for those not placed."""
    try:
        table = reduce_with_positions(job, early, positions).table
        table = table.take(np.any(list(usable_rows(job, table).values()), axis=0))
        placed = ~rows_touching(job, table, np.isnan(positions[:, [0, 2]]))
        network = Network(job, table.take(placed))
        misclosure = network.misclosure(network.start(positions))
    except (InputError, NotFiniteError):
        return None
    misfits = np.full(int(table.id.max(initial=0)) + 1, np.inf)
    misfits[network.table.id] = np.abs(misclosure) / yardsticks(network.table, positions)
    return table, misfits[table.id]


def _cost(job: Job, early: Reduced, positions: Floats) -> float:
    """About the number of blunders."""
    found = _misfits(job, early, positions)
    return np.inf if found is None else float(np.minimum(found[1] / _BLUNDER, 1).sum())


def _is_sound(job: Job, early: Reduced, positions: Floats) -> bool:
    """Whether most of every point's observations fit, so that a better start need not be sought."""
    if (found := _misfits(job, early, positions)) is None:
        return False
    table, misfits = found
    ends, bad = (
        np.concatenate([table.station, table.target]),
        np.tile(np.isfinite(misfits) & (misfits > 5 * GROSS), 2),
    )
    return bool((np.bincount(ends, bad) <= np.bincount(ends) / 3).all())


def _fits(shape: Complexes, places: Complexes) -> Iterator[Fit]:
    """Ways of laying a shape onto its control."""
    if len(shape) < 2:
        return
    yield from filter(None, (fit_points(shape, places, None, scale) for scale in (False, True)))
    # Two swapped points keep their distance, so among few they can outvote the sound ones.
    for pair in map(list, combinations(range(len(shape)), 2)) if len(shape) < 7 else ():
        swapped = places.copy()
        swapped[pair] = places[pair[::-1]]
        if fit := fit_points(shape, swapped, None, False):
            left = np.abs(fit.shift + fit.factor * shape - swapped).max()
            if left < 0.5 + GROSS * np.abs(shape - shape.mean()).max():
                yield fit


def _control_faults(job: Job, positions: Floats) -> float:
    """How many mistakes it takes to put the control at these positions: a swap is one."""
    moved = job.points.has_role(Role.FIXED, Role.WEIGHTED) & (
        np.abs(positions - job.points.listed) > 0
    )
    plane = np.flatnonzero(moved[:, 0])[:200]
    apart = np.linalg.norm(positions[plane, None, :2] - job.points.listed[plane, :2], axis=2)
    swapped = (apart < 0.01 * apart.diagonal()[:, None]).any(axis=1)
    return float((moved[:, 0] | moved[:, 2]).sum() - 0.7 * swapped.sum())


def _starts(job: Job, table: Observations, listed: Floats) -> Iterator[Floats]:
    """Positions that trust ever less of what is listed."""
    control = control_of(job)
    yield starting_values(job, table, control, search=False).positions
    # The observations' own shape, laid onto the control that agrees with it.
    positions = starting_values(
        job, table, np.zeros_like(control), hints=False, search=False
    ).positions
    held = np.where(control, job.points.listed, np.nan)
    common = np.flatnonzero(~np.isnan(held[:, 0] + positions[:, 0]))
    shape, places = (array[:, 1] + 1j * array[:, 0] for array in (positions, held))
    extent = float(np.abs(places[common] - places[common].mean()).mean()) if len(common) else 0.0
    for fit in _fits(shape[common], places[common]):
        laid = fit.shift + fit.factor * shape
        candidate = np.c_[laid.imag, laid.real, positions[:, 2]]
        if len(rise := (held - candidate)[~np.isnan(held[:, 2] + candidate[:, 2]), 2]):
            candidate[:, 2] += np.quantile(rise, 0.5, method="lower")
        extent = min(extent, np.abs(shape[common] - shape[common].mean()).mean() * abs(fit.factor))
        for part in (PLANE, HEIGHT):
            axes = AXES_OF_PART[part]
            near = np.linalg.norm((candidate - held)[:, axes], axis=1) < 0.5 + GROSS * extent
            candidate[np.ix_(near, axes)] = held[np.ix_(near, axes)]
        yield np.where(np.isnan(candidate), listed, candidate)


def sound_positions(job: Job, early: Reduced, start: Floats) -> Floats:
    """Positions that most observations agree with. Control that they do not is moved too."""
    best = start
    if not _is_sound(job, early, start):
        cost = _cost(job, early, start)
        for candidate in _starts(job, in_use(early.table), start):
            if (
                other := _cost(job, early, candidate) + 1.2 * _control_faults(job, candidate)
            ) < cost - 0.2:
                best, cost = candidate, other
    positions = best.copy()
    for _, solution in adjust(job, early, best, most=1).solved:
        network, state = solution.network, solution.network.start(best)
        # Positions that are off keep the datum where it is.
        values = np.concatenate([best[network.free], state.own])
        datum = replace(solution.datum, reference=values, trusted=np.ones(network.size, bool))
        sticks, misclosure = yardsticks(network.table, best), network.misclosure(state)
        for reach in (_BLUNDER, 5 * GROSS, GROSS, GROSS):
            factors = np.maximum((1 + (misclosure / sticks / reach) ** 2) ** -2, 1e-10)
            step = linearise(network, datum, state, factors).step(network, datum, state)
            try:
                before, misclosure = misclosure, network.misclosure(network.moved(state, step))
            except NotFiniteError:  # the step leads off the map
                break
            state = network.moved(state, step)
            if np.abs((misclosure - before) / sticks).max() < GROSS / 3 and reach < _BLUNDER:
                break
        positions[network.free] = state.positions[network.free]
    return positions
