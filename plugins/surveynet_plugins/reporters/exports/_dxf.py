"""A DXF drawing (AutoCAD 2010) in the project's unit of length."""

import io
import math
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import surveynet
from surveynet import Output, Result, Table
from surveynet.units import LENGTHS, Length
from surveynet_plugins.reporters._display import Array, numbers, printable
from surveynet_plugins.reporters.exports._shared import (
    FileName,
    blocks,
    descriptions,
    placed_lines,
    placed_points,
)

_UNIT_CODES = {"m": 6, "ft": 2, "us-ft": 21}
_COLOURS = {"NAMES": 7, "HEIGHTS": 8, "LINES": 9, "ELLIPSES": 5, "NOTES": 7}
_FIRST_HANDLE = 0x1000
#: An entity's type, layer, and the group codes and values of its own class.
Entity = tuple[str, str, str]


class Dxf(surveynet.Reporter):
    """Points by role, names, heights, lines and error ellipses, each on their own layer."""

    name = "dxf"

    file: FileName = "network.dxf"
    ellipse_scale: Annotated[
        float | None,
        Field(gt=0, description="How many times ellipses are enlarged; left out, to suit."),
    ] = None
    text_height: Annotated[
        Annotated[Length, Field(gt=0)] | None,
        Field(description="The height of the lettering on the ground, such as 2 m."),
    ] = None

    def report(self, result: Result, output: Output) -> None:
        """Write the drawing."""
        points, unit = placed_points(result, self.name), LENGTHS[result.settings.length_unit]
        positions = np.stack([numbers(points, a) for a in ("east", "north", "height")], 1) / unit
        lines, start, end = placed_lines(result, points)
        spacing = np.ptp(positions[:, :2], axis=0).max() / math.sqrt(len(points)) or 10.0
        if len(lines):
            lengths = np.hypot(*(positions[start, :2] - positions[end, :2]).T)
            spacing = min(spacing, np.median(lengths)) or spacing
        size = self.text_height / unit if self.text_height else _round_below(spacing / 20)
        roles = descriptions(result, points)
        layers = {role: f"POINTS_{role.upper()}" for role in sorted(set(roles))}
        labelled = _points(points["name"], positions, [layers[role] for role in roles], size)
        groups = [labelled, _lines(positions, start, end)]

        note = f"{result.name}. Lengths in {result.settings.length_unit}."
        major = numbers(points, "ellipse_major") * result.settings.ellipse_factor / unit
        if (major > 0).any():
            typical = np.quantile(major[major > 0], 0.9)
            scale = self.ellipse_scale or _round_below(spacing / 4 / typical)
            groups.append(_ellipses(points, positions, major * scale))
            note += (
                f" Ellipses at {result.settings.confidence * 100:g} %, enlarged {scale:g} times."
            )
        west, south = positions[:, :2].min(axis=0)
        groups.append(iter([_text("NOTES", west, south - 6 * size, size, note)]))

        # ezdxf makes the tables; the entities are streamed, since it would hold them all.
        count = 4 * len(points) + len(lines) + 1
        head, tail, owner = _frame(result, positions, list(layers.values()), size, count)
        entities = (entity for group in groups for entity in group)
        with output.open(self.file) as stream:
            stream.write(head)
            for handle, (kind, layer, body) in enumerate(entities, _FIRST_HANDLE):
                stream.write(
                    f"0\n{kind}\n5\n{handle:X}\n330\n{owner}\n100\nAcDbEntity\n8\n{layer}\n"
                    f"100\nAcDb{kind.title()}\n{body}"
                )
            stream.write(tail)


def _round_below(limit: float) -> float:
    power = 10.0 ** math.floor(math.log10(limit))
    return next((power * factor for factor in (5, 2) if power * factor <= limit), power)


