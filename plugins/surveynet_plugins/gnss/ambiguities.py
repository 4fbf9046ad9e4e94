"""Integer ambiguities: decorrelation, search and validation.

The method is Teunissen's LAMBDA (Journal of Geodesy 70, 1995). A covariance is factored as
L·diag(d)·Lᵀ with L unit lower triangular, so d[i] is the variance of ambiguity i given those
before it.
"""

import math
from dataclasses import dataclass

import numpy as np

from surveynet_plugins.gnss.earth import Floats

# The chance, by the noise model, that rounding in sequence would fail.
_FAILURE_RATE = 0.005
# The second-best candidate must be a thousand times less likely than the best: 2·ln(1000).
_MARGIN = 13.8
# The ratio tends to 1 as the dimension grows, so a long session is fixed in batches.
_BATCH = 20
_SMALLEST_FIRST_BATCH = 4
# An arc is off whole cycles if it fails this w-test by this much of a cycle. A large variance
# then sets it free.
_FRACTIONAL, _LEAST_FRACTION = 4.0, 0.15
_RELEASED_VARIANCE = 100.0
_MOST_RELEASES = 12
# A best candidate that fails the chi-square test needs this many times the ratio.
_MISFIT_PENALTY = 4.0
_HIGHEST_RATIO = 999.9
_SEARCH_STEPS = 20_000


@dataclass(frozen=True)
class Fix:
    combinations: Floats
    """Rows of integer coefficients; no rows if nothing could be fixed."""
    integers: Floats
    ratio: float
    """The lowest among the accepted batches; without any, that of the first one tried."""
    success_rate: float


def fix_ambiguities(
    floats: Floats, covariance: Floats, arcs: Floats | None, least_ratio: float
) -> Fix:
    """Fix as many decorrelated ambiguities as pass the tests, the best determined first.

    A column of `arcs` is the change in the ambiguities when one phase arc moves by a cycle. Give
    it only when the float position is firm: then arcs and combinations that are off whole cycles
    are passed over, and stay float.
    """
    transform = decorrelate(covariance)
    if arcs is not None:
        transform, covariance = _release_fractional_arcs(floats, covariance, transform, arcs)
    values, covariance = transform @ floats, transform @ covariance @ transform.T
    pending = list(range(len(floats)))
    fixed: list[int] = []
    integers: list[float] = []
    ratios = []
    success_rate = 1.0
    first = pending[:_BATCH]
    first_ratio = search(values[first], *_factor(covariance[np.ix_(first, first)])).ratio
    while pending:
        batch = pending[:_BATCH]
        lower, variances = _factor(covariance[np.ix_(batch, batch)])
        rates = np.cumprod([math.erf(1 / math.sqrt(8 * variance)) for variance in variances])
        reliable = int(np.count_nonzero(success_rate * rates >= 1 - _FAILURE_RATE))
        smallest = 1 if fixed else min(_SMALLEST_FIRST_BATCH, len(floats))
        for size in range(reliable, smallest - 1, -1):
            found = search(values[batch[:size]], lower[:size, :size], variances[:size])
            if found.is_convincing(least_ratio):
                break
        else:
            if not fixed and arcs is None:
                break
            pending.pop(0)
            continue
        batch, pending = batch[:size], pending[size:]
        gain = np.linalg.solve(covariance[np.ix_(batch, batch)], covariance[batch]).T
        values = values + gain @ (found.best - values[batch])
        covariance = covariance - gain @ covariance[batch]
        fixed += batch
        integers += found.best.tolist()
        ratios.append(found.ratio)
        success_rate *= float(rates[size - 1])
    return Fix(transform[fixed], np.array(integers), min(ratios, default=first_ratio), success_rate)


