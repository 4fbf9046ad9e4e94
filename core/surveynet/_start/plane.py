"""Plane starting values: figures grow from the known points and on their own, and are joined."""

import numpy as np

from surveynet._arrays import Floats
from surveynet._start.figures import NORTH, Figure, Plane
from surveynet._start.fitting import Fit, Ties
from surveynet._start.growth import Growth, Stock, turned
from surveynet._start.loci import BLUNDER
from surveynet._start.measurements import Measurements


def place_in_plane(measurements: Measurements, known: Floats) -> tuple[Floats, list[int], bool]:
    """East and north of every point that can be placed, NaN for the others.

    Also returns the points with two equally good places, and whether a figure of distances alone
    was laid out although its mirror image fits as well.
    """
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
    either_way = _place_remaining(growth, complex(site[1], site[0]) if site is not None else 0j)
    positions = np.full((len(known), 2), np.nan)
    z = np.array(list(main.position.values()), complex)
    positions[list(main.position)] = np.c_[z.imag, z.real]
    return (
        positions,
        [point for point in growth.doubtful if len(growth.loci(point).solutions()) > 1],
        either_way,
    )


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


def _place_remaining(main: Growth, site: complex) -> bool:
    """Figures that share too little with the main one: by the lines to it, or just anywhere.

    The adjustment finds and names whatever freedom that leaves.
    """
    position, either_way, progress = main.figure.position, False, True
    while progress and main.wanted:
        progress = False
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
                fit = _by_links(main, figure, common, list(linked), new)
            elif len(common) < 2:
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


def _by_links(
    main: Growth, figure: Figure, common: list[int], linked: list[int], new: list[int]
) -> Fit | None:
    """Search for the one way in which a figure can lie, given the measurements that reach it."""
    from scipy.optimize import least_squares

    position = main.figure.position
    fixed = {*linked, *common}
    ends = [point for point in new if fixed.intersection(main.plane.neighbours(point))]
    # A few more neighbours give the fans at those points their zeros.
    new = list(
        dict.fromkeys(
            [
                *ends,
                *(
                    n
                    for point in ends[:20]
                    for n in main.plane.neighbours(point)
                    if n in figure.position and n not in position
                ),
            ]
        )
    )
    around = list(
        dict.fromkeys(
            [
                *fixed,
                *(
                    n
                    for point in linked[:20]
                    for n in main.plane.neighbours(point)[:20]
                    if n in position
                ),
            ]
        )
    )
    ties, held = Ties(main.plane, [*around, *new]), np.array([position[point] for point in around])
    local = np.array([figure.position[point] for point in new])
    about = figure.position[common[0]] if common else complex(local.mean())
    onto = (
        position[common[0]] if common else complex(np.mean([position[point] for point in linked]))
    )
    reach = max(float(np.abs(held - onto).max()), float(np.abs(local - about).max()))

    def fit_of(x: Floats, mirrored: bool) -> Fit:
        fit = turned(x[0], about, onto if common else onto + reach * complex(x[1], x[2]), mirrored)
        factor = 1.0 if figure.scaled else float(np.exp(np.clip(x[3], -9, 9)))
        return Fit(fit(about) - factor * (fit(about) - fit.shift), factor * fit.factor, mirrored)

    def misfits(x: Floats, mirrored: bool) -> Floats:
        fit = fit_of(x, mirrored)
        z = np.concatenate(
            [held, fit.shift + fit.factor * (local.conjugate() if mirrored else local)]
        )
        return ties.misfits(z, ties.zeros(z, 1 + 0j))

    rng, found = np.random.default_rng(0), []
    for attempt in range(16 if common else 40):
        mirrored = not figure.handed and attempt % 2 == 1
        start = np.array([attempt * 2.4, *rng.normal(0, 1, 3)])
        solution = least_squares(misfits, start, args=(mirrored,), max_nfev=40)
        found.append(
            (float(np.minimum(np.abs(solution.fun), BLUNDER).sum()), fit_of(solution.x, mirrored))
        )
    distinct: list[Fit] = []
    far = [*new[:5], *list(figure.position)[-5:]]
    for _, fit in sorted(found, key=lambda pair: pair[0]):
        if all(
            max(abs(fit(figure.position[p]) - other(figure.position[p])) for p in far)
            > 0.02 * reach
            for other in distinct
        ):
            distinct.append(fit)
    return main.best_fit(figure, distinct[:4])
