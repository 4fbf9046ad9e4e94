"""TDS and Carlson RW5: a record type, then fields that each start with a tag."""

import math
import re
from typing import Literal

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import LENGTHS
from surveynet_plugins.readers._field_text import (
    angle,
    at_line,
    number,
    refuse_cut_record,
    skip_unknown,
)
from surveynet_plugins.readers._rw5_gnss import Fields, Gnss
from surveynet_plugins.readers._setups import Backsight, Log, Position, Shot, same_circle
from surveynet_plugins.readers._total_station import ControllerReader

_SIGNATURE = re.compile(
    r"^(?:(?:--)?MO,AD[01],UN|OC,OP[^,\n]*,N |(?:SS|TR|BD|FD),OP[^,\n]*,FP"
    r"|(?:SP|GPS),PN[^,\n]*,(?:N |LA))",
    re.MULTILINE,
)
_SHOTS = ("SS", "TR", "BD", "BR", "FD", "FR", "RB", "RF")
_LENGTH_UNITS = {"0": "ft", "1": "m", "2": "us-ft"}
_ANGLE_UNITS = {"0": "dms", "1": "gon"}
_NO_OBSERVATION = {
    "JB": "job details and comments",
    "G0": "job details and comments",
    "OF": "an offset's readings, which the shot after it includes",
}


