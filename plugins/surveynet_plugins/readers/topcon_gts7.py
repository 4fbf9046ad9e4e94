"""Topcon GTS-7 raw files: a keyword and its fields on each line."""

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

_RECORD = re.compile(r"\s*([A-Za-z_]+)(?:[ \t]+(.*))?")
_SHOT = re.compile(
    r"^[ \t]*(?:BS|FS|SS|RES_OBS|STN)[ \t]+[^\n]*\n(?:[ \t]*(?:(?:CTL|NOTE)\b[^\n]*)?\n){0,9}"
    r"[ \t]*(?:HV|SD|HD|XYZ)[ \t]+[-+]?[0-9.]+ *,",
    re.MULTILINE | re.IGNORECASE,
)
_MEASUREMENTS = {"HV": 2, "SD": 3, "HD": 3}
_NO_OBSERVATION = {
    **dict.fromkeys(("JOB", "INST", "NAME", "DATE", "NOTE", "CTL"), "job details, notes and codes"),
    **dict.fromkeys(("PTL_OFF", "MLM"), "values that the instrument computed from its shots"),
}
# Angles in gon pass for DDD.MMSS one time in three, so this many leave no real doubt.
_ENOUGH_ANGLES = 8

_Record = tuple[int, str, list[str]]


class TopconGts7(ControllerReader):
    """Topcon GTS-7 (GTS-600/700, TopSURV) raw file."""

    name = "topcon-gts7"

    coordinate_order: CoordinateOrder = None
    foot: Foot = None
    offsets: Literal["apply", "reverse", "ignore"] = Field(
        "apply", description="OFFSET records: positive away, right and up; the reverse; or unused"
    )
    pressure_unit: Literal["hPa", "mmHg"] = Field(
        "hPa", description="Of TEMP records, which count only if distances are not corrected"
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A shot's header, followed by its measurement."""
        return bool(_SHOT.search(file.head))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the setups and shots."""
        records = []
        for line, text in file.lines():
            match = _RECORD.fullmatch(text)
            keyword, rest = (match[1].upper(), match[2] or "") if match else ("", "")
            records.append((line, keyword, [part.strip() for part in rest.split(",")]))
        if records and (last := records[-1])[1] in (*_MEASUREMENTS, "XYZ"):
            earlier = (",".join(record[2]) for record in records[:-1] if record[1] == last[1])
            refuse_cut_record(file, last[0], file.lines()[-1][1], earlier)
        parser = _Parser(self, file, book, records)
        for line, keyword, fields in records:
            with at_line(file, line):
                parser.take(line, keyword, fields)
        log = parser.finish()
        settle_order(log, book, self.coordinate_order, None)
        self.write(log, book)


class _Parser:
    def __init__(
        self, options: TopconGts7, file: InputFile, book: FieldBook, records: list[_Record]
    ) -> None:
        self.options, self.file, self.book, self.records = options, file, book, records
        self.log = Log()
        self.unknown: set[str] = set()
        self.units: tuple[str, float] | None = None
        self.weather: dict[str, float | str | None] = {}
        #: The last BS, FS, SS or RES_OBS record, and the shot that it has so far.
        self.header: _Record | None = None
        self.shot: Shot | None = None
        self.awaiting = False
        self.target_height: float | None = None
        #: The keyword and point that an XYZ record would belong to.
        self.named = ("", "")
        self.resection: list[Shot] = []
        self.started = self.noted_offset = False

    def take(self, line: int, keyword: str, fields: list[str]) -> None:
        first, second, third = [*fields, "", ""][:3]
        if keyword in ("STN", "BKB", "BS", "FS", "SS", "RES_OBS"):
            self._close_shot()
            self.named, self.started = (keyword, first), True
        if keyword == "UNITS":
            self._set_units(line, first.upper(), second.upper())
        elif keyword == "SCALE":
            self.log.set_scale(line, number(first))
        elif keyword in ("TEMP", "ATMOS"):
            self._set_weather(line, first, second)
        elif keyword == "STN":
            self._occupy(line, first, self._length(second))
        elif keyword == "BKB":
            if len(fields) < 3:
                raise ValueError("the BKB record is cut short: it needs 3 fields")
            self.log.orient(Backsight(line, first, self._angle(second), self._angle(third)))
        elif keyword in ("BS", "FS", "SS", "RES_OBS"):
            self.header, self.awaiting = (line, keyword, fields), True
            self.target_height = self._length(second)
        elif keyword in _MEASUREMENTS:
            self._measure(line, keyword, fields)
        elif keyword == "XYZ":
            self._place(line, fields)
        elif keyword == "OFFSET":
            self._offset(line, *(self._length(text) or 0.0 for text in (first, second, third)))
        elif keyword in _NO_OBSERVATION:
            self.book.skip(line, _NO_OBSERVATION[keyword])
        elif not self.started:
            self.book.skip(line, "text before the first setup")
        elif len(keyword) < 2 or line == self.records[-1][0]:
            raise ValueError("this is not a GTS-7 record, or it is cut short")
        else:
            skip_unknown(self.book, line, keyword[:20], self.unknown)

    def finish(self) -> Log:
        if self.header and self.awaiting and self.header[1] != "BS":
            cause = "the file is cut short: this shot has no measurement"
            raise self.file.error(self.header[0], cause, "Download it again.")
        self._close_shot()
        if self.resection:
            self._occupy(self.resection[0].line, "", None)
        return self.log

    def _close_shot(self) -> None:
        if self.header and self.awaiting:
            self.book.skip(self.header[0], "a shot's header without a measurement")
        self.header, self.shot, self.awaiting = None, None, False

    def _occupy(self, line: int, station: str, height: float | None) -> None:
        if self.resection:
            # The circle is oriented after a resection, so its shots are a set of their own.
            self.log.occupy(line, station, height).shots = self.resection
            self.resection = []
        self.log.occupy(line, station, height)

    def _measure(self, line: int, keyword: str, fields: list[str]) -> None:
        if self.header is None:
            raise ValueError(f"the {keyword} record has no BS, FS or SS record to name its target")
        if len(fields) < _MEASUREMENTS[keyword]:
            raise ValueError(f"the {keyword} record is cut short")
        if any(fields[_MEASUREMENTS[keyword] :]):
            raise ValueError(f"the {keyword} record has too many fields; are there decimal commas?")
        _, role, details = self.header
        target, _, code = [*details, "", ""][:3]
        shot = Shot(line, target, self._angle(fields[0]), target_height=self.target_height)
        shot.attributes = {**self.weather, "code": code if code and role != "RES_OBS" else None}
        if keyword == "HD":
            shot.horizontal_distance = self._length(fields[1])
            shot.rise = self._length(fields[2]) if shot.horizontal_distance else None
        else:
            shot.zenith = self._angle(fields[1])
            shot.slope_distance = self._length(fields[2]) if keyword == "SD" else None
        if role == "RES_OBS":
            self.resection.append(shot)
        else:
            self.log.add(shot)
        self.shot, self.awaiting = shot, False

    def _place(self, line: int, fields: list[str]) -> None:
        if len(fields) < 3:
            raise ValueError("the XYZ record is cut short: it needs 3 fields")
        north, east, height = map(self._length, fields[:3])
        position = Position(east, north, height)
        keyword, name = self.named
        if self.shot:
            self.shot.position = position
            return
        self.awaiting = False
        self.log.stored.append((line, name, position))
        if keyword == "STN":
            self.log.setups[-1].position = position

    def _offset(self, line: int, radial: float, tangential: float, vertical: float) -> None:
        shot, sense = self.shot, self.options.offsets
        if sense == "ignore":
            self.book.skip(line, "an offset, which the option 'offsets' leaves out")
            return
        if shot is None or shot.direction is None or not shot.reach:
            raise ValueError("the OFFSET record follows no shot with a distance")
        sign = 1 if sense == "apply" else -1
        along, across = shot.reach + sign * radial, sign * tangential
        reach, face_two = math.hypot(along, across), shot.face_two
        shot.direction += math.atan2(across, along)
        if shot.slope_distance and shot.zenith is not None:
            rise = shot.slope_distance * math.cos(shot.zenith) + sign * vertical
            zenith = math.atan2(reach, rise)
            shot.slope_distance = math.hypot(reach, rise)
            shot.zenith = math.tau - zenith if face_two else zenith
        else:
            shot.horizontal_distance = reach
            shot.rise = None if shot.rise is None else shot.rise + sign * vertical
        if not self.noted_offset and "offsets" not in self.options.model_fields_set:
            self.noted_offset = True
            self.book.note(
                "assumed-offsets",
                "OFFSET records are applied to their shots, taken as positive away from the "
                "instrument, to the right and upwards.",
                severity="warning",
                line=line,
                suggestion="Check one such point, and state the input's option 'offsets'.",
            )

    def _set_weather(self, line: int, temperature: str, pressure: str) -> None:
        if self.options.distances_corrected or not number(pressure):
            self.book.skip(line, "weather that was set on the instrument")
            return
        hectopascals = 1.0 if self.options.pressure_unit == "hPa" else 1013.25 / 760
        self.weather = {
            "temperature": number(temperature),
            "pressure": number(pressure, hectopascals),
        }
        message = f"the weather is read as °C and {self.options.pressure_unit}."
        self.book.note("assumed-weather", message, line=line, suggestion="See 'pressure_unit'.")

    def _set_units(self, line: int, length: str, angles: str) -> None:
        if length not in ("M", "F") or angles not in ("D", "G"):
            raise ValueError(f"unknown unit code '{length},{angles}': M or F, then D or G")
        foot = self.options.foot
        unit = "m" if length == "M" else which_foot(foot, self.file, self.book, line)
        self._use_units("dms" if angles == "D" else "gon", unit)

    def _use_units(self, angles: str, length: str) -> tuple[str, float]:
        self.book.suggest(units={"angle": angles, "length": length})
        self.units = angles, LENGTHS[length]
        return self.units

    def _units_without_record(self) -> tuple[str, float]:
        """The project's units, else what the readings themselves prove."""
        texts = {
            text
            for _, keyword, fields in self.records
            if keyword in _MEASUREMENTS
            for text in fields[: 1 if keyword == "HD" else 2]
            if not re.fullmatch(r"[-+0-9]*\.?0*", text)
        }
        packed = r"-?0*([12]?[0-9]{1,2}|3[0-5][0-9])\.[0-5][0-9][0-5][0-9]+"
        proven = len(texts) >= _ENOUGH_ANGLES and all(re.fullmatch(packed, text) for text in texts)
        stated = self.file.angle_unit
        if not stated and not proven:
            remedy = "State the input's 'units', such as {angle: dms, length: m}."
            raise self.file.error(None, "no UNITS record gives the angle unit", remedy)
        angles, length = "gon" if stated == "gon" else "dms", self.file.length_unit or "m"
        why = "from the project" if stated else f"which all {len(texts)} readings fit"
        self.book.note(
            "assumed-units",
            f"there is no UNITS record: angles are read as {angles}, {why}, "
            f"and lengths as {length}.",
            severity="info" if stated and self.file.length_unit else "warning",
            suggestion="State the input's 'units', such as {angle: dms, length: m}.",
        )
        return self._use_units(angles, length)

    def _angle(self, text: str) -> float | None:
        return angle(text, (self.units or self._units_without_record())[0])

    def _length(self, text: str) -> float | None:
        return number(text, (self.units or self._units_without_record())[1])


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The module's readers."""
    return [TopconGts7]
