"""Ways of booking that could put a side shot far off, with nothing to check it."""

import pytest

import surveynet
from support import findings, write

PROJECT = "units: {angle: gon}\npoints: {file: points.csv, fixed: [A, B, C]}\ninputs: [shots.csv]\n"
POINTS = "point,east,north,height\nA,0,0,0\nB,0,500,0\nC,500,0,0"


def process(folder, shots, more=""):
    return surveynet.process(write(folder, project=PROJECT + more, points=POINTS, shots=shots))


TWO_FACES = "from,to,direction,zenith,horizontal_distance\nA,B,0,100,500\nA,X,300,300,100"


def test_an_excluded_zenith_still_shows_the_face(tmp_path):
    result = process(tmp_path, TWO_FACES, "exclude: [{kind: zenith, to: X}]")
    assert result.point("X")["east"] == pytest.approx(100, abs=0.001)


def test_two_faces_without_sets_are_refused(tmp_path):
    with pytest.raises(
        surveynet.InputError, match=r"shots.csv:3.*face two.*reductions: \[sets, refraction\]"
    ):
        process(tmp_path, TWO_FACES, "reductions: [refraction]")


def test_a_lone_direction_among_two_faces_is_a_warning(tmp_path):
    result = process(
        tmp_path, "from,to,direction,horizontal_distance\nA,B,0,500\nA,B,200,500\nA,X,300,100"
    )
    assert findings(result, "face-unknown")[0].points == ("X",)


def test_a_shot_between_two_circles_is_a_warning(tmp_path):
    rows = "A,B,0,500\nA,C,100,500\nB,A,0,500\nA,X,80,100\nA,B,30,500\nA,C,130,500"
    result = process(tmp_path, f"from,to,direction,horizontal_distance\n{rows}")
    assert [f.points for f in findings(result, "circle-moved") if f.severity == "warning"] == [
        ("X",)
    ]


def test_a_blank_height_among_given_ones_is_a_warning(tmp_path):
    shots = "from,to,direction,zenith,slope_distance,instrument_height,target_height\n"
    result = process(tmp_path, shots + "A,B,0,100,500,1.5,1.5\nA,X,50,100,100,,1.5")
    assert findings(result, "height-missing")[0].sources == ("shots.csv:3",)
