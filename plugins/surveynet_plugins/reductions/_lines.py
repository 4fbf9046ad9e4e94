"""The geometry of lines, as the reductions that need positions share it."""

import numpy as np
from numpy.typing import NDArray

from surveynet import Observations, Projection, Site

Floats = NDArray[np.float64]
Rows = NDArray[np.integer]

MEAN_RADIUS = 6_371_000.0


class Lines:
    """Rows' lines on the ellipsoid. Every array is NaN where an end has no position."""

    def __init__(
        self,
        observations: Observations,
        rows: Rows,
        site: Site,
        projection: Projection,
        end: str = "target",
    ) -> None:
        station, target = observations.station[rows], getattr(observations, end)[rows]
        points, index = np.unique(np.concatenate([station, target]), return_inverse=True)
        latitude, longitude = projection.to_geographic(site.positions[points])
        first, second = index.reshape(2, -1)
        self.start, self.end = (
            (latitude[first], longitude[first]),
            (latitude[second], longitude[second]),
        )
        self.azimuth, self.length = projection.geodesic(self.start, self.end)
        self.chord: Floats = (site.positions[target] - site.positions[station])[:, :2]
        self.latitude = (latitude[first] + latitude[second]) / 2
        meridian, normal = projection.radii(self.latitude)
        #: Of the normal section, by Euler's formula.
        self.radius: Floats = 1 / (
            np.cos(self.azimuth) ** 2 / meridian + np.sin(self.azimuth) ** 2 / normal
        )
        #: Of the marks above the ellipsoid; a point without a height gets the site's median.
        height = filled_heights(site)[points] + projection.geoid_height(latitude, longitude)
        self.heights: tuple[Floats, Floats] = height[first], height[second]


def filled_heights(site: Site) -> Floats:
    """Every point's height, or the median of the known ones, or 0."""
    heights = site.positions[:, 2]
    known = ~np.isnan(heights)
    return np.where(known, heights, np.median(heights[known]) if known.any() else 0.0)


def radius_at_station(observations: Observations, rows: Rows, site: Site) -> Floats:
    """From the centre of curvature to the instrument."""
    if site.projection is None or not len(rows):
        return np.full(len(rows), MEAN_RADIUS)
    lines = Lines(observations, rows, site, site.projection)
    return np.nan_to_num(lines.radius + lines.heights[0], nan=MEAN_RADIUS)


def on_same_line(observations: Observations, rows: Rows, kind: str) -> Rows:
    """For each row, one of `kind`: of its shot, else of the same line and heights; or -1."""
    found = observations.partners(rows, kind)
    others = np.flatnonzero(observations.is_kind(kind))
    if len(others) and (found < 0).any():
        both = np.concatenate([others, rows])
        line = [
            observations.station,
            observations.target,
            observations.instrument_height,
            observations.target_height,
        ]
        for columns in ([*line, observations.setup], line):
            label = np.unique(
                np.stack([c[both] for c in columns], axis=1), axis=0, return_inverse=True
            )[1].ravel()
            row_of_label = np.full(len(both), -1)
            row_of_label[label[: len(others)][::-1]] = others[::-1]
            found = np.where(found < 0, row_of_label[label[len(others) :]], found)
    return found
