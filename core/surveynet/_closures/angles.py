"""Closures of angles: repeated angles, triangles, traverses, and each station against control."""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from surveynet._arrays import Floats, Integers, line_keys
from surveynet._closures.loops import pairs_within
from surveynet._closures.sums import Closures, Sums, combination

_SEARCH_BUDGET = 20_000
_MOST_STATIONS = 2000
Terms = dict[int, complex]


class Angles:
    """The angles between targets that are stations or control, sorted by their three points."""

    def __init__(self, sums: Sums) -> None:
        table = sums.table
        matters = sums.known[:, 0].copy()
        matters[table.station] = True
        directions = np.flatnonzero(
            sums.is_direction & sums.measuring("bearing") & matters[table.target]
        )
        back, fore = (directions[places] for places in pairs_within(table.setup[directions]))
        turned = np.flatnonzero(sums.measuring("angle"))
        at = table.station[np.concatenate([fore, turned])]
        ends = np.c_[
            np.concatenate([table.target[back], table.backsight[turned]]),
            table.target[np.concatenate([fore, turned])],
        ]
        rows = np.c_[
            np.concatenate([back, np.full(len(turned), -1)]), np.concatenate([fore, turned])
        ].astype(np.int32)
        self.size = size = len(table.names)
        low, high = ends.min(axis=1), ends.max(axis=1)
        key = self.key(at, low, high)
        order = np.flatnonzero(low != high)
        order = order[np.argsort(key[order], kind="stable")]
        self.keys, self.at, self.low, self.high, self.rows = (
            key[order],
            at[order],
            low[order],
            high[order],
            rows[order],
        )
        #: Each angle runs clockwise from `low` to `high` when its rows are taken with this sign.
        self.sign = np.where(ends[order, 0] == self.low, 1.0, -1.0)
        self.starts = np.searchsorted(self.at, np.arange(size + 1))
        self._width = len(table)

    def key(self, at: Integers, low: Integers, high: Integers) -> Integers:
        return (at.astype(np.int64) * self.size + low) * self.size + high

    def find(self, at: Integers, low: Integers, high: Integers) -> Integers:
        wanted = self.key(at, low, high)
        place = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[place] == wanted, place, -1)

    def sums(self, angles: Integers, signs: list[float]) -> sparse.csr_array:
        """For angles in shape (n, k), their sums with these signs."""
        coefficients = (self.sign[angles] * signs)[:, :, None] * [-1, 1]
        shape = len(angles), 2 * len(signs)
        return combination(
            self.rows[angles].reshape(shape), coefficients.reshape(shape), self._width
        )

    def turns(self, at: int, back: int) -> dict[int, Terms]:
        """From a backsight, the angle to each other target."""
        part, found = slice(self.starts[at], self.starts[at + 1]), {}
        for low, high, rows, sign in zip(
            *(c[part].tolist() for c in (self.low, self.high, self.rows, self.sign)), strict=True
        ):
            if back in (low, high):
                way = complex(sign if back == low else -sign)
                found[low + high - back] = {
                    row: way * share for row, share in zip(rows, (-1, 1), strict=True) if row >= 0
                }
        return found


def angle_closures(sums: Sums) -> Iterator[Closures]:
    angles = Angles(sums)
    if not len(angles.keys):
        return
    again = np.flatnonzero(angles.keys[1:] == angles.keys[:-1])
    points = np.c_[angles.at, angles.low, angles.high]
    yield Closures(
        "repeated angle",
        "angle",
        [angles.sums(np.c_[again, again + 1], [1, -1])],
        points[again],
        np.full(len(again), np.nan),
    )

    first = np.flatnonzero(
        (angles.at < angles.low) & np.append(True, angles.keys[1:] != angles.keys[:-1])
    )
    a, b, c = points[first].T
    found = np.c_[first, angles.find(b, a, c), angles.find(c, a, b)]
    found = found[(found >= 0).all(axis=1)]
    a, b, c = (corners := points[found[:, 0]]).T
    # Taken the same way round: at a from b to c, at b from c to a, at c from a to b.
    perimeter = sums.distance(a, b) + sums.distance(b, c) + sums.distance(a, c)
    yield Closures("triangle", "angle", [angles.sums(found, [1, -1, 1])], corners, perimeter)
    yield from _Traverses(sums, angles, corners).closures()