def _frame(
    result: Result, positions: Array, point_layers: list[str], size: float, entities: int
) -> tuple[str, str, str]:
    """The drawing before and after its entities, and the handle of their owner."""

    ezdxf: Any = import_module("ezdxf")

    # Without this option the file holds the time and random identifiers.
    before = ezdxf.options.write_fixed_meta_data_for_testing
    ezdxf.options.write_fixed_meta_data_for_testing = True
    try:
        drawing = ezdxf.new("R2010", units=_UNIT_CODES[result.settings.length_unit])
        for layer in point_layers:
            drawing.layers.add(layer, color=1 if "FIXED" in layer else 3)
        for layer, colour in _COLOURS.items():
            drawing.layers.add(layer, color=colour)
        drawing.styles.get("Standard").dxf.font = "arial.ttf"
        drawing.header["$PDMODE"], drawing.header["$PDSIZE"] = 34, size / 2  # a cross in a circle
        low, high = positions[:, :2].min(axis=0), positions[:, :2].max(axis=0)
        space = drawing.modelspace()
        space.reset_extents((*low, 0), (*high, 0))
        drawing.set_modelspace_vport(1.2 * (high - low).max() + 20 * size, (*(low + high) / 2,))
        drawing.entitydb.handles.reset(f"{_FIRST_HANDLE + entities:X}")
        # It would add these two in the order of a set, which differs from run to run.
        for name in ("LAYOUT", "ACDBPLACEHOLDER"):
            drawing.classes.add_class(name)
        text = io.StringIO()
        drawing.write(text)
    finally:
        ezdxf.options.write_fixed_meta_data_for_testing = before
    head, section, tail = text.getvalue().partition("\nENTITIES\n")
    return head + section, tail, space.block_record_handle


def _text(layer: str, east: float, north: float, size: float, words: str) -> Entity:
    # %%d, ^J and \U+00C6 are codes to CAD.
    safe = re.sub(r"\\(?=[UuMm]\+)", r"\\U+005C", printable(words)[:250]).replace("^", "^ ")
    safe = safe.replace("%", "%%%") if "%%" in safe else safe
    place = f"10\n{east:.5f}\n20\n{north:.5f}\n30\n0.0\n"
    return "TEXT", layer, f"{place}40\n{size:.6g}\n1\n{safe}\n100\nAcDbText\n"


def _points(names: Array, positions: Array, layers: list[str], size: float) -> Iterator[Entity]:
    for name, position, layer in zip(names, positions, layers, strict=True):
        east, north, height = position.tolist()
        level = 0.0 if math.isnan(height) else height
        yield "POINT", layer, f"10\n{east:.5f}\n20\n{north:.5f}\n30\n{level:.5f}\n"
        yield _text("NAMES", east + size / 2, north + size / 2, size, name)
        if not math.isnan(height):
            yield _text("HEIGHTS", east + size / 2, north - size, 0.7 * size, f"{height:.3f}")


def _lines(positions: Array, start: Array, end: Array) -> Iterator[Entity]:
    form = "10\n{:.5f}\n20\n{:.5f}\n30\n0.0\n11\n{:.5f}\n21\n{:.5f}\n31\n0.0\n"
    for rows in blocks(len(start)):
        for ends in np.hstack([positions[start[rows], :2], positions[end[rows], :2]]).tolist():
            yield "LINE", "LINES", form.format(*ends)


def _ellipses(points: Table, positions: Array, major: Array) -> Iterator[Entity]:
    rows = np.flatnonzero(major > 0)
    turn = np.radians(np.nan_to_num(points["ellipse_azimuth"][rows]))
    ratio = np.clip(points["ellipse_minor"][rows] / points["ellipse_major"][rows], 1e-6, 1)
    axis = major[rows] * np.sin(turn), major[rows] * np.cos(turn)
    form = "10\n{:.5f}\n20\n{:.5f}\n30\n0.0\n11\n{:.9g}\n21\n{:.9g}\n31\n0.0\n40\n{:.6f}\n"
    for values in np.column_stack([positions[rows, :2], *axis, ratio]):
        yield "ELLIPSE", "ELLIPSES", f"{form.format(*values.tolist())}41\n0.0\n42\n{math.tau}\n"
