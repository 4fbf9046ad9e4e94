"""Roles, free networks, and what is said of points that cannot be determined."""

import numpy as np
import pytest

import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh
from support import append, coordinates, edit, findings, survey


def network(extra=(), **settings):
    """A mesh of 16 points, and further points from number 16 on."""
    truth, lines, corners = mesh(4, relief=40)
    site = Site(np.vstack([truth, *extra]), **settings)
    return site, both_ways(lines), corners


@pytest.mark.parametrize(
    ("kinds", "defect"),
    [
        (POLAR, 3),
        (["direction"], 4),
        (["horizontal_distance"], 3),
        (["azimuth"], 3),
        (["d_east", "d_north"], 2),
        (["height_difference"], 1),
        (SPATIAL, 4),
        (["direction", "zenith"], 5),
    ],
)
def test_inner_constraints_keep_the_datum_points_in_place_on_average(kinds, defect, tmp_path):
    site, sights, corners = network()
    project = site.write(
        tmp_path, [site.observe(sights, *kinds)], roles="datum: [P0, P3, P12, P15]", rough=0
    )
    result = surveynet.process(project)
    assert result.adjustments[0].defect == defect
    shifts = np.nan_to_num(site.errors(result)[corners])
    np.testing.assert_allclose(shifts.sum(axis=0), 0, atol=1e-7)
    if defect > 2 and kinds != ["azimuth"]:
        arms = site.truth[corners] - site.truth[corners].mean(axis=0)
        assert np.cross(arms, shifts)[:, 2].sum() == pytest.approx(0, abs=1e-4)
    assert list(result.points["role"]).count("datum") == 4
    # The residuals do not depend on the datum.
    other = surveynet.process(edit(project, "[P0, P3, P12, P15]", "all"))
    np.testing.assert_allclose(
        other.observations["residual"], result.observations["residual"], atol=1e-7
    )


def test_slope_distances_alone_leave_six_freedoms(tmp_path):
    site = Site(np.random.default_rng(0).uniform(0, 100, (7, 3)))
    pairs = [(a, b) for a in range(7) for b in range(a)]
    result = surveynet.process(
        site.write(
            tmp_path,
            [site.observe(pairs, "slope_distance")],
            roles="datum: all",
            more="adjustment: {dimension: 3}",
        )
    )
    assert (result.adjustments[0].defect, result.adjustments[0].degrees_of_freedom) == (6, 6)


def test_weighted_check_and_ignored_points(tmp_path):
    site, sights, _ = network()
    roles = "weighted: [P0, P3, P15], check: [P12, P5], ignore: [P9], sigma_plane: 10 mm"
    project = site.write(tmp_path, [site.observe(sights, *POLAR)], roles=roles, rough=0)
    edit(tmp_path / "points.csv", f"P12,{site.truth[12, 0]}", f"P12,{site.truth[12, 0] + 0.2}")
    result = surveynet.process(project)
    checks = {row["name"]: row for row in result.checks}
    assert checks["P12"]["d_east"] == pytest.approx(-0.2, abs=0.02)
    assert [name for name, row in checks.items() if not row["passed"]] == ["P12"]
    assert findings(result, "check-failed")[0].points == ("P12",)
    assert result.point("P0")["sigma_east"] == pytest.approx(
        0.007 * result.adjustments[0].sigma0, rel=0.2
    )
    assert (result.point("P9")["role"], result.point("P9")["east"]) == ("ignore", None)
    assert survey("process", project, "--strict").status == 3


