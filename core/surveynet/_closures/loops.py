"""Repeated lines, level loops and GNSS loops."""

from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from surveynet._arrays import Flags, Floats, Integers, ranges
from surveynet._closures.sums import Closures, Legs, Sums, combination
from surveynet._covariance import Sparse

#: Steps of graph search for each kind of loop, so that no network takes long.
_SEARCH_BUDGET = 100_000
_MISPLACED = 1.0  # m


def line_closures(sums: Sums) -> Iterator[Closures]:
    """Comparisons on one line, and loops of lines."""
    east, north, up, length = (sums.legs(what) for what in ("east", "north", "up", "length"))
    vectors = east.take(np.isin(east.row, north.row) & sums.measuring("vector")[east.row])
    is_vector = np.zeros(int(sums.table.shot.max()) + 1, bool)
    is_vector[sums.table.shot[vectors.row]] = True
    source = sums.job.observations
    if "solution" in source.attributes:  # a baseline of which only the length is given
        shots = source.shot[source.attributes["solution"] != ""]
        is_vector[shots[shots < len(is_vector)]] = True
    yield from _repeated(sums, length, is_vector, "distance", False)
    yield from _repeated(sums, up, is_vector, "height difference", True)
    if sums.measuring("slope_length", "zenith").any():
        for what, name, found, signed in (
            ("slope length", "slope distance", length, False),
            ("tilt", "zenith angle", up, True),
        ):
            legs = sums.legs(what)
            if len(alone := legs.take(~np.isin(legs.row, found.row))):
                yield from _repeated(
                    sums, legs.take(np.isin(legs.line, alone.line)), is_vector, name, signed
                )

    parts = [legs.take(np.isin(legs.row, vectors.row)) for legs in (east, north, up)]
    parts = [legs for legs in parts if len(legs) == len(vectors)]
    yield from _loops(sums, "GNSS", parts, sums.known[:, 0])
    if len(parts) < 3 or len(up) > len(vectors):
        yield from _loops(sums, "level", [up], sums.known[:, 2])


def _repeated(
    sums: Sums, legs: Legs, is_vector: Flags, name: str, signed: bool
) -> Iterator[Closures]:
    """Each leg against the one before it on the same line."""
    if not len(legs):
        return
    line = legs.line
    by_satellite = is_vector[sums.table.shot[legs.row]]
    order = np.lexsort((legs.station, by_satellite, line))
    same = line[order[1:]] == line[order[:-1]]
    first, second = order[:-1][same], order[1:][same]
    # Far from the positions, the linear sums of two sound legs differ by a share of that distance.
    off = sums.misplacement[sums.table.shot[legs.row]]
    off = np.minimum(off[first], off[second])
    values = np.abs(sums.values(legs.sums, "length"))
    unsure = (off > _MISPLACED) & (np.abs(values[first] - values[second]) < 0.03 * off)
    first, second = first[~unsure], second[~unsure]
    reversed_ = legs.station[first] != legs.station[second]
    mixed = by_satellite[first] != by_satellite[second]
    for kind, chosen in (
        (f"repeated {name}", ~mixed & ~reversed_),
        (f"reciprocal {name}", ~mixed & reversed_),
        (f"{name} against GNSS", mixed),
    ):
        a, b = first[chosen], second[chosen]
        signs = np.c_[np.ones(len(a)), np.where(reversed_[chosen] & signed, 1.0, -1.0)]
        difference = combination(np.c_[a, b], signs, len(legs)) @ legs.sums
        yield Closures(
            kind,
            "length",
            [difference],
            np.c_[legs.station[a], legs.target[a]],
            _lengths(sums, legs)[a]
            + (sums.values(legs.sums[a], "length") if name == "distance" else 0),
        )


def _lengths(sums: Sums, legs: Legs) -> Floats:
    stated = sums.table.numbers("length")[legs.row]
    return np.where(np.isnan(stated), sums.distance(legs.station, legs.target), stated)


def _loops(sums: Sums, name: str, parts: list[Legs], known: Flags) -> Iterator[Closures]:
    if not len(legs := parts[0]):
        return
    low, high = np.minimum(legs.station, legs.target), np.maximum(legs.station, legs.target)
    _, edge, line = np.unique(legs.line, return_index=True, return_inverse=True)
    forward = np.where(legs.station == low, 1.0, -1.0)
    length = _lengths(sums, legs)

    def closures(kind: str, ways: Sparse, points: list[list[int]] | Integers) -> Closures:
        return Closures(
            kind, "length", [ways @ part.sums for part in parts], points, abs(ways) @ length
        )

    if name == "GNSS":
        again = np.flatnonzero(edge[line] != np.arange(len(legs)))
        pairs = np.c_[again, edge[line[again]]]
        yield closures(
            "repeated vector",
            combination(pairs, forward[pairs] * [1, -1], len(legs)),
            np.c_[low[again], high[again]],
        )
    corners, sides = triangles(low[edge], high[edge])
    yield closures(
        f"{name} loop",
        combination(edge[sides], forward[edge[sides]] * [1, 1, -1], len(legs)),
        corners,
    )

    covered = np.zeros(len(edge), bool)
    covered[sides] = True
    search = _Search(legs.station[edge], legs.target[edge])
    # In a mesh of triangles, a long way between control would add little to them.
    for kind, paths in (
        (f"{name} loop", search.loops(covered.copy())),
        (
            f"{name} line between control",
            search.between(known, 5000 if covered.mean() < 0.9 else 200),
        ),
    ):
        steps = [
            (index, edge[leg], sign) for index, (_, way) in enumerate(paths) for leg, sign in way
        ]
        if steps:
            rows, columns, signs = np.array(steps).T
            ways = sparse.csr_array((signs.astype(float), (rows, columns)), (len(paths), len(legs)))
            yield closures(kind, ways, [points for points, _ in paths])


