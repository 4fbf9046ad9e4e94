"""What the exports have in common."""

import sys
from collections.abc import Iterator
from html import escape
from typing import Annotated

import numpy as np
from pydantic import Field

from surveynet import InputError, Result, Table
from surveynet_plugins.reporters._display import (
    Array,
    counted,
    flagged,
    numbers,
    places_in,
    printable,
    texts,
)

FileName = Annotated[str, Field(min_length=1, description="The file's name in the output folder.")]

_BLOCK = 20_000


def blocks(size: int) -> Iterator[Array]:
    """Row numbers, a block at a time, so that no export holds a large table as text."""
    return (np.arange(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK))


def parts(table: Table) -> Iterator[Table]:
    """A table, a block of rows at a time."""
    return map(table.take, blocks(len(table)))


def placed_points(result: Result, export: str, axis: str = "east") -> Table:
    """The points that have this coordinate. Any others are counted on standard error."""
    placed = np.isfinite(numbers(result.points, axis))
    if not placed.any():
        cause = f"the export '{export}' needs plane coordinates, and no point has them"
        raise InputError(cause, remedy="Use the export csv, which also takes heights alone.")
    if placed.all():
        return result.points
    missing = counted(int((~placed).sum()), "point")
    print(f"The export '{export}' leaves out {missing} without a position.", file=sys.stderr)
    return result.points.take(placed)


def descriptions(result: Result, points: Table) -> list[str]:
    """Each point's role, marking those whose coordinates are unchecked or only rough."""
    if result.job == "plan":
        return ["planned"] * len(points)
    roles = points["role"]
    return list(np.where(flagged(points, "side_shot") & (roles == "adjusted"), "side_shot", roles))


def placed_lines(result: Result, points: Table) -> tuple[Table, Array, Array]:
    """The lines with both ends among `points`, and the rows of their starts and ends there."""
    places = {name: row for row, name in enumerate(points["name"].tolist())}
    start, end = (places_in(texts(result.lines, side), places) for side in ("from", "to"))
    known = (start >= 0) & (end >= 0)
    return result.lines.take(known), start[known], end[known]


def xml_text(text: object) -> str:
    """Text that is safe in an XML element or attribute."""
    return escape(printable(text))


def element(tag: str, attributes: dict[str, object], end: str = "/>\n") -> str:
    """An XML tag with those of the attributes that have a value."""
    given = (f' {key}="{xml_text(value)}"' for key, value in attributes.items() if value)
    return f"<{tag}{''.join(given)}{end}"
