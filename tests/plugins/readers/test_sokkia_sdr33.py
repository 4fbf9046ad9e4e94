import pytest

import surveynet
from plugins.readers import field_simulator as simulator
from plugins.readers.exchange_support import finding, observed, place, read, refusal
from plugins.readers.field_support import polar, shot_to

STATIONS = simulator.traverse()[:1]


def test_shot_gives_the_instruments_coordinates(reference_data):
    result = surveynet.read(reference_data / "formats/sokkia-sdr33/cx106.sdr")
    shot = shot_to(result, "2")
    assert (shot["slope_distance"], shot["zenith"]) == pytest.approx((34.24, 91.79861))
    assert polar(shot) == pytest.approx((-30.622, 15.281, 0.475), abs=0.001)
    assert place(result, "2") == [-30.622, 15.281, 0.475]


def test_east_first_is_confirmed_by_the_backsight(reference_data):
    path = reference_data / "formats/sokkia-sdr33/20151125.sdr"
    result = surveynet.read(path)
    assert place(result, "STLEV") == [6594.363, 15102.106, 163.403]
    assert "fits the shots" in finding(result, "coordinate-order").message
    stated = surveynet.read(path, coordinate_order="north-east")
    assert finding(stated, "coordinate-order").severity == "warning"


def test_gon_is_stated_and_can_be_overruled(tmp_path):
    text = simulator.sdr33(STATIONS, "211111")
    result, overruled = read(tmp_path, text), read(tmp_path, text, angle_unit="deg")
    assert observed(result, "zenith")[0] == pytest.approx(0.9 * observed(overruled, "zenith")[0])
    assert "gon" in finding(result, "assumed-units").message


def test_a_frame_without_its_end_is_cut_short(tmp_path):
    text = f"\x02\n{simulator.sdr33(STATIONS)}"
    assert "no ETX" in refusal(tmp_path, text).cause
    assert len(observed(read(tmp_path, f"{text}\x0300000\n"))) == 24


def test_reduced_shots_are_not_taken_for_raw_ones(tmp_path):
    text = simulator.sdr33(STATIONS) + simulator.sdr_record("09MC", ["B", "X"], 10, 90, 0)
    result = read(tmp_path, text)
    assert "X" not in result.observations["to"]
    assert finding(result, "record-unknown").severity == "warning"