def _release_fractional_arcs(
    floats: Floats, covariance: Floats, transform: Floats, arcs: Floats
) -> tuple[Floats, Floats]:
    """The decorrelation and the covariance, once arcs that are clearly not whole are set free.

    Receivers leave half cycles unflagged, and RINEX 2 can mix L2 signals a quarter cycle apart.
    """
    for _ in range(min(_MOST_RELEASES, len(floats) // 3)):
        lower, variances = _factor(transform @ covariance @ transform.T)
        misfits = transform @ floats
        for row in range(len(misfits)):
            misfits[row] -= lower[row, :row] @ misfits[:row]
            misfits[row] -= round(misfits[row])
        effects = np.linalg.solve(lower, transform @ arcs)
        weights = 1 / variances @ effects**2
        fractions = abs(misfits / variances @ effects) / weights
        tests = fractions * np.sqrt(weights)
        worst = np.argsort(-tests)[: 1 + len(floats) // 40]
        suspects = arcs[
            :, worst[(tests[worst] > _FRACTIONAL) & (fractions[worst] > _LEAST_FRACTION)]
        ]
        if not suspects.size:
            break
        covariance = covariance + _RELEASED_VARIANCE * suspects @ suspects.T
        transform = decorrelate(transform @ covariance @ transform.T) @ transform
    return transform, covariance


@dataclass(frozen=True)
class Candidates:
    """The nearest integer vector, and the squared distances to it and to the next."""

    best: Floats
    distance: float
    second_distance: float

    @property
    def ratio(self) -> float:
        return min(self.second_distance / max(self.distance, 1e-9), _HIGHEST_RATIO)

    def is_convincing(self, least_ratio: float) -> bool:
        # A best candidate that fits badly shows that the noise was underrated by as much.
        misfit = max(1.0, self.distance / len(self.best))
        margin = (self.second_distance - self.distance) / misfit
        # Chi-square passes this about once in 3,000 times.
        fits = self.distance <= len(self.best) + 4 * math.sqrt(2 * len(self.best)) + 6
        return self.ratio >= least_ratio * (1 if fits else _MISFIT_PENALTY) and margin >= _MARGIN


def search(floats: Floats, lower: Floats, variances: Floats) -> Candidates:
    """Depth first, nearest integer first, within a shrinking ellipsoid."""
    size = len(floats)
    centres, rows, weights = floats.tolist(), lower.tolist(), (1 / variances).tolist()
    chosen, misfits = [0] * size, [0.0] * size
    best = [0] * size
    distances = [math.inf, math.inf]
    steps = 0

    def descend(level: int, so_far: float) -> None:
        nonlocal best, steps
        centre = centres[level] - sum(map(float.__mul__, rows[level][:level], misfits))
        integer = round(centre)
        step = 1 if centre > integer else -1
        while (total := so_far + (centre - integer) ** 2 * weights[level]) < distances[1]:
            if (steps := steps + 1) > _SEARCH_STEPS:
                return
            chosen[level], misfits[level] = integer, centre - integer
            if level + 1 < size:
                descend(level + 1, total)
            elif total < distances[0]:
                best, distances[:] = chosen.copy(), (total, distances[0])
            else:
                distances[1] = total
            integer += step
            step = -step - (1 if step > 0 else -1)

    descend(0, 0.0)
    # A search that was cut short proves nothing about the runner-up.
    second = distances[1] if steps <= _SEARCH_STEPS else distances[0]
    return Candidates(np.array(best, float), distances[0], second)


def decorrelate(covariance: Floats) -> Floats:
    """A unimodular Z for which Z·Q·Zᵀ has small conditional variances, the smallest first."""
    size = len(covariance)
    order = _best_first(covariance)
    lower, diagonal = _factor(covariance[np.ix_(order, order)])
    variances = diagonal.tolist()
    # L and Z side by side, since every row operation acts on both.
    both = np.hstack([lower, np.eye(size)[order]])
    row = 1
    while row < size:
        above = row - 1
        if whole := round(both[row, above]):
            both[row] -= whole * both[above]
        link = float(both[row, above])
        swapped = variances[row] + link**2 * variances[above]
        if swapped < 0.99 * variances[above]:
            new_link = link * variances[above] / swapped
            variances[above], variances[row] = swapped, variances[above] * variances[row] / swapped
            both[[above, row]] = both[[row, above]]
            remainder = both[above:, above] - link * both[above:, row]
            both[above:, above] = both[above:, row] + new_link * remainder
            both[above:, row] = remainder
            row = max(above, 1)
            continue
        while len(large := np.flatnonzero(abs(both[row, :above]) > 0.501)):
            above = int(large[-1])
            both[row] -= round(both[row, above]) * both[above]
        row += 1
    return both[:, size:]


def _best_first(covariance: Floats) -> list[int]:
    """The order of a Cholesky factorisation that always takes the smallest pivot."""
    remaining = np.diag(covariance).copy()
    factor = np.zeros_like(covariance)
    order: list[int] = []
    for column in range(len(covariance)):
        pivot = int(np.argmin(remaining))
        factor[:, column] = covariance[pivot] - factor[:, :column] @ factor[pivot, :column]
        factor[:, column] /= math.sqrt(max(remaining[pivot], 1e-12))
        remaining -= factor[:, column] ** 2
        remaining[pivot] = np.inf
        order.append(pivot)
    return order


def _factor(covariance: Floats) -> tuple[Floats, Floats]:
    root = np.linalg.cholesky(covariance).astype(np.float64)
    return root / np.diag(root), np.diag(root) ** 2
