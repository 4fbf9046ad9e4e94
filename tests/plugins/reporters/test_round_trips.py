"""Exports of real adjustments, read back in and adjusted again."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import surveynet
from plugins.reporters.simulated import simulated_result, write
from surveynet import InputError
from surveynet_plugins.reporters.exports import Csv, Gkf

AXES = ("east", "north", "height")
PROJECT = """
units: {angle: gon}
points: {file: points.csv, fixed: ["<script>", "=1+1"]}
instruments:
  all: {direction: 1 mgon, distance: 2 mm, vector_horizontal: 3 mm, height_difference: 2 mm}
inputs: [{file: field.csv, instrument: all}]
adjustment: {dimension: %s}
"""
POINTS = "point,east,north,height\n<script>,0,0,-3\n=1+1,100,0,-2\nÆrø 7,50,80,\n[red],-20,60,\n"
FIELD = """from,to,direction,horizontal_distance,d_east,d_north,height_difference
<script>,=1+1,100.0000,100.001,,,1.002
<script>,Ærø 7,35.5622,94.342,,,
<script>,[red],379.5160,63.244,,,2.001
Ærø 7,[red],,72.803,,,-2.997
=1+1,Ærø 7,,,-50.003,80.002,3.998
=1+1,[red],,,-119.998,60.003,
"""


def small_job(folder, dimension="2+1"):
    files = {"project.yaml": PROJECT % dimension, "points.csv": POINTS, "field.csv": FIELD}
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    return surveynet.process(folder / "project.yaml")


def assert_same(result, again, axes=AXES, *, sigmas=True):
    compared = 0
    for point in result.points:
        for axis in axes:
            if point[f"sigma_{axis}"] is None:
                continue
            other = again.point(point["name"])
            compared += 1
            assert other[axis] == pytest.approx(point[axis], abs=1e-5), result.name
            if sigmas:
                expected = pytest.approx(point[f"sigma_{axis}"], rel=1e-3, abs=1e-6)
                assert other[f"sigma_{axis}"] == expected
    assert compared


def test_a_gkf_with_awkward_names_and_flat_vectors(tmp_path):
    result = small_job(tmp_path)
    path = write(Gkf(), result, tmp_path)
    nodes = {
        node.get("id"): node.attrib for node in ElementTree.parse(path).iterfind(".//{*}point")
    }
    assert set(nodes) == {"<script>", "=1+1", "Ærø 7", "[red]"}
    assert (nodes["=1+1"]["fix"], float(nodes["=1+1"]["y"])) == ("xyz", 100)
    assert_same(result, surveynet.process(path), sigmas=False)


@pytest.mark.parametrize(("part", "axes"), [("plane", AXES[:2]), ("height", AXES[2:])])
def test_each_part_of_dyrehaven_keeps_its_sigma0(reference_data, tmp_path, part, axes):
    result = surveynet.process(reference_data / "dyrehaven" / "project.yaml")
    again = surveynet.process(write(Gkf(part=part), result, tmp_path))
    before = next(adjustment for adjustment in result.adjustments if adjustment.name == part)
    assert again.adjustments[0].degrees_of_freedom == before.degrees_of_freedom
    assert again.adjustments[0].sigma0 == pytest.approx(before.sigma0, rel=1e-4)
    assert_same(result, again, axes)


@pytest.mark.parametrize("setting", ["robust: huber", "variance_components: true"])
def test_changed_weights_are_exported(reference_data, tmp_path, setting):
    shutil.copytree(reference_data / "dyrehaven", tmp_path / "job", copy_function=shutil.copyfile)
    project = tmp_path / "job" / "project.yaml"
    project.write_text(project.read_text().replace("dimension: 2+1", f"dimension: 2\n  {setting}"))
    result = surveynet.process(project)
    assert_same(result, surveynet.process(write(Gkf(), result, tmp_path)), sigmas=False)


def test_the_reference_networks_adjust_to_the_same_result(reference_data, tmp_path):
    paths = sorted((reference_data / "gama").rglob("*.gkf"))
    assert len(paths) > 70
    for path in paths:
        result = surveynet.process(path)
        assert_same(result, surveynet.process(write(Gkf(file=path.name), result, tmp_path)))


def test_a_network_on_the_ellipsoid_is_refused(tmp_path):
    with pytest.raises(InputError, match="adjusted on the ellipsoid"):
        write(Gkf(), simulated_result(frame="ellipsoid"), tmp_path)


def test_what_gama_cannot_estimate_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot estimate 'scale'"):
        write(Gkf(), simulated_result(), tmp_path)
    with pytest.raises(InputError, match="needs an adjusted network"):
        write(Gkf(), replace(simulated_result(), job="plan"), tmp_path)


@pytest.mark.parametrize("unit", ["m", "us-ft"])
def test_exported_points_read_back_as_control(tmp_path, unit):
    result = small_job(tmp_path)
    result = replace(result, settings=replace(result.settings, length_unit=unit))
    write(Csv(points="control.csv"), result, tmp_path)
    project = (PROJECT % "2+1").replace("points.csv, fixed: [", "control.csv, fixed: ['[red]', ")
    (tmp_path / "next.yaml").write_text(project.replace("units: {", "units: {length: m, "), "utf-8")
    again = surveynet.process(tmp_path / "next.yaml")
    assert again.point("[red]")["role"] == again.point("=1+1")["role"] == "fixed"
    assert_same(result, again, sigmas=False)
