"""Faults, their causes, and the suggestions that mend them."""

import re

import numpy as np
import pytest
import yaml

import mistakes
import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh
from support import (
    DYREHAVEN,
    append,
    assert_same_points,
    copy_project,
    edit,
    findings,
    paste,
    survey,
)


@pytest.fixture
def folder(tmp_path):
    return copy_project(DYREHAVEN, tmp_path)


def test_the_sight_from_13_to_98_was_to_26(folder):
    project = edit(folder / "project.yaml", "directions.csv", "faults/directions-field-sheet.csv")
    finding = surveynet.process(project).findings[0]
    assert (finding.code, finding.points) == ("wrong-target", ("13", "98", "26"))
    assert finding.sources == ("faults/directions-field-sheet.csv:13",)
    assert paste(project, finding).adjustments[0].sigma0 < 1.3


def test_803_and_1001_are_swapped(folder):
    project = edit(folder / "project.yaml", "points.csv", "faults/points-as-listed.csv")
    finding = surveynet.process(project).findings[0]
    assert (finding.code, set(finding.points)) == ("swapped-points", {"803", "1001"})
    assert_same_points(paste(project, finding), surveynet.process(DYREHAVEN / "project.yaml"), 1e-6)


def test_the_height_difference_from_98_to_15_was_to_19(folder):
    head = (folder / "project.yaml").read_text("utf-8").split("inputs:")[0]
    project = folder / "heights.yaml"
    project.write_text(
        head
        + (
            "inputs: [{file: faults/heights-as-listed.csv, instrument: trimble-4600ls}]\n"
            "adjustment: {dimension: 1}"
        ),
        "utf-8",
    )
    result = surveynet.process(project)
    assert (result.findings[0].code, result.findings[0].points) == (
        "wrong-target",
        ("98", "15", "19"),
    )
    mended = paste(project, result.findings[0])
    assert not findings(mended, "wrong-target")
    assert mended.adjustments[0].sigma0 < result.adjustments[0].sigma0 / 15


def test_the_distances_lack_the_reduction_to_the_ellipsoid(folder):
    finding = surveynet.process(folder / "as-published.yaml").findings[0]
    assert (finding.code, finding.size) == ("scale-mismatch", pytest.approx(17, abs=1))
    assert "ellipsoid" in yaml.safe_load(finding.suggestion)["reductions"]
    mended = paste(folder / "as-published.yaml", finding)
    assert not findings(mended, "scale-mismatch")
    assert mended.adjustments[0].sigma0 < 1.28


def test_the_fixed_height_of_16_is_too_high(folder):
    result = surveynet.process(folder / "project.yaml")
    (finding,) = findings(result, "control-disagrees")
    assert (finding.points, finding.size) == (("16",), pytest.approx(0.10, abs=0.005))
    mended = paste(folder / "project.yaml", finding)
    assert mended.adjustments[1].sigma0 == pytest.approx(6.6, abs=0.05)
    assert not findings(mended, "control-disagrees")


def test_the_minimally_constrained_run_is_the_free_network(folder):
    held = surveynet.process(folder / "project.yaml").adjustments
    text = re.sub(r"  fixed.*\n", "", (folder / "project.yaml").read_text("utf-8"))
    (folder / "free.yaml").write_text(text.replace("  aliases", "  datum: all\n  aliases"), "utf-8")
    for ours, free in zip(held, surveynet.process(folder / "free.yaml").adjustments, strict=True):
        minimal = ours.minimally_constrained
        assert (minimal.degrees_of_freedom, minimal.sigma0) == (
            free.degrees_of_freedom,
            pytest.approx(free.sigma0, rel=1e-3),
        )
        assert not minimal.control_agrees


@pytest.fixture(scope="module")
def surveys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    return {
        "dyrehaven": mistakes.dyrehaven(folder / "dyrehaven"),
        "mountain": mistakes.mountain(folder / "mountain"),
    }


