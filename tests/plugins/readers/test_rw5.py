import math

import numpy as np
import pytest
from pyproj import Transformer

import surveynet
from plugins.readers.exchange_support import covariance, finding, observed, read, refusal, rows
from plugins.readers.field_support import degrees, polar, shot_to

FOOT = 1200 / 3937
MODE = "MO,AD0,UN1,SF1.0,EC0,EO0.0,AU0\n"
SETUP = f"{MODE}OC,OPA,N 0.0,E 0.0,EL0.0\nLS,HI1.5,HR2.0\nBK,OPA,BPB,BS40.0000,BC10.0000\n"
BASE = "BP,PN0,LA0.0000,LN{},EL12.0,AG1.9,PA0.1,ATAPC,SRBASE,--\n"
ROVER = (
    "LS,HR2.5\nGPS,PN7,LA0.0001,LN0.0000,EL12.5,--post, old\nG1,BP0,PN7,DX0.5,DY0.0,DZ30.7\n"
    "G2,VX0.000004,VY0.000009,VZ0.000016\nG3,XY0.000001,XZ0.000002,YZ0.000003\n"
)


def test_traverse_in_us_feet(reference_data):
    result = surveynet.read(reference_data / "formats/rw5/Trav_19leg.rw5")
    shot = shot_to(result, line=16)
    assert math.hypot(*polar(shot)[:2]) / FOOT == pytest.approx(1085.861, abs=0.0006)
    assert (shot["instrument_height"], shot["target_height"]) == pytest.approx(
        (5.33 * FOOT, 5.69 * FOOT)
    )
    pair = [shot_to(result, line=line) for line in (44, 45)]
    assert [face["direction"] for face in pair] == pytest.approx(
        [degrees(189, 14, 20), degrees(9, 14, 18)]
    )
    # OC is written again before the set, with the circle as it was; then it is zeroed on 105.
    assert shot["setup"] == pair[0]["setup"] != shot_to(result, "1003")["setup"]
    assert finding(result, "assumed-units").severity == "warning"
    assert not observed(result, "zenith", 1398)


def test_real_vectors(reference_data):
    path = reference_data / "formats/rw5/survce_gnss_vectors_excerpt.rw5"
    as_written = observed(surveynet.read(path, vector_ends="marks"), line=9)
    assert as_written == pytest.approx([-319.7949, -112.9805, 31.9499], abs=1e-4)
    result = surveynet.read(path)
    geocentric = Transformer.from_crs(4979, 4978).transform
    base = geocentric(degrees(45, 23, 5.48803665), -degrees(65, 48, 56.66331479), 85.0467 - 1.9201)
    rover = geocentric(degrees(45, 23, 6.8589341), -degrees(65, 49, 12.20056673), 88.1716 - 2.0701)
    assert observed(result, line=9) == pytest.approx(np.subtract(rover, base), abs=0.0015)
    assert finding(result, "assumed-antennas").severity == "warning"


def test_vectors_are_reduced_to_the_marks_and_bases_told_apart(tmp_path):
    quality = "--HRMS:0.01, STATUS:FLOAT, SATS:9, PDOP:1.8\n"
    text = MODE + BASE.format("0.0000") + ROVER + quality + BASE.format("0.0100") + ROVER
    result = read(tmp_path, text)
    assert observed(result)[:3] == pytest.approx([0, 0, 30.7], abs=1e-4)
    assert covariance(result, "dx", "dy", "dz") * 1e6 == pytest.approx(
        np.array([[4, 1, 2], [1, 9, 3], [2, 3, 16]])
    )
    assert [row["from"] for row in rows(result, "dx")] == ["0", "0~2"]
    assert result.attributes["solution"][0] == "float"
    assert "vector_ends" in refusal(tmp_path, f"{text}G4,BVARP,RVARP\n").cause
    assert "G3" in refusal(tmp_path, text[: text.rindex("G3")]).cause


@pytest.mark.parametrize(
    "turn", ["AR100.0000", "AL270.0000", "DL90.0000", "DR270.0000", "AZ130.0000", "BRS50.0000E"]
)
@pytest.mark.parametrize(
    "rest", ["ZE60.0000,SD10.0", "VA30.0000,SD10.0", "CE5.0,SD10.0", "CE5.0,HD8.660254"]
)
def test_every_way_to_write_a_shot(tmp_path, turn, rest):
    shot = shot_to(read(tmp_path, f"{SETUP}SS,OPA,FPP,{turn},{rest},--oak, dead\n"), "P")
    east, north = (8.660254 * part(math.radians(100)) for part in (math.sin, math.cos))
    assert polar(shot) == pytest.approx((east, north, 4.5), abs=1e-6)


def test_units_without_a_mode_record(tmp_path):
    text = f"--{SETUP}SS,OPA,FPP,AR100.0000,ZE90.0000,SD10.0\n"
    assert "angle unit" in refusal(tmp_path, text, commented_mode="false").cause
    result = read(tmp_path, text, commented_mode="false", units={"angle": "gon", "length": "ft"})
    assert shot_to(result, "P")["direction"] == pytest.approx(90)
    assert observed(result, "slope_distance") == pytest.approx([3.048])


def test_decimal_commas_are_refused(tmp_path):
    assert refusal(tmp_path, f"{SETUP}SS,OPA,FPP,AR100,3000,ZE90,1000,SD10,5\n").line == 5
