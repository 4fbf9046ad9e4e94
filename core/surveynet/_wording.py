"""Quantities in the user's units, and YAML that can be pasted into the project file."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from surveynet._observations import Quantity
from surveynet._project import Units
from surveynet.units import ANGLES, LENGTHS, format_angle

_PLAIN = re.compile(r"(?:[A-Za-z0-9_]|-(?=[0-9]))(?:[A-Za-z0-9_./+ -]*[A-Za-z0-9_])?")
# Text that a YAML 1.1 tool would turn into something else, were it not quoted.
_AMBIGUOUS = re.compile(
    r"0[0-9xbo].*|[0-9_.+-]*[._-][0-9_.eE+-]*|y|n|yes|no|on|off|true|false|null", re.I
)


def exact(value: float, quantity: Quantity, units: Units) -> str:
    """A value to full precision with its unit, as the project file reads it."""
    if quantity == "angle":
        unit: str = units.angle or "deg"
        return f"{format_angle(value, unit)} {unit}"
    unit = units.length or "m"
    return f"{value / LENGTHS[unit]:.4f} {unit}"


def rounded(value: float, quantity: Quantity, units: Units, sign: str = "") -> str:
    """The size of an error, in the unit that suits it."""
    if quantity == "angle":
        small, large = ("mgon", "gon") if units.angle == "gon" else ("arcsec", "deg")
        if abs(value) < 0.1 * ANGLES[large]:
            return f"{value / ANGLES[small]:{sign}.1f} {small}"
        return f"{value / ANGLES[large]:{sign}.3f} {large}"
    unit = units.length or "m"
    if unit == "m" and abs(value) < 0.05:
        return f"{value * 1000:{sign}.1f} mm"
    return f"{value / LENGTHS[unit]:{sign}.3f} {unit}"


def flow(value: Any) -> str:
    """A value as YAML on one line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if _PLAIN.fullmatch(value) and not _AMBIGUOUS.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())


def entries(key: str, items: Sequence[Any]) -> str:
    """A top-level key of the project file with its list."""
    return "\n".join([f"{key}:", *(f"  - {flow(item)}" for item in items)])


def name_key(name: str) -> str:
    """What spellings of one name share: no case, blanks or leading zeros."""
    return re.sub(r"(?<![0-9.])0+(?=[0-9])|[\s_]", "", name.casefold())
