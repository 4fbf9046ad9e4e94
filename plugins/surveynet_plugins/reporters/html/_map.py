"""What the map draws: its symbols, its layers and the data for its script."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surveynet import Result, Table
from surveynet.units import LENGTHS
from surveynet_plugins.reporters._display import (
    Array,
    Units,
    counted,
    first_of,
    flagged,
    numbers,
    places_in,
    printable,
    texts,
)

MOST_POINTS = 20_000
_MOST_OBSERVATIONS = 500_000
_MOST_LINES = 150_000

_TRIANGLE, _SQUARE = "m0-7.5 6.8 12h-13.6z", "m-4.5-4.5h9v9h-9z"
_DIAMOND, _CIRCLE = "m0-6.5 6.5 6.5-6.5 6.5-6.5-6.5z", "m-3.6 0a3.6 3.6 0 1 0 0-.01z"
_INK, _PAPER, _RED = "#17212b", "#fff", "#b3261e"

#: Each role's legend text, outline from its centre, and fill; in drawing order.
SYMBOLS = {
    "side_shot": ("Side shot", "m-3 0h6m-3-3v6", "none"),
    "ignore": ("Ignored", _CIRCLE, "#c5ccd3"),
    "listed": ("Point", _CIRCLE, _PAPER),
    "adjusted": ("Adjusted", _CIRCLE, _PAPER),
    "compared": ("Compared", _CIRCLE, _PAPER),
    "undetermined": ("Undetermined", "m-4-4 8 8m0-8-8 8", "none"),
    "stable": ("Stable", "m-2.5 0a2.5 2.5 0 1 0 0-.01z", _INK),
    "moved": ("Moved", _DIAMOND, _RED),
    "datum": ("Datum", _CIRCLE, _INK),
    "check": ("Check", _DIAMOND, _PAPER),
    "weighted": ("Weighted", _DIAMOND, _INK),
    "fixed_height": ("Fixed height", _SQUARE, _INK),
    "fixed_plane": ("Fixed in plane", _TRIANGLE, _PAPER),
    "fixed": ("Fixed", _TRIANGLE, _INK),
}
_ORDINARY = ("side_shot", "ignore", "listed", "adjusted", "compared", "stable")

#: Each family of lines: its legend text and its dashes.
FAMILIES = (
    ("Angles", ""),
    ("Distances", "9 3"),
    ("Vectors", "10 3 2 3"),
    ("Height differences", "2 3"),
    ("Left out", "1 6"),
)
_ANGLES, _DISTANCES, _VECTORS, _HEIGHTS, _LEFT_OUT = range(5)


@dataclass
class Map:
    """A map's points and layers. Each layer is a list of columns, the first ones places."""

    names: Array
    positions: Array
    roles: Array
    units: Units
    #: The legend's text for each layer other than the lines.
    titles: dict[str, str] = field(default_factory=dict)
    layers: dict[str, list[list[Any]]] = field(default_factory=dict)
    switched_off: set[str] = field(default_factory=set)
    schematic: bool = False
    remarks: list[str] = field(default_factory=list)
    #: The limit of the standardized residual, where lines are graded by it.
    limit: float | None = None
    #: Where the north arrow points, in degrees clockwise from up.
    north: float = 0.0

    def add(self, layer: str, title: str, *columns: Array) -> None:
        """Add a layer of those rows in which every column has a value."""
        rows = np.flatnonzero(np.isfinite(columns).all(axis=0))
        if len(rows):
            self.titles[layer] = title
            self.layers[layer] = [np.round(column[rows], 6).tolist() for column in columns]

    def context(self) -> dict[str, Any] | None:
        """The legend and the script's data, or None if there is nothing to draw."""
        placed = np.isfinite(self.positions.sum(axis=1))
        if not placed.any():
            return None
        origin = np.floor(self.positions[placed].min(axis=0))
        offsets = np.where(placed[:, None], np.round(self.positions - origin, 3), np.array(None))
        present = set(self.roles[placed].tolist())
        roles = [role for role in SYMBOLS if role in present]
        symbols = [
            dict(zip(("label", "shape", "fill"), SYMBOLS[role], strict=True))
            | {
                "key": role,
                "ordinary": role in _ORDINARY or bool((self.roles == role).mean() > 0.5),
            }
            for role in roles
        ]
        codes = {role: code for code, role in enumerate(roles)}
        drawn = set(self.layers["lines"][2]) if "lines" in self.layers else set()
        # Dashes tell kinds apart, so a lone kind needs none.
        lone = drawn - {_LEFT_OUT} if len(drawn - {_LEFT_OUT}) == 1 else set()
        families = [(name, dashes * (i not in lone)) for i, (name, dashes) in enumerate(FAMILIES)]
        if missing := int((~placed).sum()):
            self.remarks.append(f"Not drawn, for want of a position: {counted(missing, 'point')}.")
        return {
            "symbols": symbols[::-1],
            "families": [(code, *families[code]) for code in sorted(drawn)],
            "layers": [
                (layer, title, layer not in self.switched_off)
                for layer, title in self.titles.items()
                if layer != "lines"
            ],
            "limit": self.limit,
            "remarks": self.remarks,
            "data": {
                "names": [printable(name) for name in self.names],
                "origin": origin.tolist(),
                "x": offsets[:, 0].tolist(),
                "y": offsets[:, 1].tolist(),
                "symbol": [codes.get(role, 0) for role in self.roles],
                "symbols": symbols,
                "families": families,
                "schematic": self.schematic,
                "north": self.north,
                "limit": self.limit,
                "unit": [self.units.length, LENGTHS[self.units.length]],
                "fineUnit": [self.units.fine_length, LENGTHS[self.units.fine_length]],
                "layers": self.layers,
            },
        }


