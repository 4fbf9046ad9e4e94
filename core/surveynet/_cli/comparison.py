"""`survey compare` in the terminal."""

import textwrap
from collections.abc import Mapping
from typing import Any

from surveynet._console import harmless
from surveynet.units import LENGTHS

_MOST_ROWS = 60
_METHODS = {
    "differences": "New less old, as the coordinates stand",
    "congruence": "Displacements",
    "helmert": "What remains after the Helmert transformation",
}


def _say(text: str, indent: str = "") -> None:
    print(textwrap.fill(harmless(text), 80, initial_indent=indent, subsequent_indent=indent + "  "))


def print_comparison(document: Mapping[str, Any]) -> None:
    """The verdict, then the points, those that moved most first."""
    unit = "mm" if document["length_unit"] == "m" else document["length_unit"]

    def length(metres: float | None, sign: str = "+") -> str:
        return (
            "" if metres is None else f"{metres / LENGTHS[unit]:{sign}.{1 if unit == 'mm' else 4}f}"
        )

    _say(f"{document['old']} -> {document['new']}")
    _say(document["verdict"]["headline"])
    for line in (
        *document["verdict"]["reasons"],
        *(f["message"] for f in document["findings"] if f["code"] != "moved"),
    ):
        _say(f"- {line}", "  ")
    if fit := document["transformation"]:
        shifts = [
            f"{length(fit[f'shift_{axis}'])} {unit} {axis}"
            for axis in ("east", "north", "height")
            if fit[f"shift_{axis}"] is not None
        ]
        turn = (
            ""
            if fit["rms"] is None
            else (
                f"; turned {fit['rotation'] * 3600:+.2f} arcsec clockwise, scale "
                f"{fit['scale_ppm']:+.1f} ppm; RMS {length(fit['rms'], '')} {unit}"
            )
        )
        print()
        _say(f"Helmert transformation: the centre shifts {', '.join(shifts)}{turn}.")

    points = sorted(
        document["points"],
        key=lambda p: (not p["moved"], -max(p["distance"] or 0, abs(p["d_height"] or 0))),
    )
    level = f"{document['confidence'] * 100:g} %"
    columns = {
        "Point": [harmless(p["name"]) for p in points],
        **{
            axis.capitalize(): [length(p[f"d_{axis}"]) for p in points]
            for axis in ("east", "north")
        },
        "Distance": [length(p["distance"], "") for p in points],
        f"Ellipse {level}": [
            f"{length(e['major'], '')} x {length(e['minor'], '')}" if (e := p["ellipse"]) else ""
            for p in points
        ],
        "Height": [length(p["d_height"]) for p in points],
        "Sigma": [length(p["sigma_height"] or None, "") for p in points],
        "Test": [
            {True: "MOVED", False: "stable" if p["stable"] else "within", None: ""}[p["moved"]]
            for p in points
        ],
    }
    cells = [[title, *column[:_MOST_ROWS]] for title, column in columns.items() if any(column)]
    widths = [max(map(len, column)) for column in cells]
    print(f"\n{_METHODS[document['method']]}, in {unit}")
    for row in zip(*cells, strict=True):
        print(
            "  ".join(
                [
                    row[0].ljust(widths[0]),
                    *(cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True)),
                ]
            ).rstrip()
        )
    if len(points) > _MOST_ROWS:
        print(f"Showing the largest {_MOST_ROWS} of {len(points)}; --json has them all.")
