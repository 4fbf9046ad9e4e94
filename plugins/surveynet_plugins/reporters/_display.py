"""Numbers in the project's units, and the choice of rows, for reports that people read."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveynet import Result, Table
from surveynet.units import ANGLES, LENGTHS, format_angle

Array = NDArray[Any]
Numbers = Array | Sequence[float | None]

# Control characters, line and bidirectional marks, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile(
    "[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


_YAML = re.compile(r"\s*(?:[a-z_0-9]+:(?: |$)|- |# )")


def printable(text: object, *, lines: bool = False) -> str:
    """Text with each control character spelled out, as in `\\x1b`. `lines` keeps line breaks."""
    safe = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], "" if text is None else str(text))
    return safe if lines else safe.replace("\n", "\\n")


def words(codes: Iterable[object]) -> list[str]:
    """`slope distance` for `slope_distance`."""
    return [printable(code).replace("_", " ") for code in codes]


def counted(number: int, noun: str) -> str:
    """`1 point`, `2,000 points`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[object], most: int) -> str:
    """The first names, and how many more there are."""
    shown = ", ".join(map(printable, names[:most]))
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def cited(sources: Sequence[str], most: int = 6) -> str:
    """Sources without repeating a file: `a.csv:7, 9; b.csv:2 and 5 more`."""
    text, before = "", None
    for source in sources[:most]:
        file, _, line = source.rpartition(":")
        text += f", {line}" if file and file == before else f"; {source}"
        before = file
    return printable(text[2:]) + (f" and {len(sources) - most:,} more" * (len(sources) > most))


def fixed(values: Numbers, decimals: int, *, signed: bool = False) -> list[str]:
    """Each number with these decimals; empty where it does not exist."""
    form = f"{'+' if signed else ''}z.{decimals}f"
    numbers = np.asarray(values, float).tolist()
    return [format(number, form) if math.isfinite(number) else "" for number in numbers]


@dataclass(frozen=True)
class Units:
    """Shows metres and degrees in a project's units. Residuals and sigmas take the fine unit."""

    length: str = "m"
    angle: str = "deg"
    #: Further decimals on lengths, for work that is good to tenths of a millimetre.
    extra: int = 0

    @classmethod
    def of(cls, result: Result) -> "Units":
        """The units that a result asks for."""
        sample = result.points.take(np.arange(0, len(result.points), len(result.points) // 200 + 1))
        sigmas = np.fmax(numbers(sample, "sigma_east"), numbers(sample, "sigma_height"))
        precise = (sigmas < 0.0005).sum() > (sigmas >= 0.0005).sum()
        return cls(result.settings.length_unit, result.settings.angle_unit, int(precise))

    @property
    def fine_length(self) -> str:
        """Millimetres, except in a job in feet."""
        return "mm" if self.length == "m" else self.length

    @property
    def fine_angle(self) -> str:
        """Milligon or arcseconds."""
        return "mgon" if self.angle == "gon" else "arcsec"

    def lengths(self, metres: Numbers, decimals: int | None = None) -> list[str]:
        """Coordinates and distances."""
        decimals = 4 + self.extra if decimals is None else decimals
        return fixed(np.asarray(metres, float) / LENGTHS[self.length], decimals)

    def fine_lengths(self, metres: Numbers, *, signed: bool = False) -> list[str]:
        """Small lengths."""
        decimals = (1 if self.length == "m" else 4) + self.extra
        return fixed(np.asarray(metres, float) / LENGTHS[self.fine_length], decimals, signed=signed)

    def angles(self, degrees: Numbers) -> list[str]:
        """Whole angles."""
        radians = np.radians(np.asarray(degrees, float)).tolist()
        return [format_angle(one, self.angle) if math.isfinite(one) else "" for one in radians]

    def azimuths(self, degrees: Numbers) -> list[str]:
        """The direction of an ellipse, to a whole gon or degree."""
        return fixed(np.radians(np.asarray(degrees, float)) / ANGLES[self.decimal_angle], 0)

    @property
    def decimal_angle(self) -> str:
        """The angle unit where an angle must be one number."""
        return "deg" if self.angle == "dms" else self.angle

    def values(self, values: Array, is_angle: Array) -> list[str]:
        """Whole angles and lengths, mixed."""
        cells = np.empty(len(values), object)
        cells[is_angle] = self.angles(values[is_angle])
        cells[~is_angle] = self.lengths(values[~is_angle])
        return list(cells)

    def fine_values(self, values: Array, is_angle: Array, *, signed: bool = False) -> list[str]:
        """Small angles and lengths, mixed."""
        cells = np.empty(len(values), object)
        angles = np.radians(values[is_angle]) / ANGLES[self.fine_angle]
        cells[is_angle] = fixed(angles, 2, signed=signed)
        cells[~is_angle] = self.fine_lengths(values[~is_angle], signed=signed)
        return list(cells)

    def names(self, is_angle: Array, *, fine: bool = False) -> list[str]:
        """The unit of each of mixed values."""
        pair = (self.fine_length, self.fine_angle) if fine else (self.length, self.angle)
        return [pair[one] for one in is_angle.tolist()]


def numbers(table: Table, name: str) -> Array:
    """A column as floats; NaN throughout where the job does not give it."""
    if name not in table.columns:
        return np.full(len(table), np.nan)
    return np.asarray(table[name], float)


def texts(table: Table, name: str) -> Array:
    """A column of texts or lists, with None where there is none."""
    column = table.columns.get(name)
    if column is None or column.dtype.kind == "f":
        return np.full(len(table), None)
    return column


def flagged(table: Table, name: str, value: bool = True) -> Array:
    """Where a column of true, false and null is `value`."""
    if name not in table.columns:
        return np.zeros(len(table), bool)
    return np.asarray(table[name] == value, bool)


def sources(table: Table) -> list[str]:
    """Each row's `file:line`."""
    pairs = zip(texts(table, "file").tolist(), numbers(table, "line").tolist(), strict=True)
    return [f"{file}:{line:.0f}" if line > 0 else file or "" for file, line in pairs]


def places_in(names: Array, places: Mapping[str, int]) -> Array:
    """Each name's place, or -1."""
    return np.fromiter(map(places.get, names, repeat(-1)), np.int64, len(names))


def largest(values: Array, most: int) -> Array:
    """The rows of the largest absolute values, largest first, leaving out NaN."""
    # A sample's largest values are a floor for the column's, which spares sorting millions.
    sample = np.abs(values[:: max(1, len(values) // (1000 * max(most, 1)))])
    sample = np.sort(sample[~np.isnan(sample)])
    floor = sample[-most] if 0 < most <= len(sample) else 0.0
    rows = np.flatnonzero((values >= floor) | (values <= -floor))
    return rows[np.argsort(-np.abs(values[rows]), kind="stable")[:most]]


def first_of(most: int, *choices: Array) -> Array:
    """Up to `most` distinct rows, taken from each choice of rows in turn."""
    rows = np.concatenate([choice[:most] for choice in choices]).astype(np.int64)
    return rows[np.sort(np.unique(rows, return_index=True)[1])][:most]


def split_suggestion(suggestion: str | None) -> tuple[str, str]:
    """A suggestion's words, and the YAML at its end that is meant to be pasted."""
    lines = (suggestion or "").strip("\n").split("\n")
    start = next((i for i, line in enumerate(lines) if _YAML.match(line)), len(lines))
    if len(lines) > 1 and start == len(lines):
        start = 1
    advice, pasted = " ".join(lines[:start]).strip(), "\n".join(lines[start:])
    return advice or ("For the project file:" if pasted else ""), pasted
