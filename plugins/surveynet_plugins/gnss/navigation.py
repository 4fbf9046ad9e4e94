"""Reading broadcast ephemerides from RINEX 2, 3 and 4 navigation files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from surveynet import InputError
from surveynet_plugins.gnss.earth import WEEK, Floats, Integers, gps_seconds
from surveynet_plugins.gnss.files import RinexFile, fortran_number
from surveynet_plugins.gnss.signals import SYSTEMS

BEIDOU_TIME_LAG = 14.0

# The numbers of a record in the file's order, as far as they are needed.
_FIELDS = (
    *("clock_bias", "clock_drift", "clock_drift_rate"),
    *("issue", "radius_sine", "motion_correction", "mean_anomaly"),
    *("latitude_cosine", "eccentricity", "latitude_sine", "root_axis"),
    *("second_of_week", "inclination_cosine", "node", "inclination_sine"),
    *("inclination", "radius_cosine", "perigee", "node_rate"),
    *("inclination_rate", "codes", "week", "data_flag"),
    *("accuracy", "health", "group_delay"),
)
_RECORD_LINES = 7
_KEPLERIAN_MESSAGES = {"LNAV", "INAV", "FNAV", "D1", "D2"}
# QZSS sets the other health bits for signals that a satellite does not send.
_QZSS_FAULTS = 0b101110


@dataclass(frozen=True)
class Navigation:
    """Broadcast records, one to a row."""

    files: list[str]
    satellites: NDArray[np.str_]
    elements: dict[str, Floats]
    """The fields of the records, with `clock_time` and `orbit_time` in GPS seconds."""
    ionosphere: Floats | None
    """The four alpha and four beta coefficients of the GPS ionosphere model."""

    def select(self, satellite: str, times: Floats, reach: float) -> Integers:
        """The row nearest to each time; -1 if it is unhealthy or over `reach` seconds away."""
        rows = np.flatnonzero(self.satellites == satellite)
        if not len(rows):
            return np.full(len(times), -1)
        rows = rows[np.argsort(self.elements["orbit_time"][rows], kind="stable")]
        epochs = self.elements["orbit_time"][rows]
        nearest = np.searchsorted((epochs[1:] + epochs[:-1]) / 2, times)
        health = self.elements["health"][rows].astype(np.int64)
        faulty = (health & _QZSS_FAULTS if satellite[0] == "J" else health) != 0
        usable = (abs(times - epochs[nearest]) <= reach) & ~faulty[nearest]
        return np.where(usable, rows[nearest], -1)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.elements["orbit_time"].min()), float(self.elements["orbit_time"].max())


def read_navigation(files: Sequence[RinexFile]) -> Navigation:
    satellites, clock_times, rows = [], [], []
    ionosphere = None
    for file in files:
        file.require("N")
        if ionosphere is None:
            ionosphere = _ionosphere(file)
        for satellite, start in _records(file):
            indent = 3 if file.version < 3 else 4
            values = _numbers(file, start, _RECORD_LINES, indent)[: len(_FIELDS)]
            record = dict(zip(_FIELDS, values, strict=True))
            # Receivers write empty records for satellites that they have only begun to decode.
            if 4000 < record["root_axis"] < 8000 and 0 <= record["eccentricity"] < 0.5:
                satellites.append(satellite)
                clock_times.append(_clock_time(file, start, indent))
                rows.append(values)
    if not rows:
        raise InputError(
            "there is no GPS, Galileo, BeiDou or QZSS ephemeris",
            file=files[0].name,
            remedy="Give a broadcast navigation file for the day.",
        )
    elements = dict(zip(_FIELDS, np.array(rows).T, strict=True))
    clock_time = np.array(clock_times)
    # Week numbers are often rolled over or on another scale; the record's date is reliable.
    ahead = (elements["second_of_week"] - clock_time + WEEK / 2) % WEEK - WEEK / 2
    lag = np.array([BEIDOU_TIME_LAG * (name[0] == "C") for name in satellites])
    elements["clock_time"] = clock_time + lag
    elements["orbit_time"] = clock_time + ahead + lag
    return Navigation([file.name for file in files], np.array(satellites), elements, ionosphere)


def _records(file: RinexFile) -> Iterator[tuple[str, int]]:
    """The satellite and first line of each complete Keplerian record."""
    lines = file.lines
    starts = [n for n in range(len(file.header), len(lines)) if lines[n][:3].strip()]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        text = lines[start][:3].decode("latin-1")
        if file.version < 3 and not text[0].isalpha():
            letter = file.header[0].text[20].replace("L", "E")
            text = (letter if letter in SYSTEMS else "G") + text[:2]
        if text[0] not in SYSTEMS:
            continue
        if file.version >= 4:
            words = lines[start - 1].decode("latin-1").split()
            if len(words) < 4 or words[1] != "EPH" or words[3] not in _KEPLERIAN_MESSAGES:
                continue
        if end == len(lines) and end - start <= _RECORD_LINES:
            return  # A file that was still being logged ends within a record.
        if end - start < _RECORD_LINES or not text[1:].strip().isdecimal():
            raise _damaged(file, start, "this is not the start of a complete ephemeris")
        yield f"{text[0]}{int(text[1:]):02}", start


def _numbers(file: RinexFile, start: int, count: int, indent: int) -> list[float]:
    """The numbers of `count` lines, four to a line, less the date that stands first."""
    values = []
    for index in range(start, start + count):
        line = file.lines[index].decode("latin-1")
        for column in range(indent + 19 * (index == start), indent + 76, 19):
            field = line[column : column + 19]
            try:
                values.append(fortran_number(field))
            except ValueError:
                raise _damaged(file, index, f"{field.strip()!r} is not a number") from None
    return values


def _clock_time(file: RinexFile, start: int, indent: int) -> float:
    text = file.lines[start][3 : indent + 19].decode("latin-1")
    try:
        *whole, second = text.split()
        year, month, day, hour, minute = map(int, whole)
        return gps_seconds(datetime(full_year(year), month, day, hour, minute)) + fortran_number(
            second
        )
    except ValueError:
        raise _damaged(file, start, f"{text.strip()!r} is not a date") from None


def full_year(year: int) -> int:
    """RINEX 2 has two digits, for 1980 to 2079."""
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


def _ionosphere(file: RinexFile) -> Floats | None:
    found = {}
    for record in file.header:
        if record.label in ("ION ALPHA", "ION BETA"):
            found[record.label[4]] = record.numbers(2, 12, 4)
        elif record.label == "IONOSPHERIC CORR" and record.text[:4] in ("GPSA", "GPSB"):
            found[record.text[3]] = record.numbers(5, 12, 4)
    if len(found) == 2:
        return np.array(found["A"] + found["B"])
    if file.version >= 4:
        for index, line in enumerate(file.lines[:-3]):
            if line.startswith(b"> ION G"):
                return np.array(_numbers(file, index + 1, 3, 4)[:8])
    return None


def _damaged(file: RinexFile, index: int, cause: str) -> InputError:
    return InputError(
        cause,
        file=file.name,
        line=index + 1,
        remedy="The navigation file is damaged: use another one for the same day.",
    )
