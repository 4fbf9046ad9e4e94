"""From field files to adjusted networks."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

import surveynet
from plugins.readers import field_simulator as simulator
from plugins.readers.exchange_support import finding, place, points

TRUTH = {
    "traverse": simulator.TRAVERSE,
    "levelling": {name: (height,) for name, height in simulator.HEIGHTS.items()},
}


def errors(result, example):
    """Adjusted less true, and its sigma, for each coordinate that is not held."""
    adjusted = points(result)
    assert set(adjusted) == set(TRUTH[example])
    return np.array(
        [
            (adjusted[name][axis] - value, adjusted[name][f"sigma_{axis}"])
            for name, true in TRUTH[example].items()
            for axis, value in zip(("height", "north", "east"), true[::-1], strict=False)
            if adjusted[name]["role"] == "adjusted"
        ]
    ).T


def test_example_files_are_the_simulators():
    for name, text in simulator.example_files().items():
        assert (simulator.PROJECTS / name).read_text("utf-8") == text


@pytest.mark.parametrize("example", TRUTH)
def test_examples_without_noise_give_the_truth(tmp_path, example):
    shutil.copytree(simulator.PROJECTS / example, tmp_path / example)
    for name, text in simulator.example_files(noise=0).items():
        if name.startswith(example):
            (tmp_path / name).write_text(text, "utf-8")
    result = surveynet.process(tmp_path / example / "project.yaml")
    error, _ = errors(result, example)
    # Side shots are in one face, and keep the instrument's errors: 3 mgon over 50 m.
    network = 12 if example == "traverse" else 3
    assert np.abs(error[:network]).max() < 0.0002
    assert np.abs(error).max() < 0.003


@pytest.mark.parametrize("example", TRUTH)
def test_examples_are_within_their_precision_of_the_truth(example):
    result = surveynet.process(simulator.PROJECTS / example / "project.yaml")
    error, sigma = errors(result, example)
    network = 12 if example == "traverse" else 3
    assert np.abs(error / sigma)[:network].max() < 3.5
    assert 0.6 < result.adjustments[0].sigma0 < 1.4
    if example == "traverse":
        sizes = [
            finding(result, f"{name}-error").size / 0.0009 for name in ("collimation", "index")
        ]
        assert sizes == pytest.approx([3, -2], abs=0.5)
        side_shots = {point["name"] for point in result.points if point["side_shot"]}
        assert side_shots == {name for name in simulator.TRAVERSE if name.isdigit()}


@pytest.mark.parametrize("zeniths", [("100.0000", "300.0000"), ("", "")])
def test_dyrehaven_in_two_faces_gives_the_same_coordinates(tmp_path, reference_data, zeniths):
    folder = reference_data / "dyrehaven"
    for name in ("points.csv", "distances.csv"):
        shutil.copyfile(folder / name, tmp_path / name)
    stations = {}
    for row in csv.DictReader((folder / "directions.csv").read_text("utf-8").splitlines()):
        stations.setdefault(row["from"], []).append(row)
    lines = ["UNITS   M,G"]
    for station, sights in stations.items():
        lines.append(f"STN     {station},1.500,")
        for turn, zenith, order in ((0.002, zeniths[0], 1), (199.998, zeniths[1], -1)):
            for sight in sights[::order]:
                reading = f"HV      {(float(sight['direction']) + turn) % 400:.4f},{zenith}"
                lines += [f"SS      {sight['to']},1.500,", reading] * (int(sight["count"]) // 2)
    (tmp_path / "directions.gt7").write_text("\n".join(lines) + "\n", "utf-8")
    project = (folder / "terrestrial.yaml").read_text("utf-8")
    project = project.replace("directions.csv", "directions.gt7").replace("[atm", "[sets, atm")
    (tmp_path / "project.yaml").write_text(project, "utf-8")

    result = surveynet.process(tmp_path / "project.yaml")
    expected = surveynet.process(folder / "terrestrial.yaml")
    assert result.adjustments[0].degrees_of_freedom == 78
    assert result.adjustments[0].sigma0 == pytest.approx(expected.adjustments[0].sigma0, abs=1e-6)
    for name in points(expected):
        assert place(result, name)[:2] == pytest.approx(place(expected, name)[:2], abs=1e-6)


def initialised(folder, source):
    """The project that `survey init` writes for a copy of a real file."""
    shutil.copyfile(source, folder / source.name)
    command = [sys.executable, "-m", "surveynet", "init", source.name]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "project.yaml"


@pytest.mark.parametrize(
    ("name", "degrees_of_freedom"),
    [
        # 100 sights of 3 readings, less 22 points and 22 orientations, and 4 for the datum.
        ("leica-gsi/network.GSI", 300 - 66 - 22 + 4),
        # A length and a rise for each of 3 legs measured both ways, and 3 for the loop.
        ("topcon-gts6/taheoport_topcon.txt", 9),
    ],
)
def test_real_networks_adjust(tmp_path, reference_data, name, degrees_of_freedom):
    result = surveynet.process(initialised(tmp_path, reference_data / "formats" / name))
    assert result.adjustments[0].degrees_of_freedom == degrees_of_freedom


def test_real_traverse_agrees_with_its_controller(tmp_path, reference_data):
    source = reference_data / "formats/rw5/Trav_19leg.rw5"
    result, listed = surveynet.process(initialised(tmp_path, source)), surveynet.read(source)
    for name in set(result.observations["from"]):
        assert place(result, name)[:2] == pytest.approx(place(listed, name)[:2], abs=0.005)


def test_real_levelling_fits_once_its_misnamed_start_is_corrected(tmp_path, reference_data):
    project = initialised(tmp_path, reference_data / "formats/leica-gsi/dna03_levelling.gsi")
    assert surveynet.process(project).adjustments[0].sigma0 > 10
    correction = "corrections: [{from: I, to: N, set: {from: H}}]"
    project.write_text(f"{project.read_text('utf-8')}\n{correction}\n", "utf-8")
    assert surveynet.process(project).adjustments[0].sigma0 < 1
