"""Growing a figure: by joining others to it, and by intersection, resection and trilateration."""

import cmath
import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from surveynet._start.figures import NORTH, Figure, Plane
from surveynet._start.fitting import Fit, Ties, fit_points, refine
from surveynet._start.loci import BLUNDER, Loci, decisive

# A crossing flatter than this sine waits until there is nothing better.
_STRONG = 0.15
# Misfits above this show that errors have begun to pile up.
_ROUGH = 2e-3


class Stock:
    """The figures that have not been joined to another."""

    def __init__(self, figures: Iterable[Figure]) -> None:
        self.figures: dict[Figure, None] = {}
        self.with_point: dict[int, list[Figure]] = defaultdict(list)
        self.with_fan: dict[int, list[Figure]] = defaultdict(list)
        for figure in figures:
            self.add(figure)

    def add(self, figure: Figure) -> None:
        self.figures[figure] = None
        for point in figure.position:
            self.with_point[point].append(figure)
        for fan in figure.zero:
            self.with_fan[fan].append(figure)


class Growth:
    """Adds to one figure whatever can be fixed from it, the best determined first."""

    def __init__(
        self, plane: Plane, figure: Figure, stock: Stock, wanted: set[int], held: Iterable[int] = ()
    ) -> None:
        self.plane, self.figure, self.stock = plane, figure, stock
        #: The points still to be placed.
        self.wanted = wanted - figure.position.keys()
        #: Points with two equally good places, or with only a poor one.
        self.doubtful: dict[int, None] = {}
        #: Points that were placed by a search, which cannot prove that it missed no other place.
        self.searched: list[int] = []
        self._held = set(held)
        self._common: dict[Figure, list[int]] = defaultdict(list)
        self._joins: list[tuple[int, int, Figure]] = []
        self._candidates: list[tuple[int, int, int]] = []
        self._support: dict[int, int] = defaultdict(int)
        self._queued: set[int] = set()
        self._unseen: list[int] = []
        self._tried: dict[int, int] = {}
        self._turn = count()
        self._rough = 0
        self._arrived(list(figure.position))

    def grow(self, most: int | None = None) -> None:
        """Go on until nothing more can be placed, or the figure has `most` points."""
        while self.wanted and len(self.figure.position) < (most or 1e18):
            if self._joins:
                self._try_join(heapq.heappop(self._joins)[2])
            elif self._unseen:
                self._look_around(self._unseen.pop())
            elif self._candidates:
                point = heapq.heappop(self._candidates)[2]
                if point in self._queued:
                    self._queued.remove(point)
                    self._try_point(point)
            elif not self._settle_doubt():
                return
            if self._rough > 2 + len(self.figure.position) // 300:
                refine(self.plane, self.figure, self._held)
                self._rough = 0

    def offer(self, other: Figure) -> None:
        """Put a new figure in stock, to be joined as soon as it can be."""
        self.stock.add(other)
        self._common[other] = [point for point in other.position if point in self.figure.position]
        self._queue_join(other)

    def absorb(self, other: Figure, fit: Fit) -> None:
        """Take in another figure's points and orientations."""
        self.stock.figures.pop(other, None)
        position = self.figure.position
        new = [point for point in other.position if point not in position]
        position.update((point, fit(other.position[point])) for point in new)
        for fan, zero in other.zero.items():
            if fan not in self.figure.zero and not fit.mirrored:
                self._orient(fan, zero * fit.factor / abs(fit.factor))
        self._rough += bool(new) and fit.misfit > _ROUGH
        self._arrived(new)

    def _arrived(self, points: list[int]) -> None:
        self.wanted.difference_update(points)
        self._unseen += points
        touched: dict[Figure, None] = {}
        for point in points:
            self.doubtful.pop(point, None)
            for other in self.stock.with_point.get(point, ()):
                if other in self.stock.figures:
                    self._common[other].append(point)
                    touched[other] = None
        for other in touched:
            self._queue_join(other)

    def _queue_join(self, other: Figure) -> None:
        heapq.heappush(self._joins, (-min(len(self._common[other]), 6), next(self._turn), other))

    def _orient(self, fan: int, zero: complex) -> None:
        self.figure.zero[fan] = zero
        for other in self.stock.with_fan.get(fan, ()):
            if other in self.stock.figures and self._common.get(other):
                self._queue_join(other)
        position = self.figure.position
        if self.plane.rays_of.count(fan) > 8 * len(position):
            self._unseen += position
            return
        for first, second, _ in self.plane.rays_of(fan):
            if (first in position) != (second in position):
                self._consider(second if first in position else first)

    def _look_around(self, point: int) -> None:
        figure = self.figure
        for other, fan, _ in self.plane.rays_at(point) if figure.handed else ():
            if other not in figure.position:
                self._consider(other)
            elif fan not in figure.zero:
                self._orient(fan, self._vote(fan))
        for other, _ in self.plane.lengths_at(point) if figure.scaled else ():
            if other not in figure.position:
                self._consider(other)

    def _vote(self, fan: int) -> complex:
        """A fan's zero, by the median over its rays between placed points."""
        position = self.figure.position
        if self.plane.rays_of.count(fan) > 8 * len(position):
            rays = [(o, p, h) for p in position for o, f, h in self.plane.rays_at(p) if f == fan]
        else:
            rays = self.plane.rays_of(fan)
        votes = [
            (position[b] - position[a]) / heading
            for a, b, heading in rays
            if a in position and b in position
        ]
        units = [vote / abs(vote) for vote in sorted(votes, key=abs, reverse=True)[:40] if vote]
        return min(
            units, key=lambda unit: sum(abs(unit - other) for other in units), default=1 + 0j
        )

    def _consider(self, point: int) -> None:
        if point in self.wanted:
            self._support[point] += 1
            self._queued.add(point)
            heapq.heappush(
                self._candidates, (-min(self._support[point], 4), next(self._turn), point)
            )

    def _try_join(self, other: Figure) -> None:
        figure, common = self.figure, self._common[other]
        if other not in self.stock.figures or (other.handed and not figure.handed):
            return
        source = np.array([other.position[point] for point in common])
        target = np.array([figure.position[point] for point in common])
        scale = not (other.scaled and figure.scaled)
        shared = [fan for fan in other.zero if fan in figure.zero]
        # Two common points far apart turn a large figure better than one short sight does.
        by_points = len(common) > 1 and NORTH not in shared and (len(common) > 2 or not shared)
        turn = figure.zero[shared[0]] / other.zero[shared[0]] if shared and not by_points else None
        if len(common) < (2 if turn is None or scale else 1):
            return
        fit = fit_points(source, target, turn, scale)
        if fit and not other.handed:
            image = fit_points(source.conjugate(), target, None, scale)
            fit = self.best_fit(other, [fit, replace(image, mirrored=True)]) if image else None
        if fit:
            self.absorb(other, fit)

    def best_fit(self, other: Figure, fits: list[Fit]) -> Fit | None:
        """The fit that the measurements around `other` clearly prefer, if there is one."""
        position = self.figure.position
        around = {
            n
            for point in other.position
            for n in (point, *self.plane.neighbours(point))
            if n in position
        }
        new = [point for point in other.position if point not in position]
        ties, scored = Ties(self.plane, [*around, *new], self.figure.handed, self.figure.scaled), []
        for fit in fits:
            z = np.array(
                [
                    *(position[point] for point in around),
                    *(fit(other.position[point]) for point in new),
                ]
            )
            scored.append(
                (
                    np.minimum(
                        np.abs(ties.misfits(z, ties.zeros(z, self.figure.zero.get(NORTH)))), BLUNDER
                    ),
                    fit,
                )
            )
        # What misfits whichever way it lies says nothing about the way.
        anyway = np.min([misfits for misfits, _ in scored], axis=0)
        ranked = sorted(
            (((misfits - anyway).sum(), fit) for misfits, fit in scored), key=lambda pair: pair[0]
        )
        return ranked[0][1] if decisive([cost for cost, _ in ranked]) else None

    def loci(self, point: int) -> Loci:
        figure, position, loci = self.figure, self.figure.position, Loci()
        unoriented: dict[int, list[tuple[complex, complex]]] = defaultdict(list)
        for other, fan, heading in self.plane.rays_at(point) if figure.handed else ():
            if other in position and fan in figure.zero:
                loci.rays.append((position[other], heading * figure.zero[fan]))
            elif other in position:
                unoriented[fan].append((position[other], heading))
        for sights in unoriented.values():
            # Round the whole circle where one bad sight could be outvoted.
            for (a, first), (b, second) in pairwise(sights + sights[:1] * (len(sights) > 3)):
                if a != b:
                    loci.angles.append((a, b, second / first))
        for other, length in self.plane.lengths_at(point) if figure.scaled else ():
            if other in position:
                loci.circles.append((position[other], length))
        return loci

    def _try_point(self, point: int) -> None:
        if point not in self.wanted or len(loci := self.loci(point)) < 2:
            return
        if solutions := loci.solutions():
            z, strength = loci.polish(solutions[0][1])
            if strength > _STRONG and decisive([cost for cost, _ in solutions]):
                self._place(point, z, loci)
            else:
                self.doubtful[point] = None

    def _place(self, point: int, z: complex, loci: Loci) -> None:
        self._rough += (
            max((m for m in map(abs, loci.misfits(z)) if m < BLUNDER), default=0) > _ROUGH
        )
        self.figure.position[point] = z
        self._arrived([point])

    def _settle_doubt(self) -> bool:
        """Place one doubtful point: by looking ahead, or for want of anything better."""
        figure = self.figure
        for depth in (0, 1, 3, 7):
            for point in self.doubtful:
                loci = self.loci(point)
                solutions = loci.solutions()
                if not solutions or (depth == 7 and self._tried.get(point) == len(figure.position)):
                    continue
                close = [z for cost, z in solutions if not decisive([solutions[0][0], cost])][:3]
                if (
                    len(figure.position) == 2
                    and not loci.rays
                    and not loci.angles
                    and not self._held
                    and not figure.zero
                ):
                    figure.handed, close = (
                        False,
                        close[:1],
                    )  # the first triangle may fall either way
                if len(close) > 1 and depth:
                    ahead = sorted(
                        ((self._look_ahead(point, z, depth, []), z) for z in close),
                        key=lambda pair: pair[0],
                    )
                    close = [ahead[0][1]] if decisive([cost for cost, _ in ahead]) else close
                    if depth == 7:
                        self._tried[point] = len(figure.position)
                if len(close) == 1 or (depth == 7 and len(loci) > 2 and solutions[0][0] >= BLUNDER):
                    self._place(point, loci.polish(close[0])[0], loci)
                    return True
        return False

    def _look_ahead(self, point: int, z: complex, depth: int, trail: list[int]) -> float:
        """The least misfit with which the next few points can follow this one at `z`."""
        position, trail = self.figure.position, [*trail, point]
        position[point] = z
        try:
            near = dict.fromkeys(
                n for p in reversed(trail) for n in self.plane.neighbours(p) if n not in position
            )
            options = [(self.loci(other), other) for other in list(near)[:30]]
            # Keeping close to the older points closes a ring, and so a check, soonest.
            loci, following = max(
                options, key=lambda o: (len(o[0]), self._age(o[1], trail)), default=(Loci(), point)
            )
            if len(loci) < 2 or not (solutions := loci.solutions()):
                return 0.0
            if depth == 1 or len(loci) > 2:
                return solutions[0][0]
            return min(
                cost + self._look_ahead(following, w, depth - 1, trail) for cost, w in solutions[:2]
            )
        finally:
            del position[point]

    def _age(self, point: int, trail: list[int]) -> int:
        position = self.figure.position
        return sum(n in position and n not in trail for n in self.plane.neighbours(point))


def turned(angle: float, about: complex, onto: complex, mirrored: bool = False) -> Fit:
    """The rotation by `angle` that takes `about` to `onto`."""
    factor = cmath.exp(1j * angle)
    return Fit(onto - factor * (about.conjugate() if mirrored else about), factor, mirrored)
