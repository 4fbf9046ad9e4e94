"""Simulated surveys with a known truth. Shares no code with the product: PROJ does the geodesy."""

from pathlib import Path

import numpy as np
import pyproj
from scipy.spatial import Delaunay

ARCSEC = 1 / 3600
#: Standard deviations in degrees and metres, and the instrument that states them.
SIGMAS = {"direction": 2 * ARCSEC, "azimuth": 2 * ARCSEC, "zenith": 3 * ARCSEC}
SIGMAS |= {"angle": 2**0.5 * SIGMAS["direction"], "height_difference": 0.002}
SIGMAS |= dict.fromkeys(["slope_distance", "horizontal_distance", "d_east", "d_north"], 0.003)
INSTRUMENT = (
    "{direction: 2 arcsec, zenith: 3 arcsec, distance: 3 mm, height_difference: 2 mm, "
    "vector_horizontal: 3 mm, vector_vertical: 6 mm}"
)
POLAR = ("direction", "horizontal_distance")
SPATIAL = ("direction", "zenith", "slope_distance")


def mesh(rows, columns=None, spacing=300.0, seed=0, relief=0.0, origin=(0, 0, 0)):
    """Jittered grid points, the lines of their triangulation, and the corners."""
    rng, columns = np.random.default_rng(seed), columns or rows
    cells = np.indices((rows, columns)).reshape(2, -1).T
    plane = spacing * (cells + rng.uniform(-0.25, 0.25, cells.shape))
    truth = np.round(np.c_[plane, rng.uniform(0, relief, len(plane))] + origin, 4)
    starts, others = Delaunay(plane).vertex_neighbor_vertices
    lines = np.c_[np.repeat(np.arange(len(plane)), np.diff(starts)), others]
    short = np.linalg.norm(plane[lines[:, 0]] - plane[lines[:, 1]], axis=1) < 2.1 * spacing
    corners = [0, columns - 1, len(plane) - columns, len(plane) - 1]
    return truth, lines[short & (lines[:, 0] < lines[:, 1])], corners


def both_ways(lines):
    sights = np.vstack([lines, np.fliplr(lines)])
    return sights[np.lexsort(sights.T[::-1])]


