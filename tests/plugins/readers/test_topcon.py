import cmath
import math

import numpy as np
import pytest

import surveynet
from plugins.readers import field_simulator as simulator
from plugins.readers.exchange_support import finding, observed, place, read, refusal, rows
from plugins.readers.field_support import degrees, polar, shot_to

SETUP = "UNITS M,G\nSTN A,1.5,\n"


@pytest.fixture
def real(reference_data):
    return lambda name, **options: surveynet.read(
        next(reference_data.glob(f"formats/topcon-*/{name}")), **options
    )


def test_manual_sample_is_north_first(real):
    result = real("topcon_link_manual_excerpt.txt")
    east, north, up = polar(shot_to(result, "ST2"))
    assert (north, east, up) == pytest.approx((4.8695, 0.6790, -0.6237 - 0.08), abs=1e-4)
    assert place(result, "ST2") == pytest.approx([10 + east, 10 + north, 0.5 + up], abs=0.001)
    assert shot_to(result, "ST1")["direction"] == pytest.approx(degrees(322, 33, 16))


def test_topsurv_shot_and_undecided_order(real):
    result = real("jkv.gts7")
    shot = shot_to(result, "100")
    east, north, up = polar(shot)
    assert shot["direction"] == pytest.approx(74.650278, abs=1e-6)
    assert (math.hypot(east, north), up) == pytest.approx((2.1634, 0.0837), abs=1e-4)
    assert finding(result, "coordinate-order").severity == "warning"
    assert place(result, "1001") == [2000, 4000, 100]
    assert place(real("jkv.gts7", coordinate_order="east-north"), "1001") == [4000, 2000, 100]


def test_wall_is_a_plane(real):
    result = real("wall_AJ3C.txt", station="S")
    wall = np.array([polar(shot_to(result, str(number))) for number in range(1, 54)])
    misfit = np.linalg.svd(wall - wall.mean(axis=0))[1][-1] / math.sqrt(53)
    assert misfit == pytest.approx(0.0029, abs=1e-4)
    assert set(result.observations["from"]) == {"S"}


def test_slope_mode_in_degrees_and_gon(real):
    minta = real("minta.210")
    shot = shot_to(minta, "111")
    assert math.hypot(*polar(shot)[:2]) == pytest.approx(41.8515, abs=1e-4)
    assert shot["direction"] == pytest.approx(degrees(103, 51, 20))
    assert math.hypot(*polar(shot_to(minta, "110"))[:2]) == pytest.approx(41.846, abs=0.001)
    shot = shot_to(real("topcon_gts_229"), "1")
    assert (shot["zenith"], shot["direction"]) == pytest.approx((97.093 * 0.9, 131.726 * 0.9))
    assert math.hypot(*polar(shot)[:2]) == pytest.approx(43.5296, abs=1e-4)


@pytest.mark.parametrize("ending", [".gt6", "_converted.txt"])
def test_horizontal_mode_in_face_two_gives_the_publishers_points(real, reference_data, ending):
    folder = reference_data / "formats/topcon-gts6"
    listed = (folder / "gts102n_control.csv").read_text("utf-8-sig").split()
    control = {name: [*map(float, rest)] for name, *rest in (line.split(",") for line in listed)}
    result = real(f"gts102n_20200901205254{ending}")
    station, backsight = (complex(*control[name][:2]) for name in ("14-10", "14-6"))
    turn = cmath.phase(backsight - station) - math.radians(
        shot_to(result, "14-6")["direction"] + 180
    )
    for line in (folder / "gts102n_20200901205254_coords.txt").read_text("utf-8-sig").split():
        *published, name = line.split(",")
        east, north, up = polar(shot_to(result, name))
        point = station + complex(north, east) * cmath.rect(1, turn)
        computed = point.real, point.imag, control["14-10"][2] + up
        assert computed == pytest.approx([*map(float, published)], abs=0.0011)


def test_closed_traverse_miscloses_as_noted(real):
    result = real("taheoport_topcon.txt")
    loop = ["T3", "T6", "T7", "T8", "T3"]
    legs, bearing = [], 0.0
    for back, station, fore in zip([None, *loop], loop, loop[1:], strict=False):
        shot = shot_to(result, fore, station)
        if back:
            bearing += 180 + shot["direction"] - shot_to(result, back, station)["direction"]
        legs.append(cmath.rect(math.hypot(*polar(shot)[:2]), math.radians(bearing)))
    assert np.abs(legs) == pytest.approx([41.999, 29.532, 100.591, 120.557], abs=0.001)
    assert (sum(legs).real, sum(legs).imag) == pytest.approx((0.015, 0.012), abs=0.001)
    assert "(291)" in finding(result, "checksum-missing").message


