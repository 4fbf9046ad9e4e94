"""The `rinex` reader and both commands, through the whole product."""

import gzip
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import surveynet
from plugins.gnss import example
from plugins.gnss import reference_sets as sets
from plugins.gnss.simulator import Station, antex_text, navigation_text, observation_text
from plugins.gnss.support import BASE, ROVER, command, write
from surveynet import InputError
from surveynet_plugins.gnss import network

THIRD = Station("C", 900, -450, 30)


def job(folder, stations=(BASE, ROVER), options="", **texts):
    """A project file for a folder with these stations' files, and any others."""
    (folder / "data").mkdir(exist_ok=True)
    files = {f"{n}.obs": observation_text(station) for n, station in enumerate(stations)}
    for name, text in {**files, "orbits.nav": navigation_text(), **texts}.items():
        write(folder / "data" / name, text)
    return write(folder / "project.yaml", f"inputs:\n  - {{file: data, {options}}}\n").path


def vectors(result):
    """From, to and components of each vector, as observed."""
    rows = result.to_dict()["observations"]
    return [
        (rows[n]["from"], rows[n]["to"], np.array([row["observed"] for row in rows[n : n + 3]]))
        for n in range(0, len(rows), 3)
    ]


def ends(result):
    return sorted(station + target for station, target, _ in vectors(result))


def codes(result):
    return [finding.code for finding in result.findings]


def test_the_example_adjusts_to_its_true_coordinates():
    result = surveynet.process(example.FOLDER / "project.yaml")
    assert len(vectors(result)) == 4
    for name in example.MARKS:
        found = [result.point(name)[axis] for axis in ("east", "north", "height")]
        assert found == pytest.approx(example.true_coordinates(name), abs=0.005)
    assert set(result.attributes["solution"]) == {"fixed"}
    assert len(result.residual_series) > 0
    assert all(finding.severity == "info" for finding in result.findings)


def test_the_shortest_independent_lines_are_chosen(tmp_path):
    result = surveynet.process(job(tmp_path, [BASE, ROVER, THIRD]))
    assert ends(result) == ["AB", "BC"]
    marks = {own.name: own.mark for own in (BASE, ROVER, THIRD)}
    for station, target, vector in vectors(result):
        np.testing.assert_allclose(vector, marks[target] - marks[station], atol=0.006, rtol=0)


def test_a_base_that_stays_serves_each_stop_and_a_lone_one_is_named(tmp_path):
    stops = [ROVER, replace(THIRD, start=1500), replace(ROVER, start=3000)]
    stations = [*stops, replace(BASE, duration=4200), Station("D", 50, start=6000)]
    result = surveynet.process(job(tmp_path, stations))
    assert ends(result) == ["AB", "AB", "AC"]
    (lone,) = (own for own in result.findings if own.code == "gnss-occupation-unused")
    assert lone.sources[0].startswith("data/4.obs")


def test_consecutive_files_are_joined_and_copies_count_once(tmp_path):
    header, *epochs = observation_text(BASE).split("> ")
    halves = {f"a{n}": "> ".join([header, *epochs[n : n + 20]]) for n in (0, 20)}
    copy = gzip.compress(observation_text(ROVER).encode())
    result = surveynet.process(job(tmp_path, [ROVER], **halves, copy=copy))
    assert len(vectors(result)) == 1
    assert "gnss-duplicate-file" in codes(result)
    assert max(max(series["seconds"]) for series in result.residual_series) == 1170


def test_a_line_that_fails_is_replaced_by_another(tmp_path):
    no_phase = observation_text(THIRD).replace("L1C C2W L2W", "S1C C2W S2W")
    result = surveynet.process(job(tmp_path, [BASE, replace(ROVER, east=1800)], c=no_phase))
    assert ends(result) == ["AB"]
    assert {"gnss-baseline-failed", "gnss-occupation-unused"} <= set(codes(result))


@pytest.mark.parametrize("reader", ["", "reader: rinex"])
def test_unrelated_files_are_passed_over(tmp_path, reader):
    glonass = navigation_text(version=2.11).replace("N: GNSS NAV DATA", "G: GLONASS NAV  ")
    result = surveynet.process(job(tmp_path, options=reader, notes='{"a": 1}', glonass=glonass))
    assert ends(result) == ["AB"]
    assert codes(result).count("file-skipped") == 2


