"""Simulates a traverse and a levelling net, and writes them as instruments do.

Run as a script, it writes the data files of projects/traverse and projects/levelling.
"""

import math
from functools import reduce
from itertools import pairwise
from operator import xor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import Transformer

PROJECTS = Path(__file__).parents[3] / "projects"
GON = math.pi / 200
GEOID = 40.0
#: East and north in EPSG:25832, and height above the geoid.
TRAVERSE = {
    "A": (552010.412, 6221005.187, 41.236),
    "B": (552180.655, 6221322.940, 44.871),
    "T1": (552431.208, 6221410.377, 52.410),
    "T2": (552702.934, 6221338.025, 49.068),
    "T3": (552915.561, 6221521.719, 57.935),
    "T4": (553204.077, 6221468.302, 61.502),
    "C": (553398.820, 6221690.554, 55.177),
    "D": (553720.146, 6221612.893, 50.349),
    "101": (552452.330, 6221441.905, 53.022),
    "102": (552398.716, 6221377.240, 50.815),
    "201": (552731.482, 6221301.668, 47.903),
    "301": (552889.105, 6221560.431, 59.114),
    "302": (552951.873, 6221549.012, 58.760),
    "401": (553226.649, 6221431.587, 60.288),
}
CONTROL = ("A", "B", "C", "D")
SIDE_SHOTS = {"T1": ("101", "102"), "T2": ("201",), "T3": ("301", "302"), "T4": ("401",)}
HEIGHTS = {"BM1": 24.3180, "BM2": 31.0425, "N1": 26.7712, "N2": 22.9057, "N3": 28.4463}
RUNS = ("BM1 N1 BM2", "BM2 N3 N2", "N2 BM1", "N1 N3", "N3 N1", "N1 N2")


class Sight(NamedTuple):
    target: str
    target_height: float
    direction: float
    zenith: float
    distance: float


class Station(NamedTuple):
    name: str
    height: float
    sights: list[Sight]


def _horizon(name, above=0.0):
    """A point's geocentric position, and its east, north and up as rows."""
    east, north, height = TRAVERSE[name]
    lon, lat = _TO_GEOGRAPHIC.transform(east, north)
    position = np.array(_TO_GEOCENTRIC.transform(lon, lat, height + GEOID + above))
    lon, lat = math.radians(lon), math.radians(lat)
    up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
    eastward = np.array([-math.sin(lon), math.cos(lon), 0])
    return position, np.array([eastward, np.cross(up, eastward), up])


_TO_GEOGRAPHIC = Transformer.from_crs(25832, 4258, always_xy=True)
_TO_GEOCENTRIC = Transformer.from_crs(4937, 4936, always_xy=True)


def traverse(noise=1.0):
    """Two rounds in two faces, with collimation 3 mgon and index error -2 mgon."""
    random = np.random.default_rng(7)
    legs = list(TRAVERSE)[:8]
    stations = []
    for back, name, fore in zip(legs, legs[1:], legs[2:], strict=False):
        height = round(random.uniform(1.45, 1.7), 3)
        axis, horizon = _horizon(name, height)
        orientation = random.uniform(0, math.tau)
        order = [(back, 0), (fore, 0), (fore, 1), (back, 1)] * 2
        sights = []
        for target, second_face in order + [(side, 0) for side in SIDE_SHOTS.get(name, ())]:
            prism = 1.6 if target in legs else 2.0
            east, north, up = horizon @ (_horizon(target, prism)[0] - axis)
            across, errors = math.hypot(east, north), noise * random.normal(size=3)
            zenith = math.atan2(across, up) - 0.13 * across / 2 / 6.385e6 + errors[0] * GON / 1e3
            direction = math.atan2(east, north) - orientation + errors[1] * GON / 1e3
            direction += math.pi - 3e-3 * GON if second_face else 3e-3 * GON
            zenith = (math.tau - zenith if second_face else zenith) - 2e-3 * GON
            distance = math.hypot(across, up) + errors[2] * 0.002
            sights.append(Sight(target, prism, direction % math.tau, zenith, distance))
        stations.append(Station(name, height, sights))
    return stations


