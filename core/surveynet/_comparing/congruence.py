"""The congruence test: which points have kept their places among each other."""

from dataclasses import dataclass

import numpy as np

from surveynet._analysis.limits import scaled_limit
from surveynet._arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Congruence:
    """For the plane or for heights, with k = 2 or 1 coordinates a point."""

    statistic: float
    critical_value: float
    moved: Flags
    #: On the datum of the stable points: shapes (n, k) and (n, k, k).
    displacement: Floats
    covariance: Floats


def datum_motions(positions: Floats, with_scale: bool) -> Floats:
    """What a change of datum does to each coordinate, in shape (n k, parameters)."""
    if positions.shape[1] == 1:
        return np.ones((len(positions), 1))
    east, north = (positions - positions.mean(axis=0)).T
    zero, one = np.zeros(len(east)), np.ones(len(east))
    motions = [(one, zero), (zero, one), (north, -east), *([(east, north)] * with_scale)]
    basis: Floats = np.linalg.qr(np.stack([np.c_[e, n].ravel() for e, n in motions], axis=1))[0]
    return basis


class _Test:
    """Ω = dᵀ P d, with P blind to the datum. Freeing a point takes its share out of Ω."""

    def __init__(self, difference: Floats, covariance: Floats, motions: Floats) -> None:
        self.count, self.width = difference.shape
        self.difference, self.covariance, self.motions = difference, covariance, motions
        typical = np.trace(covariance) / len(covariance) or 1e-12
        weights = np.linalg.inv(
            covariance + typical * (motions @ motions.T + 1e-9 * np.eye(len(covariance)))
        )
        along = weights @ motions
        self.weights: Floats = weights - along @ np.linalg.solve(motions.T @ along, along.T)

    def shares(self, moved: Flags) -> tuple[Floats, float]:
        """How Ω would change by freeing each stable point or holding each moved one; and Ω."""
        free, d = np.repeat(moved, self.width), self.difference.ravel()
        inverse = np.asarray(np.linalg.pinv(self.weights[np.ix_(free, free)], 1e-12, True), float)
        coupling = self.weights[:, free] @ inverse
        shifts = coupling.T @ d
        left = d.copy()
        left[free] -= shifts
        pull = self.weights @ left
        shape = self.count, self.width, -1
        blocks = (
            _blocks(self.weights, self.width)
            - coupling.reshape(shape) @ self.weights[:, free].reshape(shape).transpose(0, 2, 1)
            if free.any()
            else _blocks(self.weights, self.width)
        )
        vectors = pull.reshape(-1, self.width).copy()
        blocks[moved], vectors[moved] = _blocks(inverse, self.width), shifts.reshape(-1, self.width)
        return squared_ratios(vectors, blocks), float(left @ pull)

    def settle(self, moved: Flags, limit: float) -> Flags:
        """Free the worst stable point, or hold the least moved one, until neither is called for."""
        moved, least_stable = moved.copy(), -(-self.motions.shape[1] // self.width)
        for _ in range(3 * self.count):
            shares = self.shares(moved)[0]
            if np.where(moved, 0, shares).max() > limit and (~moved).sum() > least_stable:
                moved[np.where(moved, 0, shares).argmax()] = True
            elif np.where(moved, shares, np.inf).min() < limit:
                moved[np.where(moved, shares, np.inf).argmin()] = False
            else:
                break
        return moved

    def on_datum(self, weights: Floats) -> tuple[Floats, Floats]:
        """The S-transformation to the datum that fits the points with these weights."""
        weighted = self.motions.T * np.repeat(weights, self.width)
        fit = np.linalg.pinv(weighted @ self.motions) @ weighted
        half = self.covariance - self.motions @ (fit @ self.covariance)
        covariance = _blocks(half - (half @ fit.T) @ self.motions.T, self.width)
        d = self.difference.ravel()
        return (d - self.motions @ (fit @ d)).reshape(-1, self.width), covariance

    def outside_the_majority(self, limit: float) -> list[Flags]:
        """Guesses at who moved, from a fit by least absolute values, which follows the majority."""
        d, weights = self.difference.ravel(), np.ones(self.count)
        for _ in range(40):
            root = np.repeat(np.sqrt(weights), self.width)
            left = d - self.motions @ np.linalg.lstsq(self.motions * root[:, None], d * root)[0]
            lengths = np.linalg.norm(left.reshape(-1, self.width), axis=1)
            weights = 1 / (lengths + 1e-5)
        ratios = squared_ratios(*self.on_datum((lengths <= np.median(lengths)).astype(float)))
        guesses = [ratios > limit, ratios > 2 * limit, lengths > np.quantile(lengths, 0.67)]
        return [guess for guess in guesses if (~guess).sum() > 2]


def _blocks(matrix: Floats, width: int) -> Floats:
    count = len(matrix) // width
    return matrix.reshape(count, width, count, width)[np.arange(count), :, np.arange(count)]


def squared_ratios(vectors: Floats, covariances: Floats) -> Floats:
    """vᵀ C⁻¹ v for each point, over the directions in which C is not zero."""
    values, axes = np.linalg.eigh(covariances)
    real = values > 1e-9 * np.abs(values[:, -1:])
    ratios: Floats = (
        np.einsum("nij,ni->nj", axes, vectors) ** 2 / np.where(real, values, np.inf)
    ).sum(axis=1)
    return ratios


def congruence(
    difference: Floats, covariance: Floats, motions: Floats, freedom: int, risk: float
) -> Congruence:
    """Test the whole; if it has changed, find the fewest points whose movement explains that.

    `motions` has no columns where fixed control gives the datum.
    """
    test = _Test(difference, covariance, motions)
    moved = np.zeros(test.count, bool)
    shares, statistic = test.shares(moved)
    critical = scaled_limit(difference.size - motions.shape[1], freedom, risk)
    limit = scaled_limit(test.width, freedom, risk / 5 / test.count)
    # In a large network one point's movement can drown in the whole.
    if statistic > critical or shares.max() > scaled_limit(
        test.width, freedom, risk / 20 / test.count
    ):
        starts = [
            moved,
            *(test.outside_the_majority(limit) if motions.size else []),
        ]
        moved = min(
            (test.settle(start, limit) for start in starts),
            key=lambda found: found.sum() * limit + test.shares(found)[1],
        )
        if not moved.any():
            moved[shares.argmax()] = True
    return Congruence(statistic, critical, moved, *test.on_datum((~moved).astype(float)))
