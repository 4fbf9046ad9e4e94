"""Simulated RINEX files with a known truth.

Nothing here comes from the package under test: the orbits are rotation matrices, light time is
iterated from the moment of reception, and the atmosphere has its own formulas.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from pyproj import Transformer

C = 299_792_458.0
START = datetime(2024, 5, 14, 9)
START_OF_WEEK = datetime(2024, 5, 12)
GRAVITY = {"G": 3.986005e14, "J": 3.986005e14, "E": 3.986004418e14, "C": 3.986004418e14}
SPIN = {"G": 7.2921151467e-5, "J": 7.2921151467e-5, "E": 7.2921151467e-5, "C": 7.292115e-5}
SIGNALS = {
    "G": {"1C": 1575.42e6, "2W": 1227.60e6},
    "J": {"1C": 1575.42e6, "2L": 1227.60e6},
    "E": {"1C": 1575.42e6, "5Q": 1176.45e6},
    "C": {"2I": 1561.098e6, "6I": 1268.52e6},
}
# First number, planes, satellites in each, semi-major axis, inclination, eccentricity.
CONSTELLATIONS = {
    "G": (1, 6, 5, 26_560e3, 55.0, 0.008),
    "E": (1, 3, 8, 29_600e3, 56.0, 0.0003),
    "C": (19, 3, 8, 27_906e3, 55.0, 0.001),
    "J": (2, 4, 1, 42_164e3, 41.0, 0.075),
}


@cache
def _to_geocentric():
    return Transformer.from_crs(4979, 4978)


@dataclass(frozen=True)
class Orbit:
    """Keplerian elements at START, with the node as a longitude at that moment."""

    name: str
    axis: float
    eccentricity: float
    inclination: float
    node: float
    perigee: float
    anomaly: float
    clock: float

    @property
    def motion(self):
        return np.sqrt(GRAVITY[self.name[0]] / self.axis**3)

    def state(self, seconds):
        """Positions in the earth-fixed frame of START, and clock offsets in seconds."""
        mean = self.anomaly + self.motion * seconds
        eccentric = mean
        for _ in range(14):
            eccentric = mean + self.eccentricity * np.sin(eccentric)
        x = self.axis * (np.cos(eccentric) - self.eccentricity)
        y = self.axis * np.sqrt(1 - self.eccentricity**2) * np.sin(eccentric)
        cosine, sine = np.cos(self.inclination), np.sin(self.inclination)
        tilt = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]])
        plane = _about_z(self.node) @ tilt @ _about_z(self.perigee)
        relativity = -4.442807633e-10 * self.eccentricity * np.sqrt(self.axis) * np.sin(eccentric)
        return (plane[:, :2] @ [x, y]).T, self.clock + relativity


def _about_z(angle):
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def orbits(systems):
    found = []
    for system in systems:
        first, planes, slots, axis, inclination, eccentricity = CONSTELLATIONS[system]
        for index in range(planes * slots):
            plane, slot = divmod(index, slots)
            node = 2 * np.pi * plane / planes + 0.4 * "GECJ".index(system)
            along = 2 * np.pi * (slot + plane / planes) / slots + 0.2 * np.sin(7.0 * index)
            if system == "J":  # All keep to one figure of eight, over Japan.
                along = np.radians(137) - node
            name, clock = f"{system}{first + index:02}", 2e-4 * np.sin(index + 1.0)
            tilt = np.radians(inclination)
            found.append(Orbit(name, axis, eccentricity, tilt, node, 0.5, along - 0.5, clock))
    return found


@dataclass
class Station:
    """A receiver on a mark, `east`, `north` and `up` from the origin. Times count from START."""

    name: str
    east: float = 0.0
    north: float = 0.0
    up: float = 0.0
    origin: tuple = (55.79, 12.57, 60.0)
    antenna_offset: tuple = (0.0, 0.0, 1.5)
    antenna: str = "SIMULATED       NONE"
    start: float = 0.0
    duration: float = 1200.0
    interval: float = 30.0
    systems: str = "G"
    bands: int = 2
    clock: float = 2e-4
    #: Satellite, band (0 or 1), seconds and cycles.
    slips: list = field(default_factory=list)

    @property
    def mark(self):
        origin = np.array(_to_geocentric().transform(*self.origin))
        return origin + np.array([self.east, self.north, self.up]) @ horizon(origin)


def geodetic(position):
    return _to_geocentric().transform(*position, direction="INVERSE")


def horizon(position):
    latitude, longitude, height = geodetic(position)
    up = np.array(_to_geocentric().transform(latitude, longitude, height + 1000)) - position
    east = np.cross([0, 0, 1], up)
    return np.array([axis / np.linalg.norm(axis) for axis in (east, np.cross(up, east), up)])


def observe(station, seed=0, noise=1.0, ionosphere=0.5):
    """Time tags, and for each satellite rows of code and phase, band by band, NaN when set.

    `ionosphere` is the slope of its travelling waves in ppm; all stations of one seed share them.
    """
    own = np.random.default_rng([seed, int(station.start), *station.name.encode()])
    waves = np.random.default_rng(seed).uniform(size=(6, 4))
    antenna = station.mark + np.array(station.antenna_offset) @ horizon(station.mark)
    axes, height = horizon(antenna), geodetic(antenna)[2]
    tags = station.start + np.arange(0, station.duration, station.interval)
    clock = station.clock + 1e-9 * tags
    seconds = tags - clock
    records = {}
    for orbit in orbits(station.systems):
        system = orbit.name[0]
        turns = np.array([_about_z(SPIN[system] * moment) for moment in seconds])
        flight = np.full(len(tags), 0.07)
        for _ in range(3):
            position, satellite_clock = orbit.state(seconds - flight)
            line = np.einsum("nji,nj->ni", turns, position) - antenna
            flight = np.linalg.norm(line, axis=1) / C
        east, north, sine = axes @ line.T / (flight * C)
        visible = sine > np.sin(np.radians(10))
        if not visible.any():
            continue
        sine = np.maximum(sine, 0.1)
        zenith = 2.305 * np.exp(-height / 8400) + 0.09 * np.exp(-height / 2500)
        path = C * (flight + clock - satellite_clock) + zenith * 1.001 / np.sqrt(0.002001 + sine**2)
        pierce = np.array([station.east + 3e5 * east / sine, station.north + 3e5 * north / sine])
        vertical = 2.0
        for bearing, length, speed, phase in waves:
            number = 2 * np.pi / (1e5 + 4e5 * length)
            along = np.array([np.sin(6.28 * bearing), np.cos(6.28 * bearing)]) @ pierce
            angle = number * (along - (50 + 150 * speed) * seconds) + 6.28 * phase
            vertical = vertical + ionosphere * 0.8e-6 / number * np.sin(angle)
        slant = vertical / np.sqrt(1 - 0.9 * (1 - sine**2))
        size = noise * np.sqrt((1 + sine**-2) / 2)
        columns = []
        for band, frequency in enumerate(list(SIGNALS[system].values())[: station.bands]):
            delay = slant * (1575.42e6 / frequency) ** 2
            cycles = (path - delay + size * _errors(own, tags, 0.001)) * frequency / C
            cycles += own.integers(-(10**6), 10**6) + 0.37 * band
            for satellite, slipped_band, moment, slip in station.slips:
                cycles += (
                    slip * (tags >= moment) * ((satellite, slipped_band) == (orbit.name, band))
                )
            columns += [path + delay + size * _errors(own, tags, 0.15), cycles]
        records[orbit.name] = np.where(visible[:, None], np.column_stack(columns), np.nan)
    return tags, records


def _errors(random, tags, sigma):
    """White noise, and as much multipath with periods of 3 to 20 minutes."""
    angles = 2 * np.pi * (tags[:, None] / random.uniform(180, 1200, 4) + random.uniform(size=4))
    return sigma * (random.normal(size=len(tags)) + np.sin(angles).sum(axis=1) / np.sqrt(2))


def header_line(text, label):
    return f"{text:60}{label}"


def _opening(version, kind, system):
    return [
        header_line(f"{version:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE"),
        header_line("surveynet simulator", "PGM / RUN BY / DATE"),
        header_line("SIMULATED DATA: no real receiver or satellite", "COMMENT"),
    ]


def observation_text(station, version=3.04, **conditions):
    tags, records = observe(station, **conditions)
    east, north, up = station.antenna_offset
    rough = "".join(f"{value:14.4f}" for value in np.round(station.mark))
    lines = [
        *_opening(version, "OBSERVATION DATA", station.systems if station.systems == "G" else "M"),
        header_line(station.name, "MARKER NAME"),
        header_line(f"{'':20}{station.antenna}", "ANT # / TYPE"),
        header_line(rough, "APPROX POSITION XYZ"),
        header_line(f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]
    count = 2 * station.bands
    if version < 3:
        types = "".join(f"{code:>6}" for code in ("C1", "L1", "P2", "L2")[:count])
        lines.append(header_line(f"{count:6}{types}", "# / TYPES OF OBSERV"))
    for system in station.systems if version >= 3 else "":
        types = "".join(f" C{code} L{code}" for code in list(SIGNALS[system])[: station.bands])
        lines.append(header_line(f"{system}{count:5}{types}", "SYS / # / OBS TYPES"))
    first = START + timedelta(seconds=float(tags[0]))
    stamp = "".join(f"{part:6}" for part in first.timetuple()[:5]) + f"{first.second:13.7f}"
    lines += [
        header_line(f"{stamp}     GPS", "TIME OF FIRST OBS"),
        header_line("", "END OF HEADER"),
    ]
    for index, tag in enumerate(tags):
        moment = START + timedelta(seconds=float(tag))
        rows = {
            name: "  ".join(f"{value:14.3f}" for value in table[index])
            for name, table in records.items()
            if not np.isnan(table[index, 0])
        }
        tail = (
            f"{moment:%m %d %H %M}{moment.second + moment.microsecond / 1e6:11.7f}  0{len(rows):3}"
        )
        if version >= 3:
            lines += [f"> {moment:%Y} {tail}", *(name + row for name, row in rows.items())]
        else:
            names = "".join(rows)
            lines.append(f" {moment:%y} {tail}{names[:36]}")
            lines += [" " * 32 + names[n : n + 36] for n in range(36, len(names), 36)]
            lines += rows.values()
    return "\n".join(lines) + "\n"


def navigation_text(systems="G", version=3.04, hours=(1,)):
    """Ephemerides for these hours after START."""
    lines = [*_opening(version, "N: GNSS NAV DATA", "M"), header_line("", "END OF HEADER")]
    for hour in hours:
        for orbit in orbits(systems):
            system, seconds = orbit.name[0], hour * 3600.0
            moment = START + timedelta(seconds=seconds)
            of_week = (moment - START_OF_WEEK).total_seconds()
            # A BeiDou record is dated on its own scale, 14 s behind.
            seconds += 14 * (system == "C")
            anomaly = (orbit.anomaly + orbit.motion * seconds) % (2 * np.pi)
            node = (orbit.node + SPIN[system] * (of_week - seconds)) % (2 * np.pi)
            week = 2314 - 1356 * (system == "C")
            rows = [
                (orbit.clock, 0, 0),
                (hour % 24, 0, 0, anomaly),
                (0, orbit.eccentricity, 0, np.sqrt(orbit.axis)),
                (of_week, 0, node, 0),
                (orbit.inclination, 0, orbit.perigee, 0),
                (0, 517 if system == "E" else 0, week, 0),
                (2, 0, 0, hour % 24),
                (of_week - 3600, 4),
            ]
            if version >= 4:
                lines.append(f"> EPH {orbit.name} " + {"E": "INAV", "C": "D1"}.get(system, "LNAV"))
            old = f"{int(orbit.name[1:]):2} {moment:%y %m %d %H %M}  0.0"
            leads = (
                [old, *["   "] * 7]
                if version < 3
                else [f"{orbit.name} {moment:%Y %m %d %H %M %S}", *["    "] * 7]
            )
            lines += [
                lead + "".join(f"{value:19.12E}" for value in row)
                for lead, row in zip(leads, rows, strict=True)
            ]
    return "\n".join(lines) + "\n"


def antex_text(**antennas):
    """Each antenna has its north, east and up, and a pattern of `tilt`·sin(elevation), in mm."""
    lines = [header_line("     1.4            M", "ANTEX VERSION / SYST")]
    for name, (north, east, up, tilt) in antennas.items():
        lines += [
            header_line(f"{name:16}NONE", "TYPE / SERIAL NO"),
            header_line("     0.0  90.0   5.0", "ZEN1 / ZEN2 / DZEN"),
        ]
        pattern = "".join(f"{tilt * np.cos(np.radians(z)):8.2f}" for z in range(0, 91, 5))
        for frequency in ("G01", "G02"):
            lines += [
                header_line(f"   {frequency}", "START OF FREQUENCY"),
                header_line(f"{north:10.2f}{east:10.2f}{up:10.2f}", "NORTH / EAST / UP"),
                f"   NOAZI{pattern}",
                header_line(f"   {frequency}", "END OF FREQUENCY"),
            ]
        lines.append(header_line("", "END OF ANTENNA"))
    return "\n".join(lines)