@pytest.mark.parametrize("listed", [None, ()], ids=["with coordinates", "bare"])
@pytest.mark.parametrize(
    ("lines", "kinds", "words"),
    [
        (
            [(5, 16)],
            ["direction"],
            "Point P16 has one direction only: add a distance or a second sight",
        ),
        (
            [(5, 16)],
            ["horizontal_distance"],
            "Point P16 has one horizontal distance only: add a direction",
        ),
        ([(16, 5), (16, 6)], ["direction"], "Point P16 has 2 directions only"),
        ([(16, 17), (17, 16), (17, 18), (16, 18), (18, 16)], POLAR, "without control"),
        ([(16, 5), (16, 17), (16, 18), (17, 16), (17, 18)], POLAR, "P16"),
    ],
    ids=["one direction", "one distance", "two-point resection", "island", "hinge"],
)
@pytest.mark.parametrize("datum", ["fixed", "free"])
def test_undetermined_points_are_named_and_the_rest_adjusted(
    lines, kinds, words, listed, datum, tmp_path
):
    site, sights, corners = network([(1200, 300, 0), (1300, 500, 0), (1450, 250, 0)], noise=0)
    sound = site.observe(sights, *POLAR)
    control = (
        {"fixed": corners, "listed": listed}
        if datum == "fixed"
        else {"roles": "datum: [P0, P3, P12, P15]", "listed": None if listed is None else corners}
    )
    tables = [sound, site.observe(lines, *kinds)]
    if lines == [(5, 16)] and kinds == ["direction"]:  # in the station's own set
        tables = [
            site.observe([*sights, *lines], "direction"),
            site.observe(sights, "horizontal_distance"),
        ]
    result = surveynet.process(site.write(tmp_path, tables, rough=0, **control))
    lost = {f"P{point}" for line in lines for point in line if point >= 16}
    assert {name for finding in findings(result, "undetermined") for name in finding.points} == lost
    assert any(words in finding.message for finding in findings(result, "undetermined"))
    assert {
        point["name"]
        for point in result.points
        if point["role"] == "undetermined" and point["east"] is None
    } == lost
    assert np.abs(site.errors(result)[:16, :2]).max() < 1e-5
    assert result.adjustments[0].unknowns == 16 + (24 if datum == "fixed" else 32)


@pytest.mark.parametrize(
    ("kinds", "fixed", "words"),
    [
        (POLAR, [0], "rotation nothing fixes: add a second fixed point or an azimuth"),
        (["azimuth"], [0], "scale"),
        (SPATIAL, [0], "rotation"),
        (POLAR, [], "without control"),
        (["height_difference"], [], "a fixed height"),
    ],
)
def test_a_missing_datum_freedom_is_named(kinds, fixed, words, tmp_path):
    site, sights, _ = network()
    ran = survey(
        "process", site.write(tmp_path, [site.observe(sights, *kinds)], fixed=fixed), "--json"
    )
    assert (ran.status, ran.json["status"], ran.json["points"]) == (1, "failed", [])
    assert any(words in finding["message"] for finding in ran.json["findings"])
    assert "ingular" not in ran.out


@pytest.mark.parametrize("dimension", ["3", "2+1"])
def test_without_height_control_the_plane_is_still_adjusted(dimension, tmp_path):
    site, sights, _ = network(noise=0)
    more = f"reductions: [slope]\nadjustment: {{dimension: {dimension}}}"
    result = surveynet.process(
        site.write(
            tmp_path,
            [site.observe(sights, *SPATIAL)],
            roles="fixed_plane: [P0, P15]",
            rough=0,
            more=more,
        )
    )
    assert np.isnan(result.points["height"]).all()
    assert np.abs(site.errors(result)[:, :2]).max() < 1e-5
    assert "a fixed height" in findings(result, "undetermined")[0].message


def test_a_scale_that_nothing_determines_is_held_and_told(tmp_path):
    site, sights, corners = network([(1200, 300, 0)], noise=0)
    tables = [
        site.observe([*sights, (5, 16)], "direction"),
        site.observe([(5, 16)], "horizontal_distance"),
    ]
    result = surveynet.process(
        site.write(
            tmp_path,
            tables,
            fixed=corners,
            instrument="{direction: 2 arcsec, distance: 3 mm, estimate: scale}",
        )
    )
    assert findings(result, "unknown-undetermined")
    assert np.abs(site.errors(result)[:, :2]).max() < 1e-5


