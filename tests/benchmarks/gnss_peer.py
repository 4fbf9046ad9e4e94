"""`survey baseline` and `survey sky` beside RTKLIB: vectors, angles and whole-process times.

Needs SURVEY_REFERENCE_DATA and rnx2rtkp on the path. Exits with 1 if we are slower, or if an
angle differs by more than 0.1 degree.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from plugins.gnss import reference_sets as sets
from surveynet import InputFile
from surveynet_plugins.gnss.files import plain_lines

SURVEY = shutil.which("survey", path=Path(sys.executable).parent)
ROUNDS = 5


def vectors():
    print("| Line | Length [km] | Bands | Solution | Ratio | Plane [mm] | Height [mm] |")
    for line in sets.ALL_LINES:
        for frequencies in ["l1"] if line in sets.GALWAY else ["l1", "dual"]:
            peer = line.rtklib(frequencies)
            span = ()
            if line == sets.LONGEST:  # RTKLIB's vector is of the hour when all four receivers ran.
                hour = sets.occupation(line.site, "UPC1")
                span = hour.start, hour.end
            own = line.solve(frequencies, *span)
            plane, height = line.apart(own.vector, peer["dxyz_m"])
            row = (
                f"| {line} | {peer['length_m'] / 1000:.3f} | {frequencies} | {own.solution} | "
                f"{own.ratio:.0f} | {plane * 1000:.1f} | {height * 1000:+.1f} |"
            )
            if line in (sets.WETTZELL, sets.HERSTMONCEUX_MODELLED):
                apart = line.apart(own.vector, sets.reference(line.site)["published"]["dxyz_m"])
                row += f" from the IGS: {np.round(np.array(apart) * 1000, 1)}"
            print(row)


def unpacked(path, folder):
    """rnx2rtkp is given plain files, so both programs are."""
    target = folder / path.name.removesuffix(".gz").replace(".21d", ".21o")
    target.write_bytes(b"\n".join(plain_lines(InputFile(path))) + b"\n")
    return target


def timed(command):
    """Wall and CPU seconds of a whole process."""
    before, start = os.times(), time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    used = after.children_user + after.children_system
    return time.perf_counter() - start, used - before.children_user - before.children_system


def is_faster(line, folder):
    base, rover = (
        unpacked(sets.observation_path(line.site, end), folder) for end in (line.base, line.rover)
    )
    orbits = unpacked(
        sets.folder() / line.site / sets.reference(line.site)["navigation"][0], folder
    )
    settings = folder / "peer.conf"
    options = line.rtklib("dual")["options"].items()
    settings.write_text("".join(f"{key}={value}\n" for key, value in options), encoding="ascii")
    commands = (
        [SURVEY, "baseline", base, rover, "--nav", orbits, "--json"],
        ["rnx2rtkp", "-k", settings, "-o", folder / "peer.pos", rover, base, orbits],
    )
    own, peer = np.median([[timed(command) for command in commands] for _ in range(ROUNDS)], axis=0)
    print(
        f"{line}: survey {own[0]:.2f} s ({own[1]:.2f} s CPU), "
        f"rnx2rtkp {peer[0]:.2f} s ({peer[1]:.2f} s CPU)"
    )
    return own[1] <= peer[1]


def sky_agrees(folder):
    site = sets.folder() / "geonet-2005"
    differences = []
    for station in sets.reference("geonet-2005")["stations"].values():
        observations = site / station["file"]
        orbits = observations.with_suffix(".05n")
        peer = ["rnx2rtkp", "-p", "0", "-m", "0", "-y", "2", "-o", folder / "sky.pos"]
        subprocess.run([*peer, observations, orbits], check=True, capture_output=True)
        position = ",".join(map(str, station["header_position_ecef_m"]))
        own = [SURVEY, "sky", orbits, "--position", position, "--elevation-mask", "0"]
        printed = subprocess.run([*own, "--step", "30", "--json"], check=True, capture_output=True)
        epochs = json.loads(printed.stdout)["epochs"]
        for record in (folder / "sky.pos.stat").read_text(encoding="ascii").splitlines():
            if record.startswith("$SAT"):
                _, _, second, name, _, azimuth, elevation, *_ = record.split(",")
                satellites = epochs[round(float(second) / 30) % 2880]["satellites"]
                seen = next(one for one in satellites if one["name"] == name)
                turn = (seen["azimuth"] - float(azimuth) + 180) % 360 - 180
                differences.append((turn, seen["elevation"] - float(elevation)))
    worst = np.abs(differences).max(axis=0)
    print(f"sky: {len(differences)} directions, worst azimuth and elevation {worst.round(3)} deg")
    return worst.max() <= 0.1


def main():
    vectors()
    with tempfile.TemporaryDirectory() as name:
        passed = [is_faster(line, Path(name)) for line in (sets.HERSTMONCEUX, sets.DELFT)]
        passed.append(sky_agrees(Path(name)))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