def test_the_project_overrides_names_heights_and_antennas(tmp_path):
    ((_, _, plain),) = vectors(surveynet.process(job(tmp_path)))
    write(tmp_path / "models.atx", antex_text(SIMULATED=(0, 0, 60, 0), TALL=(0, 0, 160, 0)))
    stations = "{A: {name: '007'}, 1.obs: {antenna_height: 2500 mm, antenna: TALL}}"
    result = surveynet.process(job(tmp_path, options=f"antex: models.atx, stations: {stations}"))
    ((station, target, changed),) = vectors(result)
    assert (station, target) == ("007", "B")
    up = BASE.mark / np.linalg.norm(BASE.mark)
    np.testing.assert_allclose(changed - plain, -0.6 * up, atol=0.003)
    assert "models.atx" in [record.file for record in result.provenance.inputs]


def test_an_antex_file_in_the_folder_is_used(tmp_path):
    result = surveynet.process(job(tmp_path, models=antex_text(OTHER=(0, 0, 60, 0))))
    assert codes(result).count("gnss-antenna-unknown") == 2


@pytest.mark.parametrize(
    ("stations", "options", "cause"),
    [
        ([BASE], "", "two receivers"),
        ([], "", "no RINEX observation file"),
        ([BASE, replace(ROVER, start=5000)], "", "no common time"),
        ([BASE, replace(ROVER, name="A"), THIRD], "", "ran at the same time"),
        ([replace(BASE, duration=3000), ROVER, replace(THIRD, name="B", start=1500)], "", "m away"),
        ([BASE, ROVER], "stations: {Z: {name: Y}}", "'Z' under 'stations'"),
        ([BASE, ROVER], "stations: {A: {antenna_height: 1.5}}", "no unit"),
        ([BASE, ROVER], "elevation_mask: 80 deg", "between 0 and 60"),
        ([BASE, ROVER], "antex: data/0.obs", "not an ANTEX file"),
    ],
)
def test_bad_jobs_say_why(tmp_path, stations, options, cause):
    with pytest.raises(InputError, match=cause):
        surveynet.process(job(tmp_path, stations, options))


@pytest.fixture
def computed(monkeypatch):
    calls, compute = [], network.compute_baseline
    monkeypatch.setattr(network, "compute_baseline", lambda *a: calls.append(a) or compute(*a))
    return calls


def test_the_cache_follows_inputs_and_options(tmp_path, computed):
    first, second = (surveynet.process(job(tmp_path)).to_dict() for _ in range(2))
    assert len(computed) == 1
    assert first["observations"] == second["observations"]
    assert first["findings"] == second["findings"]
    surveynet.process(job(tmp_path, options="frequencies: l1"))
    surveynet.process(job(tmp_path, [BASE, THIRD]))
    for _ in range(2):
        surveynet.process(job(tmp_path, options="cache: false"))
    assert len(computed) == 5
    assert {path.name for path in tmp_path.iterdir()} == {"cache", "data", "project.yaml"}


def test_a_damaged_or_unwritable_cache_is_only_slower(tmp_path, computed, cache_folder):
    ((_, _, vector),) = vectors(surveynet.process(job(tmp_path)))
    (entry,) = cache_folder.glob("*/*")
    entry.write_bytes(entry.read_bytes().replace(b'"vector": [', b'"vector": [1'))
    assert vectors(surveynet.process(job(tmp_path)))[0][2].tolist() == vector.tolist()
    shutil.rmtree(cache_folder)
    cache_folder.write_text("a file where the folder should be")
    assert ends(surveynet.process(job(tmp_path))) == ["AB"]
    assert len(computed) == 3