def test_a_long_thin_network_is_weak_but_not_singular(tmp_path):
    truth, lines, _ = mesh(700, 2, spacing=100)
    site = Site(truth, noise=0)
    result = surveynet.process(
        site.write(tmp_path, [site.observe(both_ways(lines), *POLAR)], fixed=[0, 1])
    )
    assert not findings(result, "undetermined")
    assert np.abs(site.errors(result)[:, :2]).max() < 0.005


def test_side_shots_have_their_precision_and_are_marked(tmp_path):
    site = Site([(0, 0), (0, 500), (100, 0)], noise=0)
    result = surveynet.process(
        append(
            site.write(tmp_path, [site.observe([(0, 1), (0, 2)], *POLAR)], fixed=[0, 1], listed=()),
            "adjustment: {precision: apriori}",
        )
    )
    point = result.point("P2")
    assert list(result.points["side_shot"]) == [False, False, True]
    assert (point["sigma_east"], point["sigma_north"]) == pytest.approx(
        (0.003, 100 * 2**0.5 * np.radians(2 / 3600))
    )


def test_a_lone_data_file_is_a_free_network_with_stated_precisions(tmp_path):
    site, sights, _ = network(noise=0)
    site.write(tmp_path, [site.observe(sights, *POLAR)])
    ran = survey("process", tmp_path / "observations0.csv", "--angle-unit", "deg", "--json")
    assert {"free-network", "default-precision"} <= {
        finding["code"] for finding in ran.json["findings"]
    }
    places = {
        point["name"]: np.array([point["east"], point["north"]]) for point in ran.json["points"]
    }
    assert np.linalg.norm(places["P0"] - places["P15"]) == pytest.approx(
        np.linalg.norm((site.truth[0] - site.truth[15])[:2]), abs=1e-5
    )


def test_tolerances_pass_and_fail_by_line(tmp_path):
    site, sights, corners = network()
    result = surveynet.process(
        append(
            site.write(tmp_path, [site.observe(sights, *POLAR)], fixed=corners),
            "adjustment: {tolerance: 1 mm + 10 ppm}",
        )
    )
    lines = result.lines
    np.testing.assert_allclose(lines["allowed"], 0.001 + 1e-5 * lines["length"])
    np.testing.assert_allclose(
        lines["error"], lines["ellipse_major"] * result.settings.ellipse_factor
    )
    assert set(lines["passed"]) == {True, False}
    assert findings(result, "tolerance-missed")
    assert len(coordinates(result)) == 16


def test_points_that_hinge_on_control_are_named_even_if_only_control_is_left(tmp_path):
    site = Site([(0, 0), (400, 0), (100, 300), (-200, 200)])
    tables = [
        site.observe([(0, 1), (1, 0)], *POLAR),
        site.observe(both_ways([(0, 2), (0, 3), (2, 3)]), *POLAR),
    ]
    result = surveynet.process(site.write(tmp_path, tables, fixed=[0, 1]))
    assert result.status == "failed"
    assert {name for finding in findings(result, "undetermined") for name in finding.points} == {
        "P2",
        "P3",
    }


def test_a_free_network_of_one_line(tmp_path):
    site = Site([(0, 0), (300, 400)])
    table = site.observe([(0, 1), (1, 0)], "horizontal_distance")
    result = surveynet.process(site.write(tmp_path, [table], roles="datum: all"))
    assert (result.adjustments[0].defect, result.adjustments[0].degrees_of_freedom) == (3, 1)
    assert result.lines["length"][0] == pytest.approx(table["horizontal_distance"].mean(), abs=1e-6)


def test_a_rotation_that_two_fixed_points_leave_open_gives_way_to_the_coordinates(tmp_path):
    truth, lines, _ = mesh(3, relief=40, origin=(350000, 6180000, 0))
    site = Site(truth, "EPSG:32633", 36, noise=0)
    instrument = "{vector_horizontal: 3 mm, vector_vertical: 6 mm, estimate: vector_rotation}"
    result = surveynet.process(
        site.write(tmp_path, [site.observe(lines, "vector")], fixed=[0, 8], instrument=instrument)
    )
    assert findings(result, "unknown-undetermined")
    assert np.abs(site.errors(result)).max() < 1e-4
