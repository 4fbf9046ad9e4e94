"""Plane starting values: figures grow from the known points and on their own, and are joined."""

from dataclasses import dataclass

import numpy as np

from surveynet._arrays import Floats
from surveynet._start.figures import NORTH, Figure, Plane
from surveynet._start.fitting import Fit
from surveynet._start.growth import Growth, Stock, turned
from surveynet._start.measurements import Measurements
from surveynet._start.search import place_figure, place_groups


@dataclass(frozen=True, eq=False)
class Placed:
    """East and north of every point that can be placed, NaN for the others."""

    positions: Floats
    #: Points with two equally good places.
    ambiguous: list[int]
    #: Points that were placed by a search.
    searched: list[int]
    #: Whether a figure of distances alone was laid out although its mirror image fits as well.
    either_way: bool


def place_in_plane(measurements: Measurements, known: Floats, search: bool) -> Placed:
    """Keep the `known` points, and place the rest."""
    plane = Plane(measurements)
    observed = set(
        np.concatenate(
            [plane.rays.first, plane.rays.second, plane.lengths.first, plane.lengths.second]
        ).tolist()
    )
    placed = np.flatnonzero(~np.isnan(known[:, 0]))
    main = Figure(
        dict(
            zip(placed.tolist(), (known[placed, 1] + 1j * known[placed, 0]).tolist(), strict=True)
        ),
        {NORTH: 1 + 0j},
    )
    stock = Stock(plane.polar_figures())
    growth = Growth(plane, main, stock, observed, held=main.position)
    growth.grow()
    _grow_apart(growth, observed)
    site = measurements.site
    either_way = _place_remaining(
        growth, complex(site[1], site[0]) if site is not None else 0j, search
    )
    positions = np.full((len(known), 2), np.nan)
    z = np.array(list(main.position.values()), complex)
    positions[list(main.position)] = np.c_[z.imag, z.real]
    ambiguous = [point for point in growth.doubtful if len(growth.loci(point).solutions()) > 1]
    return Placed(positions, ambiguous, growth.searched, either_way)


def _grow_apart(main: Growth, observed: set[int]) -> None:
    """Where the known points lead no further, grow a figure in a frame of its own, and join it."""
    plane, stock = main.plane, main.stock
    grown: set[int] = set()

    def grow(figure: Figure) -> None:
        was_in_stock = stock.figures.pop(figure, False) is None
        local, size = Growth(plane, figure, stock, observed), 0
        # It need only grow until it has enough in common with the main figure.
        while (
            size < len(figure.position)
            and len(figure.position.keys() & main.figure.position.keys()) < 8
        ):
            size = len(figure.position)
            local.grow(most=2 * size + 20)
        grown.update(figure.position)
        if len(figure.position) > 2 or was_in_stock:
            main.offer(Figure(figure.position, figure.zero, figure.scaled, figure.handed))
            main.grow()

    for figure in sorted(stock.figures, key=lambda figure: -len(figure.position)):
        if main.wanted and figure in stock.figures and not main.wanted.isdisjoint(figure.position):
            grow(figure)
    for point in sorted(main.wanted, key=lambda point: -len(plane.neighbours(point))):
        if point not in main.wanted or point in grown or len(plane.neighbours(point)) < 2:
            continue
        seeds = [
            Figure({point: 0j, other: complex(length)})
            for other, length in plane.lengths_at(point)[:3]
        ]
        seeds += [
            Figure({other: 0j, point: 1000 * heading}, {fan: 1 + 0j}, scaled=False)
            for other, fan, heading in plane.rays_at(point)[:4]
        ]
        for seed in seeds:
            grow(seed)
            if len(seed.position) > 2:
                break


def _place_remaining(main: Growth, site: complex, search: bool) -> bool:
    """Figures that share too little with the main one: by the lines to it, or just anywhere.

    The adjustment finds and names whatever freedom that leaves.
    """
    position, either_way, progress = main.figure.position, False, True
    while progress and main.wanted:
        progress = search and place_groups(main)
        for figure in sorted(main.stock.figures, key=lambda figure: -len(figure.position)):
            if figure not in main.stock.figures or main.wanted.isdisjoint(figure.position):
                continue
            common = [point for point in figure.position if point in position]
            new = [point for point in figure.position if point not in position]
            linked = {
                n for point in new for n in main.plane.neighbours(point) if n in position
            } - set(common)
            fit: Fit | None = None
            if linked:
                fit = place_figure(main, figure, common, sorted(linked)) if search else None
                main.searched += new if fit else []
            elif len(_reached_from(main, new) | set(common)) < 2:
                spread = max(abs(z - figure.position[new[0]]) for z in figure.position.values())
                anywhere = site + (1.3 + 0.7j) * spread * bool(position)
                about, onto = (
                    (figure.position[common[0]], position[common[0]])
                    if common
                    else (figure.position[new[0]], anywhere)
                )
                fit = turned(-float(np.angle(figure.zero.get(NORTH, 1))), about, onto)
                if not figure.handed:
                    image = Fit(onto - about.conjugate(), 1 + 0j, True)
                    fit, either_way = (
                        (best, either_way)
                        if (best := main.best_fit(figure, [fit, image]))
                        else (fit, True)
                    )
            if fit:
                main.absorb(figure, fit)
                main.grow()
                progress = True
    return either_way


def _reached_from(main: Growth, points: list[int]) -> set[int]:
    """The placed points that unplaced ones lead to. With two, a figure cannot lie just anyhow."""
    seen, waiting = set(points), list(points)
    reached: set[int] = set()
    while waiting and len(reached) < 2:
        for other in set(main.plane.neighbours(waiting.pop())) - seen:
            seen.add(other)
            if other in main.figure.position:
                reached.add(other)
            else:
                waiting.append(other)
    return reached
