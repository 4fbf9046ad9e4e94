"""Least squares on the normal points, with variance components and outlier tests.

A free clock for each signal and interval makes this the double-difference solution, with all
correlations and without a reference satellite.
"""

from dataclasses import dataclass

import numpy as np

from surveynet_plugins.gnss.earth import Floats, Integers
from surveynet_plugins.gnss.noise import IONOSPHERE, LOCAL_PARTS, PARTS, Noise
from surveynet_plugins.gnss.normal_points import NormalPoints

# The nominal noise counts as this many degrees of freedom, so little data cannot talk it down.
_NOMINAL_FREEDOM = 4.0
_SMALLEST_FACTOR = 0.04
_OUTLIER = 4.5
_ROUNDS = 6
_HELD_WEIGHT = 1e8
# One satellite's variance can exceed that of the others this much by chance.
_CHANCE_FACTOR = 1.5

# Combinations of ambiguities, and their integers.
Held = tuple[Floats, Floats]


@dataclass(frozen=True)
class Estimate:
    """The shift in position (m), then the double-difference ambiguities (cycles)."""

    values: Floats
    covariance: Floats
    square_sum: float
    freedom: int
    residuals: Floats
    repeating: Floats
    """The part of the position's covariance that comes from biases of the equipment."""

    def held(self, combinations: Floats, integers: Floats) -> "Estimate":
        """The estimate when these combinations of its ambiguities are known."""
        cross = self.covariance[:, 3:] @ combinations.T
        own = combinations @ cross[3:]
        misfit = integers - combinations @ self.values[3:]
        gain = np.linalg.solve(own, cross.T).T
        return Estimate(
            self.values + gain @ misfit,
            self.covariance - gain @ cross.T,
            self.square_sum + float(misfit @ np.linalg.solve(own, misfit)),
            self.freedom + len(integers),
            self.residuals,
            self.repeating,
        )


@dataclass(frozen=True)
class _Satellite:
    rows: Integers
    columns: Integers
    design: Floats
    parts: Floats


@dataclass(frozen=True)
class _Evidence:
    """What residuals say of the noise: by satellite and part, and as extra variance by row."""

    square_sums: Floats
    redundancies: Floats
    outliers: Floats


