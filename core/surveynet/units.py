"""Units, and the text forms of numbers, angles and quantities.

Inside surveynet lengths are metres and angles radians. Parsers raise `ValueError` with a message
for the user; the caller adds the file and line.
"""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Final

from pydantic import BeforeValidator, WithJsonSchema

__all__ = [
    "ANGLES",
    "LENGTHS",
    "Angle",
    "Length",
    "format_angle",
    "parse_angle",
    "parse_dms",
    "parse_number",
    "parse_quantity",
]

#: Metres in each unit of length.
LENGTHS: Final[Mapping[str, float]] = {
    "m": 1.0,
    "km": 1000.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
}

#: Radians in each unit of angle.
ANGLES: Final[Mapping[str, float]] = {
    "gon": math.pi / 200,
    "mgon": math.pi / 200e3,
    "cc": math.pi / 200e4,
    "deg": math.pi / 180,
    "arcmin": math.pi / 10800,
    "arcsec": math.pi / 648000,
    "mil": math.pi / 3200,
    "rad": 1.0,
    "mrad": 0.001,
}

_ALIASES = {'"': "arcsec", "″": "arcsec", "'": "arcmin", "°": "deg", "grad": "gon", "usft": "us-ft"}
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(_NUMBER)
_QUANTITY = re.compile(rf"({_NUMBER})\s*(.*)")
_PACKED = re.compile(r"([0-9]{0,4})(?:\.([0-9]*))?")
_SPACED = re.compile(
    r"([0-9]{1,4})\s*[-:°º\sd]\s*([0-9]{1,2})\s*"
    r"(?:[-:'′’\sm]\s*([0-9]{1,2}(?:\.[0-9]*)?)\s*(?:[\"″”s]|'')?|['′’m]?)"
)


def parse_number(text: str) -> float:
    """A finite decimal number. Unlike `float`, this refuses `nan`, `inf` and `1_000`."""
    cleaned = text.strip().replace("−", "-")
    if not _PLAIN.fullmatch(cleaned) or not math.isfinite(number := float(cleaned)):
        raise ValueError(f"'{text.strip()[:40]}' is not a number")
    return number


def parse_dms(text: str) -> float:
    """Radians from `123-45-06.7`, `123 45 06.7`, `123°45'06.7"` or the packed `123.45067`."""
    cleaned = text.strip().replace("−", "-")
    sign = -1 if cleaned.startswith("-") else 1
    body = cleaned[1:].lstrip() if cleaned[:1] in ("+", "-") else cleaned
    if (match := _PACKED.fullmatch(body)) and body.strip("."):
        # Cut as text: 10.29 is 10.28999... as a float.
        digits = (match[2] or "").ljust(4, "0")
        degrees, minutes = int(match[1] or 0), int(digits[:2])
        seconds = float(f"{digits[2:4]}.{digits[4:]}")
    elif match := _SPACED.fullmatch(body):
        degrees, minutes, seconds = int(match[1]), int(match[2]), float(match[3] or 0)
    else:
        raise ValueError(f"'{cleaned[:40]}' is not an angle in degrees, minutes and seconds")
    # Instruments do round 59.96" up to 60".
    if minutes >= 60 or seconds > 60:
        raise ValueError(f"'{cleaned[:40]}' has more than 59 minutes or 60 seconds")
    return sign * math.radians(degrees + minutes / 60 + seconds / 3600)


def parse_quantity(text: str, units: Mapping[str, float]) -> float:
    """A number with its unit, such as `1.5 mgon`, times that unit's factor in `units`."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match:
        raise ValueError(f"'{text}' is not a number with a unit ({', '.join(units)})")
    number, unit = parse_number(match[1]), match[2].lower()
    unit = _ALIASES.get(unit, unit)
    if not unit and number == 0:
        return 0.0
    if unit not in units:
        fault = f"has the unknown unit '{match[2]}'" if unit else "has no unit"
        raise ValueError(f"'{text}' {fault}; write it with one of {', '.join(units)}")
    return number * units[unit]


def format_angle(radians: float, unit: str) -> str:
    """An angle as a surveyor writes it, without its unit: `unit` is gon, deg or dms."""
    if unit != "dms":
        return f"{radians / ANGLES[unit]:.{5 if unit == 'gon' else 6}f}"
    minutes, hundredths = divmod(round(abs(radians) / ANGLES["arcsec"] * 100), 6000)
    sign = "-" if radians < 0 else ""
    return f"{sign}{minutes // 60}-{minutes % 60:02d}-{hundredths / 100:05.2f}"


def parse_angle(text: str) -> float:
    """Radians from an angle with its unit: `7 mgon`, `12-30-00 dms`."""
    words = text.strip()
    return parse_dms(words[:-3]) if words.endswith("dms") else parse_quantity(words, ANGLES)


_TEXT = WithJsonSchema({"type": "string"})

#: An option written with its unit (`3 mm`), held in metres.
Length = Annotated[float, BeforeValidator(lambda text: parse_quantity(str(text), LENGTHS)), _TEXT]

#: An option written with its unit (`7 mgon`, `12-30-00 dms`), held in radians.
Angle = Annotated[float, BeforeValidator(lambda text: parse_angle(str(text))), _TEXT]
