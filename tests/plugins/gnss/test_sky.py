from datetime import datetime

import numpy as np
import pytest

from plugins.gnss import reference_sets as sets
from plugins.gnss.simulator import SPIN, START, Station, horizon, navigation_text, orbits
from plugins.gnss.support import command, write
from surveynet import InputError

# Azimuth and elevation at GEONET 0759, from rnx2rtkp 2.4.3 b34 (-p 0 -m 0 -y 2), to 0.1 degree.
RTKLIB = {
    "2005-04-02T00:00:00": {
        "G03": (103.9, 9.7),
        "G07": (298.1, 16.2),
        "G08": (242.9, 20.1),
        "G11": (23.0, 69.5),
        "G19": (86.4, 31.7),
        "G20": (161.2, 45.4),
        "G24": (245.6, 34.8),
        "G28": (306.7, 47.2),
    },
    "2005-04-02T00:30:00": {
        "G01": (78.3, 7.0),
        "G07": (305.5, 25.8),
        "G08": (231.9, 11.3),
        "G11": (39.7, 58.2),
        "G19": (98.5, 23.0),
        "G20": (150.1, 59.2),
        "G24": (259.6, 44.9),
        "G28": (289.9, 56.3),
    },
}


def angles(epoch):
    return {own["name"]: (own["azimuth"], own["elevation"]) for own in epoch["satellites"]}


@pytest.fixture
def sky(tmp_path):
    path = write(tmp_path / "orbits.nav", navigation_text("GE")).path
    place = ["--latitude", 55.79, "--longitude", 12.57, "--height", 60]
    return lambda *options: command("sky", path, *place, *options)


def test_angles_agree_with_rtklib(reference_data):
    position = sets.reference("geonet-2005")["stations"]["0759"]["header_position_ecef_m"]
    document = command(
        *("sky", reference_data / "rinex/geonet-2005/07590920.05n", "--json"),
        *("--position", ",".join(map(str, position)), "--elevation-mask", 0),
    )
    epochs = {epoch["time"]: angles(epoch) for epoch in document["epochs"]}
    for time, satellites in RTKLIB.items():
        for name, expected in satellites.items():
            assert epochs[time][name] == pytest.approx(expected, abs=0.06)


def test_satellites_and_pdop_agree_with_the_simulated_orbits(sky):
    mark = Station("A").mark
    document = sky("--json", "--step", 7200, "--elevation-mask", 20)
    assert (document["date"], len(document["epochs"])) == ("2024-05-14", 12)
    for epoch in document["epochs"]:
        seconds = (datetime.fromisoformat(epoch["time"]) - START).total_seconds()
        expected, design = {}, []
        for orbit in orbits("GE"):
            x, y, z = orbit.state(np.array([seconds - 0.08]))[0][0]
            turned = (x + 1j * y) * np.exp(-1j * SPIN["G"] * seconds)
            line = horizon(mark) @ ([turned.real, turned.imag, z] - mark)
            east, north, up = line / np.linalg.norm(line)
            if up > np.sin(np.radians(20)):
                expected[orbit.name] = np.degrees([np.arctan2(east, north), np.arcsin(up)]) % 360
                design.append([east, north, up, orbit.name[0] == "G", orbit.name[0] == "E"])
        assert angles(epoch).keys() == expected.keys()
        for name, found in angles(epoch).items():
            assert found == pytest.approx(expected[name], abs=0.01)
        cofactors = np.diag(np.linalg.inv(np.transpose(design) @ design))
        assert epoch["pdop"] == pytest.approx(np.sqrt(cofactors[:3].sum()), abs=0.002)


def test_windows_hold_exactly_the_epochs_below_the_limit(sky):
    document = sky("--json", "--systems", "g", "--elevation-mask", 33)
    assert document["pdop_limit"] == 4
    assert len(document["windows"]) > 2
    assert any(epoch["pdop"] is None for epoch in document["epochs"])
    for epoch in document["epochs"]:
        inside = any(own["start"] <= epoch["time"] <= own["end"] for own in document["windows"])
        assert inside == (epoch["pdop"] is not None and epoch["pdop"] < 4)


def test_a_later_day_is_planned_with_a_word_of_caution(sky):
    (finding,) = sky("--json", "--date", "2024-05-20")["findings"]
    assert finding["code"] == "gnss-orbits-extrapolated"


def test_the_terminal_view(sky):
    assert "Windows with PDOP below 4\n  00:00 to 23:55" in sky()
    assert "Windows with PDOP below 4\n  none" in sky("--elevation-mask", 80)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--date", "2025-05-14"], "no matching ephemeris"),
        (["--systems", "R"], "--systems"),
        (["--systems", "C"], "no ephemeris of the systems C"),
        (["--latitude", "95"], "--latitude"),
        (["--position", "1,2,3"], "one way"),
        (["--step", "0"], "--step"),
        (["--pdop-limit", "nan"], "--pdop-limit"),
    ],
)
def test_bad_requests_say_why(sky, options, cause):
    with pytest.raises(InputError, match=cause):
        sky(*options)