@pytest.mark.parametrize(
    ("name", "code"),
    [
        (n, c)
        for n in ("dyrehaven", "mountain")
        for c in mistakes.MISTAKES
        if (n, c) != ("dyrehaven", "wrong-height")
    ],
)
def test_a_planted_mistake_is_explained_and_its_suggestion_mends_it(name, code, surveys, tmp_path):
    planting = mistakes.plant(surveys[name], code, seed=1)
    result = surveynet.process(project := planting.write(tmp_path))
    assert mistakes.judge(planting, code, result) == "right"
    mended = paste(project, findings(result, code)[0])
    assert mended.adjustments[0].sigma0 < 1.02 * surveys[name].result.adjustments[0].sigma0


@pytest.mark.parametrize("seed", range(3))
def test_three_mistakes_at_once_are_all_flagged(seed, surveys, tmp_path):
    planting = mistakes.plant_three(surveys["mountain"], seed)
    result = surveynet.process(planting.write(tmp_path))
    suspects = result.observations.take(result.observations["suspect"])
    assert {f"{row['file']}:{row['line']}" for row in suspects} == set(planting.sources)


def spoilt(folder, errors, more="", kinds=POLAR):
    truth, lines, corners = mesh(5, relief=30)
    site = Site(truth, seed=3)
    table = site.observe(both_ways(lines), *kinds, heights=kinds is SPATIAL)
    for (kind, row), error in errors.items():
        table[kind][row] = (table[kind][row] + error) % (360 if kind == "direction" else 1e9)
    return site, site.write(folder, [table], fixed=corners, more=more)


ERRORS = {
    ("horizontal_distance", 40): 0.0713,
    ("direction", 71): 171.3,
    ("horizontal_distance", 12): 2345.6,
}


def test_sizes_are_estimated_beside_gross_blunders(tmp_path):
    result = surveynet.process(spoilt(tmp_path, ERRORS)[1])
    sizes = {finding.sources[0]: finding.size for finding in findings(result, "outlier")}
    assert sizes == pytest.approx(
        {f"observations0.csv:{row + 2}": error for (_, row), error in ERRORS.items()}, abs=0.01
    )


@pytest.mark.parametrize("setting", ["outliers: exclude", "robust: danish", "robust: huber"])
def test_outliers_are_left_out_or_weighted_down(setting, tmp_path):
    site, project = spoilt(tmp_path, ERRORS, f"adjustment: {{{setting}}}")
    result = surveynet.process(project)
    rows = result.observations
    assert np.abs(site.errors(result)[:, :2]).max() < 0.008
    assert set(rows["line"][(rows["status"] == "excluded") | (rows["weight"] < 0.2)]) == {
        42,
        73,
        14,
    }
    assert len(findings(result, "outlier")) == 3
    assert result.adjustments[0].sigma0 == pytest.approx(1, abs=0.15)


def test_a_run_that_does_not_converge_shows_no_coordinates_but_still_diagnoses(tmp_path):
    _, project = spoilt(
        tmp_path, {("horizontal_distance", 12): 2345.6}, "adjustment: {iterations: 3}"
    )
    ran = survey("process", project, "--json")
    assert (ran.status, ran.json["points"], ran.json["adjustments"]) == (1, [], [])
    assert [finding["code"] for finding in ran.json["findings"][:2]] == ["not-converged", "outlier"]
    assert survey("process", project, "--report", "html", "--report", "csv").status == 1
    assert not (tmp_path / "results").exists()


def test_the_critical_value_can_be_set(tmp_path):
    _, project = spoilt(tmp_path, {("horizontal_distance", 40): 0.025})
    assert findings(surveynet.process(project), "outlier")
    assert not findings(
        surveynet.process(append(project, "adjustment: {critical_value: 12}")), "outlier"
    )