class Adjustment:
    """Unknowns stand in the order: position, ambiguities, atmosphere, clocks."""

    def __init__(self, points: NormalPoints, noise: Noise) -> None:
        self._points = points
        self._layers = noise.layers(points)
        self._scales = np.ones(PARTS)
        self._extra_variance = np.zeros(len(points.value))
        clock = np.unique(points.clock, return_inverse=True)[1]
        ambiguity, self.arc_effects = _number_ambiguities(points.arc, clock, points.count)
        self._kept = 3 + int(ambiguity.max()) + 1
        atmosphere = np.hstack([layer.design for layer in self._layers])
        self._first_clock = self._kept + atmosphere.shape[1]
        self._size = self._first_clock + int(clock.max()) + 1
        self._satellites = []
        for satellite in np.unique(points.satellite):
            rows = np.flatnonzero(points.satellite == satellite)
            own = points.take(rows)
            ambiguities = np.unique(ambiguity[rows][ambiguity[rows] >= 0])
            nodes = np.flatnonzero(atmosphere[rows].any(axis=0))
            clocks = np.unique(clock[rows])
            design = [
                own.design,
                (ambiguity[rows, None] == ambiguities) * own.cycle[:, None],
                atmosphere[np.ix_(rows, nodes)],
                clock[rows, None] == clocks,
            ]
            columns = [
                np.arange(3),
                3 + ambiguities,
                self._kept + nodes,
                self._first_clock + clocks,
            ]
            self._satellites.append(
                _Satellite(
                    rows, np.concatenate(columns), np.hstack(design), noise.of_satellite(own)
                )
            )
        # Variance factors for single satellites, such as one behind a tree.
        self._obstruction = np.ones((len(self._satellites), PARTS))
        # Clocks meet only within a family of satellites, so each family is eliminated on its own.
        self._families = _components(clock, points.satellite)

    def solve(self, held: Held | None = None) -> tuple[Estimate, Estimate]:
        """The first estimate, and the last one after the noise has been scaled to the data."""
        estimates = []
        for _ in range(_ROUNDS):
            estimate, evidence = self._round(self._scales, held)
            estimates.append(estimate)
            if self._reweight(evidence):
                break
        return estimates[0], estimates[-1]

    def position_without(self, part: int, share: float, held: Held) -> Floats:
        """The shift in position if only `share` of one part of the noise were there."""
        scales = self._scales.copy()
        scales[part] *= max(share, 0.01) ** 2
        return self._round(scales, held)[0].values[:3]

    def _round(self, scales: Floats, held: Held | None) -> tuple[Estimate, _Evidence]:
        values = self._points.value
        normal, right = np.zeros((self._size, self._size)), np.zeros(self._size)
        start = self._kept
        for layer in self._layers:
            block = slice(start, start + len(layer.covariance))
            scale = 1.0 if layer.part is None else scales[layer.part]
            normal[block, block] = np.linalg.inv(layer.covariance * scale)
            start = block.stop
        shared = slice(self._kept, self._first_clock)
        prior = normal[shared, shared].copy()
        factors = scales * self._obstruction
        weights = []
        for satellite, own in zip(self._satellites, factors, strict=True):
            covariance = np.tensordot(own, satellite.parts, 1)
            weight = np.linalg.inv(covariance + np.diag(self._extra_variance[satellite.rows]))
            weighted = weight @ satellite.design
            normal[np.ix_(satellite.columns, satellite.columns)] += satellite.design.T @ weighted
            right[satellite.columns] += values[satellite.rows] @ weighted
            weights.append((weight, weighted))
        freedom = len(values) - self._size + len(prior)
        if held is not None:
            normal[3 : self._kept, 3 : self._kept] += _HELD_WEIGHT * held[0].T @ held[0]
            right[3 : self._kept] += _HELD_WEIGHT * held[1] @ held[0]
            freedom += len(held[1])
        inverse = self._invert(normal)
        solution = inverse @ right
        solution += inverse @ (right - normal @ solution)

        square_sum = float(solution[shared] @ prior @ solution[shared])
        residuals = np.zeros(len(values))
        evidence = _Evidence(np.zeros_like(factors), np.zeros_like(factors), np.zeros(len(values)))
        for number, satellite in enumerate(self._satellites):
            rows, columns, (weight, weighted) = satellite.rows, satellite.columns, weights[number]
            residuals[rows] = values[rows] - satellite.design @ solution[columns]
            pull = weight @ residuals[rows]
            spread = weight - weighted @ inverse[np.ix_(columns, columns)] @ weighted.T
            square_sum += float(pull @ residuals[rows])
            if self._points.is_dual:  # Two bands measure the ionosphere, so it is no residual.
                residuals[rows] -= factors[number, IONOSPHERE] * satellite.parts[IONOSPHERE] @ pull
            evidence.square_sums[number] = factors[number] * (satellite.parts @ pull @ pull)
            evidence.redundancies[number] = factors[number] * np.tensordot(satellite.parts, spread)
            # Baarda's w-test. The worst row gets the variance of its own estimated error.
            strength = np.maximum(np.diag(spread), 1e-6 * np.diag(weight))
            tests = abs(pull) / np.sqrt(strength)
            worst = int(np.argmax(tests))
            if tests[worst] > _OUTLIER * max(1.0, 1.48 * float(np.median(tests))):
                evidence.outliers[rows[worst]] = (pull[worst] / strength[worst]) ** 2
        biases = np.concatenate([[layer.repeats] * len(layer.covariance) for layer in self._layers])
        reach = inverse[:3, shared] * biases
        kept, repeating = slice(self._kept), reach @ prior @ reach.T
        estimate = Estimate(
            solution[kept], inverse[kept, kept], square_sum, freedom, residuals, repeating
        )
        return estimate, evidence

    def _reweight(self, evidence: _Evidence) -> bool:
        """Scale the noise to the residuals. True if that changed little."""
        before = self._scales * self._obstruction
        square_sums, redundancies = evidence.square_sums, np.maximum(evidence.redundancies, 0.0)
        self._scales = _variance_factors(
            self._scales * square_sums.sum(axis=0), redundancies.sum(axis=0)
        )
        own = (before / self._scales * square_sums + _NOMINAL_FREEDOM) / (
            redundancies + _NOMINAL_FREEDOM
        )
        self._obstruction[:, LOCAL_PARTS] = np.maximum(own[:, LOCAL_PARTS] / _CHANCE_FACTOR, 1.0)
        self._extra_variance += evidence.outliers
        changes = abs(np.log(self._scales * self._obstruction / before))
        return not evidence.outliers.any() and bool(changes.max() < 0.2)

    def _invert(self, normal: Floats) -> Floats:
        """The inverse by Schur complements. Blocks between two families are filled in too."""
        common = slice(self._first_clock)
        clocks = slice(self._first_clock, None)
        inverse = np.zeros_like(normal)
        gain = np.zeros_like(normal[clocks, common])
        for family in np.unique(self._families):
            own = np.flatnonzero(self._families == family)
            block = np.ix_(own + self._first_clock, own + self._first_clock)
            inverse[block] = np.linalg.inv(normal[block])
            gain[own] = inverse[block] @ normal[own + self._first_clock, common]
        reduced = np.linalg.inv(normal[common, common] - normal[common, clocks] @ gain)
        inverse[common, common] = (reduced + reduced.T) / 2
        inverse[clocks, common] = -gain @ inverse[common, common]
        inverse[common, clocks] = inverse[clocks, common].T
        inverse[clocks, clocks] -= gain @ inverse[common, clocks]
        return inverse