def triangles(low: Integers, high: Integers) -> tuple[Integers, Integers]:
    """The triangles a < b < c of sorted, distinct edges: their corners, and sides ab, bc and ac."""
    size = int(high.max(initial=0)) + 1
    degree = np.bincount(np.concatenate([low, high]), minlength=size)
    # Pairs are formed at each edge's less connected end, so a hub costs only its edges.
    from_low = degree[low] <= degree[high]
    apex, other = np.where(from_low, low, high), np.where(from_low, high, low)
    first, second = pairs_within(apex)
    keys = low.astype(np.int64) * size + high
    corners = np.sort(np.c_[apex[first], other[first], other[second]], axis=1).astype(np.int64)
    wanted = corners[:, [0, 1, 0]] * size + corners[:, [1, 2, 2]]
    sides = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    real = (keys[sides] == wanted).all(axis=1)
    return corners[real], sides[real]


def pairs_within(labels: Integers, most: int = 30) -> tuple[Integers, Integers]:
    """Pairs of places with the same label: each with the `most` that follow it."""
    order = np.argsort(labels, kind="stable")
    following = np.searchsorted(labels[order], labels[order], "right") - np.arange(len(order)) - 1
    following = np.minimum(following, most)
    return np.repeat(order, following), order[ranges(np.arange(1, len(order) + 1), following)]


Path = tuple[list[int], list[tuple[int, int]]]


class _Search:
    """Shortest ways through a graph, as their points and their edges with signs."""

    def __init__(self, first: Integers, second: Integers) -> None:
        self._ends = first, second
        ends = np.concatenate([first, second])
        self._order = np.argsort(ends, kind="stable")
        self._starts = np.searchsorted(ends[self._order], np.arange(int(ends.max()) + 2))
        self._others = np.concatenate([second, first])[self._order]
        self._budget = 0

    def _reach(
        self, start: int, without: int, stop: Flags | None, most: int
    ) -> Iterator[tuple[int, dict[int, tuple[int, int]]]]:
        count = len(self._ends[0])
        came: dict[int, tuple[int, int]] = {start: (-1, -1)}
        queue = deque([start])
        while queue and self._budget > 0 and len(came) < most:
            part = slice(*self._starts[(point := queue.popleft()) : point + 2])
            self._budget -= 1 + int(part.stop - part.start) // 8
            for other, step in zip(
                self._others[part].tolist(), self._order[part].tolist(), strict=True
            ):
                if other not in came and step % count != without:
                    came[other] = point, step
                    yield other, came
                    if stop is None or not stop[other]:
                        queue.append(other)

    def _path(self, end: int, came: dict[int, tuple[int, int]]) -> Path:
        count, points, way = len(self._ends[0]), [end], []
        while (step := came[points[-1]])[0] >= 0:
            points.append(step[0])
            way.append((step[1] % count, 1 if step[1] < count else -1))
        return points[::-1], way

    def loops(self, covered: Flags) -> list[Path]:
        """The shortest loop through each edge that is in none yet."""
        first, second = self._ends
        degree, found = np.diff(self._starts), []
        self._budget = _SEARCH_BUDGET
        for edge in np.flatnonzero(~covered & (degree[first] > 1) & (degree[second] > 1)).tolist():
            for point, came in (
                () if covered[edge] else self._reach(int(second[edge]), edge, None, 5000)
            ):
                if point == first[edge]:
                    points, way = self._path(point, came)
                    found.append((points, [*way, (edge, 1)]))
                    covered[[leg for leg, _ in way]] = True
                    break
        return found

    def between(self, known: Flags, most: int) -> list[Path]:
        """From each known point to the nearest few others, among its `most` nearest points."""
        found: dict[frozenset[int], Path] = {}
        reached: dict[int, int] = defaultdict(int)
        self._budget = _SEARCH_BUDGET // 3
        for start in np.flatnonzero(known[: len(self._starts) - 1]).tolist():
            for point, came in self._reach(start, -1, known, most):
                if known[point]:
                    found.setdefault(frozenset((start, point)), self._path(point, came))
                    reached[start] += 1
                    if reached[start] == 3:
                        break
        return list(found.values())
