"""Sokkia SDR33: a record type, a source code, and fields of 16 characters."""

import math
import re
from typing import Literal

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import LENGTHS
from surveynet_plugins.readers._coordinates import settle_order
from surveynet_plugins.readers._field_text import (
    Foot,
    angle,
    at_line,
    number,
    refuse_cut_record,
    skip_unknown,
    which_foot,
)
from surveynet_plugins.readers._setups import Backsight, Log, Position, Shot
from surveynet_plugins.readers._total_station import ControllerReader, CoordinateOrder

_HEADER = re.compile(r"^(?:\x02|<STX>)?00[A-Z]{2}SDR33", re.MULTILINE)
_START, _END = ("\x02", "<STX>"), ("\x03", "<ETX>")
_WIDTH = 16
_ANGLE_UNITS = {"1": "deg", "2": "gon", "3": "mil"}
_ORDERS = {"1": "north-east", "2": "east-north"}
# Where the instrument's record says whether vertical angles count from the zenith.
_VERTICAL_OPTION = 50
_NO_OBSERVATION = {
    "04": "collimation values",
    "05": "weather that was set on the instrument",
    "10": "job details and notes",
    "12": "the header of a set",
    "13": "job details and notes",
}


class SokkiaSdr33(ControllerReader):
    """Sokkia SDR33 file, which Spectra and Nikon instruments write too."""

    name = "sokkia-sdr33"

    coordinate_order: CoordinateOrder = None
    foot: Foot = None
    angle_unit: Literal["deg", "gon", "mil"] | None = Field(
        None, description="In place of the header's code"
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """The header record."""
        return bool(_HEADER.search(file.head[:4096]))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the setups, shots and coordinates."""
        parser, lines, open_frame = _Parser(self, file, book), file.lines(), False
        if lines:
            line, last = lines[-1]
            earlier = (text for _, text in lines[:-1] if text[:2] == last[:2] != "13")
            refuse_cut_record(file, line, last, earlier)
        for line, text in lines:
            text = text.strip("\x00")
            if text.startswith(_START):
                open_frame, text = True, text.removeprefix(_START[0]).removeprefix(_START[1])
            if text.startswith(_END):
                open_frame = False
            elif text.strip():
                with at_line(file, line):
                    parser.take(line, text)
        if open_frame:
            cause = "the file is cut short: it starts with STX, and has no ETX"
            raise file.error(lines[-1][0], cause, "Download it again.")
        settle_order(parser.log, book, self.coordinate_order, parser.order)
        self.write(parser.log, book)


class _Parser:
    def __init__(self, options: SokkiaSdr33, file: InputFile, book: FieldBook) -> None:
        self.options, self.file, self.book = options, file, book
        self.log = Log()
        self.unknown: set[str] = set()
        self.angle_unit, self.metres = "", 1.0
        self.order: str | None = None
        self.from_horizon = False
        self.target_height: float | None = None
        #: The shot in the record before this one.
        self.shot: Shot | None = None

    def take(self, line: int, text: str) -> None:
        kind, source = text[:2], text[2:4]
        fields = [text[at : at + _WIDTH].strip() for at in range(4, 4 + 6 * _WIDTH, _WIDTH)]
        shot, self.shot = self.shot, None
        if kind == "00":
            self._header(line, text.rstrip()[-6:])
        elif not self.angle_unit:
            if re.match("0[2789][A-Z]", text):
                raise ValueError("no header record (00) before this one gives the units")
            self.book.skip(line, "text before the header")
        elif not re.match("[0-9]{2}[A-Z][A-Z0-9]", text):
            raise ValueError("this is not an SDR33 record, or it is cut short")
        elif kind == "01":
            self.from_horizon = text[_VERTICAL_OPTION : _VERTICAL_OPTION + 1] == "2"
            if self.from_horizon:
                message = "vertical angles count from the horizon, as the instrument's record says."
                self.book.note("assumed-vertical", message, severity="warning", line=line)
        elif kind == "02":
            self._need(text, 4)
            position = self._position(fields)
            self.log.occupy(line, fields[0], number(fields[4], self.metres), position)
            self.log.stored.append((line, fields[0], position))
        elif kind == "03":
            self.target_height = number(fields[0], self.metres)
        elif kind == "06":
            self.log.set_scale(line, number(fields[0]))
        elif kind == "07":
            self._need(text, 2)
            azimuth, circle = (angle(field, self.angle_unit) for field in fields[2:4])
            self.log.orient(Backsight(line, fields[1], azimuth, circle), fields[0])
        elif kind == "08" and shot and shot.target == fields[0] and source == "TP":
            shot.position = self._position(fields)
        elif kind == "08":
            self._need(text, 2)
            self.log.stored.append((line, fields[0], self._position(fields)))
        elif kind == "09" and source in ("F1", "F2", "MD"):
            self._need(text, 2)
            self._measure(line, fields)
        elif kind == "11" and not any(fields[3:5]):
            self.book.skip(line, "a keyed-in azimuth, which the orientation record repeats")
        elif kind == "13" and source in ("F1", "F2"):
            self.book.skip(line, "a resection's shot, stored as a note")
        elif kind in _NO_OBSERVATION:
            self.book.skip(line, _NO_OBSERVATION[kind])
        else:
            skip_unknown(self.book, line, kind + source, self.unknown)

    def _header(self, line: int, codes: str) -> None:
        if not re.fullmatch("[0-9]{6}", codes):
            raise ValueError("the header is cut short: it must end in six unit codes")
        angles, lengths, _, _, order, sense = tuple(codes)
        if not (unit := self.options.angle_unit or _ANGLE_UNITS.get(angles)):
            raise ValueError(f"unknown angle unit code '{angles}'; state the option 'angle_unit'")
        if lengths not in "12" and not self.options.foot:
            raise ValueError(
                f"unknown length unit code '{lengths}'; for feet, state the option 'foot'"
            )
        if sense != "1":
            raise ValueError(f"unknown code '{sense}' for the sense of angles: 1 is clockwise")
        if angles != "1" and not self.options.angle_unit:
            self.book.note(
                "assumed-units",
                f"the header's angle code {angles} is taken to mean {unit}.",
                line=line,
                suggestion="The input's option 'angle_unit' is deg, gon or mil.",
            )
        foot = self.options.foot
        length = "m" if lengths == "1" else which_foot(foot, self.file, self.book, line)
        self.angle_unit, self.metres, self.order = unit, LENGTHS[length], _ORDERS.get(order)
        self.book.suggest(units={"angle": "gon" if unit == "gon" else "deg", "length": length})

    def _measure(self, line: int, fields: list[str]) -> None:
        station, target, distance, vertical, circle, code = fields
        zenith = angle(vertical, self.angle_unit)
        if zenith is not None and self.from_horizon:
            zenith = (math.pi / 2 - zenith) % math.tau
        self.shot = Shot(
            line,
            target,
            angle(circle, self.angle_unit),
            zenith,
            number(distance, self.metres),
            target_height=self.target_height,
            attributes={"code": code or None},
        )
        self.log.add(self.shot, station)

    def _position(self, fields: list[str]) -> Position:
        north, east, height = (number(field, self.metres) for field in fields[1:4])
        return Position(east, north, height)

    def _need(self, text: str, fields: int) -> None:
        """An editor may trim a whole record's blank fields, but not its line end."""
        if len(text) <= 4 + fields * _WIDTH and self.file.text.endswith(text):
            raise ValueError("the file is cut short in its last record")


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The module's readers."""
    return [SokkiaSdr33]
