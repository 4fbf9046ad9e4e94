import re

import numpy as np
import pytest

import surveynet
from plugins.readers.exchange_support import (
    COVARIANCE,
    content,
    covariance,
    finding,
    gama,
    observed,
    place,
    points,
    read,
    refusal,
    rows,
)
from surveynet_plugins.readers.gama import Gama

CC = 0.00009  # degrees


def test_values_and_precisions(tmp_path):
    result = read(tmp_path, gama())
    expected = {
        11: ("direction", 9, 10 * CC),
        12: ("direction", 45.5, 10 / 3600),
        13: ("horizontal_distance", 2000, 0.003 + 0.002 * 2**2),
        14: ("zenith", 89.1, 20 * CC),
        15: ("slope_distance", 500, 0.004),
        16: ("angle", 36.45, 15 * CC),
        17: ("azimuth", 359.1, 30 * CC),
        19: ("height_difference", 1.25, 0.002 * 4**0.5),
    }
    for line, (kind, value, sigma) in expected.items():
        (row,) = rows(result, kind, line)
        assert (row["observed"], row["sigma"]) == pytest.approx((value, sigma))
    heights = {
        row["line"]: (row["instrument_height"], row["target_height"]) for row in rows(result)
    }
    assert (heights[13], heights[14], heights[15]) == ((0, 0), (1.5, 1.2), (1.6, 0))
    assert rows(result, "angle")[0]["backsight"] == "B"
    assert len({row["shot"] for row in rows(result, line=20)}) == 1


@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_axes_turn_coordinates_vectors_and_covariances(tmp_path, axes):
    compass = {"e": [1, 0, 0], "w": [-1, 0, 0], "n": [0, 1, 0], "s": [0, -1, 0]}
    turn = np.array([compass[axes[0]], compass[axes[1]], [0, 0, 1]]).T
    result = read(tmp_path, gama(axes=axes))
    kinds = ("d_east", "d_north", "height_difference")
    assert place(result, "Mølle") == pytest.approx(turn @ [100, 200, 10])
    assert [observed(result, kind, 20)[0] for kind in kinds] == pytest.approx(turn @ [1, 2, 3])
    assert covariance(result, *kinds, line=20) == pytest.approx(turn @ COVARIANCE @ turn.T)
    flat = turn[:2, :2]
    assert observed(result, "east") + observed(result, "north") == pytest.approx(flat @ [7, 8])
    assert covariance(result, "east", "north") * 1e6 == pytest.approx(
        flat @ [[25, 5], [5, 36]] @ flat.T
    )
    assert observed(result, "azimuth") == pytest.approx([359.1])


def test_reversed_angles_reverse_their_covariances(tmp_path):
    body = """<obs from="B"><direction to="C" val="10"/><distance to="C" val="5"/>
        <z-angle to="C" val="270-00-00"/><cov-mat dim="3" band="1">4 1 9 3 16</cov-mat></obs>"""
    result = read(tmp_path, gama(body, angles="right-handed"))
    assert observed(result) == pytest.approx([351, 5, 90])
    units = np.array([-CC, 0.001, -1 / 3600])
    found = covariance(result, "direction", "horizontal_distance", "zenith")
    assert found / np.outer(units, units) == pytest.approx(
        np.array([[4, 1, 0], [1, 9, 3], [0, 3, 16]])
    )


def test_a_long_band_falls_into_blocks(tmp_path):
    vectors = '<vec from="B" to="C" dx="1" dy="2" dz="3"/>' * 2000
    band = "4 1 2 9 3 0 16 0 0 " * 1999 + "4 1 2 9 3 16"
    body = f'<vectors>{vectors}<cov-mat dim="6000" band="2">{band}</cov-mat></vectors>'
    assert len(read(tmp_path, gama(body)).correlations) == 6000


def test_each_obs_is_a_setup(tmp_path):
    body = '<obs from="B"><direction to="C" val="1"/><direction to="Mølle" val="2"/></obs>' * 2
    first, second, third, fourth = read(tmp_path, gama(body)).observations["setup"]
    assert first == second != third == fourth


def test_roles(tmp_path):
    listed = points(read(tmp_path, gama('<point id="C" z="1" fix="Z" adj="XYZ"/>')))
    assert (listed["Mølle"]["plane_role"], listed["Mølle"]["height_role"]) == ("fixed", "fixed")
    assert (listed["B"]["plane_role"], listed["C"]["height_role"]) == ("datum", "fixed")
    assert listed["B"]["height_role"] not in ("datum", "fixed")


