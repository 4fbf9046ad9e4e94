import math

import numpy as np
import pytest

import surveynet
from plugins.readers.exchange_support import finding, observed, place, read, rows
from plugins.readers.field_simulator import numbered
from plugins.readers.field_support import degrees, polar, shot_to


@pytest.fixture
def folder(reference_data):
    return reference_data / "formats/leica-gsi"


def test_sample_in_degrees_with_stale_station_coordinates(folder):
    result = surveynet.read(folder / "gsisample.gsi")
    shot = shot_to(result, "9", "8")
    assert shot["zenith"] == pytest.approx(degrees(93, 25, 0.6))
    assert math.hypot(*polar(shot)[:2]) == pytest.approx(57.7445, abs=1e-4)
    assert (shot["instrument_height"], shot["target_height"]) == pytest.approx((1.645, 1.421))
    assert finding(result, "stale-coordinates").points == ("10", "11", "6", "7")


def test_every_shot_leads_to_the_coordinates_that_the_instrument_computed(folder):
    """This file has resections, unrecorded setups and reused names."""
    result = surveynet.read(folder / "leica_gsi8_ertola.gsi")
    assert math.hypot(*polar(shot_to(result, "1"))[:2]) == pytest.approx(30.333, abs=0.0006)
    listed = {p["name"]: [p["east"], p["north"], p["height"]] for p in result.points}
    shots = {}
    for row in result.observations:
        shots.setdefault(row["shot"], row)[row["kind"]] = row["observed"]
    misfits = [
        np.array(listed[shot["to"]], float) - listed[shot["from"]] - polar(shot)
        for shot in shots.values()
        if "slope_distance" in shot and not shot["to"].startswith("STAZ")
    ]
    assert len(misfits) == 687
    assert np.abs(misfits).max() < 0.003
    # A resection's shot, once turned, meets its control point as well as that resection fitted.
    reached = np.add(listed["STAZLIB4"], polar(shot_to(result, line=526)))
    assert reached[:2] == pytest.approx([500, 500], abs=0.05)


def test_code_lines_mark_setups(folder):
    result = surveynet.read(folder / "network.GSI")
    assert len(set(result.observations["setup"])) == 22
    assert shot_to(result, "BP03", "BP04")["instrument_height"] == pytest.approx(1.538)


def test_first_level_station(folder, tmp_path):
    lines = (folder / "dna03_levelling.gsi").read_bytes().splitlines(keepends=True)
    assert observed(read(tmp_path, b"".join(lines[:7]))) == pytest.approx([0.219065])


def test_level_runs_agree_with_the_instruments_sums(folder):
    result = surveynet.read(folder / "dna03_levelling.gsi")
    first = shot_to(result, "F", "G")
    assert first["height_difference"] == pytest.approx(-0.46698, abs=2e-5)
    assert result.attributes["length"][0] == pytest.approx(100.50126, abs=0.002)
    assert not [name for name in result.observations["to"] if name.isdigit()]
    assert shot_to(result, "G41A", "A")["height_difference"] == pytest.approx(1.44279, abs=2e-5)
    # The instrument counted the last setup before M twice.
    assert [f.sources[0][-4:] for f in result.findings if f.code == "height-differs"] == [":534"]


def run(*readings):
    """A level's run from each reading's point, word and millimetres."""
    blocks = [(11, name, {"32...0": 20000, f"{word}.00": staff}) for name, word, staff in readings]
    return numbered([(41, "?......1", {}), *blocks], 8)


def lines_of(result):
    return [(row["from"], row["to"], round(row["observed"], 6)) for row in rows(result)]


def through(*names):
    pairs = zip(names[:-1], names[1:], strict=True)  # noqa: RUF007
    return run(*(sight for a, b in pairs for sight in ((a, 331, 1500), (b, 332, 1400))))