def shown_points(result: Result, listed: Table) -> Array:
    """The rows of the points on the page: all, or those that matter and an even sample."""
    size = len(result.points)
    if size <= MOST_POINTS:
        return np.arange(size)
    named = {name for finding in result.findings for name in finding.points}
    named.update(texts(listed, "from").tolist(), texts(listed, "to").tolist())
    mentioned = np.fromiter(map(named.__contains__, result.points["name"]), bool, size)
    control = np.flatnonzero(~np.isin(result.points["role"], _ORDINARY))[: MOST_POINTS // 4]
    sample = np.random.default_rng(0).choice(size, MOST_POINTS, replace=False)
    return np.sort(first_of(MOST_POINTS, control, np.flatnonzero(mentioned), sample))


def result_map(result: Result, points: Table, listed: Table, places: dict[str, int]) -> Map:
    """The map of these points. Of too large a network it draws the `listed` observations."""
    roles = texts(points, "role")
    roles = np.where(np.isin(roles, list(SYMBOLS)), roles, "listed")
    roles = np.where(flagged(points, "side_shot") & (roles == "adjusted"), "side_shot", roles)
    positions = np.stack([numbers(points, "east"), numbers(points, "north")], axis=1)
    drawing = Map(points["name"], positions, roles, Units.of(result))
    # Some grids, such as Krovak's, count to the south and the west.
    turned = numbers(points, "convergence")
    turned = turned[np.cos(np.radians(turned)) < 0.7]
    drawing.north = -round(float(turned[0])) if len(turned) else 0.0

    whole = len(points) == len(result.points) and len(result.observations) <= _MOST_OBSERVATIONS
    if len(points) < len(result.points):
        drawing.remarks.append(
            f"The map shows {len(points):,} of {len(result.points):,} points: the control, those "
            "in findings or listed observations, and a sample."
        )
    if not whole:
        drawing.remarks.append("Only the listed observations are drawn.")
    start, end, family, worst = _lines(result.observations if whole else listed, places)
    if len(start) > _MOST_LINES:
        drawing.remarks.append(f"The worst {_MOST_LINES:,} of {len(start):,} lines are drawn.")
        start, end, family, worst = (part[:_MOST_LINES] for part in (start, end, family, worst))
    drawing.add("lines", "", start, end, family, np.round(worst, 2))
    if (worst >= 0).any():
        drawing.limit = round(result.settings.critical_value, 2)

    joined = np.union1d(start, end)
    placed = np.isfinite(positions[joined, 0]).sum()
    needed = 0.9 if result.settings.dimension == "1" else 0.5 * (result.job != "process")
    if len(joined) and placed < max(2, needed * len(joined)):
        from surveynet_plugins.reporters.html._schematic import schematic

        drawing.schematic = True
        drawing.positions = np.full_like(positions, np.nan)
        ends = np.searchsorted(joined, start), np.searchsorted(joined, end)
        drawing.positions[joined] = 100 * schematic(len(joined), *ends)
        drawing.remarks.append("A diagram of what joins what; the positions are not to scale.")
    _precisions(drawing, result, points, places if whole else {})
    return drawing


def _precisions(drawing: Map, result: Result, points: Table, places: dict[str, int]) -> None:
    settings, every = result.settings, np.arange(len(points))

    def ellipses(table: Table) -> list[Array]:
        axes = (numbers(table, f"ellipse_{axis}") for axis in ("major", "minor"))
        azimuth = np.round(numbers(table, "ellipse_azimuth"))
        return [*(np.round(axis * settings.ellipse_factor, 5) for axis in axes), azimuth]

    if not drawing.schematic:
        title = f"Error ellipses, {settings.confidence * 100:g} %"
        drawing.add("ellipses", title, every, *ellipses(points))
    if not drawing.schematic and places:
        start, end = (places_in(texts(result.lines, side), places) for side in ("from", "to"))
        known = (start >= 0) & (end >= 0)
        columns = [start, end, *ellipses(result.lines)]
        drawing.add("relative", "Relative ellipses", *(column[known] for column in columns))
        drawing.switched_off.add("relative")
    drawing.add("bars", "Height ±1σ", every, numbers(points, "sigma_height"))
    if "ellipses" in drawing.layers:
        drawing.switched_off.add("bars")
    else:
        heights = numbers(points, "height") / LENGTHS[drawing.units.length]
        drawing.add("heights", "Heights", every, np.round(heights, 3))


def _lines(observations: Table, places: dict[str, int]) -> tuple[Array, Array, Array, Array]:
    """Each pair of points once for each family, with its largest |w| or -1; worst first."""
    kind, status = texts(observations, "kind"), texts(observations, "status")
    family = np.select(
        [
            np.isin(status, ["excluded", "disabled", "unused"]),
            np.isin(kind, ["d_east", "d_north", "dx", "dy", "dz"]),
            kind == "height_difference",
            texts(observations, "quantity") == "angle",
        ],
        [_LEFT_OUT, _VECTORS, _HEIGHTS, _ANGLES],
        _DISTANCES,
    )
    worst = np.nan_to_num(np.abs(numbers(observations, "standardized_residual")), nan=-1.0)
    worst[family == _LEFT_OUT] = -1.0
    station = places_in(texts(observations, "from"), places)
    # An angle has two arms.
    arms = [places_in(texts(observations, side), places) for side in ("to", "backsight")]
    start, end = np.sort([np.tile(station, 2), np.concatenate(arms)], axis=0)
    family, worst = np.tile(family, 2), np.tile(worst, 2)
    carried = np.tile(np.isin(status, ["merged", "converted"]), 2)
    rows = np.flatnonzero((start >= 0) & (start != end) & ~carried)
    rows = rows[np.argsort(-worst[rows], kind="stable")]
    keys = (start[rows] * len(places) + end[rows]) * len(FAMILIES) + family[rows]
    rows = rows[np.sort(np.unique(keys, return_index=True)[1])]
    return start[rows], end[rows], family[rows], worst[rows]