def test_shots_before_the_first_station_get_their_own(real):
    stations = [row["from"] for row in rows(real("gts102n_20083103.gt6"), "direction")]
    assert stations.index("D1") == 5


def test_serial_strings(tmp_path):
    example = simulator.checked("?+01178481m0852030+1203040d+01174572t15+00+25")
    fine = simulator.checked("(+001000000m09000000-03726445d+001000000t15+00+25")
    motorised = simulator.checked("<0900000+0100000+****d12345")
    assert [simulator.checked(text) for text in ("C", "Z34", "\x06")] == [
        "C067",
        "Z34093",
        "\x06006",
    ]
    log = f"Z34093\x03\x06006\x03C067\x03{example}\x03\r\n{fine}\x03{motorised}\x03"
    result = read(tmp_path, log, station="S", targets=["P", "Q", "R"], target_height="1.3 m")
    shot = shot_to(result, "P", "S")
    assert [shot[key] for key in ("slope_distance", "zenith", "direction")] == pytest.approx(
        [1178.481, degrees(85, 20, 30), degrees(120, 30, 40)]
    )
    assert shot["target_height"] == 1.3
    assert shot_to(result, "Q")["direction"] == pytest.approx(degrees(322, 33, 15.5))
    assert shot_to(result, "Q")["slope_distance"] == pytest.approx(100)
    assert shot_to(result, "R")["direction"] == pytest.approx(10)
    assert not finding(result, "shot-inconsistent")
    assert "3 measurements" in refusal(tmp_path, log, targets="P").cause


def test_damaged_transfers_are_refused(tmp_path):
    data = simulator.gts6(simulator.traverse()[:1])
    blocks = simulator.framed(data).splitlines(keepends=True)
    for damaged, line, cause in (
        ([*blocks[:2], blocks[2].replace("t60", "t61", 1), *blocks[3:]], 3, "bad checksum"),
        ([*blocks[:2], *blocks[3:]], 3, "block 3 comes where block 2"),
        (blocks[:3], 3, "cut short"),
        ([data.replace("t60", "t61", 1)], 1, "bad checksum"),
    ):
        error = refusal(tmp_path, "".join(damaged))
        assert (error.line, cause in error.cause) == (line, True)
    bare = "".join(blocks).replace("\x02", "").replace("\x03", "")
    assert observed(read(tmp_path, bare)) == observed(read(tmp_path, data))


@pytest.mark.parametrize("units", ["x0900000+0000000d", "m0900000+0000000x"])
def test_unknown_unit_letter(tmp_path, units):
    string = simulator.checked(f"?+00010000{units}+00010000t15+00+00")
    assert "unit code 'x'" in refusal(tmp_path, f"_'A_)1.500_+B_ {string}_,1.500_").cause


def test_feet_constants_and_a_damaged_string_without_checksum(tmp_path):
    text = "_'A_)5.000_+B_ ?+00100000f0900000+0000000d+00109000t15+10-30000_,4.000_"
    result = read(tmp_path, text, distances_corrected="false")
    shot = shot_to(result, "B")
    assert shot["slope_distance"] == pytest.approx(30.48 * 1.00001 - 0.03)
    assert (shot["instrument_height"], shot["target_height"]) == pytest.approx((1.524, 1.2192))
    assert finding(result, "shot-inconsistent").points == ("B",)


def test_coordinate_download(tmp_path):
    result = read(tmp_path, "_+P1_ x+001234567_ y-000002000_ z+000010500_")
    assert place(result, "P1") == pytest.approx([-2, 1234.567, 10.5])


