"""Fitting one figure onto another, and a figure to its own measurements."""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from surveynet._arrays import Floats
from surveynet._solver.cholesky import Factor
from surveynet._solver.ordering import order_unknowns
from surveynet._start.figures import NORTH, Figure, Plane
from surveynet._start.loci import BLUNDER

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class Fit:
    """z → shift + factor · z, after mirroring if `mirrored`."""

    shift: complex
    factor: complex
    mirrored: bool = False
    #: The typical misfit of the common points, as a share of their spread.
    misfit: float = 0.0

    def __call__(self, z: complex) -> complex:
        return self.shift + self.factor * (z.conjugate() if self.mirrored else z)


def best_factor(source: Complexes, target: Complexes, scale: bool) -> complex:
    """The least-squares turn about the centroids, with or without a scale; 0 if there is none."""
    centred = source - source.mean()
    if not (factor := np.vdot(centred, target - target.mean())):
        return 0
    return complex(factor / ((np.abs(centred) ** 2).sum() if scale else abs(factor)))


def fit_points(
    source: Complexes, target: Complexes, turn: complex | None, scale: bool
) -> Fit | None:
    """The transformation that suits most of the pairs. `turn` is the rotation, if that is known."""
    if turn is not None and not scale:
        offsets = target - turn * source
        # The offset nearest to the others, among a sample.
        some = offsets[:: max(1, len(offsets) // 50)]
        shift = some[np.abs(some[:, None] - some).sum(axis=1).argmin()]
        spread = np.abs(source - source.mean()).mean() or 1.0
        return Fit(complex(shift), turn, False, float(np.median(np.abs(offsets - shift)) / spread))
    sample = np.arange(0, len(source), max(1, len(source) // 12))
    first, second = np.array(list(islice(combinations(sample, 2), 150))).reshape(-1, 2).T
    base, image = source[second] - source[first], target[second] - target[first]
    usable = (np.abs(base) > 1e-9) & (np.abs(image) > 1e-9)
    if not usable.any():
        return None
    factors = image[usable] / base[usable]
    factors = factors if scale else factors / np.abs(factors)
    shifts = target[first[usable]] - factors * source[first[usable]]
    spread = float(np.median(np.abs(source - source.mean())))
    # Misfits count in the source's own size, or shrinking it to a point would fit everything.
    misfits = np.abs(shifts[:, None] + factors[:, None] * source[sample] - target[sample]) / np.abs(
        factors[:, None]
    )
    best = int(np.minimum(misfits, BLUNDER * spread).sum(axis=1).argmin())
    misfit = np.abs(shifts[best] + factors[best] * source - target) / abs(factors[best])
    agree = misfit <= max(
        3 * np.quantile(misfit, 0.5, method="lower"), np.sort(misfit)[1], 1e-3 * spread
    )
    source, target = source[agree], target[agree]
    if not (factor := best_factor(source, target, scale)):
        return None
    shift = target.mean() - factor * source.mean()
    left = np.median(np.abs(shift + factor * source - target)) / abs(factor) / (spread or 1.0)
    return Fit(complex(shift), factor, False, float(left))


class Ties:
    """The measurements among a set of points, as arrays."""

    def __init__(
        self, plane: Plane, points: list[int], use_rays: bool = True, use_lengths: bool = True
    ) -> None:
        rays, lengths = plane.rays, plane.lengths
        size = max(
            [
                *points,
                int(rays.second.max(initial=0)),
                int(lengths.first.max(initial=0)),
                int(lengths.second.max(initial=0)),
            ]
        )
        place = np.full(size + 1, -1)
        place[points] = np.arange(len(points))
        chosen = (place[rays.first] >= 0) & (place[rays.second] >= 0) & use_rays
        self.ray_ends = place[rays.first[chosen]], place[rays.second[chosen]]
        self.headings = rays.value[chosen]
        self.fans, self.fan = np.unique(plane.fan[chosen], return_inverse=True)
        chosen = (place[lengths.first] >= 0) & (place[lengths.second] >= 0) & use_lengths
        self.length_ends = place[lengths.first[chosen]], place[lengths.second[chosen]]
        self.lengths = lengths.value[chosen]

    def zeros(self, z: Complexes, north: complex | None) -> Complexes:
        """Each fan's mean zero."""
        turn = np.exp(1j * np.angle((z[self.ray_ends[1]] - z[self.ray_ends[0]]) / self.headings))
        zeros = np.exp(
            1j * np.arctan2(np.bincount(self.fan, turn.imag), np.bincount(self.fan, turn.real))
        )
        return zeros if north is None else np.where(self.fans == NORTH, north, zeros)

    def misfits(self, z: Complexes, zeros: Complexes) -> Floats:
        chords = z[self.ray_ends[1]] - z[self.ray_ends[0]]
        sides = np.abs(z[self.length_ends[1]] - z[self.length_ends[0]])
        return np.concatenate(
            [np.angle(chords / self.headings / zeros[self.fan]), sides / self.lengths - 1]
        )


def refine(plane: Plane, figure: Figure, held: set[int]) -> None:
    """Adjust a growing figure to its measurements, so that its errors do not pile up."""
    points = list(figure.position)
    ties = Ties(plane, points, figure.handed, figure.scaled)
    z = np.array(list(figure.position.values()))
    zeros, count = ties.zeros(z, figure.zero.get(NORTH)), len(points)
    first, second = (
        np.concatenate(ends) for ends in zip(ties.ray_ends, ties.length_ends, strict=True)
    )
    rows, rays = np.arange(len(first)), len(ties.fan)
    free = np.concatenate(
        [
            np.repeat([point not in held for point in points], 2),
            (ties.fans != NORTH) | (NORTH not in figure.zero),
        ]
    )
    node = np.concatenate([np.arange(2 * count) // 2, count + np.arange(len(zeros))])[free]
    ordering = None
    for _ in range(4 if len(node) and len(rows) else 0):
        chord = z[second] - z[first]
        gradient = np.where(rows < rays, 1j, 1) * chord / np.maximum(np.abs(chord) ** 2, 1e-12)
        values = np.concatenate(
            [gradient.real, gradient.imag, -gradient.real, -gradient.imag, -np.ones(rays)]
        )
        columns = np.concatenate(
            [2 * second, 2 * second + 1, 2 * first, 2 * first + 1, 2 * count + ties.fan]
        )
        design = sparse.coo_array(
            (values, (np.append(np.tile(rows, 4), rows[:rays]), columns)), (len(rows), len(free))
        ).tocsr()[:, free]
        misfit = ties.misfits(z, zeros)
        weights = sparse.diags_array(1 / (1 + (misfit / (BLUNDER / 3)) ** 2), format="csr")
        ordering = ordering or order_unknowns(design, weights, node)
        step = np.zeros(len(free))
        # The factor pins whatever the figure's datum leaves free.
        step[free] = -Factor(ordering, design.T @ weights @ design).solve(
            design.T @ (weights @ misfit)
        )
        z = z + step[: 2 * count : 2] + 1j * step[1 : 2 * count : 2]
        zeros = zeros * np.exp(1j * step[2 * count :])
        if np.abs(design @ step[free]).max() < 1e-3:
            break
    figure.position.update(zip(points, z.tolist(), strict=True))
    figure.zero.update(
        (fan, zero)
        for fan, zero in zip(ties.fans.tolist(), zeros.tolist(), strict=True)
        if fan in figure.zero
    )
