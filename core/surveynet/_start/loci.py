"""One point from the lines and circles on which it must lie."""

import cmath
import math
from dataclasses import dataclass, field
from itertools import combinations

#: Misfits are in radians, or shares of a length. Beyond this one an observation is a blunder.
BLUNDER = 0.03
_MOST_LOCI = 7


@dataclass(slots=True)
class Loci:
    """What placed points say of an unplaced one. A heading is a complex number of length 1."""

    #: A placed point and the heading from it.
    rays: list[tuple[complex, complex]] = field(default_factory=list)
    #: A placed point and the distance from it.
    circles: list[tuple[complex, float]] = field(default_factory=list)
    #: Two placed points and the turn from the first to the second, as the point sees them.
    angles: list[tuple[complex, complex, complex]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rays) + len(self.circles) + len(self.angles)

    def misfits(self, z: complex) -> list[float]:
        return [
            *(cmath.phase((z - origin) / heading) for origin, heading in self.rays),
            *(abs(z - centre) / radius - 1 for centre, radius in self.circles),
            *(cmath.phase((b - z) / (a - z) / turn) for a, b, turn in self.angles),
        ]

    def cost(self, z: complex) -> float:
        return sum(min(abs(misfit), BLUNDER) for misfit in self.misfits(z))

    def solutions(self) -> list[tuple[float, complex]]:
        """The distinct places where two loci cross, each with its cost, best first."""
        anchors = [locus[0] for locus in (*self.rays, *self.circles, *self.angles)] + [
            b for _, b, _ in self.angles
        ]
        lines, circles = self.rays[:_MOST_LOCI], self.circles[:_MOST_LOCI]
        for a, b, turn in self.angles[:_MOST_LOCI]:
            if abs(turn.imag) > 1e-4:  # the inscribed angle's circle
                centre = (a + b) / 2 + 0.5j * (b - a) * turn.real / turn.imag
                circles.append((centre, abs(a - centre)))
            elif a != b:
                lines.append((a, (b - a) / abs(b - a)))
        crossings = [
            z for first, second in combinations(lines, 2) for z in _two_lines(*first, *second)
        ]
        crossings += [
            z for line in lines for circle in circles for z in _line_and_circle(*line, *circle)
        ]
        crossings += [
            z for first, second in combinations(circles, 2) for z in _two_circles(*first, *second)
        ]
        scored = []
        for z in crossings:
            distances = [abs(z - anchor) for anchor in anchors]
            if min(distances) > 1e-6 * max(distances):
                scored.append((self.cost(z), z, min(distances)))
        distinct: list[tuple[float, complex]] = []
        for cost, z, reach in sorted(scored, key=lambda entry: entry[0]):
            # Two loci cross exactly; the crossings of more scatter about each place.
            if all(
                abs(z - other) > (0.1 if len(self) > 2 else 1e-3) * reach for _, other in distinct
            ):
                distinct.append((cost, z))
        return distinct

    def polish(self, z: complex) -> tuple[complex, float]:
        """One least-squares step on the loci that agree, and how squarely they cross, 0 to 1."""
        gradients = [
            *(1j / (z - origin).conjugate() for origin, _ in self.rays),
            *((z - centre) / abs(z - centre) / radius for centre, radius in self.circles),
            *(1j / (z - b).conjugate() - 1j / (z - a).conjugate() for a, b, _ in self.angles),
        ]
        agreeing = [
            (g, misfit)
            for g, misfit in zip(gradients, self.misfits(z), strict=True)
            if abs(misfit) < BLUNDER and g
        ]
        # The normal equations, in complex form: trace·δ + skew·conj(δ) = 2·right.
        trace = sum(abs(g) ** 2 for g, _ in agreeing)
        skew = sum(g * g for g, _ in agreeing)
        right = -sum(g * misfit for g, misfit in agreeing)
        determinant = trace**2 - abs(skew) ** 2
        if len(agreeing) < 2 or determinant <= 1e-12 * trace**2:
            return z, 0.0
        spread = abs(sum((g / abs(g)) ** 2 for g, _ in agreeing)) / len(agreeing)
        better = z + 2 * (trace * right - skew * right.conjugate()) / determinant
        return (better if self.cost(better) <= 2 * self.cost(z) else z), math.sqrt(
            max(1 - spread**2, 0)
        )


def decisive(costs: list[float]) -> bool:
    """Whether the first of these sorted costs is clearly the best."""
    return len(costs) == 1 or costs[1] > costs[0] + min(2 * costs[0] + 1e-3, BLUNDER / 2)


def _two_lines(a: complex, u: complex, b: complex, v: complex) -> list[complex]:
    sine = (u / v).imag
    return [a + u * ((b - a) / v).imag / sine] if abs(sine) > 1e-7 else []


def _line_and_circle(
    origin: complex, heading: complex, centre: complex, radius: float
) -> list[complex]:
    local = (centre - origin) / heading
    half = math.sqrt(max(radius**2 - local.imag**2, 0))
    return [origin + heading * (local.real + half), origin + heading * (local.real - half)]


def _two_circles(a: complex, r: float, b: complex, s: float) -> list[complex]:
    base = abs(b - a)
    if base < 1e-9 * (r + s):
        return []
    along = (r**2 - s**2 + base**2) / (2 * base)
    beside = math.sqrt(max(r**2 - along**2, 0))
    return [a + (b - a) / base * complex(along, side * beside) for side in (1, -1)]
