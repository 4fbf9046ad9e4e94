import math

import numpy as np
import pytest
from pyproj import Transformer

import surveynet
from plugins.readers.exchange_support import (
    ASC,
    COVARIANCE,
    covariance,
    finding,
    geographic,
    grid,
    listings,
    observed,
    place,
    points,
    read,
    refusal,
    rows,
)
from surveynet_plugins.readers.trimble_asc import TrimbleAsc

VECTOR = ("dx", "dy", "dz")


@pytest.fixture
def export(reference_data):
    return lambda name, **options: surveynet.read(
        reference_data / "formats" / "trimble-tdef" / name, **options
    )


def test_every_kind_of_record(tmp_path):
    result = read(tmp_path, ASC)
    assert observed(result, line=16) == [30, 40, 120]
    assert covariance(result, *VECTOR) == pytest.approx(COVARIANCE)
    quality = next(iter(result.attributes))
    assert [quality[key] for key in ("solution", "ratio", "rms", "reference_variance")] == [
        "L1 float",
        1.5,
        0.004,
        4,
    ]
    assert observed(result, line=18) == pytest.approx([0, 89.5, 130])
    assert [row["sigma"] for row in rows(result, line=18)] == pytest.approx([0.001, 0.002, 0.003])
    assert len({row["setup"] for row in rows(result, "direction")}) == 1
    (level,) = rows(result, "height_difference")
    assert (level["observed"], level["sigma"]) == (-1.25, 0.0005)
    assert observed(result, "grid_azimuth") == pytest.approx([120.5])
    assert finding(result, "keyed-azimuth").sources == ("sample.txt:24",)
    point = listings(TrimbleAsc(), tmp_path / "sample.txt")["Mølle"]
    assert grid(point) + geographic(point) == pytest.approx([1000, 2000, 4, 55.5, -12.25, 40])
    assert points(result)["Mølle"]["role"] == "listed"
    assert finding(result, "records-skipped").sources == ("sample.txt:14",)


def test_a_set_without_its_backsight_gives_angles(tmp_path):
    (angle,) = rows(read(tmp_path, ASC), "angle")
    assert (angle["from"], angle["backsight"], angle["to"]) == ("C", "Mølle", "B 2")
    assert angle["observed"] == pytest.approx(60.25)


@pytest.mark.parametrize(
    ("code", "option", "look", "expected"),
    [
        (
            "prism-constant",
            {"prism_constant": "add"},
            lambda r: observed(r, "slope_distance"),
            [129.97],
        ),
        (
            "assumed-scaled",
            {"reference_variance": "multiply"},
            lambda r: covariance(r, *VECTOR),
            4 * COVARIANCE,
        ),
        (
            "flags-not-held",
            {"hold_flagged": "true"},
            lambda r: points(r)["Mølle"]["role"],
            "fixed_plane",
        ),
    ],
)
def test_each_assumption_is_a_finding_and_an_option(tmp_path, code, option, look, expected):
    assert next(iter(option)) in finding(read(tmp_path, ASC), code).suggestion
    result = read(tmp_path, ASC, **option)
    assert finding(result, code) is None
    assert look(result) == pytest.approx(expected)


def test_keyed_in_coordinates(tmp_path):
    result = read(tmp_path, ASC, coordinates="keyed-in")
    assert place(result, "Mølle") == [1001, 2001, 5]
    assert "keyed_elevation" in finding(result, "assumed-elevation").suggestion
    assert (
        place(read(tmp_path, ASC, coordinates="keyed-in", keyed_elevation="second"), "Mølle")[2]
        == 6
    )