def packed(radians, decimals=1):
    """DDD.MMSS, with decimals of a second."""
    steps = round(math.degrees(radians) * 3600 * 10**decimals)
    minutes, seconds = divmod(steps, 60 * 10**decimals)
    return f"{minutes // 60}.{minutes % 60:02d}{seconds:0{2 + decimals}d}"


def gts7(stations):
    lines = ["JOB     TRAVERSE,Simulated data", "INST    Simulated", "UNITS   M,G"]
    for station in stations:
        lines.append(f"STN     {station.name},{station.height:.3f},")
        for target, height, direction, zenith, distance in station.sights:
            role = (
                "BS" if target == station.sights[0].target else "SS" if target.isdigit() else "FS"
            )
            lines.append(f"{role}      {target},{height:.3f},")
            lines.append(f"SD      {direction / GON:.5f},{zenith / GON:.5f},{distance:.4f}")
    return "\n".join(lines) + "\n"


def checked(text):
    """The text with Topcon's checksum."""
    return f"{text}{reduce(xor, text.encode('latin-1')):03d}"


def topcon_string(sight):
    zenith, circle = (round(turn / GON * 1e4) for turn in (sight.zenith, sight.direction))
    slope = round(sight.distance * 1000)
    level = round(slope * abs(math.sin(sight.zenith)))
    return checked(f"?+{slope:08d}m{zenith:07d}+{circle:07d}g+{level:08d}t60+05-30")


def gts6(stations):
    items = []
    for station in stations:
        items += [f"'{station.name}", "(", f"){station.height:.3f}"]
        for sight in station.sights:
            items += [f"+{sight.target}", f" {topcon_string(sight)}", "*"]
            items.append(f",{sight.target_height:.3f}")
    return f"_{'_'.join(items)}_"


def framed(data):
    blocks = [data[start : start + 128].ljust(128) for start in range(0, len(data), 128)]
    return "".join(f"\x02{checked(f'{b}{n % 10}')}\x03\n" for n, b in enumerate(blocks))


def word(head, value, width=16):
    sign = "-" if not isinstance(value, str) and round(value) < 0 else "+"
    return f"{head}{sign}{(value if isinstance(value, str) else str(abs(round(value)))):0>{width}} "


def numbered(blocks, width=16):
    """GSI lines from the index and text of each block's first word, and its other words."""
    return "".join(
        f"{'*' * (width == 16)}{word(f'{index}{number:04d}', text, width)}"
        + "".join(word(head, value, width) for head, value in others.items())
        + "\n"
        for number, (index, text, others) in enumerate(blocks, 1)
    )


def gsi(stations, width=16):
    blocks = []
    for station in stations:
        blocks.append((41, "21", {"42....": station.name, "43....": station.height * 1e3}))
        for target, height, direction, zenith, distance in station.sights:
            angles = {"21.322": direction / GON * 1e5, "22.322": zenith / GON * 1e5}
            blocks.append(
                (11, target, {**angles, "31..06": distance * 1e4, "87..10": height * 1e3})
            )
    return numbered(blocks, width)


def rw5(stations):
    feet = 3937 / 1200
    lines = ["JB,NMSIMULATED", "MO,AD0,UN2,SF1.00000000,EC0,EO0.0,AU0"]
    for place, station in enumerate(stations):
        lines.append(f"OC,OP{station.name},N {place}.000,E 0.000,EL0.000,--")
        lines.append(f"BK,OP{station.name},BP{station.sights[0].target},BS,BC0.0000")
        for target, height, direction, zenith, distance in station.sights:
            lines.append(f"LS,HI{station.height * feet:.4f},HR{height * feet:.4f}")
            readings = f"AR{packed(direction)},ZE{packed(zenith)},SD{distance * feet:.4f}"
            lines.append(
                f"F{'R' if zenith > math.pi else 'D'},OP{station.name},FP{target},{readings}"
            )
    return "\n".join(lines) + "\n"


def sdr_record(kind, names, *numbers):
    fields = [f"{name:>16}" for name in names]
    fields += [" " * 16 if number is None else f"{number:<16.6f}" for number in numbers]
    return kind + "".join(fields) + "\n"