@pytest.mark.parametrize(
    ("names", "options", "marks"),
    [
        ("A 1 2 B", {}, "B"),
        ("A TP1 B", {}, "B"),
        ("A 1 4711 2 B", {}, "4711 B"),
        ("A 501 502 503 B", {}, "B"),
        ("A 1 2 B", {"marks": "2"}, "2 B"),
        ("A W1 2 B", {"turning_points": "W[0-9]+"}, "2 B"),
    ],
)
def test_turning_points(tmp_path, names, options, marks):
    result = read(tmp_path, through(*names.split()), **options)
    assert list(result.observations["to"]) == marks.split()
    assert sum(observed(result)) == pytest.approx(0.1 * names.count(" "))
    assert sum(result.attributes["length"]) == 40 * names.count(" ")


def test_alternating_order_repeats_and_intermediate_sights(tmp_path):
    text = run(
        *(("A", 331, 1900), ("A", 331, 1500), ("1", 332, 1400)),
        *(("2", 332, 1000), ("1", 331, 1200), ("1", 333, 500)),
        *(("2", 331, 1000), ("B", 332, 1900)),
        *(("2", 331, 1100), ("B", 332, 1050)),
    )
    assert lines_of(read(tmp_path, text)) == [("A", "1~7", 0.8), ("A", "B", 0.35)]


def test_a_broken_run_is_not_bridged(tmp_path):
    text = run(("A", 331, 1500), ("B", 332, 1400), ("C", 331, 1200), ("D", 332, 1000))
    result = read(tmp_path, text)
    assert lines_of(result) == [("A", "B", 0.1), ("C", "D", 0.2)]
    assert finding(result, "run-broken").severity == "warning"


def test_a_loop_gives_its_misclosure(tmp_path):
    result = read(tmp_path, through("A", "1", "A") + through("A", "B"))
    assert "+200.0 mm" in finding(result, "loop-closure").message


def test_units_names_with_blanks_and_stations_on_every_shot(tmp_path):
    here = {"84..10": 1000, "85..10": 2000, "86..10": 0, "88..10": 1500}
    text = numbered(
        [
            (11, "OLD OAK", {"21.323": 4550000, "22.325": 16000000, "31..08": 1234567, **here}),
            (11, "0", {"21.322": 5000000, "32..00": 9000, "33..00": -250, **here, "84..10": 7000}),
        ],
        8,
    )
    result = read(tmp_path, text, station=["S1", "S2"])
    shot = shot_to(result, "OLD OAK", "S1")
    assert [shot[key] for key in ("direction", "zenith", "slope_distance")] == pytest.approx(
        [45.5, 90, 12.34567]
    )
    assert shot_to(result, "0", "S2")["height_difference"] == pytest.approx(-0.25)
    assert place(result, "S2") == [7, 2, 0]


def test_station_codes_can_be_stated(tmp_path):
    shot = (11, "P", {"21.322": 0, "22.322": 10000000})
    text = numbered([shot, (41, "STN", {"42....": "S", "43....": 152}), shot])
    result = read(tmp_path, text, station_codes="STN", code_height_unit="1 cm")
    assert shot_to(result, "P", "S")["instrument_height"] == pytest.approx(1.52)
    assert finding(result, "station-unnamed").severity == "warning"


def sight(name, tripod=1500):
    return 11, name, {"21.322": 5e6, "22.322": 1e7, "31..00": 50_000, "88..10": tripod}


def test_a_skipped_code_with_the_form_of_a_setup_is_a_warning(tmp_path):
    first, second = ((41, code, {"42....": f"S{code}", "43....": 1500}) for code in ("21", "2"))
    text = numbered([first, sight("P"), second, sight("Q")], 16)
    assert "station_codes: [21, 2]" in finding(read(tmp_path, text), "setup-doubtful").suggestion
    result = read(tmp_path, text, station_codes=["21", "2"])
    assert shot_to(result, "Q")["from"] == "S2"
    assert "setup-doubtful" not in [f.code for f in result.findings]


def test_a_new_instrument_height_may_be_a_new_station(tmp_path):
    text = numbered([sight("P"), sight("Q", 1410)], 16)
    assert finding(read(tmp_path, text, station=["A"]), "setup-doubtful").severity == "warning"
    result = read(tmp_path, text, station=["A", "B"])
    assert [shot_to(result, name)["from"] for name in "PQ"] == ["A", "B"]
