"""Topcon's measurement string, as stored in a GTS-6 download and as sent on the serial line."""

import math
import re
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from surveynet import FieldBook, InputFile
from surveynet.units import ANGLES, LENGTHS, parse_dms
from surveynet_plugins.readers._field_text import which_foot
from surveynet_plugins.readers._setups import Shot


def _with_distance(more: int) -> re.Pattern[str]:
    length, turn = rf"[-+][0-9]{{{8 + more}}}", rf"[0-9]{{{7 + more}}}"
    return re.compile(
        rf".(?P<first>{length})(?P<length_unit>.)(?P<zenith>{turn})(?P<circle>[-+]{turn})"
        rf"(?P<angle_unit>.)(?P<second>{length}).{{3}}(?P<ppm>[-+][0-9*]{{2}})"
        r"(?P<prism>[-+][0-9*]{2})(?:(?:.{5})?(?P<checksum>[0-9]{3}))?"
    )


def _angles_only(more: int) -> re.Pattern[str]:
    turn = rf"[0-9]{{{7 + more}}}"
    return re.compile(
        rf".(?P<zenith>{turn})(?P<circle>[-+]{turn})[-+][0-9*]{{4,{4 + more}}}(?P<angle_unit>.)"
        r"(?:(?:.{5})?(?P<checksum>[0-9]{3}))?"
    )


# By the mode's character. "(" and "'" have one more digit in each length and angle.
_LAYOUTS = {
    "?": _with_distance(0),
    "R": _with_distance(0),
    "(": _with_distance(1),
    "<": _angles_only(0),
    "'": _angles_only(1),
    # The coordinates that follow the readings are the instrument's own sums.
    "W": re.compile(
        r".(?P<first>[-+][0-9]{8})(?P<length_unit>.)(?P<zenith>[0-9]{7})(?P<circle>[-+][0-9]{7})"
        r"(?P<angle_unit>.).{27,80}(?P<checksum>[0-9]{3})"
    ),
}
#: The start of a string of any mode with angles.
STRING_START = r"(?:[?RW(][-+][0-9]{8,9}[a-z][0-9]{7}|[<'][0-9]{7,8}[-+][0-9]{7})"


def checksum(data: bytes) -> int:
    """The exclusive or of the bytes."""
    return reduce(xor, data, 0)


@dataclass
class Strings:
    """Decodes one file's strings, and keeps what there is to say about them."""

    file: InputFile
    book: FieldBook
    foot: str | None
    units: dict[str, str] = field(default_factory=dict)
    unchecked: list[int] = field(default_factory=list)
    inconsistent: list[Shot] = field(default_factory=list)

    def decode(self, text: str, line: int, target: str) -> Shot:
        """The shot that a string holds."""
        mode = text[:1]
        if mode not in _LAYOUTS:
            raise ValueError(f"unknown measurement mode '{mode}'")
        if not (match := _LAYOUTS[mode].fullmatch(text)):
            raise ValueError(f"the measurement '{text[:60]}' is damaged or cut short")
        parts = match.groupdict()
        computed = checksum(text[:-3].encode("latin-1", "replace"))
        # Some download programs write 000 for every checksum.
        if parts["checksum"] is None or (parts["checksum"] == "000" and computed):
            self.unchecked.append(line)
        elif int(parts["checksum"]) != computed:
            raise ValueError(
                f"bad checksum {parts['checksum']}: the measurement gives {computed:03d}"
            )
        more = mode in "('"
        zenith = self._angle(parts["zenith"], parts["angle_unit"], more)
        shot = Shot(line, target, self._angle(parts["circle"], parts["angle_unit"], more), zenith)
        if "first" not in parts:
            return shot
        step = self._length_unit(parts["length_unit"], line) / 10 ** (3 + more)
        first = int(parts["first"]) * step
        if mode == "R":
            shot.horizontal_distance = first
        else:
            shot.slope_distance = first
        if mode != "W":
            if "*" not in parts["ppm"] + parts["prism"]:
                shot.attributes["ppm"] = float(parts["ppm"])
                shot.attributes["prism_constant"] = int(parts["prism"]) / 1000
            if first and not _fits(mode, first, int(parts["second"]) * step, zenith):
                self.inconsistent.append(shot)
        return shot

    def finish(self) -> None:
        """Pass on the units and the findings."""
        if self.units:
            self.book.suggest(units=self.units)
        if self.unchecked:
            message = f"measurements without a checksum ({len(self.unchecked)}) are not verified."
            self.book.note("checksum-missing", message, line=self.unchecked[0])
        for shot in self.inconsistent[:20]:
            self.book.note(
                "shot-inconsistent",
                f"the two lengths in the shot to {shot.target} do not fit its zenith "
                f"(such shots in all: {len(self.inconsistent)}). The first length is used.",
                severity="warning",
                line=shot.line,
                points=[shot.target],
                suggestion="The record may be damaged, or the instrument applies a scale factor.",
            )

    def _angle(self, digits: str, letter: str, more: bool) -> float:
        if letter not in ("d", "g"):
            raise ValueError(f"unknown angle unit code '{letter}': d or g is known")
        self.units["angle"] = "dms" if letter == "d" else "gon"
        text = f"{digits[: -4 - more]}.{digits[-4 - more :]}"
        return parse_dms(text) if letter == "d" else float(text) * ANGLES["gon"]

    def _length_unit(self, letter: str, line: int) -> float:
        if letter == "m":
            self.units["length"] = "m"
        elif letter == "f" or (self.foot and letter.isalpha()):
            if self.units.get("length", "m") == "m":
                self.units["length"] = which_foot(self.foot, self.file, self.book, line)
        else:
            raise ValueError(
                f"unknown length unit code '{letter}'; for feet, state the option 'foot'"
            )
        return LENGTHS[self.units["length"]]


def _fits(mode: str, first: float, second: float, zenith: float) -> bool:
    """The second length follows from the first, but for rounding, curvature and refraction."""
    sine, cosine = abs(math.sin(zenith)), math.cos(zenith)
    misfit = second * sine - first * cosine if mode == "R" else second - first * sine
    return abs(misfit) <= 0.005 + 5e-5 * abs(first) + 2e-7 * first**2
