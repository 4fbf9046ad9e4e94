"""Receiver antenna models from an ANTEX file."""

from dataclasses import dataclass

import numpy as np

from surveynet import InputFile
from surveynet_plugins.gnss.earth import Floats, Integers
from surveynet_plugins.gnss.files import plain_lines
from surveynet_plugins.gnss.observation_header import antenna_name
from surveynet_plugins.gnss.signals import is_upper_band


@dataclass(frozen=True)
class _Pattern:
    offset: Floats
    """East, north and up from the reference point to the mean phase centre, in metres."""
    variations: Floats
    """Metres; rows go evenly from azimuth 0° to 360°, and columns follow the zenith angles."""


@dataclass(frozen=True)
class AntennaModel:
    name: str
    zenith_angles: Floats
    patterns: dict[str, _Pattern]

    def range_correction(
        self, system: str, band: str, azimuth: Floats, elevation: Floats
    ) -> Floats:
        """What the antenna adds to the range from its reference point."""
        # Many antennas are calibrated for GPS only; its nearest frequency serves for the others.
        nearest = "G01" if is_upper_band(system, band) else "G02"
        pattern = (
            self.patterns.get(f"{system}0{band}")
            or self.patterns.get(nearest)
            or self.patterns["G01"]
        )
        east, north, up = pattern.offset
        level = east * np.sin(azimuth) + north * np.cos(azimuth)
        along = level * np.cos(elevation) + up * np.sin(elevation)
        table = pattern.variations
        rows, columns = table.shape
        row, down = _cell(azimuth / (2 * np.pi) * (rows - 1), rows)
        column, right = _cell(
            np.interp(np.pi / 2 - elevation, self.zenith_angles, np.arange(columns)), columns
        )
        upper = table[row, column] * (1 - right) + table[row, column + 1] * right
        lower = table[row + 1, column] * (1 - right) + table[row + 1, column + 1] * right
        correction: Floats = upper * (1 - down) + lower * down - along
        return correction


def _cell(position: Floats, size: int) -> tuple[Integers, Floats]:
    index = np.minimum(position.astype(np.int64), size - 2)
    return index, position - index


class Antex:
    """An ANTEX file. An antenna is parsed only when it is asked for."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._lines = [line.decode("latin-1") for line in plain_lines(file)]
        if not self._lines or "ANTEX VERSION" not in self._lines[0]:
            raise file.error(
                1,
                "this is not an ANTEX file: it does not begin with ANTEX VERSION / SYST",
                "Give an antenna file such as the IGS's igs20.atx.",
            )
        entries = [n for n, line in enumerate(self._lines) if line[60:76] == "TYPE / SERIAL NO"]
        # The mean of a type, which has no serial number, overrides single antennas.
        entries.sort(key=lambda n: not self._lines[n][20:40].strip())
        self._entries = {antenna_name(self._lines[n][:20]): n for n in entries}

    def model(self, antenna: str) -> AntennaModel | None:
        """The model of an antenna, or else of the same antenna without its radome."""
        for name in (antenna, f"{antenna[:16]}NONE"):
            if antenna and name in self._entries:
                return self._parse(name)
        return None

    def _parse(self, name: str) -> AntennaModel:
        patterns: dict[str, _Pattern] = {}
        frequency, index = "", 0
        zenith_angles = offset = np.zeros(0)
        rows: list[list[float]] = []
        try:
            for index in range(self._entries[name], len(self._lines)):
                line = self._lines[index]
                label = line[60:].strip()
                if label == "END OF ANTENNA" and "G01" in patterns:
                    return AntennaModel(name, zenith_angles, patterns)
                if label == "END OF ANTENNA":
                    break
                if label == "ZEN1 / ZEN2 / DZEN":
                    first, last, step = map(float, line[:60].split())
                    zenith_angles = np.radians(np.arange(first, last + step / 2, step))
                elif label == "START OF FREQUENCY":
                    frequency, rows = line[3:6].replace(" ", "0"), []
                elif label == "END OF FREQUENCY":
                    # The first row holds for all azimuths; those after it, if any, for one each.
                    table = np.array(rows[1:] if len(rows) > 2 else rows * 2) / 1000
                    if table.shape[1:] != zenith_angles.shape or min(table.shape) < 2:
                        break
                    if len(offset) != 3 or not np.isfinite([*offset, table.sum()]).all():
                        break
                    patterns[frequency], frequency = _Pattern(offset, table), ""
                elif frequency and label == "NORTH / EAST / UP":
                    north, east, up = map(float, line[:60].split())
                    offset = np.array([east, north, up]) / 1000
                elif frequency:
                    rows.append([float(value) for value in line[8:].split()])
        except (ValueError, ZeroDivisionError):
            pass
        raise self._file.error(
            index + 1,
            f"the model of {name!r} is damaged or has no G01 frequency",
            "Download the ANTEX file again.",
        )
