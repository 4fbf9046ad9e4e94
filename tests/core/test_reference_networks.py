"""Whole jobs against other programs' solutions."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import surveynet
from support import DATA, DYREHAVEN, assert_same_points, coordinates, copy_project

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
    assert_matches(result, expected, 0.0015, sigma_floor=0.00003)


def test_all_gama_networks_are_there(reference_data):
    assert len(NETWORKS) == 77


@pytest.mark.parametrize("name", NETWORKS or ["none"])
def test_gama(name, reference_data):
    expected = json.loads((GAMA / name.replace(".gkf", ".expected.json")).read_bytes())
    assert_matches(surveynet.process(GAMA / name), expected, 0.0001, 0.00001, 0.001)