def test_three_length_units(tmp_path):
    text = ASC.replace("DistanceUnits=meters", "DistanceUnits=US survey feet")
    text = text.replace("HeightUnits=meters", "HeightUnits=international feet")
    result, foot = read(tmp_path, text), 1200 / 3937
    point = listings(TrimbleAsc(), tmp_path / "sample.txt")["Mølle"]
    assert grid(point) == pytest.approx([1000, 2000, 4 * 0.3048], abs=1e-9)
    assert observed(result, "dz") + observed(result, "slope_distance") == pytest.approx(
        [120 * foot, 130 * foot], abs=1e-9
    )
    assert rows(result, "zenith")[0]["instrument_height"] == pytest.approx(1.5 * 0.3048, abs=1e-9)
    assert covariance(result, *VECTOR) == pytest.approx(COVARIANCE)
    assert sum(found.code == "assumed-unit" for found in result.findings) == 3
    result = read(tmp_path, text, precision_units="file", height_unit="m", vector_unit="ft")
    assert covariance(result, *VECTOR) == pytest.approx(COVARIANCE * 0.3048**2)
    assert observed(result, "dz") + observed(result, "height_difference") == pytest.approx(
        [36.576, -1.25], abs=1e-9
    )
    assert finding(result, "assumed-unit") is None


def test_the_project_says_which_foot(tmp_path):
    text = ASC.replace("=meters", "=feet")
    assert "international" in finding(read(tmp_path, text), "assumed-unit").message
    point = listings(TrimbleAsc(), tmp_path / "sample.txt", length_unit="us-ft")["Mølle"]
    assert point["east"] == pytest.approx(1000 * 1200 / 3937, abs=1e-9)


def test_a_covariance_spoilt_by_rounding_is_mended(tmp_path):
    given = "4.0e-006:1.0e-006:2.0e-006:9.0e-006:3.0e-006:1.6e-005"
    rounded = "0.00000002:0.00000003:0.00000000:0.00000004:0.00000000:0.00000009"
    result = read(tmp_path, ASC.replace(given, rounded))
    assert finding(result, "covariance-rounded")
    assert np.linalg.eigvalsh(covariance(result, *VECTOR))[0] > 0
    wrong = ASC.replace(given, rounded.replace("00003", "00030"))
    assert "positive definite" in refusal(tmp_path, wrong).cause


def test_what_is_not_read_is_counted(tmp_path):
    text = ASC.replace("[Level Run]", "TerrCorrn=1:?:1:?:1:0.14\nLaserObs=1:2").partition("[Azi")[0]
    result = read(tmp_path, text)
    skipped = [found.sources[0] for found in result.findings if found.code == "records-skipped"]
    assert {"sample.txt:21", "sample.txt:22"} <= set(skipped)
    for code in ("corrections-not-applied", "unknown-record", "cut-short"):
        assert finding(result, code).severity == "warning"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("MarkToMark", "APCToAPC", 3, "antenna heights"),
        ("DistanceUnits=meters", "DistanceUnits=chains", 6, "unknown unit"),
        ("=degrees", "=points", 7, "unknown unit"),
        ("55.5N", "55.5", 12, "N or S"),
        ("30.0:40.0", "30.0:4O.0", 16, "not a number"),
        ("B 2:30.0", "B:2:30.0", 16, "separator"),
        (":?:Grid:S:?:?:E\n", "", 24, "5 of its 11"),
        ("Grid:S", "Magnetic:S", 24, "Magnetic"),
        ("[Azimuths]", "[Azi", 23, "neither a section"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, line, words):
    error = refusal(tmp_path, ASC.replace(old, new))
    assert (error.line, words in str(error)) == (line, True)


def test_geelong_vector_runs_mark_to_mark(export, reference_data):
    result = export("tbc_geelong_2020.asc")
    vector = observed(result, line=37)
    assert vector == [2369.1251, 6067.8342, 1979.1341]
    assert math.hypot(*vector) == pytest.approx(6807.9613, abs=5e-5)
    assert [row["sigma"] for row in rows(result, line=37)] == pytest.approx(
        [6.13e-3, 4.46e-3, 5.56e-3], abs=5e-6
    )
    geocentric = Transformer.from_crs("EPSG:7843", "EPSG:7842").transform
    listed = listings(TrimbleAsc(), reference_data / "formats/trimble-tdef/tbc_geelong_2020.asc")
    start, end = (geocentric(*geographic(listed[name])) for name in ("315301790", "GLNG"))
    assert np.subtract(end, start) == pytest.approx(vector, abs=2e-4)


