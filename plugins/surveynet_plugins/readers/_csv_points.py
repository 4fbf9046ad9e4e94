"""The rows of a CSV point list."""

import math
import re
from collections.abc import Iterable

import numpy as np

from surveynet.units import ANGLES, parse_number
from surveynet_plugins.readers._csv_cells import Cells, Floats
from surveynet_plugins.readers._csv_columns import GRID, POINT_COLUMNS
from surveynet_plugins.readers._csv_rows import Block

_HEMISPHERES = {"latitude": ("N", "S"), "longitude": ("E", "W")}


def read_points(cells: Cells, blocks: Iterable[Block]) -> None:
    """Add every row as a point."""
    columns = cells.columns
    units = {
        name: cells.unit(name, "length")
        for name in (*GRID, "ellipsoidal_height")
        if name in columns
    }
    for axis in GRID:
        if f"sigma_{axis}" in columns:
            units[f"sigma_{axis}"] = cells.sigma_unit(axis, "length")
    angles = [name for name in _HEMISPHERES if name in columns]
    if any(columns[name].unit is None for name in angles):
        message = "latitude and longitude state no unit; plain numbers are read as decimal degrees"
        suggestion = "Write the headings as 'latitude [deg]' or 'latitude [dms]'."
        cells.book.note("assumed-unit", message, line=cells.header_line, suggestion=suggestion)
    for cells.block in blocks:
        cells.settle_decimal_mark(POINT_COLUMNS[1:], angles)
        values = {name: cells.quantities(name, unit) for name, unit in units.items()}
        values |= {name: _geographic(cells, name) for name in angles}
        for name in values:
            if name.startswith("sigma_"):
                cells.refuse(values[name] < 0, f"{name} is negative", "Correct it.")
                # A list of results gives 0 for a point that was held.
                values[name][values[name] == 0] = np.nan
        table = np.column_stack(list(values.values())).tolist()
        lines = cells.block.lines.tolist()
        for point, line, row in zip(cells.names("point"), lines, table, strict=True):
            given = {name: x for name, x in zip(values, row, strict=True) if not math.isnan(x)}
            cells.book.add_point(point, line=line, **given)


def _geographic(cells: Cells, name: str) -> Floats:
    unit = cells.unit(name, "angle") if cells.columns[name].unit else None
    # With grid coordinates beside them, these are a program's output and not a field book's.
    doubtful = unit is None and cells.file.angle_unit == "dms" and "east" not in cells.columns
    positive, negative = _HEMISPHERES[name]

    def parse(cell: str) -> float:
        body = cell.strip(positive + negative + " ").replace(",", ".")
        if body != cell.replace(",", ".") and body.startswith(("-", "−")):
            raise ValueError(f"'{cell[:40]}' has both a sign and a hemisphere")
        sign = -1 if negative in cell else 1
        if unit == "dms" or (unit is None and re.search(r"[0-9][-:°º\s]+[0-9]", body)):
            return sign * cells.dms(body)
        if doubtful:
            raise ValueError(f"'{cell[:40]}' needs the heading '{name} [deg]' or '{name} [dms]'")
        return sign * parse_number(body.removesuffix("°")) * ANGLES[unit or "deg"]

    angles = cells.parsed(name, parse)
    cells.refuse(np.abs(angles) > math.tau, f"the {name} is beyond 360°", "Check its unit.")
    return angles
