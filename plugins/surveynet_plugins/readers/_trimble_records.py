"""The records of a Trimble Data Exchange file, and the units that it states."""

import math
import re
from dataclasses import dataclass

from surveynet import InputError, InputFile
from surveynet.units import parse_number

#: Each record's number of fields, the fewest that will do, and the field of its status.
LAYOUTS: dict[str, tuple[int, int, int | None]] = {
    "station": (14, 9, None),
    "gridcoord": (11, 11, 10),
    "llcoord": (12, 11, 10),
    "obscoord": (14, 6, None),
    "vector": (28, 24, 23),
    "terrobs": (18, 18, 17),
    "terrcorrn": (6, 1, None),
    "levelobs": (11, 11, 10),
    "azimuth": (11, 8, -1),
}


@dataclass(frozen=True)
class Record:
    """A line `Key=fields`. A missing value is the empty text."""

    file: InputFile
    line: int
    key: str
    fields: list[str]
    disabled: bool

    def error(self, cause: str, remedy: str = "Correct it, or export it again.") -> InputError:
        """An error at this record, to raise."""
        return self.file.error(self.line, cause, remedy)

    def text(self, place: int) -> str:
        """A field that the record may lack."""
        return self.fields[place] if place < len(self.fields) else ""

    def number(self, place: int, unit: float = 1.0) -> float | None:
        """A numeric field times its unit."""
        return self._parse(place, self.text(place)) * unit if self.text(place) else None

    def required(self, place: int, unit: float) -> float:
        """A numeric field that must be there."""
        return self._parse(place, self.text(place) or "?") * unit

    def degrees(self, place: int, hemispheres: str) -> float | None:
        """Radians from a latitude or longitude such as `38.17S`."""
        if not (text := self.text(place).upper()):
            return None
        if text[-1] not in hemispheres or text.startswith("-"):
            raise self.error(f"'{text[:40]}' is not degrees with {' or '.join(hemispheres)}")
        degrees = self._parse(place, text[:-1])
        if degrees > 360:
            raise self.error(f"'{text[:40]}' is beyond 360°")
        return math.radians(degrees if text[-1] == hemispheres[0] else -degrees)

    def _parse(self, place: int, text: str) -> float:
        try:
            # The format has no thousands marks, so a comma is the decimal mark.
            number = parse_number(text.replace(",", "."))
        except ValueError as error:
            raise self.error(f"in field {place + 1} of the record, {error}") from None
        if abs(number) > 1e12:
            raise self.error(f"field {place + 1} of the record is out of all range")
        return number


@dataclass(frozen=True)
class Export:
    """A whole file. Keys and sections are in lower case."""

    #: The line and value of each key under [General].
    general: dict[str, tuple[int, str]]
    records: list[Record]
    sections: list[str]
    #: The line and key of each record that is not understood.
    others: list[tuple[int, str]]


def parse_export(file: InputFile) -> Export:
    """Cut the file into records, checking their shape."""
    export = Export({}, [], [], [])
    unfinished_line = file.text.count("\n") + 1
    for line, text in file.lines():
        if section := re.fullmatch(r"\[([^\]]*)\]", text.strip()):
            export.sections.append(section[1].strip().lower())
            if export.sections[-1] == "general" and (export.general or export.records):
                raise file.error(line, "a second export starts here", "Give each its own file.")
            continue
        typed, equals, value = (part.strip() for part in text.partition("="))
        key = typed.lower()
        if not equals:
            remedy = "Correct the line, or copy the file again if it is cut short."
            raise file.error(line, f"'{typed[:40]}' is neither a section nor a record", remedy)
        if key in LAYOUTS:
            export.records.append(_record(file, export, line, typed, value, unfinished_line))
        elif export.sections[-1:] == ["general"]:
            export.general[key] = line, value
        else:
            export.others.append((line, typed[:40]))
    return export


def _record(
    file: InputFile, export: Export, line: int, key: str, value: str, unfinished_line: int
) -> Record:
    separator = export.general.get("separator", (0, ":"))[1] or "\t"
    missing = export.general.get("missingvalue", (0, "?"))[1]
    fields = ["" if part == missing else part for part in map(str.strip, value.split(separator))]
    full, least, place = LAYOUTS[key.lower()]
    if len(fields) < (full if line == unfinished_line else least):
        cause = f"the {key} record has {len(fields)} of its {full} fields"
        raise file.error(line, cause, "The file may be cut short: copy or export it again.")
    status = "E" if place is None else fields[place].upper()
    if status not in ("E", "C", "D"):
        cause = f"the status of the {key} record is '{status[:40]}', not E, C or D"
        raise file.error(line, cause, f"Check that no name holds the separator '{separator}'.")
    return Record(file, line, key.lower(), fields, status == "D")