def test_the_barcelona_folder_becomes_a_network(reference_data):
    result = surveynet.process(reference_data / "rinex" / "barcelona-2010")
    assert (result.status, len(result.points), len(vectors(result))) == ("ok", 4, 3)
    assert set(result.attributes["solution"]) == {"fixed"}
    for line in sets.BARCELONA:
        heights = [
            result.point(end.replace("GARR", "GARRAF"))["height"] for end in (line.base, line.rover)
        ]
        peer = line.rtklib("dual")
        # The ellipsoid falls away from the base's horizon.
        rise = peer["denu_m"][2] + peer["length_m"] ** 2 / (2 * 6.381e6)
        assert heights[1] - heights[0] == pytest.approx(rise, abs=0.1)


def test_a_failure_is_json_and_exit_status_2(tmp_path):
    data = job(tmp_path, [BASE, replace(ROVER, start=5000)]).parent / "data"
    files = [data / "0.obs", data / "1.obs", "--nav", data / "orbits.nav"]
    run = subprocess.run(
        [sys.executable, "-m", "surveynet", "baseline", *files, "--json"], capture_output=True
    )
    document = json.loads(run.stdout)
    assert (run.returncode, document["status"]) == (2, "failed")
    assert "no common time" in document["findings"][0]["message"]


def test_sky_writes_its_reports(tmp_path):
    place = "--latitude", 55.79, "--longitude", 12.57, "--step", 3600
    sky = "sky", example.FOLDER / "data" / "orbits.nav", *place
    command(*sky, "--report", "html", "--report", "json", "--output", tmp_path / "out")
    (page,), (document,) = (list(tmp_path.glob(f"out/*.{kind}")) for kind in ("html", "json"))
    assert "G05" in page.read_text(encoding="utf-8")
    assert json.loads(document.read_bytes()) == command(*sky, "--json")


def doubted_heights(result):
    doubts = [f for f in result.findings if f.code == "gnss-antenna-height"]
    return [f.points[0] for f in doubts if f.severity == "warning"]


def test_a_forgotten_antenna_height_is_doubted_until_it_is_stated(tmp_path):
    stations = [BASE, ROVER, replace(THIRD, antenna_offset=(0, 0, 0))]
    assert doubted_heights(surveynet.read(job(tmp_path, stations))) == ["C"]
    stated = job(tmp_path, stations, "stations: {C: {antenna_height: 0 m}}")
    assert doubted_heights(surveynet.read(stated)) == []


def test_two_sites_in_one_file_need_a_height_each(tmp_path):
    later = observation_text(replace(THIRD, start=1500)).partition("END OF HEADER")[2]
    event = f">{3:31}  1\n{'C':60}MARKER NAME\n"
    files = {"stops.obs": observation_text(ROVER) + event + later.partition("\n")[2]}
    base = [replace(BASE, duration=2700)]
    assert doubted_heights(surveynet.read(job(tmp_path, base, **files))) == ["C"]
    with pytest.raises(InputError, match="one antenna height to 2 marks"):
        surveynet.read(job(tmp_path, base, "stations: {stops.obs: {antenna_height: 2 m}}", **files))


def test_copies_with_different_heights_are_refused(tmp_path):
    options, copy = "stations: {1.obs: {antenna_height: 1.8 m}}", observation_text(ROVER)
    with pytest.raises(InputError, match="same observations, but with another antenna or height"):
        surveynet.read(job(tmp_path, options=options, **{"copy.obs": copy}))


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_files_joined_end_to_end_keep_their_own_headers(tmp_path, version):
    joined = "".join(observation_text(own, version) for own in (ROVER, replace(THIRD, start=1500)))
    result = surveynet.read(job(tmp_path, [replace(BASE, duration=2700)], **{"all.obs": joined}))
    marks = {own.name: own.mark for own in (BASE, ROVER, THIRD)}
    assert ends(result) == ["AB", "AC"]
    for station, target, vector in vectors(result):
        np.testing.assert_allclose(vector, marks[target] - marks[station], atol=0.01, rtol=0)


def test_a_folder_within_the_input_and_a_far_base_position_are_warnings(tmp_path):
    project = job(tmp_path, options=f"stations: {{A: {{position: {(BASE.mark + 20).tolist()}}}}}")
    (tmp_path / "data" / "day2").mkdir()
    warned = {f.code for f in surveynet.read(project).findings if f.severity == "warning"}
    assert warned == {"file-skipped", "gnss-position-doubtful"}