class Rw5(ControllerReader):
    """TDS or Carlson RW5 raw file."""

    name = "rw5"

    commented_mode: bool = Field(
        True, description="Whether an MO record that is commented out gives the units"
    )
    vector_ends: Literal["antennas", "marks"] | None = Field(
        None, description="What the GNSS vectors join; else the antennas"
    )
    elevation_change: Literal["prism", "mark"] | None = Field(
        None, description="Whether CE runs from axis to prism or mark to mark; else to the prism"
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A mode, setup, shot or point record."""
        return bool(_SIGNATURE.search(file.head))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the setups, shots, vectors and coordinates."""
        parser, lines = _Parser(self, file, book), file.lines()
        if lines and "--" not in (last := lines[-1][1]):
            kinds = _SHOTS if last[:2] in _SHOTS else (last[:2],)
            earlier = (text.split("--")[0] for _, text in lines[:-1] if text[:2] in kinds)
            refuse_cut_record(file, lines[-1][0], last, earlier)
        for line, text in lines:
            with at_line(file, line):
                parser.take(line, text.strip())
        _join_repeated_setups(parser.log, book)
        self.write(parser.log, book)
        parser.gnss.write()


def _split(text: str) -> tuple[str, Fields, str]:
    """A record's type, fields and description."""
    body, _, description = text.partition(",--")
    kind, *parts = body.split(",")
    fields = Fields()
    for part in filter(None, parts):
        # N and E are followed by a blank, which some writers leave out.
        width = 1 if re.match(r"[NE][-+ .0-9]", part) else 2
        if not part[0].isalpha() and kind not in ("JB", "G0"):
            raise ValueError(f"the field '{part[:20]}' has no tag; is there a decimal comma?")
        fields[part[:width]] = part[width:].strip()
    return kind, fields, description.strip()


class _Parser:
    def __init__(self, options: Rw5, file: InputFile, book: FieldBook) -> None:
        self.options, self.file, self.book = options, file, book
        self.log = Log()
        self.unknown: set[str] = set()
        self.gnss = Gnss(file, book, options.vector_ends)
        self.units: tuple[str, float] | None = None
        self.commented: tuple[int, str] | None = None
        self.azimuth_origin = 0.0
        self.instrument_height: float | None = None
        self.rod_height: float | None = None
        self.started = self.noted_change = False

    def take(self, line: int, text: str) -> None:
        if text.startswith("--GS,") and self.gnss.antennas:
            self._store(line, "PN", _split(text[2:])[1])
        elif text.startswith("--"):
            if text.startswith("--MO,") and self.options.commented_mode:
                self.commented = line, text[2:]
            self.gnss.take_comment(text)
            self.book.skip(line, "job details and comments")
        elif re.match(r"[A-Z][A-Z0-9]{1,3},", text):
            self.started = True
            self._record(line, text)
        elif self.started:
            raise ValueError("this is not an RW5 record, or it is cut short")
        else:
            self.book.skip(line, "text before the first record")

    def _record(self, line: int, text: str) -> None:
        kind = text.partition(",")[0]
        if kind in _NO_OBSERVATION:
            self.book.skip(line, _NO_OBSERVATION[kind])
            return
        if kind not in (
            *_SHOTS,
            "MO",
            "SP",
            "GS",
            "OC",
            "LS",
            "BK",
            "BP",
            "GPS",
            "G1",
            "G2",
            "G3",
            "G4",
        ):
            skip_unknown(self.book, line, kind, self.unknown)
            return
        _, fields, description = _split(text)
        if kind == "MO":
            self._set_mode(line, fields)
        elif kind in ("SP", "GS"):
            self._store(line, "PN", fields)
        elif kind == "OC":
            self.log.occupy(line, fields.need("OP"), None, self._store(line, "OP", fields))
        elif kind == "LS":
            self._set_heights(fields)
        elif kind == "BK":
            azimuth, circle = (self._angle(fields.get(tag, "")) for tag in ("BS", "BC"))
            azimuth = None if azimuth is None else azimuth + self.azimuth_origin
            self.log.orient(
                Backsight(line, fields.get("BP", ""), azimuth, circle), fields.need("OP")
            )
        elif kind in _SHOTS:
            self._set_heights(fields)
            self._measure(line, fields, description)
        else:
            self.gnss.take(line, kind, fields, self.rod_height)

    def _set_heights(self, fields: Fields) -> None:
        if fields.get("HI"):
            self.instrument_height = self._length(fields["HI"])
        if fields.get("HR"):
            self.rod_height = self._length(fields["HR"])

    def _store(self, line: int, tag: str, fields: Fields) -> Position:
        position = Position(*(self._length(fields.get(axis, "")) for axis in ("E", "N", "EL")))
        self.log.stored.append((line, fields.need(tag), position))
        return position

    def _measure(self, line: int, fields: Fields, description: str) -> None:
        setup = self.log.setup_at(line, fields.need("OP"))
        shot = Shot(
            line,
            fields.get("FP") or fields.need("BP"),
            zenith=self._angle(fields.get("ZE", "")),
            slope_distance=self._length(fields.get("SD", "")),
            instrument_height=self.instrument_height,
            target_height=self.rod_height,
            attributes={"code": description or None},
        )
        if not shot.slope_distance:
            shot.horizontal_distance = self._length(fields.get("HD", ""))
        # SurvCE fills in ZE90.0000 and SD0 where only the circle was read.
        level = math.isclose(shot.zenith or 0.0, math.pi / 2, abs_tol=1e-12)
        if level and shot.slope_distance == 0 and not shot.horizontal_distance:
            shot.zenith = None
        if (elevation := self._angle(fields.get("VA", ""))) is not None:
            shot.zenith = (math.pi / 2 - elevation) % math.tau
        if shot.zenith is None and (change := self._length(fields.get("CE", ""))) is not None:
            self._take_change(shot, change)
        self._take_horizontal(shot, fields, setup.backsight)
        setup.shots.append(shot)

    def _take_change(self, shot: Shot, change: float) -> None:
        if self.options.elevation_change == "mark":
            change += (self.rod_height or 0.0) - (self.instrument_height or 0.0)
        if not shot.slope_distance:
            shot.rise = change
        elif abs(change) <= shot.slope_distance:
            shot.zenith = math.acos(change / shot.slope_distance)
        else:
            raise ValueError("the change of elevation is more than the slope distance")
        if not self.options.elevation_change and not self.noted_change:
            self.noted_change = True
            self.book.note(
                "assumed-height",
                "CE is taken to run from the instrument's axis to the prism.",
                severity="warning",
                line=shot.line,
                suggestion="State the input's option 'elevation_change': prism or mark.",
            )

    def _take_horizontal(self, shot: Shot, fields: Fields, backsight: Backsight | None) -> None:
        circle = (backsight.circle if backsight else None) or 0.0
        # AR is the circle reading itself; the others are turned from the backsight.
        for tag, origin, sense in (
            ("AR", 0.0, 1),
            ("AL", circle, -1),
            ("DR", circle + math.pi, 1),
            ("DL", circle + math.pi, -1),
        ):
            if (turn := self._angle(fields.get(tag, ""))) is not None:
                shot.direction = origin + sense * turn
                return
        if (azimuth := self._angle(fields.get("AZ", ""))) is not None:
            azimuth += self.azimuth_origin
        elif bearing := fields.get("BR"):
            if not (match := re.fullmatch(r"([NS])([0-9. ]+)([EW])", bearing)):
                raise ValueError(f"'{bearing[:20]}' is not a bearing such as N12.3000W")
            azimuth = self._angle(match[2]) or 0.0
            azimuth = math.pi - azimuth if match[1] == "S" else azimuth
            azimuth = -azimuth if match[3] == "W" else azimuth
        if azimuth is not None and backsight and backsight.azimuth is not None:
            shot.direction = azimuth - backsight.azimuth + circle
        else:
            shot.grid_azimuth = azimuth

    def _set_mode(self, line: int, fields: Fields) -> tuple[str, float]:
        length, angles = fields.need("UN"), fields.get("AU")
        if length not in _LENGTH_UNITS:
            raise ValueError(f"unknown length unit code 'UN{length[:20]}': 0, 1 or 2 is known")
        if angles is not None and angles not in _ANGLE_UNITS:
            raise ValueError(f"unknown angle unit code 'AU{angles[:20]}': 0 or 1 is known")
        if (origin := fields.get("AD", "0")) not in ("0", "1"):
            raise ValueError(f"unknown azimuth code 'AD{origin[:20]}': 0 or 1 is known")
        self.azimuth_origin = math.pi * int(origin)
        self.log.set_scale(line, number(fields.get("SF", "")))
        if number(fields.get("EO", "")):
            message = f"the distance meter's offset EO{fields['EO']} is not applied."
            self.book.note("offset-unused", message, severity="warning", line=line)
        unit = _ANGLE_UNITS[angles] if angles else self._project_angle_unit(line)
        return self._use_units(unit, _LENGTH_UNITS[length])

    def _project_angle_unit(self, line: int | None) -> str:
        if not self.file.angle_unit:
            remedy = "State the input's 'units', such as {angle: dms, length: us-ft}."
            raise self.file.error(line, "no MO record gives the angle unit", remedy)
        return "gon" if self.file.angle_unit == "gon" else "dms"

    def _use_units(self, angles: str, length: str) -> tuple[str, float]:
        self.book.suggest(units={"angle": angles, "length": length})
        self.units = angles, LENGTHS[length]
        return self.units

    def _units_without_record(self) -> tuple[str, float]:
        if self.commented:
            line, text = self.commented
            with at_line(self.file, line):
                units = self._set_mode(line, _split(text)[1])
            length = next(name for name, factor in LENGTHS.items() if factor == units[1])
            self.book.note(
                "assumed-units",
                f"the MO record is commented out; its units are used: {length} and {units[0]}.",
                severity="warning",
                line=line,
                suggestion="For other units, give the input 'commented_mode: false' and 'units'.",
            )
            return units
        angles = self._project_angle_unit(None)
        if not (length := self.file.length_unit or ""):
            remedy = "State the input's 'units', such as {angle: dms, length: us-ft}."
            raise self.file.error(None, "no MO record gives the length unit", remedy)
        message = f"there is no MO record; the project's units are used: {length} and {angles}."
        self.book.note("assumed-units", message)
        return self._use_units(angles, length)

    def _angle(self, text: str) -> float | None:
        return angle(text, (self.units or self._units_without_record())[0])

    def _length(self, text: str) -> float | None:
        return number(text, (self.units or self._units_without_record())[1])


def _join_repeated_setups(log: Log, book: FieldBook) -> None:
    """The controller writes OC and BK again for each routine, with the instrument untouched."""
    joined = log.setups[:1]
    for setup in log.setups[1:]:
        earlier = joined[-1]
        heights = {shot.instrument_height for shot in earlier.shots[-1:] + setup.shots[:1]}
        unmoved = setup.station == earlier.station and len(heights) < 2
        if unmoved and same_circle(earlier.backsight, setup.backsight):
            earlier.shots += setup.shots
            for line in (setup.line, *([setup.backsight.line] if setup.backsight else [])):
                book.skip(line, "a station or backsight record that repeats the present setup")
        else:
            joined.append(setup)
    log.setups = joined


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The module's readers."""
    return [Rw5]
