import csv
import json
import math
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import pyproj
import pytest

from plugins.reporters.simulated import AWKWARD, simulated_result, write
from surveynet import InputError, Output, Table
from surveynet_plugins.reporters.exports import Csv, Dxf, GeoJson, LandXml, Pnezd

NAMES = [name for name in AWKWARD if name.isprintable()] + ["%%d^J", "@a"]
RESULT = simulated_result(names=NAMES, crs="EPSG:32633")
IN_FEET = simulated_result(names=NAMES, length_unit="us-ft", angle_unit="dms")
FEET = 3937 / 1200


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    rows = rows_of(write(Csv(), IN_FEET, tmp_path))
    assert [row["point"] for row in rows[:4]] == ["<script>", "[red]", "'=1+1", "Ærø 7"]
    assert {"'-5", "'@a", '"a",&b'} <= {row["point"] for row in rows}
    heights = [float(row["height [us-ft]"]) for row in rows]
    assert heights == pytest.approx(IN_FEET.points["height"] * FEET, abs=1e-5)
    assert min(heights) < 0


def test_csv_observations_add_up_in_their_unit(tmp_path):
    write(Csv(), RESULT, tmp_path)
    rows = rows_of(tmp_path / "observations.csv")
    for row, expected in zip(rows, RESULT.observations, strict=True):
        factor = {"gon": 400 / 360, "m": 1}[row["unit"]]
        assert float(row["residual"]) == pytest.approx(expected["residual"] * factor, abs=1e-7)
        total = float(row["observed"]) + float(row["reduction_grid-scale"] or 0)
        assert total == pytest.approx(expected["reduced"] * factor, abs=2e-7)


def test_pnezd_puts_north_first_and_counts_what_it_leaves_out(tmp_path, capsys):
    east = IN_FEET.points["east"].copy()
    east[0] = math.nan
    result = replace(IN_FEET, points=Table({**IN_FEET.points.columns, "east": east}))
    rows = list(csv.reader(write(Pnezd(), result, tmp_path).read_text("utf-8").splitlines()))
    expected = [IN_FEET.point("[red]")[axis] * FEET for axis in ("north", "east", "height")]
    assert [float(cell) for cell in rows[0][1:4]] == pytest.approx(expected, abs=1e-4)
    assert (rows[0][0], rows[0][4], rows[-1][4]) == ("[red]", "fixed", "side_shot")
    assert "leaves out 1 point" in capsys.readouterr().err


# The second and third lie on other datums, and the third counts grads from Paris.
@pytest.mark.parametrize(
    ("crs", "north"), [("EPSG:32633", 0), ("EPSG:23033", 0), ("EPSG:27572", -4e6)]
)
def test_geojson_is_on_wgs84(tmp_path, crs, north):
    result = simulated_result(names=NAMES, crs=crs)
    points = Table({**result.points.columns, "north": result.points["north"] + north})
    document = json.loads(write(GeoJson(), replace(result, points=points), tmp_path).read_text())
    to_grid = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    places = {}
    for feature, point in zip(document["features"], points, strict=False):
        places[feature["properties"]["name"]] = place = feature["geometry"]["coordinates"]
        assert to_grid.transform(*place) == pytest.approx((point["east"], point["north"]), abs=0.02)
    assert list(places) == list(points["name"])
    for feature, line in zip(document["features"][len(points) :], result.lines, strict=True):
        assert feature["geometry"]["coordinates"] == [places[line["from"]], places[line["to"]]]


def test_geojson_of_a_local_system_must_be_asked_for(tmp_path):
    with pytest.raises(InputError, match="coordinates: grid"):
        write(GeoJson(), IN_FEET, tmp_path)
    document = json.loads(write(GeoJson(coordinates="grid"), IN_FEET, tmp_path).read_text())
    assert pyproj.CRS(document["crs"]["properties"]["name"]).is_engineering
    east = document["features"][0]["geometry"]["coordinates"][0]
    assert east == pytest.approx(IN_FEET.points["east"][0] * FEET, abs=1e-5)


def test_dxf_has_layers_and_true_ellipses(tmp_path):
    drawing = ezdxf.readfile(
        write(Dxf(ellipse_scale="1000", text_height="3 ft"), IN_FEET, tmp_path)
    )
    audit, space = drawing.audit(), drawing.modelspace()
    assert (audit.errors, audit.fixes, drawing.units) == ([], [], 21)
    assert all(entity.dxf.layer in drawing.layers for entity in space)
    names = [text.dxf.text for text in space.query("TEXT[layer=='NAMES']")]
    assert names[: len(NAMES)] == [*NAMES[:-2], "%%%%%%d^ J", "@a"]
    assert len(space.query("POINT[layer=='POINTS_FIXED']")) == 2
    assert len(space.query("LINE")) == len(IN_FEET.lines)
    for ellipse, point in zip(space.query("ELLIPSE"), list(IN_FEET.points)[2:], strict=True):
        assert ellipse.dxf.center.y == pytest.approx(point["north"] * FEET, abs=1e-5)
        assert 90 - ellipse.dxf.major_axis.angle_deg == pytest.approx(point["ellipse_azimuth"])
        minor = point["ellipse_minor"] * 2.4477 * 1000 * FEET
        assert ellipse.minor_axis.magnitude == pytest.approx(minor, rel=1e-5)


def test_landxml(tmp_path):
    root = ElementTree.parse(write(LandXml(), IN_FEET, tmp_path)).getroot()
    assert root.find("{*}Units/{*}Imperial").get("linearUnit") == "USSurveyFoot"
    for node, point in zip(root.findall("{*}CgPoints/{*}CgPoint"), IN_FEET.points, strict=True):
        expected = [point[axis] * FEET for axis in ("north", "east", "height")]
        assert node.get("name") == point["name"]
        assert [float(word) for word in node.text.split()] == pytest.approx(expected, abs=1e-5)
    root = ElementTree.parse(
        write(LandXml(), simulated_result(16, AWKWARD, crs="EPSG:32633"), tmp_path)
    )
    assert root.find("{*}CoordinateSystem").get("epsgCode") == "32633"


@pytest.mark.parametrize("export", [Pnezd, GeoJson, Dxf, LandXml])
def test_heights_alone_are_refused(tmp_path, export):
    points = Table({name: RESULT.points[name] for name in ("name", "role", "height")})
    with pytest.raises(InputError, match="needs plane coordinates"):
        write(export(), replace(RESULT, points=points), tmp_path)


def test_an_export_does_not_overwrite_an_input(tmp_path):
    listed = tmp_path / "points.csv"
    listed.write_text("mine")
    with pytest.raises(InputError, match="overwrite"), Output(tmp_path, [listed]) as output:
        Csv().report(RESULT, output)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_separate_runs_give_the_same_bytes(tmp_path):
    script = (
        "import pathlib, sys\n"
        "from plugins.reporters.simulated import simulated_result, write\n"
        "from surveynet_plugins.reporters import exports as e, html\n"
        "for reporter in e.Csv, e.Pnezd, e.GeoJson, e.Dxf, html.Html:\n"
        "    write(reporter(), simulated_result(crs='EPSG:32633'), pathlib.Path(sys.argv[1]))"
    )
    for seed in "14":
        command, environment = [sys.executable, "-c", script, tmp_path / seed], os.environ
        environment = {**environment, "PYTHONHASHSEED": seed}
        subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, check=True)
    first, second = ({p.name: p.read_bytes() for p in (tmp_path / s).iterdir()} for s in "14")
    assert len(first) == 6
    assert first == second
