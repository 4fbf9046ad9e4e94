"""The Baseline Summary and Processing Summary of Trimble Geomatics Office, as text or HTML."""

import html
import math
import re
from itertools import pairwise
from typing import Any, ClassVar, Literal

from pydantic import Field

import surveynet
from surveynet import FieldBook, InputError, InputFile
from surveynet.units import LENGTHS, parse_dms, parse_number
from surveynet_plugins.readers._csv_rows import MARKS, split_line
from surveynet_plugins.readers._exchange_covariance import (
    Floats,
    allow_for_rounding,
    last_place,
    symmetric,
)

_NUMBER = r"[+-]?[0-9]{1,12}(?:[.,][0-9]{1,20})?(?:e[+-]?[0-9]{1,3})?"
_UNIT = r"m|sft|usft|ift|ft"
_LENGTH = rf"({_NUMBER}) ?({_UNIT})"
_SQUARED = rf"{_LENGTH} ?\^?[2²]"
_DEGREES = r"([0-9]{1,3})[^0-9]{1,3}([0-9]{1,2})[^0-9]{1,3}([0-9]{1,2}(?:[.,][0-9]+)?)[^0-9]{0,3}?"
_TITLE = re.compile(r"Baseline\s+Summary\s+(?:(\S{1,20})\s+)?\(", re.I)
#: The rounding of three components and a distance, each printed to 0.001, with room to spare.
_LENGTH_TOLERANCE = 0.003
_PARAGRAPHS = ("p", "br", "div", "h1", "h2", "h3", "h4")
_TABLE_HEADER = re.compile(
    r"(ID\W+)?From\W+To\W+Baseline\W+Length\W+Solution\W+Type\W+Ratio\W+"
    r"Reference\W+Variance\W+RMS\W*$",
    re.I,
)


def _plain(text: str) -> list[tuple[int, str]]:
    """Each line's number and text. An HTML table row is one line, with tabs between its cells."""
    if not re.search(r"<(?:html|body|table)\b", text[:65_536], re.I):
        return list(enumerate(text.split("\n"), 1))
    rows: list[tuple[int, list[str]]] = [(1, [])]
    line, in_table = 1, False
    for piece in re.split(r"(<[^<>]*>)", text):
        tag = match[1].lower() if (match := re.match(r"<(/?\w*)", piece)) else None
        in_table = tag == "tr" or (in_table and tag != "/table")
        if tag in ("tr", "/table") or (tag in _PARAGRAPHS and not in_table):
            rows.append((line, []))
        elif tag in ("td", "th"):
            rows[-1][1].append("\t")
        elif tag in _PARAGRAPHS:
            rows[-1][1].append(" ")
        elif tag is None:
            words = re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), piece)
            rows[-1][1].append(re.sub(r"\s+", " ", words))
        line += piece.count("\n")
    return [(line, "".join(parts).lstrip(" ").removeprefix("\t")) for line, parts in rows]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


class _Report(surveynet.Reader):
    """What the two reports share."""

    feet: Literal["ft", "us-ft"] | None = Field(
        None, description="What a plain 'ft' is: the international or the US survey foot."
    )

    def metres(self, unit: str, file: InputFile) -> float:
        """The size of a unit as the reports write it."""
        plain = self.feet or ("us-ft" if file.length_unit == "us-ft" else "ft")
        return LENGTHS[{"m": "m", "ft": plain, "ift": "ft"}.get(unit.lower(), "us-ft")]


