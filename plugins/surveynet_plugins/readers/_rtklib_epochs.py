"""The header and rows of an RTKLIB solution file."""

import math
import re
from dataclasses import dataclass

import numpy as np

from surveynet import InputFile
from surveynet.units import parse_dms, parse_number
from surveynet_plugins.gnss.earth import Place
from surveynet_plugins.readers._exchange_covariance import Floats, last_place, symmetric

COLUMN_HEADER = re.compile(r"%\s*(?:GPST|UTC|JST)[\s,;]+(latitude|x-ecef|e-baseline)\(", re.I)
SOLUTIONS = {1: "fixed", 2: "float", 3: "SBAS", 4: "DGPS", 5: "single", 6: "PPP"}
_LOCAL_TERMS = ("sde", "sdne", "sdeu", "sdn", "sdun", "sdu")
#: Each layout's coordinates, and its covariance terms in the order 11, 12, 13, 22, 23, 33.
_LAYOUTS = {
    "latitude": (("latitude", "longitude", "height"), _LOCAL_TERMS),
    "x-ecef": (("x-ecef", "y-ecef", "z-ecef"), ("sdx", "sdxy", "sdzx", "sdy", "sdyz", "sdz")),
    "e-baseline": (
        ("e-baseline", "n-baseline", "u-baseline"),
        ("sde", "sden", "sdue", "sdn", "sdnu", "sdu"),
    ),
}


@dataclass(frozen=True)
class Epoch:
    """One row. `covariance` and its `rounding` are along the rows of `axes`."""

    line: int
    time: str
    place: Place
    axes: Floats
    covariance: Floats
    rounding: Floats
    quality: int
    satellites: float | None
    ratio: float | None


class Solution:
    """A whole file: its header's settings, the base, and the epochs."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        #: Each `% key : value` line's number and value, by key.
        self.settings: dict[str, list[tuple[int, str]]] = {}
        self.base: Place | None = None
        self.epochs: list[Epoch] = []
        self._layout, self._columns, self._sexagesimal = "", [""], False
        for line, text in file.lines():
            try:
                if text.lstrip().startswith("%"):
                    self._read_header(line, text.strip())
                else:
                    self.epochs.append(self._epoch(line, _words(text)))
            except ValueError as error:
                remedy = "Correct the line, or copy the file again if it is cut short."
                raise file.error(line, str(error), remedy) from None

    def _read_header(self, line: int, text: str) -> None:
        key, colon, value = text[1:].partition(":")
        columns = COLUMN_HEADER.match(text)
        if self.epochs and (columns or key.strip() == "ref pos"):
            raise self._file.error(line, "a second solution starts here", "Give each its own file.")
        if columns:
            self._layout = columns[1].lower()
            self._read_columns(line, _words(text[1:].lower())[1:])
        elif frame := re.search(r"\(lat/lon/height=([^/]*)/(\w*)", text):
            if (frame[1].upper(), frame[2].lower()) != ("WGS84", "ellipsoidal"):
                cause = f"positions are {frame[1][:20]}/{frame[2][:20]}, which gives no vector"
                raise self._file.error(line, cause, "Write WGS84 with ellipsoidal heights, or xyz.")
        elif colon:
            self.settings.setdefault(key.strip().lower(), []).append((line, value.strip()))
            if key.strip().lower() == "ref pos":
                self.base = _reference(_words(value))

    def _read_columns(self, line: int, headings: list[str]) -> None:
        self._columns = [heading.partition("(")[0] for heading in headings]
        self._sexagesimal = headings[0].endswith("(d'\")")
        coordinates, terms = _LAYOUTS[self._layout]
        for name in (*coordinates, *terms, "q"):
            if name not in self._columns:
                raise self._file.error(line, f"there is no column '{name}'", "Write it again.")
            unit = headings[self._columns.index(name)].removeprefix(name)
            degrees = "(d'\")" if self._sexagesimal else "(deg)"
            if unit != ("" if name == "q" else degrees if name.endswith("itude") else "(m)"):
                cause = f"the column '{name}' has the unknown unit '{unit[:20]}'"
                raise self._file.error(line, cause, "RTKLIB writes (m) and (deg).")

    def _epoch(self, line: int, words: list[str]) -> Epoch:
        if not self._layout:
            remedy = "Write the solution with its header."
            raise self._file.error(line, "no header line names the columns", remedy)
        cells = words[2:]
        if self._sexagesimal:
            cells = [" ".join(cells[:3]), " ".join(cells[3:6]), *cells[6:]]
        if len(cells) != len(self._columns):
            raise ValueError(f"the row has {len(cells)} of {len(self._columns)} values")
        row = dict(zip(self._columns, cells, strict=True))
        names, terms = _LAYOUTS[self._layout]
        if self._layout == "latitude":
            place = _geodetic(*(row[name] for name in names))
            axes = place.axes
        else:
            position, axes = np.array([_bounded(row[name]) for name in names]), np.eye(3)
            if self._layout == "e-baseline":
                if self.base is None:
                    remedy = "Write the solution with a base position in its header."
                    raise self._file.error(line, "no 'ref pos' orients the baseline", remedy)
                axes = self.base.axes
                position = self.base.position + position @ axes
            place = _geocentric(position)
        # Each term is a signed square root.
        roots = symmetric([_bounded(row[name]) for name in terms])
        half = min(last_place(row[terms[0]]), 1) / 2
        if (quality := _bounded(row["q"])) not in SOLUTIONS:
            raise ValueError(f"the quality code {quality:g} is unknown")
        return Epoch(
            line,
            " ".join(words[:2]),
            place,
            axes,
            roots * np.abs(roots),
            2 * half * np.abs(roots) + half**2,
            int(quality),
            _bounded(row["ns"]) if "ns" in row else None,
            _bounded(row["ratio"]) if "ratio" in row else None,
        )


def _words(text: str) -> list[str]:
    return text.replace(",", " ").replace(";", " ").split()


def _bounded(text: str) -> float:
    if abs(number := parse_number(text)) > 1e8:
        raise ValueError(f"'{text[:40]}' is out of all range")
    return number


def _geodetic(latitude: str, longitude: str, height: str) -> Place:
    north, east = (
        parse_dms(text) if " " in text else math.radians(_bounded(text))
        for text in (latitude, longitude)
    )
    if abs(north) > math.pi / 2 or abs(east) > math.tau:
        raise ValueError("the latitude or longitude is out of range")
    return Place.geodetic(north, east, _bounded(height))


def _geocentric(position: Floats) -> Place:
    if not 6.3e6 < np.linalg.norm(position) < 6.5e6:
        raise ValueError("the position is not near the earth's surface")
    return Place.geocentric(position)


def _reference(words: list[str]) -> Place | None:
    if len(words) == 7:
        return _geodetic(" ".join(words[:3]), " ".join(words[3:6]), words[6])
    if len(words) != 3:
        raise ValueError("'ref pos' is not three coordinates")
    numbers = np.array([_bounded(word) for word in words])
    # Without a base, RTKLIB writes the centre of the earth.
    if not numbers.any() or (np.abs(numbers[:2]).max() <= 90 and numbers[2] < -6e6):
        return None
    return _geocentric(numbers) if np.abs(numbers).max() > 1e5 else _geodetic(*words)
