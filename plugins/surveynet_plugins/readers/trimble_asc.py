"""The Data Exchange Format (`.asc`) of Trimble Geomatics Office and Business Center."""

import re
from functools import cached_property
from typing import Any, ClassVar, Literal

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import ANGLES, LENGTHS
from surveynet_plugins.readers._exchange_covariance import (
    Floats,
    allow_for_rounding,
    last_place,
    symmetric,
)
from surveynet_plugins.readers._trimble_records import Record, parse_export

_LENGTH_UNITS = {
    "meters": "m",
    "metres": "m",
    "kilometers": "km",
    "feet": "ft",
    "international feet": "ft",
    "us survey feet": "us-ft",
}
_ANGLE_UNITS = {"degrees": "deg", "gons": "gon", "grads": "gon", "mils": "mil", "radians": "rad"}
_AZIMUTHS = {"grid": "grid_azimuth", "geodetic": "azimuth"}
_POSITIONS = ("station", "gridcoord", "llcoord", "obscoord")
_FIRST_RECORD = re.compile(r"(?:Station|Vector|TerrObs|LevelObs|GridCoord|LLCoord)=\d:", re.I)


class TrimbleAsc(surveynet.Reader):
    """Vectors, total-station sights, levelling, azimuths and stations exported by Trimble."""

    name: ClassVar[str] = "trimble-asc"

    prism_constant: Literal["included", "add"] = Field(
        "included", description="Whether slope distances include the record's prism constant."
    )
    reference_variance: Literal["included", "multiply"] = Field(
        "included", description="Whether a vector's covariance includes its reference variance."
    )
    precision_units: Literal["metric", "file"] = Field(
        "metric",
        description="Covariances in m² and standard errors in mm, or in the file's length unit.",
    )
    vector_unit: Literal["m", "ft", "us-ft"] | None = Field(
        None, description="The unit of vector components. Left out: DistanceUnits."
    )
    height_unit: Literal["m", "ft", "us-ft"] | None = Field(
        None,
        description="The unit of instrument heights, target heights and levelled differences. "
        "Left out: ElevationHeightUnits.",
    )
    coordinates: Literal["stations", "keyed-in"] = Field(
        "stations", description="Which position is read for a point that has both."
    )
    keyed_elevation: Literal["first", "second"] = Field(
        "first", description="Which of a GridCoord record's two heights is the elevation."
    )
    hold_flagged: bool = Field(
        False, description="Hold the stations whose flags seem to mark them as fixed."
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """A [General] section with the format's keys, or its records alone."""
        head = file.head.lstrip()
        keys = re.search(r"^ *(?:GPSVectors|CoordinateUnits|MissingValue) *=", head, re.I | re.M)
        return bool(keys and head[:9].lower() == "[general]") or bool(_FIRST_RECORD.match(head))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read every section."""
        _Reading(self, file, book).read()


class _Reading:
    def __init__(self, options: TrimbleAsc, file: InputFile, book: FieldBook) -> None:
        self._options, self._file, self._book = options, file, book
        self._export = parse_export(file)
        self._noted: set[str] = set()
        self._setups: dict[tuple[str, ...], int] = {}
        self._coordinate, self._elevation, self._distance = map(
            self._length_unit, ("CoordinateUnits", "ElevationHeightUnits", "DistanceUnits")
        )
        self._height = LENGTHS[options.height_unit] if options.height_unit else self._elevation

    def read(self) -> None:
        export, book = self._export, self._book
        self._add_points()
        readers = {
            "vector": self._add_vector,
            "terrobs": self._add_sight,
            "terrcorrn": self._skip_corrections,
            "levelobs": self._add_levelling,
            "azimuth": self._add_azimuth,
        }
        for record in export.records:
            if record.key in readers:
                readers[record.key](record)
        for line, key in export.others:
            book.skip(line, f"'{key}' records are not read")
            message = f"'{key}' records are not read, and may hold observations"
            self._note("unknown-record", line, message, "Export them in another form.")
        if export.general and "azimuths" not in export.sections:
            message = "the file ends before its last section, [Azimuths], and may be cut short"
            self._note("cut-short", self._file.lines()[-1][0], message, "Copy the file again.")
        system = [self._setting(f"ProjCoordinate{part}") for part in ("System", "Zone")]
        if system[0] not in ("", "Default", "?"):
            book.note(
                "file-grid",
                f"its grid coordinates are in {', '.join(filter(None, system))}",
                suggestion="State that system as the project's 'crs' to work in it.",
            )
        units = {"length": _LENGTH_UNITS.get(self._setting("CoordinateUnits").lower())}
        units["angle"] = _ANGLE_UNITS.get(self._setting("AngularUnits").lower())
        shown = ("m", "ft", "us-ft", "deg", "gon")
        book.suggest(units={key: unit for key, unit in units.items() if unit in shown})

    def _setting(self, key: str) -> str:
        return self._export.general.get(key.lower(), (0, ""))[1]

    def _note(self, code: str, line: int, message: str, remedy: str, *, warn: bool = True) -> None:
        if message not in self._noted:
            self._noted.add(message)
            severity: Literal["warning", "info"] = "warning" if warn else "info"
            self._book.note(code, message, severity=severity, line=line, suggestion=remedy)

    def _length_unit(self, key: str) -> float:
        line, word = self._export.general.get(key.lower(), (1, "?"))
        stated = self._file.length_unit
        if word == "?":
            message = f"a length unit is not stated; {stated or 'm'} is assumed"
            self._note("assumed-unit", 1, message, "State it: 'units: {length: m}'.")
            return LENGTHS[stated or "m"]
        if word.lower() not in _LENGTH_UNITS:
            remedy = f"Export in one of: {', '.join(_LENGTH_UNITS)}."
            raise self._file.error(line, f"{key} has the unknown unit '{word[:40]}'", remedy)
        if word.lower() == "feet":
            if stated in ("ft", "us-ft"):
                return LENGTHS[stated]
            remedy = "For US survey feet, state 'units: {length: us-ft}'."
            self._note("assumed-unit", line, "'feet' is read as international feet", remedy)
        return LENGTHS[_LENGTH_UNITS[word.lower()]]

    @cached_property
    def _angle(self) -> float:
        line, word = self._export.general.get("angularunits", (1, "?"))
        if word == "?" and self._file.angle_unit:
            # The format writes degrees as decimals, however the project shows them.
            return ANGLES["gon" if self._file.angle_unit == "gon" else "deg"]
        if word == "?":
            remedy = "Put 'units: {angle: deg}' in the project, or pass --angle-unit."
            raise self._file.error(line, "no AngularUnits line states the angle unit", remedy)
        if word.lower() not in _ANGLE_UNITS:
            remedy = f"Export in one of: {', '.join(_ANGLE_UNITS)}."
            raise self._file.error(line, f"AngularUnits has the unknown unit '{word[:40]}'", remedy)
        return ANGLES[_ANGLE_UNITS[word.lower()]]

    def _add_points(self) -> None:
        order = list(_POSITIONS)
        if self._options.coordinates == "keyed-in":
            order.insert(2, order.pop(0))
        records = [record for record in self._export.records if record.key in _POSITIONS]
        flags = {r.fields[2]: r for r in records if r.key == "station" and "1" in r.fields[9:12]}
        if flags and not self._options.hold_flagged:
            message = f"stations flagged as fixed are not held: {', '.join(list(flags)[:20])}"
            remedy = "Give them roles in the project, or set 'hold_flagged: true'."
            self._note(
                "flags-not-held", next(iter(flags.values())).line, message, remedy, warn=False
            )
        listed: set[str] = set()
        for record in sorted(records, key=lambda record: order.index(record.key)):
            name = record.fields[2]
            if record.disabled:
                self._book.skip(record.line, "a disabled position")
                continue
            position = self._position(record)
            if name in listed:
                reason = "another position of a listed point (the option 'coordinates' chooses)"
                self._book.skip(record.line, reason)
                continue
            if any(value is not None for value in position.values()):
                listed.add(name)
            if name in flags and self._options.hold_flagged:
                held = [flags[name].text(place) == "1" for place in (9, 10, 11)]
                position["plane_role"] = "fixed" if held[0] else None
                position["height_role"] = "fixed" if held[1] or held[2] else None
            if record.key == "gridcoord" and record.number(5) != record.number(6):
                message = f"a GridCoord's {self._options.keyed_elevation} height is its elevation"
                remedy = "If not, change the option 'keyed_elevation'."
                self._note("assumed-elevation", record.line, message, remedy, warn=False)
            self._book.add_point(name, line=record.line, **position)

    def _position(self, record: Record) -> dict[str, Any]:
        position = {}
        if record.key != "gridcoord":
            position["latitude"] = record.degrees(3, "NS")
            position["longitude"] = record.degrees(4, "EW")
            position["ellipsoidal_height"] = record.number(5, self._elevation)
        if record.key in ("station", "gridcoord"):
            north = 6 if record.key == "station" else 3
            position["north"] = record.number(north, self._coordinate)
            position["east"] = record.number(north + 1, self._coordinate)
        keyed = 5 if self._options.keyed_elevation == "first" else 6
        if place := {"station": 8, "llcoord": 6, "gridcoord": keyed}.get(record.key):
            position["height"] = record.number(place, self._elevation)
        return position

    def _add_vector(self, record: Record) -> None:
        line, reduced = self._export.general.get("gpsvectors", (record.line, "MarkToMark"))
        if reduced.lower() != "marktomark":
            cause = f"GPSVectors is '{reduced[:40]}', so antenna heights may remain in the vectors"
            raise self._file.error(line, cause, "Export the vectors as MarkToMark.")
        stated = self._options.vector_unit
        unit = LENGTHS[stated] if stated else self._distance
        if not stated and self._distance != self._coordinate:
            message = "vector components are read in DistanceUnits, not CoordinateUnits"
            self._note("assumed-unit", record.line, message, "If wrong, set 'vector_unit'.")
        error_unit = self._error_unit(record, unit, 1.0)
        self._book.add_vector(
            record.fields[2],
            record.fields[3],
            [record.required(place, unit) for place in (4, 5, 6)],
            self._covariance(record, error_unit),
            line=record.line,
            disabled=record.disabled,
            attributes={
                "solution": f"{record.text(27)} {record.text(26).lower()}".removeprefix(
                    "Unknown"
                ).strip()
                or None,
                "ratio": record.number(16) or None,
                "rms": record.number(17, error_unit),
                "reference_variance": record.number(18),
            },
        )

    def _covariance(self, record: Record, unit: float) -> Floats | None:
        terms = [term for place in range(7, 13) if (term := record.number(place)) is not None]
        if len(terms) < 6 or not any(terms):
            message = (
                f"the covariance of the vector from {record.fields[2]} to {record.fields[3]} is "
                "incomplete, so the instrument's precision weights it"
            )
            remedy = "State vector_horizontal and vector_vertical, or exclude the vector."
            self._note("covariance-incomplete", record.line, message, remedy)
            return None
        scale = unit**2
        if variance := record.number(18):
            if self._options.reference_variance == "multiply":
                scale *= variance
            else:
                message = "covariances are taken to include their reference variance"
                remedy = "If they do not, set 'reference_variance: multiply'."
                self._note("assumed-scaled", record.line, message, remedy, warn=False)
        rounding = symmetric([min(last_place(text), 1) / 2 for text in record.fields[7:13]])
        return allow_for_rounding(
            self._book, record.line, symmetric(terms) * scale, rounding * abs(scale)
        )

    def _error_unit(self, record: Record, unit: float, metric: float) -> float:
        if self._options.precision_units == "file":
            return unit
        if unit != 1:
            message = "covariances are read in m² and standard errors in mm, unlike the lengths"
            self._note(
                "assumed-unit", record.line, message, "If wrong, set 'precision_units: file'."
            )
        return metric

    def _sigma(self, record: Record, place: int, unit: float) -> float | None:
        sigma = record.number(place, unit)
        if sigma == 0:
            message = "a standard error of 0 is replaced by the instrument's precision"
            self._note("zero-sigma", record.line, message, "State that precision.", warn=False)
        return sigma or None

    def _observed_height(self, record: Record, place: int) -> float | None:
        if not self._options.height_unit and self._elevation != self._distance:
            message = "observed heights are read in ElevationHeightUnits, not DistanceUnits"
            self._note("assumed-unit", record.line, message, "If wrong, set 'height_unit'.")
        return record.number(place, self._height)

    @cached_property
    def _sets_with_backsight(self) -> set[tuple[str, ...]]:
        return {
            _set_of(record)
            for record in self._export.records
            if record.key == "terrobs" and record.fields[3] == record.fields[4] and record.fields[5]
        }

    def _add_sight(self, record: Record) -> None:
        station, backsight, target = record.fields[2:5]
        key = _set_of(record)
        # Without the backsight's own record, a direction would lose its zero.
        turned = "angle" if backsight and key not in self._sets_with_backsight else "direction"
        values: dict[str, Any] = {
            turned: record.number(5, self._angle),
            "zenith": record.number(7, self._angle),
            "slope_distance": self._slope_distance(record),
        }
        if all(value is None for value in values.values()):
            self._book.skip(record.line, "a sight without values")
            return
        heights = self._observed_height(record, 12), self._observed_height(record, 13)
        if None in heights and values["zenith"] is not None:
            message = "a missing instrument or target height is taken as 0"
            self._note("height-missing", record.line, message, "Enter it, and export again.")
        if key not in self._setups:
            self._setups[key] = self._book.new_setup()
        length_error = self._error_unit(record, self._distance, LENGTHS["mm"])
        self._book.add_shot(
            station,
            target,
            line=record.line,
            setup=self._setups[key],
            backsight=backsight or None,
            instrument_height=heights[0],
            target_height=heights[1],
            sigmas={
                turned: self._sigma(record, 6, self._angle),
                "zenith": self._sigma(record, 8, self._angle),
                "slope_distance": self._sigma(record, 10, length_error),
            },
            disabled=record.disabled,
            **values,
        )

    def _slope_distance(self, record: Record) -> float | None:
        distance = record.number(9, self._distance)
        constant = record.number(11, LENGTHS["mm"])
        if not distance:
            return None
        if constant and self._options.prism_constant == "add":
            return distance + constant
        if constant:
            message = f"the prism constant of {constant * 1000:g} mm is taken as already applied"
            remedy = "If it is not, set 'prism_constant: add'."
            self._note("prism-constant", record.line, message, remedy)
        return distance

    def _skip_corrections(self, record: Record) -> None:
        self._book.skip(record.line, "the office software's correction settings")
        message = (
            "TerrCorrn settings are not applied: sights count as free of refraction corrections"
        )
        remedy = "The project's 'reductions' decide; leave out any that the export has had."
        self._note("corrections-not-applied", record.line, message, remedy)

    def _add_levelling(self, record: Record) -> None:
        if (rise := self._observed_height(record, 4)) is None:
            self._book.skip(record.line, "a levelled line without a value")
            return
        unit = self._error_unit(record, self._height, LENGTHS["mm"])
        self._book.add_shot(
            record.fields[2],
            record.fields[3],
            line=record.line,
            height_difference=rise,
            sigmas={"height_difference": self._sigma(record, 5, unit)},
            attributes={"length": record.number(7, self._distance) or None},
            disabled=record.disabled,
        )

    def _add_azimuth(self, record: Record) -> None:
        if (kind := _AZIMUTHS.get(record.fields[6].lower())) is None:
            cause = f"the azimuth is '{record.fields[6][:40]}', which is neither Grid nor Geodetic"
            raise record.error(cause, "Export it as one of the two.")
        if not record.disabled:
            message = "keyed-in azimuths are used as observations, at the instrument's precision"
            remedy = "Exclude any that only gave a setup a provisional orientation."
            self._note("keyed-azimuth", record.line, message, remedy)
        value: dict[str, Any] = {kind: record.required(4, self._angle)}
        self._book.add_shot(
            record.fields[2], record.fields[3], line=record.line, disabled=record.disabled, **value
        )


def _set_of(record: Record) -> tuple[str, ...]:
    """Station, backsight and setup id: what one set of directions shares."""
    return record.fields[2], record.fields[3], record.fields[16]


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The reader of Trimble's `.asc` files."""
    return [TrimbleAsc]
