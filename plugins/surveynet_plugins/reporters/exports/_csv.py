"""Comma-separated files, in the project's units."""

import csv
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TextIO

import numpy as np

import surveynet
from surveynet import Output, Result
from surveynet.units import ANGLES, LENGTHS
from surveynet_plugins.reporters._display import Array, Units, fixed, flagged, numbers, texts
from surveynet_plugins.reporters.exports._shared import (
    FileName,
    blocks,
    descriptions,
    parts,
    placed_points,
)

Columns = list[tuple[str, Sequence[str]]]
_AXES = ("east", "north", "height")


class Csv(surveynet.Reporter):
    """The points, which read back in as control, and the observations."""

    name = "csv"

    points: FileName = "points.csv"
    observations: FileName = "observations.csv"

    def report(self, result: Result, output: Output) -> None:
        """Write both files."""
        # Without the byte order mark Excel reads UTF-8 as the system's code page.
        with output.open(self.points, encoding="utf-8-sig") as stream:
            _write(stream, len(result.points), partial(_point_columns, result, _given(result)))
        with output.open(self.observations, encoding="utf-8-sig") as stream:
            _write(stream, len(result.observations), partial(_observation_columns, result))


class Pnezd(surveynet.Reporter):
    """Point, north, east, height and description, without a header, for CAD and controllers."""

    name = "pnezd"

    file: FileName = "pnezd.csv"

    def report(self, result: Result, output: Output) -> None:
        """Write the points that have a position."""
        points, units = placed_points(result, self.name), Units.of(result)
        with output.open(self.file) as stream:
            for part in parts(points):
                axes = (units.lengths(numbers(part, axis)) for axis in ("north", "east", "height"))
                rows = zip(_text(part["name"]), *axes, descriptions(result, part), strict=True)
                csv.writer(stream).writerows(rows)


def _write(stream: TextIO, size: int, columns: Callable[[Array], Columns]) -> None:
    writer = csv.writer(stream)
    writer.writerow(_text(heading for heading, _ in columns(np.empty(0, int))))
    for rows in blocks(size):
        writer.writerows(zip(*(cells for _, cells in columns(rows)), strict=True))


def _text(cells: Iterable[object]) -> list[str]:
    """Cells that a spreadsheet will not take for formulas."""
    plain = ("" if cell is None else str(cell) for cell in cells)
    return [
        f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell for cell in plain
    ]


def _given(result: Result) -> set[str]:
    """The columns of numbers in which some point has a value."""
    columns = result.points.columns.items()
    return {name for name, one in columns if one.dtype.kind == "f" and not np.isnan(one).all()}


def _point_columns(result: Result, given: set[str], rows: Array) -> Columns:
    points, units = result.points.take(rows), Units.of(result)

    def lengths(decimals: int, *names: str) -> Columns:
        return [
            (f"{name} [{units.length}]", units.lengths(numbers(points, name), decimals))
            for name in names
            if name in given or name.removeprefix("sigma_") in _AXES
        ]

    def decimal(decimals: int, unit: str, *names: str) -> Columns:
        factor, label = (ANGLES["deg"] / ANGLES[unit], f" [{unit}]") if unit else (1, "")
        return [
            (name + label, fixed(numbers(points, name) * factor, decimals))
            for name in names
            if name in given
        ]

    return [
        ("point", _text(points["name"])),
        *lengths(5, *_AXES),
        *lengths(6, *(f"sigma_{axis}" for axis in _AXES)),
        ("role", descriptions(result, points) if len(points) else []),
        *lengths(6, "ellipse_major", "ellipse_minor"),
        *decimal(2, units.decimal_angle, "ellipse_azimuth"),
        *decimal(10, "deg", "latitude", "longitude"),
        *lengths(5, "ellipsoidal_height"),
        *decimal(6, units.decimal_angle, "convergence"),
        *decimal(9, "", "grid_scale", "height_scale", "combined_scale"),
    ]


def _observation_columns(result: Result, rows: Array) -> Columns:
    table, units = result.observations.take(rows), Units.of(result)
    is_angle = texts(table, "quantity") == "angle"
    factor = np.where(
        is_angle, ANGLES["deg"] / ANGLES[units.decimal_angle], 1 / LENGTHS[units.length]
    )

    def words(*names: str) -> Columns:
        return [(name, _text(texts(table, name))) for name in names]

    def values(*names: str) -> Columns:
        return [(name, fixed(numbers(table, name) * factor, 7)) for name in names]

    def plain(decimals: int, *names: str) -> Columns:
        return [(name, fixed(numbers(table, name), decimals)) for name in names]

    def attribute(column: Array) -> list[str]:
        if column.dtype.kind != "f":
            return _text(column)
        return [f"{value:.12g}" if value == value else "" for value in column.tolist()]

    reductions, attributes = result.reductions.take(rows), result.attributes.take(rows)
    return [
        *words("kind", "from", "to", "backsight"),
        ("unit", np.where(is_angle, units.decimal_angle, units.length).tolist()),
        *values("observed"),
        *(
            (f"reduction_{name}", fixed(one * factor, 7))
            for name, one in reductions.columns.items()
        ),
        *values("reduced", "sigma", "residual", "detectable_error"),
        *plain(4, "redundancy", "standardized_residual", "weight"),
        ("suspect", np.where(flagged(table, "suspect"), "true", "false").tolist()),
        *words("status", "adjusted_as", "derived_by", "instrument", "file"),
        *plain(0, "line", "setup", "count"),
        *(
            (f"{name} [{units.length}]", units.lengths(numbers(table, name)))
            for name in ("instrument_height", "target_height", "length", "coordinate_effect")
        ),
        *((f"attribute_{name}", attribute(one)) for name, one in attributes.columns.items()),
    ]