def sdr33(stations, codes="111111"):
    text = f"00NMSDR33 V04-04.02     01-Jan-20 00:00 {codes}\n10NMSIMULATED       121111\n"
    for station in stations:
        text += sdr_record("02TP", [station.name], None, None, None, station.height)
        for target, height, direction, zenith, distance in station.sights:
            text += sdr_record("03NM", [], height)
            readings = distance, math.degrees(zenith), math.degrees(direction)
            text += sdr_record(f"09F{1 + (zenith > math.pi)}", [station.name, target], *readings)
    return text


def trimble(noise=1.0):
    random = np.random.default_rng(11)
    general = {
        "Source": "Simulated data",
        "GPSVectors": "MarkToMark",
        **dict.fromkeys(("CoordinateUnits", "ElevationHeightUnits", "DistanceUnits"), "meters"),
        "AngularUnits": "degrees",
        "MissingValue": "?",
        "Separator": ":",
    }
    lines = ["[General]", *(f"{key}={value}" for key, value in general.items()), "", "[GPS]"]
    for start, end in (("A", "T2"), ("D", "T2"), ("B", "T3"), ("D", "T3"), ("T1", "T4")):
        origin, horizon = _horizon(start)
        root = horizon.T * [0.003, 0.003, 0.007]
        vector = _horizon(end)[0] - origin + noise * root @ random.normal(size=3)
        fields = ["1", "?", start, end, *(f"{part:.4f}" for part in vector)]
        fields += [f"{term:.6e}" for term in (root @ root.T)[np.triu_indices(3)]]
        fields += ["1.800", "1.800", "PostProcessed", f"{random.uniform(12, 40):.1f}", "0.005"]
        fields += ["1.100", "04 05 2020", "09 00 00.0", "04 05 2020", "09 40 00.0", "E"]
        lines.append(":".join([f"Vector={fields[0]}", *fields[1:], "Static:Static:Fixed:L2"]))
    return "\n".join([*lines, "", "[Terrestrial]", "", "[Azimuths]"]) + "\n"


def levelling(noise=1.0):
    """Runs read back, fore, fore, back, at 0.5 mm/√km. Each numbers its turning points from 1."""
    random = np.random.default_rng(3)
    blocks = []
    for place, run in enumerate(map(str.split, RUNS)):
        running, turning = (HEIGHTS[run[0]] if place == 0 else 0.0), 0
        blocks += [(41, "?......2", {}), (11, run[0], {"83..18": running * 1e5})]
        for start, end in pairwise(run):
            setups = int(random.integers(6, 10))
            names = [start, *(str(turning + n) for n in range(1, setups)), end]
            turning += setups - 1
            heights = np.linspace(HEIGHTS[start], HEIGHTS[end], setups + 1)
            heights[1:-1] += random.uniform(-0.2, 0.2, setups - 1)
            for n in range(setups):
                reach = random.uniform(22, 32) + random.uniform(-0.5, 0.5, 2)
                sigma = noise * 0.0005 * math.sqrt(reach.sum() / 1000)
                axis = heights[n : n + 2].mean() + 1.5
                staffs = []
                for head, side in (("331", 0), ("332", 1), ("336", 1), ("335", 0)):
                    staffs.append(round(axis - heights[n + side] + random.normal(0, sigma), 5))
                    words = {"32...8": reach[side] * 1e5, f"{head}.08": staffs[-1] * 1e5}
                    blocks.append((11, names[n + side], words))
                running += (staffs[0] + staffs[3] - staffs[1] - staffs[2]) / 2
                blocks.append((11, names[n + 1], {"83..08": running * 1e5}))
    return numbered([(41, "NOTE", {"42....": "Simulated data"}), *blocks])


def example_files(noise=1.0):
    control = "".join("{},{:.3f},{:.3f},{:.3f}\n".format(name, *TRAVERSE[name]) for name in CONTROL)
    benchmarks = "".join(f"{name},{HEIGHTS[name]:.4f}\n" for name in ("BM1", "BM2"))
    return {
        "traverse/control.csv": f"point,east,north,height\n{control}",
        "traverse/traverse.gt7": gts7(traverse(noise)),
        "traverse/vectors.asc": trimble(noise),
        "levelling/benchmarks.csv": f"point,height\n{benchmarks}",
        "levelling/levelling.gsi": levelling(noise),
    }


if __name__ == "__main__":
    for name, content in example_files().items():
        (PROJECTS / name).write_bytes(content.encode())
