"""The linear part of the plane problem: rays with a common zero, and rigid figures of them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surveynet._arrays import Integers, label_rows
from surveynet._start.differences import fit_differences
from surveynet._start.measurements import ORIENTED, Edges, Measurements

#: The fan whose bearings count from north.
NORTH = 0


@dataclass(eq=False)
class Figure:
    """Points whose places relative to each other are known."""

    position: dict[int, complex]
    #: For each fan that is oriented in the figure, the heading of its zero.
    zero: dict[int, complex] = field(default_factory=dict)
    #: False for a figure of angles alone, whose size is arbitrary.
    scaled: bool = True
    #: False for a figure of distances alone, which may be its own mirror image.
    handed: bool = True


class _Index:
    """For each key, the list of its entries."""

    def __init__(self, keys: Integers, *columns: np.ndarray) -> None:
        order = np.argsort(keys, kind="stable")
        self._columns = [column[order] for column in columns]
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(keys))]).tolist()

    def count(self, key: int) -> int:
        return int(self._starts[key + 1] - self._starts[key]) if key + 1 < len(self._starts) else 0

    def __call__(self, key: int) -> list[tuple]:  # type: ignore[type-arg]
        if not self.count(key):
            return []
        part = slice(self._starts[key], self._starts[key + 1])
        return list(zip(*(column[part].tolist() for column in self._columns), strict=True))


class Plane:
    """The plane measurements, with each line once in each fan.

    A fan is all the bundles that shared lines tie together, so that one zero serves them all.
    """

    def __init__(self, measurements: Measurements) -> None:
        rays, bundle = measurements.rays, measurements.bundle
        backward = rays.first > rays.second
        low, high = (
            np.where(backward, rays.second, rays.first),
            np.where(backward, rays.first, rays.second),
        )
        reading = rays.value + np.pi * backward
        _, leader, line = np.unique(rays.line, return_index=True, return_inverse=True)
        known = np.full((int(bundle.max(initial=0)) + 1, 1), np.nan)
        known[ORIENTED] = 0
        # A line has one bearing, so two bundles' zeros differ as their readings of it do.
        ties = np.flatnonzero(leader[line] != np.arange(len(line)))
        difference = (reading[leader[line]] - reading)[ties, None]
        zero, fan = fit_differences(
            bundle[leader[line[ties]]],
            bundle[ties],
            difference,
            known,
            np.full(len(ties), 0.01),
            circular=True,
        )
        heading = np.exp(1j * (reading + zero[bundle, 0]))
        # Where two readings of a line disagree, both are kept, for the rest to judge.
        kept = (leader[line] == np.arange(len(line))) | (
            np.abs(heading - heading[leader[line]]) > 0.01
        )
        self.rays = Edges(low[kept], high[kept], heading[kept])
        self.fan: Integers = fan[bundle[kept]] + 1
        lengths = measurements.lengths
        lengths = lengths.take(np.unique(lengths.line, return_index=True)[1])
        self.lengths = Edges(lengths.first, lengths.second, measurements.lengths.on_lines(lengths))

    @cached_property
    def rays_at(self) -> _Index:
        """For a point: the other end, the fan, and the heading from there to the point."""
        rays = self.rays
        ends, others = (
            np.concatenate([rays.second, rays.first]),
            np.concatenate([rays.first, rays.second]),
        )
        return _Index(ends, others, np.tile(self.fan, 2), np.concatenate([rays.value, -rays.value]))

    @cached_property
    def lengths_at(self) -> _Index:
        """For a point: the other end and the length."""
        lengths = self.lengths
        ends = np.concatenate([lengths.second, lengths.first])
        return _Index(
            ends, np.concatenate([lengths.first, lengths.second]), np.tile(lengths.value, 2)
        )

    @cached_property
    def rays_of(self) -> _Index:
        """For a fan: the two ends and the heading."""
        return _Index(self.fan, self.rays.first, self.rays.second, self.rays.value)

    def neighbours(self, point: int) -> list[int]:
        return [entry[0] for entry in (*self.rays_at(point), *self.lengths_at(point))]

    def polar_figures(self) -> list[Figure]:
        """The figures that lines with both a bearing and a length form within each fan."""
        length = self.lengths.on_lines(self.rays)
        polar = ~np.isnan(length)
        if not polar.any():
            return []
        rays, length = self.rays.take(polar), length[polar]
        points, fans = np.concatenate([rays.first, rays.second]), np.tile(self.fan[polar], 2)
        node = label_rows(fans, points)
        example = np.unique(node, return_index=True)[1]
        chord = rays.value * length
        values, piece = fit_differences(
            node[: len(rays)],
            node[len(rays) :],
            np.c_[chord.real, chord.imag],
            np.full((len(example), 2), np.nan),
            0.1 + 0.005 * length,
        )
        figures: dict[int, Figure] = {}
        places = (values[:, 0] + 1j * values[:, 1]).tolist()
        for label, point, fan, z in zip(
            piece.tolist(), points[example].tolist(), fans[example].tolist(), places, strict=True
        ):
            if label not in figures:
                figures[label] = Figure({}, {fan: 1 + 0j})
            figures[label].position[point] = z
        return list(figures.values())