class BaselineSummary(_Report):
    """One GPS vector with its covariance, quality figures and end points."""

    name: ClassVar[str] = "trimble-baseline-summary"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """The report's title and its first label."""
        words = " ".join(" ".join(text for _, text in _plain(file.head)).split())
        return bool(_TITLE.search(words)) and "solution type:" in words.lower()

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the report, or several that follow one another."""
        lines = [(line, " ".join(text.split())) for line, text in _plain(file.text) if text.strip()]
        text = " ".join(words for _, words in lines)
        titles = [match.start() for match in _TITLE.finditer(text)]
        spans = [
            (start, end)
            for start, end in pairwise([*titles, len(text)])
            # A page's title and its table of contents repeat the heading.
            if end == len(text) or "solution type:" in text[start:end].lower()
        ]
        if not spans:
            raise file.error(1, "there is no 'Baseline Summary' title", "Name a whole report.")
        for start, end in spans:
            _Baseline(self, file, book, lines, text[:end], start).read()


class _Baseline:
    """One report, found by its labels in text whose white space is single blanks."""

    def __init__(
        self,
        reader: _Report,
        file: InputFile,
        book: FieldBook,
        lines: list[tuple[int, str]],
        text: str,
        start: int,
    ) -> None:
        self._reader, self._file, self._book = reader, file, book
        self._lines, self._text, self._start = lines, text, start

    def read(self) -> None:
        components = self._find(r"Baseline Components \(([^()]{1,40})\)", "'Baseline Components'")
        if components[1].lower() != "mark to mark":
            cause = f"the components are '{components[1]}', so antenna heights may remain in them"
            raise self._error(components.start(), cause, "Report them mark to mark.")
        station = self._find(r"From: (.{1,80}?) Grid Local", "'From:' point", components.end())
        target = self._find(r"To: (.{1,80}?) Grid Local", "'To:' point", station.end())
        differences = self._find("Baseline:", "'Baseline:' part", target.end())
        errors = self._find("Standard Errors", "'Standard Errors' part", differences.end())
        found = [
            self._find(
                rf"{axis} {_LENGTH}\b", f"Δ{axis} in m or ft", differences.end(), errors.start()
            )
            for axis in "XYZ"
        ]
        vector = [self._length(match) for match in found]
        printed = self._find(rf"Baseline slope distance: {_LENGTH}\b", "slope distance in m or ft")
        if not abs(math.hypot(*vector) - self._length(printed)) <= _LENGTH_TOLERANCE:
            cause = (
                f"the components are {math.hypot(*vector):.3f} m long, "
                f"but the slope distance is {self._length(printed):.3f} m"
            )
            raise self._error(found[0].start(), cause, "The report is damaged: save it again.")
        line = self._line(found[0].start())
        if found[0][2].lower() == "ft" and not self._reader.feet:
            size = self._reader.metres("ft", self._file)
            message = f"'ft' is read as {size:.7f} m"
            suggestion = "Set the option 'feet' to ft or us-ft."
            self._book.note(
                "assumed-unit", message, severity="warning", line=line, suggestion=suggestion
            )
        self._add_point(station, target.start())
        self._add_point(target, differences.start())
        self._book.add_vector(
            station[1],
            target[1],
            vector,
            self._covariance(errors.end()),
            line=line,
            attributes=self._quality(components.start()),
        )

    def _search(self, pattern: str, start: int = 0, end: int | None = None) -> re.Match[str] | None:
        end = len(self._text) if end is None else end
        return re.compile(pattern, re.I).search(self._text, start or self._start, end)

    def _find(
        self, pattern: str, what: str, start: int = 0, end: int | None = None
    ) -> re.Match[str]:
        if match := self._search(pattern, start, end):
            return match
        remedy = "It may be cut short, or not in English: save it again."
        raise self._error(
            start or self._start, f"the report has no {what} after this place", remedy
        )

    def _line(self, offset: int) -> int:
        for line, words in self._lines:
            offset -= len(words) + 1
            if offset < 0:
                return line
        return self._lines[-1][0]

    def _error(self, offset: int, cause: str, remedy: str) -> InputError:
        return self._file.error(self._line(offset), cause, remedy)

    def _length(self, match: re.Match[str]) -> float:
        return _number(match[1]) * self._reader.metres(match[2], self._file)

    def _add_point(self, heading: re.Match[str], end: int) -> None:
        position: dict[str, Any] = {}
        labels = {"north": "Northing", "east": "Easting", "height": "Elevation"}
        # Of the columns Local and WGS 84, the vector belongs to the last.
        for name, label in {**labels, "ellipsoidal_height": ".*Height"}.items():
            if match := self._search(
                rf"{label} {_LENGTH}\b", heading.end(), min(end, heading.end() + 2000)
            ):
                position[name] = self._length(match)
        for name, sides in (("latitude", "NS"), ("longitude", "EW")):
            pattern = rf".*{name} {_DEGREES}([{sides}])\b"
            if match := self._search(pattern, heading.end(), min(end, heading.end() + 2000)):
                try:
                    angle = parse_dms("-".join(match.groups()[:3]).replace(",", "."))
                except ValueError as error:
                    raise self._error(match.end(), str(error), "Correct it.") from None
                position[name] = angle if match[4].upper() == sides[0] else -angle
        self._book.add_point(heading[1], line=self._line(heading.start()), **position)

    def _covariance(self, start: int) -> Floats:
        rows = rf"X {_SQUARED} Y {_SQUARED} {_SQUARED} Z {_SQUARED} {_SQUARED} {_SQUARED}"
        match = self._find(rf"Covariance Matrix X Y Z {rows}", "whole covariance matrix", start)
        # The report prints the lower triangle by rows: XX; XY, YY; XZ, YZ, ZZ.
        terms = [(match[2 * place + 1], match[2 * place + 2]) for place in (0, 1, 3, 2, 4, 5)]
        units = symmetric([self._reader.metres(unit, self._file) ** 2 for _, unit in terms])
        covariance = symmetric([_number(text) for text, _ in terms]) * units
        if not (abs(covariance) < 1e12).all():
            raise self._error(match.start(), "the covariance is out of all range", "Correct it.")
        rounding = symmetric([min(last_place(text), 1) / 2 for text, _ in terms]) * units
        return allow_for_rounding(self._book, self._line(match.start()), covariance, rounding)

    def _quality(self, end: int) -> dict[str, float | str | None]:
        solution = self._find(
            r"Solution type: (.{1,60}?) (?:Solution acc|Ephemeris)", "solution type"
        )
        title = _TITLE.match(self._text, self._start)
        figures: dict[str, float | str | None] = {"id": title and title[1], "solution": solution[1]}
        for name, label in (
            ("ratio", "Variance ratio"),
            ("reference_variance", "Reference variance"),
        ):
            if match := self._search(rf"{label}: ({_NUMBER}) ", end=end):
                figures[name] = min(_number(match[1]), 1e12)
        if match := self._search(rf"RMS: {_LENGTH}\b", end=end):
            figures["rms"] = min(self._length(match), 1e12)
        verdict = self._search(r"Solution acceptability: (.{1,80}?) Ephemeris", end=end)
        if verdict and not re.fullmatch(r"(solution )?acceptable|passed.*", verdict[1], re.I):
            message = f"the processor's verdict on this baseline is '{verdict[1]}'"
            self._book.note(
                "weak-vector", message, severity="warning", line=self._line(verdict.start())
            )
        return figures


class ProcessingSummary(_Report):
    """A table of quality figures, for vectors that other inputs give."""

    name: ClassVar[str] = "trimble-processing-summary"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """The table's header."""
        return any(_TABLE_HEADER.search(text[:500]) for _, text in _plain(file.head))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Annotate one vector for each row."""
        header, delimiter = None, " "
        for line, text in _plain(file.text):
            if not text.strip(' \t,;"'):
                continue
            if match := _TABLE_HEADER.search(text[:500]):
                header = match
                delimiter = next((mark for mark in MARKS if mark in match[0]), " ")
            elif header and re.search(r"[0-9]", text) and not _is_footer(text, delimiter):
                self._annotate(file, book, line, _cells(text[:2000], delimiter), bool(header[1]))
            elif text.strip().lower() != "processing summary":
                book.skip(line, "text outside the table")

    def _annotate(
        self, file: InputFile, book: FieldBook, line: int, cells: list[str], has_id: bool
    ) -> None:
        cells = cells if has_id else ["", *cells]
        if len(cells) < 8 or any(cells[8:]) or not cells[7]:
            cause = "the row does not have the table's columns"
            raise file.error(line, cause, "It may be cut short: save it again, with tabs.")
        identifier, station, target, length, solution, ratio, variance, rms = cells[:8]
        if not (match := re.fullmatch(_LENGTH, length, re.I)):
            cause = f"'{length[:40]}' is not a length with its unit"
            raise file.error(line, cause, "Write it as 509.272m; the units are m, ft and sft.")
        unit = self.metres(match[2], file)
        own = re.fullmatch(_LENGTH, rms, re.I)
        try:
            figures = {
                "baseline_length": parse_number(match[1].replace(",", ".")) * unit,
                "ratio": _figure(ratio),
                "reference_variance": _figure(variance),
                "rms": _figure(own[1], self.metres(own[2], file)) if own else _figure(rms, unit),
            }
        except ValueError as error:
            raise file.error(line, str(error), "Correct it.") from None
        attributes = {"id": identifier or None, "solution": solution or None, **figures}
        book.annotate(station, target, line=line, attributes=attributes)


def _is_footer(text: str, delimiter: str) -> bool:
    """A line such as `Back to top` or `Page 2`, as against a row, even a damaged one."""
    alone = delimiter == " " or delimiter not in text.strip()
    return alone and not re.search(rf"^\s*B[0-9]|[0-9](?:{_UNIT})\b", text)


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return [cell.strip() for cell in split_line(text, delimiter)]
    row = re.fullmatch(
        rf"(.*?\S) +({_NUMBER}(?:{_UNIT})) +(.*?[a-z]) +(?:([-?0-9.,]+) +)?(\S+) +(\S+)",
        text.strip(),
        re.I,
    )
    if not row:
        return []
    # Names may hold single blanks where the columns are set apart by more.
    names = re.split(r" {2,}", row[1]) if "  " in row[1] else row[1].split()
    return [*names, *(cell or "" for cell in row.groups()[1:])]


def _figure(cell: str, unit: float = 1.0) -> float | None:
    return None if cell in ("", "?", "-") else parse_number(cell.replace(",", ".")) * unit


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The readers of Trimble's reports."""
    return [BaselineSummary, ProcessingSummary]