class Site:
    """True positions in metres, flat or in a CRS, from which observations are drawn."""

    def __init__(self, truth, crs=None, geoid=0.0, seed=0, noise=1.0):
        self.truth, self.crs, self.geoid, self.noise = np.array(truth, float), crs, geoid, noise
        if self.truth.shape[1] == 2:
            self.truth = np.c_[self.truth, np.zeros(len(self.truth))]
        self.rng = np.random.default_rng(seed)
        self.names = np.array([f"P{index}" for index in range(len(self.truth))], object)
        self.place, self.axes = self.truth, np.tile(np.eye(3), (len(self.truth), 1, 1))
        if crs:
            longitude, latitude = pyproj.Proj(crs, preserve_units=False)(
                *self.truth.T[:2], inverse=True
            )
            shape = pyproj.CRS(crs).ellipsoid
            cartesian = pyproj.Transformer.from_pipeline(
                f"+proj=cart +a={shape.semi_major_metre} +b={shape.semi_minor_metre}"
            ).transform
            height = self.truth[:, 2] + (geoid(longitude, latitude) if callable(geoid) else geoid)
            self.place = np.c_[cartesian(longitude, latitude, height)]
            up = (np.c_[cartesian(longitude, latitude, height + 1e5)] - self.place) / 1e5
            east = np.cross([0, 0, 1], up)
            east /= np.linalg.norm(east, axis=1, keepdims=True)
            self.axes = np.stack([east, np.cross(up, east), up], axis=1)

    def _error(self, sigma, count):
        return self.noise * self.rng.normal(0, sigma, count)

    def observe(self, lines, *kinds, heights=False, backsights=None, sigmas=None, refraction=0.0):
        """The columns of a CSV file, in degrees and metres."""
        a, b = np.asarray(lines).T
        count, sigmas = len(a), SIGMAS | (sigmas or {})
        tripod = np.round(self.rng.uniform(1.3, 1.7, len(self.truth)), 3)[a] * heights
        pole = np.round(self.rng.uniform(1.0, 2.4, count), 3) * heights

        def sight(to):
            line = (
                self.place[to]
                + pole[:, None] * self.axes[to, 2]
                - self.place[a]
                - tripod[:, None] * self.axes[a, 2]
            )
            return np.einsum("nij,nj->in", self.axes[a], line)

        east, north, up = sight(b)
        bearing, across = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        chord = self.truth[b] - self.truth[a]
        exact = {
            "direction": lambda: bearing - self.rng.uniform(0, 360, len(self.truth))[a],
            "azimuth": lambda: bearing,
            "angle": lambda: bearing - np.degrees(np.arctan2(*sight(np.asarray(backsights))[:2])),
            "zenith": lambda: np.degrees(
                np.arctan2(across, up) - refraction * across / 2 / 6.375e6
            ),
            "slope_distance": lambda: np.hypot(across, up),
            "horizontal_distance": lambda: across * (1 - bool(self.crs) * up / 2 / 6.375e6),
            "height_difference": lambda: chord[:, 2],
            "d_east": lambda: chord[:, 0],
            "d_north": lambda: chord[:, 1],
        }
        table = {"from": self.names[a], "to": self.names[b]}
        for kind in kinds:
            if kind == "vector":
                local = np.c_[
                    self._error(0.003, count), self._error(0.003, count), self._error(0.006, count)
                ]
                vector = (
                    self.place[b] - self.place[a] + np.einsum("nij,ni->nj", self.axes[a], local)
                )
                table |= dict(zip(("dx", "dy", "dz"), vector.T, strict=True))
                continue
            table[kind] = exact[kind]() + self._error(sigmas[kind], count)
            if kind in ("direction", "azimuth", "angle"):
                table[kind] %= 360
        if backsights is not None:
            table["backsight"] = self.names[backsights]
        return table | ({"instrument_height": tripod, "target_height": pole} if heights else {})

    def write(
        self,
        folder,
        tables,
        *,
        fixed=(),
        listed=None,
        roles="",
        more="reductions: []",
        rough=0.05,
        unit="m",
        instrument=INSTRUMENT,
    ):
        """A project. `listed` have coordinates, by default all; only control's are exact."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        metres = {"m": 1, "ft": 0.3048, "us-ft": 1200 / 3937}[unit]
        start = self.truth + self.rng.uniform(-rough, rough, self.truth.shape)
        start[list(fixed)] = self.truth[list(fixed)]
        chosen = (
            np.arange(len(start)) if listed is None else np.array(sorted({*listed, *fixed}), int)
        )
        files = {f"observations{index}": table for index, table in enumerate(tables)}
        files["points"] = {
            "point": self.names[chosen],
            **dict(zip(("east", "north", "height"), start[chosen].T, strict=True)),
        }
        for name, table in files.items():
            columns = [
                column
                if column.dtype.kind != "f"
                else np.round(column, 9)
                if key in ("direction", "azimuth", "angle", "zenith")
                else np.round(column / metres, 6)
                for key, column in table.items()
            ]
            with (folder / f"{name}.csv").open("w", encoding="utf-8") as stream:
                stream.write(",".join(table) + "\n")
                stream.writelines(
                    ",".join(map(str, row)) + "\n"
                    for row in zip(*(c.tolist() for c in columns), strict=True)
                )
        points = [
            *(["file: points.csv"] if len(chosen) else []),
            *([f"fixed: [{', '.join(self.names[list(fixed)])}]"] if len(fixed) else []),
            *filter(None, [roles]),
        ]
        lines = [
            "name: Simulated network",
            *([f"crs: '{self.crs}'"] if self.crs else []),
            *([f"geoid: {self.geoid} m"] if self.crs and not callable(self.geoid) else []),
            f"units: {{angle: deg, length: {unit}}}",
            f"points: {{{', '.join(points)}}}",
            f"instruments: {{station: {instrument}}}",
            "inputs:",
            *(
                f"  - {{file: {name}.csv, instrument: station}}"
                for name in files
                if name != "points"
            ),
            "reports: [terminal]",
            more,
        ]
        (folder / "project.yaml").write_text("\n".join(lines) + "\n", "utf-8")
        return folder / "project.yaml"

    def errors(self, result):
        """Adjusted less true, in the truth's order; NaN for what the result lacks."""
        table, errors = result.points, np.full(self.truth.shape, np.nan)
        errors[[int(name[1:]) for name in table["name"]]] = np.c_[
            table["east"], table["north"], table["height"]
        ]
        return errors - self.truth