def test_bright_loop_and_separate_adjustment(export):
    result = export("tbc_bright_2019.asc")
    first, second, third = (np.array(observed(result, line=line)) for line in (53, 65, 56))
    assert first + second - third == pytest.approx([0.0002, 0.0021, -0.0013], abs=1e-9)
    names, design, values = list(points(result)), [], []
    for row in rows(result, "dx"):
        whiten = np.linalg.inv(np.linalg.cholesky(covariance(result, *VECTOR, line=row["line"])))
        ends = [(name == row["to"]) - (name == row["from"]) for name in names[1:]]
        design.append(np.kron(ends, whiten))
        values.append(whiten @ observed(result, line=row["line"]))
    _, squares, rank, _ = np.linalg.lstsq(np.vstack(design), np.concatenate(values))
    assert (3 * len(values) - rank, squares[0]) == pytest.approx((63, 101.56), abs=0.005)


def test_fill_loop_sights(export):
    result = export("tbc_fillLoop.asc")
    assert observed(result, "direction", 45) == pytest.approx([104.11751], abs=5e-6)
    station, backsight, target = (np.array(place(result, name)) for name in ("filter", "5", "t"))
    turned = math.atan2(*(target - station)[:2]) - math.atan2(*(backsight - station)[:2])
    assert math.degrees(turned) == pytest.approx(104.11767, abs=2e-5)
    _, zenith, distance = rows(result, line=44)
    assert distance["sigma"] == pytest.approx(0.003886, abs=5e-7)
    rise = distance["observed"] * math.cos(math.radians(zenith["observed"]))
    assert rise + zenith["instrument_height"] - zenith["target_height"] == pytest.approx(
        11.232, abs=5e-4
    )
    assert (backsight - station)[2] == pytest.approx(11.246)
    assert len({row["setup"] for row in rows(result, "direction")}) == 10


def test_levelling(export):
    result = export("tbc_B412_disabled.asc")
    assert observed(result)[:2] == [13.8157, -13.8129]
    assert place(result, "flange")[2] - place(result, "B 412")[2] == pytest.approx(13.8157)
    assert [row["line"] for row in rows(result) if row["status"] == "disabled"] == [52, 54, 55]
    per_root_kilometre = result.observations["sigma"] / np.sqrt(result.attributes["length"] / 1000)
    assert per_root_kilometre == pytest.approx(0.000134, abs=1e-6)


def test_missing_values_and_the_prism_constant(export):
    result = export("tbc_200505_HAIR.asc")
    assert observed(result, "slope_distance", 33) + observed(result, "slope_distance", 43) == [
        372.4777,
        372.4790,
    ]
    assert finding(result, "prism-constant").sources[0].endswith(":33")
    assert rows(result, line=55)[0]["sigma"] == pytest.approx(46.338, abs=1e-3)
    assert observed(result, "grid_azimuth") == pytest.approx([240, 60, 60])
    assert len({row["line"] for row in rows(result)}) == 36


def test_a_missing_covariance_term(export):
    result = export("tbc_rtk_missing_cov.asc")
    assert finding(result, "covariance-incomplete").sources[0].endswith(":43")
    assert (len(rows(result, "dx")), len(result.correlations)) == (7, 18)


def test_records_without_a_header_need_their_angle_unit(export):
    with pytest.raises(surveynet.InputError, match="--angle-unit"):
        export("tgo16_quoted_records.txt")
    result = export("tgo16_quoted_records.txt", units={"angle": "deg"})
    assert observed(result, line=6) == pytest.approx([0, 89.205833333, 324.568])
    assert covariance(result, *VECTOR)[0] * 1e8 == pytest.approx([20, 44, -33])
    assert points(result)["FRAZ"]["latitude"] == pytest.approx(35.783913561, abs=1e-8)


def test_bright_adjusts_without_a_project(reference_data):
    result = surveynet.process(reference_data / "formats/trimble-tdef/tbc_bright_2019.asc")
    (adjustment,) = result.adjustments
    assert adjustment.degrees_of_freedom == 63
    assert adjustment.sigma0 == pytest.approx(1.270, abs=5e-4)
