"""Writes the simulated files of projects/rinex.

Run it from tests/ as `python -m plugins.gnss.example`.
"""

from pathlib import Path

from pyproj import Transformer

from plugins.gnss.simulator import Station, geodetic, navigation_text, observation_text

FOLDER = Path(__file__).parents[3] / "projects" / "rinex"
GEOID = 36.0
MARKS = {"101": (0, 0, 0), "102": (1450, 320, -12), "103": (900, 1680, 9), "104": (-420, 1250, 21)}
# Point, session and antenna height.
SETUPS = [
    *[("101", 1, 1.512), ("102", 1, 1.634), ("103", 1, 1.478)],
    *[("101", 2, 1.547), ("103", 2, 1.601), ("104", 2, 1.455)],
]


def true_coordinates(name):
    """East and north in UTM zone 33, and height above the geoid."""
    latitude, longitude, height = geodetic(Station(name, *MARKS[name]).mark)
    return (*Transformer.from_crs(4258, 25833).transform(latitude, longitude), height - GEOID)


def files():
    texts = {"data/orbits.nav": navigation_text("GE")}
    for name, session, height in SETUPS:
        station = Station(
            name,
            *MARKS[name],
            antenna_offset=(0, 0, height),
            start=(session - 1) * 4500,
            duration=600,
            systems="GE",
        )
        texts[f"data/{name}-{session}.obs"] = observation_text(station, noise=1.5)
    # As if this antenna height had been booked on paper only.
    texts["data/104-2.obs"] = texts["data/104-2.obs"].replace("        1.4550", "        0.0000")
    east, north, height = true_coordinates("101")
    texts["control.csv"] = f"point,east,north,height\n101,{east:.4f},{north:.4f},{height:.4f}\n"
    return texts


if __name__ == "__main__":
    (FOLDER / "data").mkdir(parents=True, exist_ok=True)
    for name, text in files().items():
        (FOLDER / name).write_bytes(text.encode())
