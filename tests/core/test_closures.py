"""Closures against sums done by hand."""

import math

import numpy as np
import pytest

import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh
from support import findings, survey

ARCSEC = 1 / 3600


def closures(result, kind):
    return [row for row in result.closures if row["kind"] == kind]


def test_a_triangles_angle_sum(tmp_path):
    site = Site([(0, 0), (400, 0), (100, 300)], noise=0)
    table = site.observe(both_ways([(0, 1), (0, 2), (1, 2)]), "direction")
    table["direction"][0] += 30 * ARCSEC
    result = surveynet.check(site.write(tmp_path, [table], fixed=[0, 1]))
    (row,) = closures(result, "triangle")
    assert abs(row["misclosure"]) == pytest.approx(30 * ARCSEC, rel=1e-4)
    assert row["tolerance"] == pytest.approx(3.2905 * 6**0.5 * 2 * ARCSEC, rel=1e-4)
    assert (row["passed"], len(row["sources"]), result.adjustments) == (False, 6, ())
    assert survey("check", tmp_path / "project.yaml", "--strict").status == 3


def test_a_traverse_closes_as_when_run_leg_by_leg(tmp_path):
    site = Site([(-300, 50), (0, 0), (200, 120), (420, 60), (600, 300), (900, 280)])
    angles = site.observe([(1, 2), (2, 3), (3, 4), (4, 5)], "angle", backsights=[0, 1, 2, 3])
    legs = site.observe([(1, 2), (2, 3), (3, 4)], "horizontal_distance")
    legs["horizontal_distance"][1] += 0.08
    result = surveynet.check(site.write(tmp_path, [angles, legs], fixed=[0, 1, 4, 5], listed=()))
    place = site.truth[:, 1] + 1j * site.truth[:, 0]
    bearings = np.angle(place[1] - place[0]) + np.cumsum(np.radians(angles["angle"]) + np.pi)
    gap = place[1] + (legs["horizontal_distance"] * np.exp(1j * bearings[:3])).sum() - place[4]
    (linear,), (angular,) = closures(result, "traverse"), closures(result, "traverse angles")
    assert linear["points"] == ["P1", "P2", "P3", "P4"]
    assert linear["misclosure"] == pytest.approx(abs(gap), abs=1e-4)
    assert linear["ratio"] == pytest.approx(legs["horizontal_distance"].sum() / abs(gap), rel=0.01)
    assert angular["misclosure"] == pytest.approx(
        math.degrees(np.angle(np.exp(1j * bearings[3]) / (place[5] - place[4]))), abs=1e-8
    )
    assert (linear["passed"], angular["passed"]) == (False, True)


def test_a_closed_traverse_without_control(tmp_path):
    site = Site([(0, 0), (200, 10), (260, 190), (100, 300), (-50, 150)], noise=0)
    table = site.observe(both_ways([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]), *POLAR)
    table["horizontal_distance"][(table["from"] == "P1") | (table["to"] == "P1")] += [
        0.05,
        0.05,
        0,
        0,
    ]
    (row,) = closures(
        surveynet.check(site.write(tmp_path, [table], roles="datum: all", listed=())), "traverse"
    )
    assert row["misclosure"] == pytest.approx(0.05, abs=1e-4)


def test_level_loops_and_lines(tmp_path):
    site = Site([(0, 0, 1), (1, 0, 2), (2, 0, 4), (2, 1, 3), (0, 1, 7), (3, 3, 5)], noise=0)
    table = site.observe(
        [(0, 1), (1, 2), (3, 2), (3, 4), (4, 0), (2, 5), (5, 2)], "height_difference"
    )
    table["height_difference"][[2, 5]] += 0.03, 0.002
    result = surveynet.check(site.write(tmp_path, [table], fixed=[0, 5]))
    expected = {
        "level loop": (0.03, 5),
        "level line between control": (0.002, 3),
        "reciprocal height difference": (0.002, 2),
    }
    assert {
        row["kind"]: (
            round(abs(row["misclosure"]), 6),
            round((row["tolerance"] / 3.2905 / 0.002) ** 2),
        )
        for row in result.closures
    } == expected


def test_gnss_loops_and_the_total_station_on_the_same_line(tmp_path):
    site = Site(
        [(350000, 6180000, 20), (351200, 6180100, 255), (350300, 6181300, 31)],
        "EPSG:32633",
        36,
        noise=0,
    )
    vectors, shot = (
        site.observe([(0, 1), (1, 2), (0, 2), (2, 1)], "vector"),
        site.observe([(2, 0)], *SPATIAL, heights=True),
    )
    vectors["dx"][0] += 0.03
    vectors["dz"][0] += 0.04
    shot["slope_distance"] += 0.02
    result = surveynet.check(site.write(tmp_path, [vectors, shot], fixed=[0]))
    found = {row["kind"]: abs(row["misclosure"]) for row in result.closures}
    assert found["GNSS loop"] == pytest.approx(0.05, abs=1e-4)
    assert found["distance against GNSS"] == pytest.approx(0.02, abs=1e-4)
    assert found["repeated vector"] < 1e-4


def test_a_stations_own_resection_shows_that_it_has_moved(tmp_path):
    site = Site([(0, 0), (500, 0), (0, 500), (-300, -400)], noise=0)
    table = site.observe([(0, 1), (0, 2), (0, 3)], "direction")
    site.truth[0, :2] += 0.06, 0.08
    (row,) = closures(surveynet.check(site.write(tmp_path, [table], fixed=range(4))), "resection")
    assert (row["points"][0], row["misclosure"], row["passed"]) == (
        "P0",
        pytest.approx(0.1, abs=1e-4),
        False,
    )


def test_two_names_at_one_place_and_one_name_at_two(tmp_path):
    site = Site([(0, 0), (500, 0), (100, 100), (100.004, 100)], noise=0)
    project = site.write(
        tmp_path, [site.observe([(0, 1), (0, 2), (1, 0), (1, 3)], *POLAR)], fixed=[0, 1]
    )
    with (tmp_path / "points.csv").open("a", encoding="utf-8") as stream:
        stream.write("P2,150,100,0\n")
    result = surveynet.check(project)
    assert findings(result, "two-names-one-place")[0].points == ("P2", "P3")
    assert findings(result, "one-name-two-places")[0].sources == ("points.csv:4", "points.csv:6")


def test_closures_of_a_sound_survey_scatter_as_their_tolerances_say(tmp_path):
    truth, lines, corners = mesh(11, relief=200, origin=(350000, 6180000, 0))
    site = Site(truth, "EPSG:32633", 36)
    tables = [site.observe(both_ways(lines), *SPATIAL, heights=True), site.observe(lines, "vector")]
    result = surveynet.check(
        site.write(
            tmp_path,
            tables,
            fixed=corners,
            rough=20,
            more="reductions: []\nadjustment: {critical_value: 5}",
        )
    )
    assert result.verdict.level == "passed"
    for kind in (
        "triangle",
        "level loop",
        "reciprocal distance",
        "distance against GNSS",
        "height difference against GNSS",
    ):
        rows = closures(result, kind)
        assert len(rows) > 150
        assert np.sqrt(
            np.mean([(5 * row["misclosure"] / row["tolerance"]) ** 2 for row in rows])
        ) == pytest.approx(1, abs=0.2)
