"""The GNSS records of an RW5 file: positions, and RTK vectors."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from surveynet import FieldBook, InputFile
from surveynet_plugins.readers._field_text import angle, number, some

# A base that is this far from where its name stood before is another point: about 0.1 m.
_OTHER_BASE = 1.5e-8
_QUALITY = {"satellites": r"SATS(?: Avg)?: ?([0-9]+)", "pdop": r"PDOP(?: Avg)?: ?([0-9]+\.?[0-9]*)"}


class Fields(dict[str, str]):
    """A record's values by their tags."""

    def need(self, tag: str) -> str:
        """The value of a field that must be there."""
        if not self.get(tag):
            raise ValueError(f"the record has no field {tag}; it may be cut short")
        return self[tag]

    def numbers(self, *tags: str) -> list[float]:
        """The numbers in fields that must be there."""
        return [number(self.need(tag)) or 0.0 for tag in tags]


@dataclass
class _Antenna:
    line: int
    name: str
    latitude: float
    longitude: float
    #: Of the phase centre: above the ellipsoid, and above the mark.
    elevation: float
    height: float | None

    def above_mark(self) -> NDArray[np.float64]:
        """The geocentric vector from the mark to the phase centre."""
        level = math.cos(self.latitude)
        up = level * math.cos(self.longitude), level * math.sin(self.longitude)
        return np.array([(self.height or 0.0) * part for part in (*up, math.sin(self.latitude))])


@dataclass
class _Vector:
    line: int
    base: _Antenna
    rover: _Antenna
    components: list[float]
    variances: list[float] | None = None
    covariances: list[float] | None = None
    attributes: dict[str, float | str] = field(default_factory=dict)


@dataclass
class Gnss:
    """Collects the records BP, GPS and G1 to G4, whose lengths are metres in any job."""

    file: InputFile
    book: FieldBook
    #: "antennas" or "marks", if the option states it.
    vector_ends: str | None
    antennas: list[_Antenna] = field(default_factory=list)
    bases: dict[str, list[_Antenna]] = field(default_factory=dict)
    latest: dict[str, _Antenna] = field(default_factory=dict)
    vectors: list[_Vector] = field(default_factory=list)

    def take(self, line: int, kind: str, fields: Fields, rod_height: float | None) -> None:
        """Take one record."""
        if kind in ("BP", "GPS"):
            self._position(line, kind, fields, rod_height)
        elif kind == "G1":
            base, rover = fields.need("BP"), fields.need("PN")
            if base not in self.bases or rover not in self.latest:
                raise ValueError("the vector has no BP and GPS records before it for its two ends")
            ends = self.bases[base][-1], self.latest[rover]
            self.vectors.append(_Vector(line, *ends, fields.numbers("DX", "DY", "DZ")))
        elif not self.vectors:
            raise ValueError(f"the {kind} record has no G1 record before it")
        elif kind == "G4":
            if not self.vector_ends and (fields.get("BV"), fields.get("RV")) != ("APC", "APC"):
                raise ValueError(
                    "the vector does not join phase centres; state the option 'vector_ends'"
                )
        elif kind == "G2" and not self.vectors[-1].variances:
            self.vectors[-1].variances = fields.numbers("VX", "VY", "VZ")
        elif kind == "G3" and not self.vectors[-1].covariances:
            self.vectors[-1].covariances = fields.numbers("XY", "XZ", "YZ")
        else:
            raise ValueError(f"the {kind} record has no G1 record of its own")

    def take_comment(self, text: str) -> None:
        """SurvCE notes a fix's quality after its vector."""
        status = re.search(r"STATUS: ?([A-Za-z]+)", text)
        if status and self.vectors and self.vectors[-1].rover is self.antennas[-1]:
            attributes = self.vectors[-1].attributes
            attributes["solution"] = status[1].lower()
            for name, pattern in _QUALITY.items():
                if match := re.search(pattern, text):
                    attributes[name] = float(match[1])

    def _position(self, line: int, kind: str, fields: Fields, height: float | None) -> None:
        name = fields.need("PN")
        latitude, longitude = (angle(fields.need(tag), "dms") or 0.0 for tag in ("LA", "LN"))
        (elevation,) = fields.numbers("EL")
        if kind == "BP":
            ground, offset = (number(fields.get(tag, "")) for tag in ("AG", "PA"))
            height = None if ground is None else ground + (offset or 0.0)
        antenna = _Antenna(line, name, latitude, longitude, elevation, height)
        self.antennas.append(antenna)
        if kind == "GPS":
            self.latest[name] = antenna
            return
        # Receivers and networks give every base the same few numbers.
        earlier = self.bases.setdefault(name, [])
        places = {
            other.name: math.hypot(other.latitude - latitude, other.longitude - longitude)
            for other in earlier
        }
        antenna.name = next(
            (known for known, distance in places.items() if distance < _OTHER_BASE),
            f"{name}~{len(places) + 1}" if places else name,
        )
        earlier.append(antenna)

    def write(self) -> None:
        """List the marks, and add the vectors between them."""
        for antenna in {antenna.name: antenna for antenna in self.antennas}.values():
            self.book.add_point(
                antenna.name,
                line=antenna.line,
                latitude=antenna.latitude,
                longitude=antenna.longitude,
                ellipsoidal_height=antenna.elevation - (antenna.height or 0.0),
            )
        moved = [base for name, bases in self.bases.items() for base in bases if base.name != name]
        if moved:
            message = f"a base's name is used again elsewhere: {some(b.name for b in moved)}."
            self.book.note("name-reused", message, severity="warning", line=moved[0].line)
        for vector in self.vectors:
            self._write_vector(vector)
        if self.vectors and not self.vector_ends:
            self.book.note(
                "assumed-antennas",
                "vectors are taken to join the antennas, in metres, and are reduced to the marks "
                "by the base's AG + PA and the rover's HR.",
                severity="warning",
                line=self.vectors[0].line,
                suggestion="State the input's option 'vector_ends': antennas or marks.",
            )

    def _write_vector(self, vector: _Vector) -> None:
        components, covariance = np.array(vector.components), None
        if self.vector_ends != "marks":
            if vector.base.height is None or vector.rover.height is None:
                cause = "the vector lacks an antenna height: AG of the base, or HR of the rover"
                raise self.file.error(vector.line, cause, "Add it, or set 'vector_ends: marks'.")
            components += vector.base.above_mark() - vector.rover.above_mark()
        if vector.variances and vector.covariances:
            (xx, yy, zz), (xy, xz, yz) = vector.variances, vector.covariances
            covariance = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
        elif vector.variances or vector.covariances or self.vectors[0].variances:
            cause = "the vector lacks its G2 or G3 record; the file may be cut short"
            raise self.file.error(vector.line, cause, "Download it again.")
        self.book.add_vector(
            vector.base.name,
            vector.rover.name,
            components,
            covariance,
            line=vector.line,
            attributes=vector.attributes,
        )
