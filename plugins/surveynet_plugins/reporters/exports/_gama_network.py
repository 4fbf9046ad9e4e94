"""The XML of a `.gkf` file: x north, y east, clockwise gon, and precisions in mm and cc."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from surveynet import InputError, Result, Table
from surveynet_plugins.reporters._display import Array, numbers, texts
from surveynet_plugins.reporters.exports._shared import element, xml_text

Row = dict[str, Any]
_GON, _CC, _MM = 1 / 0.9, 1e4 / 0.9, 1e3  # in a degree, a degree and a metre
_SIGHTS = {
    "direction": "direction",
    "angle": "angle",
    "azimuth": "azimuth",
    "grid_azimuth": "azimuth",
    "zenith": "z-angle",
    "slope_distance": "s-distance",
    "horizontal_distance": "distance",
    "grid_distance": "distance",
}
_VECTOR = {"d_north": "dx", "d_east": "dy", "height_difference": "dz"}
_POSITION = {"north": "x", "east": "y", "height": "z"}
_VERTICAL = ["height_difference", "height"]
_SPATIAL = ["zenith", "slope_distance"]


def network(result: Result, part: str | None) -> Iterator[str]:
    """The file's text, in pieces."""
    table, settings = result.observations, result.settings
    kinds, weights = table["adjusted_as"], np.nan_to_num(numbers(table, "weight"), nan=1.0)
    used = (table["status"] == "used") & (weights > 0)
    if part:
        used &= np.isin(kinds, _VERTICAL) == (part == "height")
    rows = np.flatnonzero(used)
    table, kinds = table.take(rows), kinds[rows]
    for row in table.take(np.flatnonzero(~np.isin(kinds, [*_SIGHTS, *_VECTOR, *_POSITION]))[:1]):
        raise _refusal(row, f"has no element for the kind '{row['adjusted_as']}'")
    # A robust estimator's factor on the weight is kept as a larger sigma.
    sigmas = table["sigma"] / np.sqrt(weights[rows])
    covariance = _covariance(
        result, rows, sigmas * np.where(table["quantity"] == "angle", _CC, _MM)
    )

    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">\n'
    yield '<network axes-xy="ne" angles="left-handed">\n'
    yield f"<description>{xml_text(result.name)}</description>\n"
    # Gama drops an observation whose misclosure exceeds tol-abs.
    options = {"sigma-apr": 1, "conf-pr": settings.confidence, "tol-abs": 1_000_000_000}
    yield element("parameters", {**options, "sigma-act": settings.precision})
    yield "<points-observations>\n"
    yield from _points(result, table)
    levelled: list[str] = []
    for cluster in _clusters(table, covariance):
        if [row["adjusted_as"] for row in cluster.rows] == ["height_difference"]:
            levelled.append(_sight(cluster.rows[0], math.sqrt(cluster.covariance[0, 0])))
        else:
            yield cluster.text()
    if levelled:
        yield f"<height-differences>\n{''.join(levelled)}</height-differences>\n"
    yield "</points-observations>\n</network>\n</gama-local>\n"


def _refusal(row: Row, cause: str) -> InputError:
    remedy = "Exclude the observation, or leave out the export gkf."
    return InputError(f"a .gkf file {cause}", file=row["file"], line=row["line"], remedy=remedy)


def _covariance(result: Result, rows: Array, sigmas: Array) -> Any:
    """The sparse covariance of these rows."""
    place = np.full(len(result.observations), -1)
    place[rows] = every = np.arange(len(rows))
    first, second = (place[result.correlations[side].astype(int)] for side in ("first", "second"))
    kept = (first >= 0) & (second >= 0)
    if result.settings.dimension == "2+1":
        vertical = np.isin(result.observations["adjusted_as"][rows], _VERTICAL)
        kept &= vertical[first] == vertical[second]
    first, second = first[kept], second[kept]
    shared = result.correlations["coefficient"][kept] * sigmas[first] * sigmas[second]
    cells = np.r_[every, first, second], np.r_[every, second, first]
    return csr_array((np.r_[sigmas**2, shared, shared], cells), shape=(len(rows), len(rows)))