def test_suspects_that_cannot_be_told_apart_and_what_nothing_checks(tmp_path):
    truth, lines, _ = mesh(3, relief=30)
    site = Site(np.vstack([truth, (0, 900, 5), (0, 999, 7)]))
    table = site.observe([*lines, (0, 9), (9, 2), (9, 10)], "height_difference")
    table["height_difference"][-2] += 0.0713
    result = surveynet.process(site.write(tmp_path, [table], fixed=[4]))
    (outlier,), (unchecked,) = findings(result, "outlier"), findings(result, "unchecked")
    assert "cannot be told apart" in outlier.message
    assert set(outlier.sources) == {f"observations0.csv:{len(lines) + offset}" for offset in (2, 3)}
    assert unchecked.points == ("P10",)


def test_a_wrong_target_height_in_dimension_2_plus_1(tmp_path):
    _, project = spoilt(
        tmp_path,
        {("target_height", 30): 0.4},
        "reductions: [slope]\nadjustment: {dimension: 2+1}",
        SPATIAL,
    )
    finding = surveynet.process(project).findings[0]
    assert (finding.code, finding.size) == ("wrong-height", pytest.approx(-0.4, abs=0.02))
    assert paste(project, finding).verdict.level != "faulty"


def test_a_whole_file_in_the_wrong_angle_unit(folder):
    project = edit(
        folder / "terrestrial.yaml",
        "instrument: gts-3b-angles",
        "instrument: gts-3b-angles, units: {angle: gon}",
    )
    rows = [line.split(",") for line in (folder / "directions.csv").read_text("utf-8").splitlines()]
    lines = [
        ",".join(rows[0]),
        *(f"{a},{b},{float(value) * 0.9:.5f},{count}" for a, b, value, count in rows[1:]),
    ]
    (folder / "directions.csv").write_text("\n".join(lines), "utf-8")
    (finding,) = findings(surveynet.process(project), "wrong-unit")
    assert paste(project, finding).adjustments[0].sigma0 == pytest.approx(1.911, abs=0.002)


def test_control_with_swapped_axes_in_a_crs_is_refused_with_its_correction(folder):
    edit(folder / "points.csv", "346947.464,6184936.741", "6184936.741,346947.464")
    with pytest.raises(surveynet.InputError) as caught:
        surveynet.process(folder / "project.yaml")
    assert (caught.value.finding.code, caught.value.finding.points) == ("swapped-axes", ("23",))
    assert paste(folder / "project.yaml", caught.value.finding).adjustments[
        0
    ].sigma0 == pytest.approx(1.2802, abs=1e-3)


def test_variance_components_recover_the_precisions_within_their_standard_errors(tmp_path):
    truth, lines, corners = mesh(7)
    true_factors, ratios = {"direction": 2.5, "horizontal_distance": 0.6}, []
    for seed in range(20):
        site = Site(truth, seed=seed)
        table = site.observe(
            both_ways(lines), *POLAR, sigmas={"direction": 5 / 3600, "horizontal_distance": 0.0018}
        )
        result = surveynet.process(
            site.write(
                tmp_path, [table], fixed=corners, more="adjustment: {variance_components: true}"
            )
        )
        groups = result.adjustments[0].groups
        ratios += [
            (group.sigma_factor - true_factors[group.kind]) / group.sigma_factor_error
            for group in groups
        ]
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.3
    assert groups[0].suggested_precision == f"direction: {2 * groups[0].sigma_factor:.3g} arcsec"


