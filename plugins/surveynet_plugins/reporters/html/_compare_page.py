"""What the page of `survey compare` holds."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from surveynet import Table
from surveynet_plugins.reporters._display import (
    Units,
    counted,
    first_of,
    fixed,
    flagged,
    largest,
    numbers,
    printable,
    texts,
)
from surveynet_plugins.reporters._sheets import AXES, Column, Sheet, text_column
from surveynet_plugins.reporters.html._map import MOST_POINTS, Map
from surveynet_plugins.reporters.html._parts import (
    Section,
    Test,
    document_findings,
    findings_context,
)

_METHODS = {
    "differences": "New less old, as the coordinates stand.",
    "congruence": "New less old, on the datum of the stable points.",
    "helmert": "What remains of new less old after the Helmert transformation.",
}


def compare_page(document: Mapping[str, Any]) -> dict[str, Any]:
    """The template's variables."""
    units = Units(document.get("length_unit") or "m")
    every = Table.from_rows(
        [
            {name: value for name, value in point.items() if name != "ellipse"}
            | (point.get("ellipse") or {})
            for point in document["points"]
        ]
    )
    size = np.fmax(numbers(every, "distance"), np.abs(numbers(every, "d_height")))
    moved = largest(np.where(flagged(every, "moved"), size, np.nan), MOST_POINTS)
    rows = first_of(MOST_POINTS, moved, largest(size, MOST_POINTS), np.arange(len(every)))
    points = every.take(rows)
    places = {name: place for place, name in enumerate(points["name"].tolist())}
    confidence = f"{(document.get('confidence') or 0.95) * 100:g} %"
    lead = f"{_METHODS[document['method']]} The largest come first."
    if np.isfinite(numbers(points, "major")).any():
        lead += f" Major, minor and azimuth give the {confidence} ellipse of the displacement."
    sheet = Sheet(_columns(points, units), rows, len(every), flagged(points, "moved"))
    links = [[place] for place in range(len(points))]
    sections = [Section("coordinates", "Displacements", lead, sheet, links, "largest")]
    if transformation := document.get("transformation"):
        sections.append(_transformation(transformation, units))
    return {
        "document": document,
        "kind": "Comparison",
        "title": _title(document["old"], document["new"]),
        "facts": [f"{counted(len(every), 'point')} in common", f"method: {document['method']}"],
        "verdict": {**document["verdict"], "word": _word(document, every)},
        "tests": [
            Test(f"Congruence, {test['name']}", _against(test), test["passed"], "coordinates")
            for test in document.get("congruence") or ()
        ],
        **findings_context(document_findings(document), places),
        "map": _map(points, units, confidence).context(),
        "sections": [section for section in sections if len(section.sheet)],
        "figures": [],
    }


def _title(old: str, new: str) -> str:
    """The two files, without the folders that they share."""
    first, second = PurePath(old).parts, PurePath(new).parts
    while min(len(first), len(second)) > 1 and first[0] == second[0]:
        first, second = first[1:], second[1:]
    return printable(f"{PurePath(*first).as_posix()} → {PurePath(*second).as_posix()}")


def _word(document: Mapping[str, Any], points: Table) -> str:
    """Movement is what a comparison is for, and no fault of it."""
    if flagged(points, "moved").any():
        return "Movement"
    level: str = document["verdict"]["level"]
    return (
        "Not tested" if level == "passed" and not flagged(points, "moved", False).any() else level
    )


def _against(test: Mapping[str, Any]) -> str:
    statistic, limit = fixed([test["statistic"], test["critical_value"]], 2)
    return f"statistic {statistic}, limit {limit}" if statistic and limit else "not tested"


def _columns(points: Table, units: Units) -> list[Column]:
    def fine(heading: str, name: str) -> Column:
        cells = units.fine_lengths(numbers(points, name), signed=name.startswith("d_"))
        return Column(heading, cells, units.fine_length)

    states = [flagged(points, "moved"), flagged(points, "stable"), flagged(points, "moved", False)]
    return [
        text_column("Point", texts(points, "name")),
        *(Column(a.title(), units.lengths(numbers(points, a), 3), units.length) for a in AXES),
        *(fine(f"Δ{axis[0].upper()}", f"d_{axis}") for axis in AXES),
        fine("Distance", "distance"),
        fine("Major", "major"),
        fine("Minor", "minor"),
        Column("Azimuth", units.azimuths(numbers(points, "azimuth")), units.decimal_angle),
        fine("σH", "sigma_height"),
        Column("Statistic", fixed(numbers(points, "statistic"), 2)),
        text_column("Test", np.select(states, ["MOVED", "stable", "not significant"], "")),
    ]


def _transformation(fit: Mapping[str, Any], units: Units) -> Section:
    rotation = None if fit.get("rotation") is None else fit["rotation"] * 3600
    columns = [
        *(Column(f"Shift {a}", units.lengths([fit.get(f"shift_{a}")]), units.length) for a in AXES),
        Column("Rotation", fixed([rotation], 2), "arcsec"),
        Column("Scale", fixed([fit.get("scale_ppm")], 2), "ppm"),
        Column("RMS", units.fine_lengths([fit.get("rms")]), units.fine_length),
    ]
    lead = "Fitted between the two sets of coordinates."
    return Section("transformation", "Transformation", lead, Sheet(columns, np.arange(1), 1))


def _map(points: Table, units: Units, confidence: str) -> Map:
    states = [flagged(points, "moved"), flagged(points, "stable")]
    positions = np.stack([numbers(points, "east"), numbers(points, "north")], axis=1)
    roles = np.select(states, ["moved", "stable"], "compared")
    drawing, every = Map(points["name"], positions, roles, units), np.arange(len(points))
    if len(points) and np.isnan(positions).all():
        north, east = np.divmod(every, int(np.ceil(np.sqrt(2 * len(points)))))
        drawing.positions, drawing.schematic = 100.0 * np.stack([east, -north], axis=1), True
        drawing.remarks.append("The points have no positions; they are set out by displacement.")
    shifts = numbers(points, "d_east"), numbers(points, "d_north")
    drawing.add("arrows", "Displacements", every, *shifts)
    ellipses = (numbers(points, name) for name in ("major", "minor", "azimuth"))
    drawing.add("ellipses", f"Ellipses, {confidence}", every, *ellipses)
    if (np.abs(rises := numbers(points, "d_height")) > 0).any():
        drawing.add("rises", "Height changes", every, rises)
    return drawing
