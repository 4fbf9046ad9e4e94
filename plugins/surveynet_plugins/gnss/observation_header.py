"""The header of a RINEX observation file, which event records may change later on."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

from surveynet import InputError
from surveynet_plugins.gnss.files import Record
from surveynet_plugins.gnss.navigation import BEIDOU_TIME_LAG
from surveynet_plugins.gnss.signals import SYSTEMS

_NO_NAME = {"", "-", "unknown", "-unknown-", "none"}
_SYSTEM_TIMES = {"C": "BDT", "R": "GLO"}


@dataclass
class Header:
    version: float
    system: str
    marker: str = ""
    antenna: str = ""
    antenna_offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    squared_bands: str = ""
    time_system: str = ""
    leap_seconds: float | None = None
    codes: dict[str, list[str]] = field(default_factory=dict)
    """By system, the codes of a record's fields, spelt as in RINEX 3."""
    scale_factors: dict[tuple[str, str], float] = field(default_factory=dict)
    """By system and code; an empty code stands for all."""
    _continued_system: str = field(default="", compare=False)
    _continued_factor: float = field(default=1.0, compare=False)

    def apply(self, record: Record) -> None:
        text = record.text
        match record.label:
            case "MARKER NAME":
                self.marker = "" if text.strip().lower() in _NO_NAME else _decoded(text).strip()
            case "ANT # / TYPE":
                self.antenna = antenna_name(text[20:40])
            case "ANTENNA: DELTA H/E/N":
                up, east, north = record.numbers(0, 14, 3)
                self.antenna_offset = (east, north, up)
            case "APPROX POSITION XYZ":
                try:
                    x, y, z = record.numbers(0, 14, 3)
                except InputError:
                    x = y = z = 0.0  # The code solution takes its place.
                self.position = (x, y, z)
            case "WAVELENGTH FACT L1/2":
                factors = zip("12", record.numbers(0, 6, 2), strict=True)
                # Half a cycle serves for all satellites as soon as one needs it.
                squared = {band for band, factor in factors if factor == 2}
                self.squared_bands = "".join(sorted(squared | set(self.squared_bands)))
            case "TIME OF FIRST OBS":
                self.time_system = text[48:51].strip()
            case "LEAP SECONDS":
                (self.leap_seconds,) = record.numbers(0, 6, 1)
            case "# / TYPES OF OBSERV" if self.version < 3:
                earlier = [] if text[:6].strip() else self.codes.get("G", [])
                codes = earlier + [_modern_code(code) for code in text[6:].split()]
                self.codes = dict.fromkeys(SYSTEMS, codes)
            case "SYS / # / OBS TYPES":
                if text[0] != " ":
                    self._continued_system = text[0]
                    self.codes[text[0]] = []
                codes = [self._beidou_code(code) for code in text[6:].split()]
                self.codes.setdefault(self._continued_system, []).extend(codes)
            case "SYS / SCALE FACTOR":
                if text[0] != " ":
                    self._continued_system = text[0]
                    self._continued_factor = record.numbers(2, 4, 1)[0] or 1.0
                for code in text[10:].split() or [""]:
                    key = (self._continued_system, self._beidou_code(code))
                    self.scale_factors[key] = self._continued_factor

    def _beidou_code(self, code: str) -> str:
        """RINEX 3.02 numbered the B1I band 1; the other versions number it 2."""
        old = code[1:] in ("1I", "1Q") or (code[1:] == "1X" and self.version < 3.035)
        return f"{code[0]}2{code[2]}" if old and self._continued_system == "C" else code

    def scale_factor(self, system: str, code: str) -> float:
        return self.scale_factors.get((system, code), self.scale_factors.get((system, ""), 1.0))

    @property
    def time_lag(self) -> float | None:
        """GPS time minus the file's time; None for UTC without a count of leap seconds."""
        scale = self.time_system or _SYSTEM_TIMES.get(self.system, "GPS")
        if scale in ("GLO", "UTC"):
            return self.leap_seconds
        return BEIDOU_TIME_LAG if scale in ("BDT", "BDS") else 0.0


def name_from_file(file: str) -> str:
    return PurePath(file).name.partition(".")[0] or file


def antenna_name(text: str) -> str:
    """The IGS spelling of an antenna and its radome, or nothing for an unknown antenna."""
    parts = re.fullmatch(r"(.*?)(?:\s+(\S{4}))?", text.strip().upper())
    if parts is None or parts[1].lower() in _NO_NAME:
        return ""
    return f"{parts[1]:16}{parts[2] or 'NONE'}"


def _modern_code(code: str) -> str:
    """RINEX 2 does not say how a signal was tracked, except that P is the precise code."""
    return f"C{code[1:]}W" if code[0] == "P" else f"{code}C"


def _decoded(text: str) -> str:
    try:
        return text.encode("latin-1").decode("utf-8")
    except UnicodeDecodeError:
        return text
