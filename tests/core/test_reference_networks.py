"""Whole jobs against other programs' solutions."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import surveynet
from support import DATA, DYREHAVEN, assert_same_points, coordinates, copy_project, findings

GAMA = Path(os.environ.get("SURVEY_REFERENCE_DATA", "absent")) / "gama"
NETWORKS = sorted(path.relative_to(GAMA).as_posix() for path in GAMA.rglob("*.gkf"))


def assert_matches(result, expected, metres, sigma_floor=0.0, sigma0_floor=0.0):
    assert result.status == "ok"
    assert len(result.adjustments) == len(expected["adjustments"])
    for ours, theirs in zip(result.adjustments, expected["adjustments"], strict=True):
        for key, value in theirs.items():
            close = pytest.approx(value, rel=0.005, abs=sigma0_floor) if key == "sigma0" else value
            assert getattr(ours, key) == close, key
    points = {point["name"]: point for point in result.points}
    for theirs in expected["points"]:
        for key, value in theirs.items():
            if key != "name":
                limits = (
                    {"rel": 0.01, "abs": sigma_floor}
                    if "sigma" in key
                    else {"abs": metres, "rel": 0}
                )
                assert points[theirs["name"]][key] == pytest.approx(value, **limits), (
                    theirs["name"],
                    key,
                )


def published(name):
    with (DATA / "dyrehaven" / "published" / name).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize(
    ("project", "listing"),
    [
        ("terrestrial", "terrestrial.csv"),
        ("as-published", "combined.csv"),
        ("project", "combined.csv"),
    ],
)
def test_dyrehaven(project, listing):
    result = surveynet.process(DYREHAVEN / f"{project}.yaml")
    expected = json.loads((DATA / "dyrehaven" / "expected" / f"{project}.json").read_bytes())
    assert_matches(result, expected, 0.0002)
    ours = coordinates(result)
    for row in published(listing):
        assert (
            np.hypot(*(ours[row["point"]][:2] - [float(row["east"]), float(row["north"])])) < 0.010
        )
    assert np.nansum(result.observations["redundancy"]) == pytest.approx(
        sum(a.degrees_of_freedom for a in result.adjustments), abs=1e-8
    )


def test_dyrehaven_distance_reductions_are_the_printed_ones():
    document = surveynet.process(DYREHAVEN / "terrestrial.yaml").to_dict()
    distances = [row for row in document["observations"] if row["kind"] == "horizontal_distance"]
    assert len(distances) == 44
    for ours, printed in zip(distances, published("distance-reductions.csv"), strict=True):
        assert (ours["from"], ours["to"]) == (printed["from"], printed["to"])
        assert list(ours["reductions"]) == ["atmosphere", "calibration", "grid-scale"]
        assert ours["observed"] + sum(ours["reductions"].values()) == pytest.approx(
            ours["reduced"], abs=1e-9
        )
        assert ours["reductions"]["atmosphere"] / ours["observed"] * 1e6 == pytest.approx(
            float(printed["atmosphere_ppm"]), abs=0.01
        )
        limit = 0.0016 if ours["from"] == "16" else 0.001
        assert ours["reduced"] == pytest.approx(float(printed["reduced_distance"]), abs=limit)


@pytest.mark.parametrize("project", ["terrestrial", "project"])
def test_dyrehaven_from_the_control_alone(project, tmp_path):
    folder = copy_project(DYREHAVEN, tmp_path)
    control = {"point", "1", "23", "98", "4", "803", "1001"} | (
        {"16", "94", "96"} if project == "project" else set()
    )
    lines = [
        line
        for line in (folder / "points.csv").read_text("utf-8").splitlines()
        if line.split(",")[0] in control
    ]
    lines = [
        f"{line.split(',')[0]},,,{line.split(',')[3]}"
        if line.split(",")[0] in ("16", "94", "96")
        else line
        for line in lines
    ]
    (folder / "points.csv").write_text("\n".join(lines), "utf-8")
    assert_same_points(
        surveynet.process(folder / f"{project}.yaml"),
        surveynet.process(DYREHAVEN / f"{project}.yaml"),
        2e-6,
    )


def test_mountain_matches_dynadjust():
    result = surveynet.process(DATA / "mountain" / "project.yaml")
    expected = json.loads((DATA / "mountain" / "expected.json").read_bytes())
    # DynAdjust's sigma0 is what a set gives if the angles between neighbouring directions are
    # summed as though uncorrelated. Ours is vᵀPv, checked against an optimiser in test_solver.py.
    (adjustment,), theirs = result.adjustments, expected["adjustments"][0].pop("sigma0")
    directions = result.observations.take(result.observations["kind"] == "direction")
    ratios = directions["residual"] / directions["sigma"]
    as_angles = (np.diff(ratios)[np.diff(directions["setup"]) == 0] ** 2 / 2).sum()
    square_sum = adjustment.global_test.statistic - (ratios**2).sum() + as_angles
    assert np.sqrt(square_sum / adjustment.degrees_of_freedom) == pytest.approx(theirs, rel=0.005)
    for point in expected["points"]:
        point.update(
            {key: point[key] * adjustment.sigma0 / theirs for key in point if "sigma" in key}
        )
    assert_matches(result, expected, 0.0015)


def test_all_gama_networks_are_there(reference_data):
    assert len(NETWORKS) == 77


@pytest.mark.parametrize("name", NETWORKS or ["none"])
def test_gama(name, reference_data):
    expected = json.loads((GAMA / name.replace(".gkf", ".expected.json")).read_bytes())
    result = surveynet.process(GAMA / name)
    if not expected["adjustments"][0]["degrees_of_freedom"]:
        # Without redundancy Gama scales by a sigma0 of 0, and so calls an intersection faultless.
        # We give the a priori sigmas; test_an_intersection_without_redundancy checks them.
        (point,) = expected["points"]
        assert point.pop("sigma_east") == point.pop("sigma_north") == 0
        assert findings(result, "no-redundancy")
    assert_matches(result, expected, 0.0001, 0.00001, 0.001)


def test_an_intersection_without_redundancy(reference_data):
    result = surveynet.process(GAMA / "local" / "triangle-1.gkf")
    place = coordinates(result)
    first, second = (place["407"] - place[station] for station in ("1", "2"))
    a, b = np.linalg.norm(first[:2]), np.linalg.norm(second[:2])
    sine = abs(first[0] * second[1] - first[1] * second[0]) / a / b
    angle_sigma = 2**0.5 * 10e-4 * np.pi / 200
    point = result.point("407")
    assert np.hypot(point["sigma_east"], point["sigma_north"]) == pytest.approx(
        angle_sigma * np.hypot(a, b) / sine
    )
