"""What no construction reaches, found by least squares from many random starts."""

from collections.abc import Callable
from itertools import combinations, islice

import numpy as np

from surveynet._arrays import Floats
from surveynet._start.figures import NORTH, Figure
from surveynet._start.fitting import Complexes, Fit, Ties
from surveynet._start.growth import Growth, turned
from surveynet._start.loci import BLUNDER, decisive

_STARTS = 40
_MOST_POINTS = 6
_MOST_GROUPS = 10


def _minima(
    main: Growth,
    around: list[int],
    new: list[int],
    place: Callable[[Floats], Complexes],
    size: int,
    twins: Callable[[Floats], list[Floats]] = lambda _: [],
) -> list[tuple[float, Floats]]:
    """The distinct parameters that fit the measurements, with their costs, best first.

    `twins` gives further starts from the best solution, such as its mirror images.
    """
    from scipy.optimize import least_squares

    ties, held = (
        Ties(main.plane, [*around, *new]),
        np.array([main.figure.position[point] for point in around]),
    )

    def misfits(parameters: Floats) -> Floats:
        z = np.concatenate([held, place(parameters)])
        # Padded, since the method wants no fewer misfits than parameters.
        return np.append(ties.misfits(z, ties.zeros(z, 1 + 0j)), np.zeros(size))

    def descend(start: Floats) -> tuple[float, Floats]:
        solution = least_squares(misfits, start, method="lm", max_nfev=30 * (size + 1))
        return float(np.minimum(np.abs(solution.fun), BLUNDER).sum()), solution.x

    found = [descend(start) for start in np.random.default_rng(0).normal(0, 1, (_STARTS, size))]
    found += map(descend, twins(min(found, key=lambda pair: pair[0])[1]))
    reach = np.abs(place(found[0][1])[:, None] - held).min(axis=0).mean()
    distinct: list[tuple[float, Floats]] = []
    for cost, parameters in sorted(found, key=lambda pair: pair[0]):
        z = place(parameters)
        # Points that fall onto their neighbours fit any direction.
        apart = (
            np.abs(z[:, None] - np.concatenate([held, z]))
            + np.eye(len(z), len(held) + len(z), len(held)) * reach
        )
        if apart.min() > 1e-4 * reach and all(
            np.abs(z - place(other)).max() > 0.02 * reach for _, other in distinct
        ):
            distinct.append((cost, parameters))
    return distinct


def _with_neighbours(main: Growth, points: list[int]) -> list[int]:
    """A few more placed points give the fans at these their zeros."""
    near = (n for point in points[:20] for n in main.plane.neighbours(point)[:20])
    return list(dict.fromkeys([*points, *(n for n in near if n in main.figure.position)]))


def place_figure(main: Growth, figure: Figure, common: list[int], linked: list[int]) -> Fit | None:
    """The one way in which a figure can lie, given the measurements that reach it."""
    position, neighbours = main.figure.position, main.plane.neighbours
    ends = [
        n
        for point in (*linked, *common)
        for n in neighbours(point)
        if n in figure.position and n not in position
    ][:40]
    new = list(
        dict.fromkeys(
            [
                *ends,
                *(
                    n
                    for point in ends
                    for n in neighbours(point)[:5]
                    if n in figure.position and n not in position
                ),
            ]
        )
    )
    local = np.array([figure.position[point] for point in new])
    about = figure.position[common[0]] if common else complex(local.mean())
    onto = (
        position[common[0]] if common else complex(np.mean([position[point] for point in linked]))
    )
    reach = max(
        max(abs(position[point] - onto) for point in linked), float(np.abs(local - about).max())
    )

    def fit_of(parameters: Floats) -> Fit:
        turn, north, east, size, side = parameters
        mirrored = not figure.handed and side > 0
        fit = turned(
            3 * turn, about, onto if common else onto + reach * complex(north, east), mirrored
        )
        factor = 1.0 if figure.scaled else float(np.exp(np.clip(size, -9, 9)))
        return Fit(fit(about) - factor * (fit(about) - fit.shift), factor * fit.factor, mirrored)

    def place(parameters: Floats) -> Complexes:
        fit = fit_of(parameters)
        return np.asarray(fit.shift + fit.factor * (local.conjugate() if fit.mirrored else local))

    minima = _minima(main, _with_neighbours(main, [*linked, *common]), new, place, 5)
    return (
        main.best_fit(figure, [fit_of(parameters) for _, parameters in minima[:4]])
        if minima
        else None
    )


def place_groups(main: Growth) -> bool:
    """A few points that are determined only together, as in Marek's problem. Says if any were."""
    position, neighbours = main.figure.position, main.plane.neighbours
    waiting = {point for point in main.wanted if len(set(neighbours(point))) > 1}
    tried, placed = 0, False
    while waiting and tried < _MOST_GROUPS:
        group = [min(waiting)]
        waiting.remove(group[0])
        for point in group:
            group += (joining := sorted(waiting.intersection(neighbours(point))))
            waiting.difference_update(joining)
        linked = list(
            dict.fromkeys(n for point in group for n in neighbours(point) if n in position)
        )
        own = Ties(main.plane, [*linked, *group])
        turning = len(set(own.fans.tolist()) - main.figure.zero.keys() - {NORTH})
        if (
            not 1 < len(group) <= _MOST_POINTS
            or len(linked) < 2
            or len(own.fan) + len(own.lengths) < 2 * len(group) + turning
        ):
            continue
        tried += 1
        held = np.array([position[point] for point in linked])

        def place(parameters: Floats, held: Complexes = held) -> Complexes:
            offsets = np.abs(held - held.mean()).max() * (parameters[::2] + 1j * parameters[1::2])
            return np.asarray(held.mean() + offsets)

        def mirrored(parameters: Floats, held: Complexes = held) -> list[Floats]:
            z, images = place(parameters, held), []
            for a, b in islice(combinations(held, 2), 6):
                image = (a + (b - a) * ((z - a) / (b - a or 1)).conjugate() - held.mean()) / np.abs(
                    held - held.mean()
                ).max()
                images.append(np.c_[image.real, image.imag].ravel())
            return images

        minima = _minima(
            main, _with_neighbours(main, linked), group, place, 2 * len(group), mirrored
        )
        if minima and minima[0][0] < BLUNDER and decisive([cost for cost, _ in minima]):
            main.absorb(
                Figure(dict(zip(group, place(minima[0][1]).tolist(), strict=True))), Fit(0j, 1 + 0j)
            )
            main.grow()
            waiting &= main.wanted
            main.searched += group
            placed = True
    return placed