def test_parts_without_a_role_disable_their_observations(tmp_path):
    body = """<point id="D" x="1" y="1" z="1" adj="xy"/>
        <obs from="B"><distance to="D" val="5"/><s-distance to="D" val="5"/>
        <direction to="E" val="5"/></obs>
        <vectors><vec from="B" to="D" dx="1" dy="2" dz="3"/></vectors>"""
    result = read(tmp_path, gama(body))
    disabled = {row["kind"] for row in rows(result) if row["status"] == "disabled"}
    assert disabled == {"slope_distance", "direction", "height_difference"}
    assert finding(result, "not-adjusted").points == ("D", "E")


class Recorder(surveynet.FieldBook):
    def suggest(self, **settings):
        self.settings = settings


@pytest.mark.parametrize(
    ("tags", "dimension"), [(["dh"], "1"), (["distance"], "2"), (["dh", "distance"], "3")]
)
def test_the_files_settings(tmp_path, tags, dimension):

    body = "".join(f'<obs from="B"><{tag} to="C" val="1"/></obs>' for tag in tags)
    (tmp_path / "mill.gkf").write_text(gama(body), encoding="utf-8")
    Gama().read_together([surveynet.InputFile(tmp_path / "mill.gkf")], book := Recorder())
    assert book.settings == {
        "name": "Simulated mill",
        "reductions": [],
        "units": {"angle": "gon", "length": "m"},
        "adjustment": {"precision": "apriori", "confidence": 0.9, "dimension": dimension},
    }


@pytest.mark.parametrize(
    ("declared", "actual"), [("iso-8859-2",) * 2, ("cp-1250", "cp1250"), ("utf-8", "utf-16")]
)
def test_declared_encodings(tmp_path, declared, actual):
    text = gama().replace("Mølle", "Žďár").replace('"1.0"', f'"1.0" encoding="{declared}"')
    result = read(tmp_path, text.encode(actual))
    assert "Žďár" in points(result)
    assert finding(result, "encoding-assumed") is None


def test_a_document_type_is_not_opened(tmp_path):
    (tmp_path / "local.dtd").write_text("not a definition", encoding="utf-8")
    doctype = f'<!DOCTYPE gama-local SYSTEM "{(tmp_path / "local.dtd").as_uri()}">'
    text = gama().replace("<gama-local", doctype + "<gama-local")
    assert content(read(tmp_path, text)) == content(read(tmp_path, gama()))


def test_a_misspelt_attribute_is_a_warning(tmp_path):
    result = read(tmp_path, gama().replace('stdev="4"', 'stdv="4"'))
    assert finding(result, "unknown-attribute").sources == ("sample.txt:15",)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("<gama-local", '<!DOCTYPE a [<!ENTITY b "c">]><gama-local', 2, "entities"),
        ("Simulated mill", "<a>" * 60, 4, "nested"),
        ("</gama-local>", "", 26, "not well formed"),
        ('axes-xy="ne"', 'axes-xy="nn"', 3, "axes-xy"),
        ('conf-pr="0.9"', 'conf-pr="90"', 5, "conf-pr"),
        ('adj="XYz"', 'adj="x"', 8, "adj"),
        ('x="2100" ', "", 8, "only one"),
        ('val="10"', 'val="1O"', 11, "not a number"),
        ("45-30-00", "45-70-00", 12, "59 minutes"),
        ('<distance to="B"', "<distance", 13, "no 'to'"),
        ("<azimuth", "<bearing", 17, "cannot stand"),
        ('dim="3"', 'dim="6"', 21, "3 observations"),
        ("3  16", "3", 21, "5 numbers"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, line, words):
    error = refusal(tmp_path, gama().replace(old, new))
    assert (error.line, words in error.cause) == (line, True)


def test_every_reference_observation_is_read(reference_data):
    paths = sorted((reference_data / "gama").rglob("*.gkf"))
    assert len(paths) == 77
    for path in paths:
        text = re.sub(r"(?s)<!--.*?-->", "", path.read_text(encoding="utf-8"))
        kinds = surveynet.read(path).observations["kind"].tolist()
        for tag, kind in (
            ("direction", "direction"),
            ("distance", "horizontal_distance"),
            ("z-angle", "zenith"),
            ("vec", "d_east"),
        ):
            assert kinds.count(kind) == len(re.findall(rf"<{tag}\s", text)), path