class _Traverses:
    """Chains of measured legs with a measured angle at each point between."""

    def __init__(self, sums: Sums, angles: Angles, corners: Integers) -> None:
        self._sums, self._angles, self._legs = sums, angles, sums.legs("length")
        legs, size = self._legs, angles.size
        ends = np.concatenate([legs.station, legs.target])
        self._order = np.argsort(ends, kind="stable")
        self._starts = np.searchsorted(ends[self._order], np.arange(size + 1))
        self._others = np.concatenate([legs.target, legs.station])[self._order]
        self._known = sums.known[:, 0]
        sides = line_keys(corners[:, [0, 1, 0]], corners[:, [1, 2, 2]])
        has_angle = np.diff(angles.starts) > 0
        self._open = np.flatnonzero(
            ~np.isin(legs.line, sides) & has_angle[legs.station] & has_angle[legs.target]
        )
        self._budget = 0
        # In a mesh of triangles, a long traverse would add little to them.
        self._reach = 3000 if len(self._open) > len(legs) / 10 else 200

    def _legs_at(self, point: int) -> dict[int, int]:
        part = slice(self._starts[point], self._starts[point + 1])
        return dict(
            zip(
                self._others[part].tolist()[::-1],
                (self._order[part] % len(self._legs)).tolist()[::-1],
                strict=True,
            )
        )

    def _walk(self, firsts: list[tuple[int, int]], most: int) -> Iterator[list[int]]:
        """Ever longer chains from these legs, each ending at control or at its start."""
        came: dict[tuple[int, int], tuple[int, int] | None] = dict.fromkeys(firsts)
        queue, origin = deque(firsts), firsts[0][0] if firsts else -1
        while queue and self._budget > 0 and len(came) < most:
            self._budget -= 1
            back, point = leg = queue.popleft()
            if self._known[point] or point == origin:
                chain, step = [point], came[leg]
                chain.append(back)
                while step is not None:
                    chain.append(step[0])
                    step = came[step]
                if len(set(chain[1:])) == len(chain) - 1:
                    yield chain[::-1]
                if point == origin or self._known[origin]:
                    continue
            for following in self._angles.turns(point, back).keys() & self._legs_at(point).keys():
                if (point, following) not in came:
                    came[point, following] = leg
                    queue.append((point, following))

    def _chains(self) -> list[list[int]]:
        found: dict[frozenset[int], list[int]] = {}
        self._budget = _SEARCH_BUDGET
        for start in np.flatnonzero(self._known).tolist():
            ends: set[int] = set()
            for chain in self._walk(
                [(start, other) for other in self._legs_at(start)], self._reach
            ):
                if len(chain) > 2 and chain[-1] not in (*ends, start) and len(ends) < 3:
                    ends.add(chain[-1])
                    found.setdefault(frozenset(chain), chain)
                if len(ends) == 3:
                    break
        covered = {frozenset(leg) for chain in found.values() for leg in pairwise(chain)}
        self._budget = _SEARCH_BUDGET
        for ends_of_leg in zip(
            self._legs.station[self._open].tolist(),
            self._legs.target[self._open].tolist(),
            strict=True,
        ):
            for chain in (
                () if frozenset(ends_of_leg) in covered else self._walk([ends_of_leg], 5000)
            ):
                if chain[0] == chain[-1] and len(chain) > 3:
                    found.setdefault(frozenset(chain), chain)
                    covered.update(frozenset(leg) for leg in pairwise(chain))
                    break
        return list(found.values())

    def _orientation(self, point: int, towards: int) -> Terms | None:
        """The angle from the leg to a sight to other control."""
        return next(
            (
                terms
                for other, terms in self._angles.turns(point, towards).items()
                if self._known[other]
            ),
            None,
        )

    def closures(self) -> Iterator[Closures]:
        width, place = (
            len(self._sums.table),
            self._sums.positions[:, 1] + 1j * self._sums.positions[:, 0],
        )
        linear, angular = [], []
        for chain in self._chains() if len(self._legs) else ():
            z, closed = place[chain], chain[0] == chain[-1]
            turns: list[tuple[Terms | None, complex]] = [
                (self._angles.turns(chain[i], chain[i - 1])[chain[i + 1]], z[i])
                for i in range(1, len(chain) - 1)
            ]
            last = (
                self._angles.turns(chain[0], chain[-2]).get(chain[1])
                if closed
                else self._orientation(chain[-1], chain[-2])
            )
            first = {} if closed else self._orientation(chain[0], chain[1])
            turns.append((first and {row: -share for row, share in first.items()}, z[0]))
            shift: Terms = defaultdict(complex)
            total: Terms = defaultdict(complex, last or {})
            for terms, at in turns:  # an error in an angle swings the rest about its point
                for row, share in (terms or {}).items():
                    shift[row] += share * 1j * (z[-1] - at)
                    total[row] += share
            for (a, b), chord in zip(pairwise(chain), np.diff(z), strict=True):
                leg = self._legs.sums[[self._legs_at(a)[b]]]
                for row, share in zip(leg.indices.tolist(), leg.data.tolist(), strict=True):
                    shift[row] += share * chord / abs(chord)
            if first is None:  # without an orientation, only the length closes
                heading = (z[-1] - z[0]) / abs(z[-1] - z[0])
                shift = {row: (share / heading).real * heading for row, share in shift.items()}
            length = float(np.abs(np.diff(z)).sum())
            linear.append((chain, length, shift))
            if first is not None and last is not None and not (closed and len(chain) == 4):
                angular.append((chain, length, total))
        for kind, found in (("traverse", linear), ("traverse angles", angular)):
            matrix = _matrix([terms for _, _, terms in found], width)
            points, lengths = (
                [chain for chain, _, _ in found],
                np.array([length for _, length, _ in found]),
            )
            if kind == "traverse":
                yield Closures(kind, "length", [matrix.imag, matrix.real], points, lengths)
            else:
                yield Closures(kind, "angle", [matrix.real], points, lengths)