def test_keyed_backsight_counts_only_where_no_shot_does(tmp_path):
    side = "SS 1,1.5,\nSD 50.0,100.0,10.0\n"
    keyed = read(tmp_path, f"{SETUP}BKB B,30.0,10.0\n{side}", backsight_azimuths="true")
    assert observed(keyed, "direction") == pytest.approx([9, 45])
    assert observed(keyed, "grid_azimuth") == pytest.approx([27])
    shot = read(tmp_path, f"{SETUP}BKB B,30.0,10.0\nBS B\nHV 10.002,100.0\n{side}")
    assert observed(shot, "direction") == pytest.approx([9.0018, 45])
    turned = read(tmp_path, f"{SETUP}BKB B,30.0,10.0\n{side}BKB B,30.0,110.0\n{side}")
    assert len(set(turned.observations["setup"])) == 2


@pytest.mark.parametrize("reading", ["0.0,100.0", "200.0,300.0"])
def test_offsets(tmp_path, reading):
    text = f"{SETUP}SS 1,1.5,\nSD {reading},10.0\nOFFSET 1.0,2.0,0.5\n"
    for sense, point in (
        ("apply", (2, 11, 0.5)),
        ("reverse", (-2, 9, -0.5)),
        ("ignore", (0, 10, 0)),
    ):
        result = read(tmp_path, text, offsets=sense)
        assert polar(shot_to(result, "1")) == pytest.approx(point, abs=1e-9)
    assert finding(read(tmp_path, text), "assumed-offsets").severity == "warning"


def test_resection_shots_belong_to_the_next_station(tmp_path):
    shot = "SD 0.0,100.0,10.0\n"
    result = read(tmp_path, f"{SETUP}SS 1,1.5,\n{shot}RES_OBS 2,1.5,1\n{shot}STN F,1.7,\n")
    assert shot_to(result, "2", "F")["instrument_height"] == 1.7


def test_east_first_is_found_from_the_shots(tmp_path):
    text = f"{SETUP}XYZ 100.0,200.0,0\nSS 1,1.5,\nSD 100.0,100.0,10.0\nXYZ 110.0,200.0,0\n"
    assert place(read(tmp_path, text), "1") == [110, 200, 0]


def test_scale_and_weather(tmp_path):
    text = f"{SETUP}SCALE 0.9996,1,0\nTEMP 20.0,760\nSS 1,1.5,\nSD 0.0,100.0,999.6\n"
    assumed = read(tmp_path, text)
    assert finding(assumed, "assumed-unscaled").severity == "warning"
    assert observed(assumed, "slope_distance") == [999.6]
    stated = read(
        tmp_path, text, scale_applied="true", distances_corrected="false", pressure_unit="mmHg"
    )
    assert observed(stated, "slope_distance") == pytest.approx([1000])
    assert stated.attributes["pressure"][0] == pytest.approx(1013.25)
    assert "atmosphere_applied" not in next(iter(stated.attributes))


def test_an_angle_unit_is_never_guessed(tmp_path):
    text = "STN A,1.5,\nSS 1,1.5,\nSD 50.1010,100.2020,10.0\n"
    assert "angle unit" in refusal(tmp_path, text).cause
    result = read(tmp_path, text, units={"angle": "gon"})
    assert observed(result, "direction") == pytest.approx([50.101 * 0.9])


def test_a_reused_name_is_split_but_a_moved_circle_is_not(tmp_path):
    text = f"{SETUP}SS 1,1.5,\nSD 0.0,100.0,10.0\nSS 1,1.5,\nSD 70.0,100.0,{{}}\n"
    for distance, options, names in (
        (25.0, {}, {"1", "1~2"}),
        (25.0, {"reused_names": "keep"}, {"1"}),
        (10.0, {}, {"1"}),
    ):
        assert set(read(tmp_path, text.format(distance), **options).observations["to"]) == names


def test_gts6_heights_follow_a_change_of_unit_and_a_blank_one_is_a_warning(tmp_path):
    metres = "_'A_(_)1.500_+B_ ?+00085496m0900000+0662638d+00085496t60+00+00000_*_,1.600"
    feet = "_'B_(_)5.000_+A_ ?+00280499f0900000+0662638d+00280499t60+00+00000_*_,6.000"
    result = read(tmp_path, f"{metres}{feet}_")
    heights = [
        shot_to(result, name)[f"{end}_height"] for name in "BA" for end in ("instrument", "target")
    ]
    assert heights == pytest.approx([1.5, 1.6, 1.524, 1.8288])
    blank = read(tmp_path, f"{metres.removesuffix('1.600')}{feet}_")
    assert finding(blank, "assumed-height").severity == "warning"