def _clusters(table: Table, covariance: Any) -> Iterator["_Cluster"]:
    """The rows that must share an element: one setup, one vector, or correlated."""
    kinds, leaders = table["adjusted_as"], dict[tuple[Any, ...], int]()
    vector_shots = set(table["shot"][kinds == "d_east"].tolist())
    columns = (table[name].tolist() for name in ("adjusted_as", "from", "setup", "shot"))
    leader = []
    for row, (kind, station, setup, shot) in enumerate(zip(*columns, strict=True)):
        key: tuple[Any, ...] = ("alone", row)
        if kind in _SIGHTS:
            key = ("setup", station, setup)
        elif kind in _POSITION or shot in vector_shots:
            key = ("shot", station, shot)
        leader.append(leaders.setdefault(key, row))
    size = len(table)
    links = coo_array((np.ones(size), (np.arange(size), leader)), shape=(size, size))
    labels = connected_components(links + abs(covariance), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    rows, covariance = iter(table.take(order)), covariance[order][:, order]
    for start, end in pairwise([0, *np.cumsum(np.bincount(labels)).tolist()]):
        yield _Cluster(list(islice(rows, end - start)), covariance[start:end, start:end])


def _points(result: Result, table: Table) -> Iterator[str]:
    def touched(rows: Array) -> set[str]:
        return {name for side in ("from", "to", "backsight") for name in texts(table, side)[rows]}

    kinds = table["adjusted_as"]
    in_plane = touched(~np.isin(kinds, _VERTICAL))
    in_height = touched(np.isin(kinds, _VERTICAL + _SPATIAL))
    for point in result.points:
        attributes: Row = {"id": point["name"], "x": "", "y": "", "z": "", "fix": "", "adj": ""}
        for letters, role, names, axes in (
            ("xy", point["plane_role"], in_plane, ("north", "east")),
            ("z", point["height_role"], in_height, ("height",)),
        ):
            if point["name"] in names and point[axes[0]] is not None:
                attributes |= {_POSITION[axis]: f"{point[axis]:.7f}" for axis in axes}
                key = "fix" if role == "fixed" else "adj"
                attributes[key] += letters.upper() if role == "datum" else letters
        if attributes["fix"] or attributes["adj"]:
            yield element("point", attributes)


def _sight(row: Row, deviation: float | None) -> str:
    kind, value = row["adjusted_as"], row["reduced"]
    ends = {"bs": row["backsight"], "fs": row["to"]} if kind == "angle" else {"to": row["to"]}
    attributes = {
        "from": None if kind == "direction" else row["from"],
        **ends,
        "val": f"{value * _GON % 400:.9f}" if row["quantity"] == "angle" else f"{value:.7f}",
        "stdev": deviation and f"{deviation:.9g}",
    }
    if kind in _SPATIAL:
        attributes |= {"from_dh": row["instrument_height"], "to_dh": row["target_height"]}
    return element(_SIGHTS.get(kind, "dh"), attributes)


@dataclass
class _Cluster:
    """Observations that share an element, and their sparse covariance."""

    rows: list[Row]
    covariance: Any

    def text(self) -> str:
        kinds = {row["adjusted_as"] for row in self.rows}
        shots: dict[int, dict[str, int]] = {}
        for place, row in enumerate(self.rows):
            shots.setdefault(row["shot"], {})[row["adjusted_as"]] = place
        if kinds <= set(_POSITION):
            return self._components("coordinates", "point", _POSITION, list(shots.values()))
        if all(set(shot) == set(_VECTOR) for shot in shots.values()):
            return self._components("vectors", "vec", _VECTOR, list(shots.values()))
        for shot in shots.values():
            if {"d_east", "d_north"} <= set(shot):
                self._to_polar(shot["d_east"], shot["d_north"])
        for row in self.rows:
            if row["adjusted_as"] not in (*_SIGHTS, "height_difference"):
                raise _refusal(row, f"cannot hold this {row['adjusted_as']} in any of its groups")
        return self._sights("height-differences" if kinds == {"height_difference"} else "obs")

    def _to_polar(self, east: int, north: int) -> None:
        """Gama's vectors have three components, so a flat one becomes azimuth and distance."""
        d_east, d_north = self.rows[east]["reduced"], self.rows[north]["reduced"]
        length, azimuth = math.hypot(d_east, d_north), math.degrees(math.atan2(d_east, d_north))
        self.rows[east] |= {"adjusted_as": "azimuth", "quantity": "angle", "reduced": azimuth}
        self.rows[north] |= {"adjusted_as": "grid_distance", "reduced": length}
        turn = math.degrees(1) * _CC / _MM / length**2
        jacobian = np.eye(len(self.rows))
        jacobian[np.ix_([east, north], [east, north])] = [
            [d_north * turn, -d_east * turn],
            [d_east / length, d_north / length],
        ]
        self.covariance = csr_array(jacobian) @ self.covariance @ csr_array(jacobian.T)

    def _sights(self, tag: str) -> str:
        directions = [row for row in self.rows if row["adjusted_as"] == "direction"]
        if len({(row["from"], row["setup"]) for row in directions}) > 1:
            raise _refusal(directions[0], "cannot correlate the directions of two setups")
        correlated = self.covariance.nnz > len(self.rows)
        deviations = np.sqrt(self.covariance.diagonal()).tolist()
        body = map(_sight, self.rows, [None] * len(self.rows) if correlated else deviations)
        station = (directions or self.rows)[0]["from"] if tag == "obs" else None
        matrix = self._matrix(list(range(len(self.rows)))) if correlated else ""
        return element(tag, {"from": station}, ">\n") + f"{''.join(body)}{matrix}</{tag}>\n"

    def _components(
        self, group: str, tag: str, letters: dict[str, str], shots: list[dict[str, int]]
    ) -> str:
        body, order = list[str](), list[int]()
        for shot in shots:
            places = {letter: shot[kind] for kind, letter in letters.items() if kind in shot}
            row = self.rows[min(places.values())]
            if ("x" in places) != ("y" in places):
                raise _refusal(row, "cannot hold one plane coordinate without the other")
            ends = {"from": row["from"], "to": row["to"]} if tag == "vec" else {"id": row["from"]}
            values = {letter: f"{self.rows[at]['reduced']:.7f}" for letter, at in places.items()}
            body.append(element(tag, ends | values))
            order += places.values()
        return f"<{group}>\n{''.join(body)}{self._matrix(order)}</{group}>\n"

    def _matrix(self, order: list[int]) -> str:
        """The upper band of the covariance, row by row."""
        matrix = self.covariance.toarray()[np.ix_(order, order)]
        band = int(np.abs(np.subtract(*np.nonzero(matrix))).max())
        lines = (
            " ".join(f"{value:.12g}" for value in row[start : start + band + 1])
            for start, row in enumerate(matrix)
        )
        return "\n".join([f'<cov-mat dim="{len(order)}" band="{band}">', *lines, "</cov-mat>\n"])