def _matrix(rows: list[Terms], width: int) -> sparse.csr_array:
    values = np.array([share for terms in rows for share in terms.values()], complex)
    columns = np.array([column for terms in rows for column in terms], np.int64)
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))


def station_closures(sums: Sums) -> Iterator[Closures]:
    """Each station from its own sights to known points.

    Where that fixes a known station, the closure is how far it lies from its listing. Otherwise it
    is the sight that agrees least with the rest.
    """
    table, width = sums.table, len(sums.table)
    in_plane = sums.measuring("bearing", "length", "angle", "slope_length", "zenith")
    is_known = np.append(sums.known[:, 0], True)
    rows = np.flatnonzero(
        in_plane & is_known[table.target] & is_known[table.backsight] & (table.backsight < 0)
    )
    found: dict[str, list[tuple[list[int], Terms]]] = defaultdict(list)
    stations, counts = np.unique(table.station[rows], return_counts=True)
    for station in stations[counts > 1][:_MOST_STATIONS].tolist():
        own = rows[table.station[rows] == station][:200]
        points = [station, *dict.fromkeys(table.target[own].tolist())]
        if len(points) < 3:
            continue
        turning = (table.setup[own, None] == np.unique(table.setup[own])) & sums.is_direction[
            own, None
        ]
        design = np.c_[-sums.gradient[own], turning] / table.sigma[own, None]
        inverse = _pseudo_inverse(design)
        if is_known[station] and np.allclose((inverse @ design).diagonal()[:2], 1):
            shares = (inverse[1] + 1j * inverse[0]) / table.sigma[own]
            found["resection"].append(
                (points, dict(zip(own.tolist(), shares.tolist(), strict=True)))
            )
            continue
        design[:, :2] *= not is_known[station]
        redundancy = np.eye(len(own)) - design @ _pseudo_inverse(design)
        checked = redundancy.diagonal() > 1e-3
        if checked.any():
            ratios = (
                redundancy
                @ (sums.misclosure[own] / table.sigma[own])
                / np.sqrt(np.maximum(redundancy.diagonal(), 1e-3))
            )
            worst = int(np.argmax(np.abs(ratios) * checked))
            shares = (
                redundancy[worst]
                / table.sigma[own]
                * table.sigma[own[worst]]
                / redundancy[worst, worst]
            )
            kind = "angle" if sums.measuring("bearing", "zenith")[own[worst]] else "length"
            found[kind].append((points, dict(zip(own.tolist(), shares.tolist(), strict=True))))
    for key, entries in found.items():
        matrix = _matrix([terms for _, terms in entries], width)
        parts = [matrix.imag, matrix.real] if key == "resection" else [matrix.real]
        kind = key if key == "resection" else "sights to control"
        yield Closures(
            kind,
            "angle" if key == "angle" else "length",
            parts,
            [points for points, _ in entries],
            np.full(len(entries), np.nan),
        )


def _pseudo_inverse(design: Floats) -> Floats:
    scale = np.linalg.norm(design, axis=0)
    scale[:3] = scale[:3].max()
    scale[scale == 0] = 1
    inverse: Floats = np.linalg.pinv(design / scale, 1e-3) / scale[:, None]
    return inverse