@pytest.mark.parametrize(
    ("kinds", "spoilt_kinds", "factor", "code"),
    [
        (("height_difference",), ["height_difference"], 1 / 0.3048, "wrong-unit"),
        (("height_difference",), ["height_difference"], -1, "wrong-sign"),
        (("d_east", "d_north"), ["d_east", "d_north"], 1 / 0.3048, "wrong-unit"),
        ((*POLAR, "d_east", "d_north"), ["direction"], -1, "wrong-sign"),
        (SPATIAL, ["slope_distance"], 1 / 0.3048, "wrong-unit"),
    ],
)
def test_a_mistake_throughout_a_file_is_not_blamed_on_the_control(
    kinds, spoilt_kinds, factor, code, tmp_path
):
    truth, lines, corners = mesh(4, relief=30)
    site = Site(truth)
    table = site.observe(both_ways(lines), *kinds)
    table |= {kind: table[kind] * factor for kind in spoilt_kinds}
    result = surveynet.process(project := site.write(tmp_path, [table], fixed=corners, listed=()))
    (fault,) = (f for f in result.findings if f.severity == "error" and f.code != "not-converged")
    assert fault.code == code
    assert np.nanmax(np.abs(site.errors(paste(project, fault)))) < 0.01


def test_anticlockwise_angles_in_a_local_system_are_mended_by_the_second_suggestion(tmp_path):
    truth, lines, corners = mesh(4, relief=30)
    site = Site(truth)
    table = site.observe(both_ways(lines), *POLAR)
    table["direction"] *= -1
    project = site.write(tmp_path, [table], fixed=corners, listed=())
    (fault,) = findings(surveynet.process(project), "swapped-axes")
    append(project, f"corrections: [{fault.suggestion.split('in place of those: ')[1]}]")
    assert np.nanmax(np.abs(site.errors(surveynet.process(project)))) < 0.01


def test_a_scale_that_no_instrument_has_is_not_estimated_away(tmp_path):
    truth, lines, corners = mesh(4)
    site = Site(truth)
    table = site.observe(both_ways(lines), *POLAR)
    table["horizontal_distance"] *= 1.04
    result = surveynet.process(site.write(tmp_path, [table], fixed=corners))
    (fault,) = findings(result, "scale-mismatch")
    assert "about 4 % longer" in fault.message
    assert "corrections" not in fault.suggestion


@pytest.mark.parametrize(
    ("error", "told"), [(0.0004, []), (0.0008, ["info"]), (0.0011, ["warning"])]
)
def test_strain_from_the_control_is_told_though_sigma0_is_small(error, told, tmp_path):
    truth, lines, _ = mesh(8, relief=30)
    site = Site(truth, noise=0)
    table = site.observe(both_ways(lines), "height_difference")
    fixed = list(range(0, len(truth), 3))
    site.truth[fixed, 2] += error * (-1) ** np.arange(len(fixed))
    result = surveynet.process(site.write(tmp_path, [table], fixed=fixed))
    # Without noise all of vᵀPv is strain. With 21 surplus heights, 95 % is 32.7 and 99.9 % is 46.8.
    strain = result.adjustments[0].global_test.statistic
    assert told == [[], ["info"], ["warning"]][np.searchsorted([32.7, 46.8], strain)]
    assert [finding.severity for finding in findings(result, "control-strained")] == told


def test_a_gnss_session_under_the_wrong_base_name(folder):
    (folder / "baselines.csv").write_text(
        re.sub(r"(B\d+),0096,", r"\1,93,", (folder / "baselines.csv").read_text("utf-8")), "utf-8"
    )
    (finding,) = findings(surveynet.process(folder / "project.yaml"), "wrong-station")
    assert finding.points == ("93", "96")
    assert_same_points(
        paste(folder / "project.yaml", finding), surveynet.process(DYREHAVEN / "project.yaml"), 1e-6
    )


def test_a_misplaced_decimal_point_without_starting_coordinates(tmp_path):
    truth, lines, corners = mesh(4, relief=30)
    site = Site(truth, noise=0.5)
    table = site.observe(both_ways(lines), *SPATIAL, heights=True)
    table["slope_distance"][20] *= 1000
    result = surveynet.process(
        site.write(
            tmp_path,
            [table],
            fixed=corners,
            listed=(),
            more="reductions: []\nadjustment: {outliers: exclude}",
        )
    )
    assert list(result.observations["line"][result.observations["status"] == "excluded"]) == [22]
    assert findings(result, "wrong-unit")
