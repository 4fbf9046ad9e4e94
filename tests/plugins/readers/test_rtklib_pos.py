import numpy as np
import pytest

import surveynet
from plugins.readers.exchange_support import (
    POS,
    content,
    covariance,
    finding,
    geographic,
    listings,
    observed,
    points,
    read,
    refusal,
    rows,
)
from surveynet_plugins.readers.rtklib_pos import RtklibPos

VECTOR = ("dx", "dy", "dz")
LAST = np.array([[16, 0, -4], [0, 4, 1], [-4, 1, 9]]) * 1e-6
GEODETIC = (
    "% ref pos : 0.0 0.0 10.0\n"
    "%  UTC latitude(deg) longitude(deg) height(m) Q ns "
    "sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m)\n"
    "2020/01/01 00:00:00.0 -0.001 0.002 12.0 1 8 0.003 0.002 0.004 0.001 0.0 -0.002\n"
)


def test_a_static_solution_gives_its_last_epoch(tmp_path):
    result = read(tmp_path, POS)
    assert observed(result, line=10) == pytest.approx([1, 3, 4], abs=1e-8)
    assert covariance(result, *VECTOR) == pytest.approx(LAST, abs=1e-12)
    assert next(iter(result.attributes)) == {"solution": "fixed", "ratio": 25, "satellites": 8}
    assert list(points(result)) == ["BASE", "Mølle"]
    assert finding(result, "records-skipped").sources == ("sample.txt:8", "sample.txt:9")
    assert finding(result, "assumed-names") and finding(result, "antenna-height")


def test_names_and_antenna_heights(tmp_path):
    options = {
        "base": "007",
        "rover": "B",
        "base_antenna_height": "1.5 m",
        "rover_antenna_height": "2 m",
    }
    result = read(tmp_path, POS, **options)
    assert observed(result) == pytest.approx([0.5, 3, 4], abs=1e-5)
    assert points(result)["007"]["ellipsoidal_height"] == pytest.approx(8.5)
    assert not finding(result, "assumed-names") and not finding(result, "antenna-height")
    error = refusal(tmp_path, POS.replace("0.0000)", "2.0000)"), **options)
    assert (error.line, "already applied" in error.cause) == (4, True)


def test_kinematic_epochs_stay_apart(tmp_path):
    result = read(tmp_path, POS.replace("Static", "Kinematic"))
    assert [row["to"] for row in rows(result, "dx")] == [f"Mølle 2100 {t}.0" for t in (30, 60, 90)]
    assert result.attributes["solution"][0] == "float"
    assert "epochs: mean" in finding(result, "not-static").suggestion


def test_the_mean_is_weighted_and_takes_fixed_epochs_only(tmp_path):
    result = read(tmp_path, POS, epochs="mean")
    assert observed(result) == pytest.approx([1, 3.001, 4], abs=1e-7)
    assert covariance(result, *VECTOR) == pytest.approx(LAST * 2 / 1.25, abs=1e-12)
    assert "rover moved" in refusal(tmp_path, POS.replace("3.0050", "5.0000"), epochs="mean").cause


def test_an_epoch_without_the_base_is_skipped(tmp_path):
    assert rows(read(tmp_path, POS.replace(" 1 8 ", " 5 8 ")))[0]["line"] == 9


def test_sexagesimal_and_comma_separated_rows(tmp_path):
    plain = read(tmp_path, GEODETIC)
    text = GEODETIC.replace("(deg)", "(d'\")").replace("-0.001 0.002", "-0 00 03.6 0 00 07.2")
    text = text.replace(": 0.0 0.0", ": 0 00 00.0 0 00 00.0")
    assert observed(read(tmp_path, text)) == pytest.approx(observed(plain), abs=1e-8)
    assert content(
        read(tmp_path, GEODETIC.replace(") ", "),").replace(" 0.00", ",0.00"))
    ) == content(plain)


def test_without_a_base_there_is_only_a_position(tmp_path):
    result = read(tmp_path, GEODETIC.partition("\n")[2])
    assert (len(result.observations), finding(result, "no-base").severity) == (0, "warning")
    assert geographic(listings(RtklibPos(), tmp_path / "sample.txt")["sample"]) == pytest.approx(
        [-0.001, 0.002, 12]
    )


def test_sigmas_that_print_as_zero(tmp_path):
    result = read(
        tmp_path,
        POS.replace("0.0020 0.0030 0.0040 0.0010 -0.0020", "0.0000 0.0001 0.0001 0.0000 0.0000"),
    )
    assert finding(result, "covariance-rounded")
    assert (result.observations["sigma"] > 0).all() and (result.observations["sigma"] < 3e-4).all()


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (POS[:-30], 10, "of 13 values"),
        (POS.replace("3.0050", "3.OO5O"), 9, "not a number"),
        (POS.replace(" 1 8 ", " 9 8 "), 10, "quality code"),
        (POS.replace("sdn(m)", "sdn(ft)"), 7, "unknown unit"),
        (POS.replace("ellipsoidal", "geodetic"), 6, "geodetic"),
        (POS.replace("ref pos", "remark"), 8, "ref pos"),
        (POS + POS, 15, "second solution"),
    ],
    ids=range(7),
)
def test_faults_name_their_line(tmp_path, text, line, words):
    error = refusal(tmp_path, text)
    assert (error.line, words in error.cause) == (line, True)


def test_worked_values(reference_data):
    folder = reference_data / "formats" / "rtklib-pos"
    result = surveynet.read(folder / "rnx2rtkp_242_llh.pos")
    assert observed(result, line=11) == pytest.approx([-2022.775, 468.631, -2610.285], abs=5e-4)
    latitude, longitude = np.radians([35.132064255, 139.624299498])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = [np.cos(latitude) * east[1], -np.cos(latitude) * east[0], np.sin(latitude)]
    assert east @ covariance(result, *VECTOR, line=11) @ up == pytest.approx(-2.21e-5, abs=5e-8)
    result = surveynet.read(folder / "rtkpost_243_llh.pos")
    assert observed(result, line=26) == pytest.approx([-0.2584, 0.5473, -0.7837], abs=5e-5)
    assert len(rows(result, "dx")) == 301


@pytest.mark.parametrize("layout", ["enu", "llh"])
def test_the_three_layouts_agree(reference_data, layout):
    geocentric, other = (
        surveynet.read(
            reference_data / "rinex" / "pos" / f"geonet-3040-0759-{name}.pos", epochs="all"
        )
        for name in ("xyz", layout)
    )
    assert observed(other) == pytest.approx(observed(geocentric), abs=3e-4)
    assert covariance(other, *VECTOR) == pytest.approx(covariance(geocentric, *VECTOR), abs=1.5e-6)
    assert rows(other)[0]["from"] == "3040"