def _variance_factors(square_sums: Floats, redundancies: Floats) -> Floats:
    """Förstner's estimate of each variance component, drawn towards its nominal value of 1.

    Above 1 the two are averaged, so that bad data tell at once. Below 1 their logarithms are.
    """
    own = np.maximum(square_sums / np.maximum(redundancies, 1e-12), _SMALLEST_FACTOR)
    trust = redundancies / (redundancies + _NOMINAL_FREEDOM)
    return np.where(own > 1, 1 + trust * (own - 1), np.minimum(own, 1) ** trust)


def _components(members: Integers, links: Integers) -> Integers:
    """A label for each member, shared by those that rows with the same link connect."""
    labels = np.arange(members.max() + 1)
    while True:
        least = np.full(links.max() + 1, len(labels))
        np.minimum.at(least, links, labels[members])
        merged = labels.copy()
        np.minimum.at(merged, members, least[links])
        if np.array_equal(merged, labels):
            return labels
        labels = merged[merged]


def _number_ambiguities(arc: Integers, clock: Integers, count: Integers) -> tuple[Integers, Floats]:
    """Each row's ambiguity, or -1 for code and for the longest arc of each connected set.

    The clocks take up that arc's ambiguity, which makes all the others double differences. Also
    returns, in a column for each arc, how the ambiguities follow a cycle on that arc.
    """
    phase = arc >= 0
    own = np.unique(arc[phase], return_inverse=True)[1]
    order = np.argsort(-np.bincount(own, count[phase]), kind="stable")
    sets = _components(own, clock[phase])
    datum = order[np.unique(sets[order], return_index=True)[1]]
    free = np.ones(len(order), bool)
    free[datum] = False
    numbers = np.full(len(arc), -1)
    numbers[phase] = np.where(free, np.cumsum(free) - 1, -1)[own]
    effects = np.eye(len(free))[free]
    effects[:, datum] -= sets[free, None] == sets[datum]
    return numbers, effects
