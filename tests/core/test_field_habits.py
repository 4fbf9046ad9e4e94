"""Ways of booking that could put a side shot far off, with nothing to check it."""

import pytest

import surveynet
from support import findings, survey, write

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


def test_one_height_column_without_the_other_is_a_warning(tmp_path):
    shots = (
        "from,to,direction,zenith,slope_distance,HI,{}\nA,B,0,100,500,1.5,1.5\nA,X,50,100,9,1.5,2"
    )
    assert findings(process(tmp_path, shots.format("pole")), "height-missing")
    result = process(tmp_path, shots.format("HR"))
    assert not findings(result, "height-missing")
    assert result.point("X")["height"] == pytest.approx(-0.5, abs=0.001)


def test_heights_beside_a_height_difference_are_said_to_be_unused(tmp_path):
    result = process(tmp_path, "from,to,dh,hi,ht\nA,B,0,1.5,1.5\nA,X,1,1.5,2")
    assert findings(result, "height-unused")[0].sources == ("shots.csv:3",)


@pytest.mark.parametrize("kind", ["azimuth", "grid_azimuth"])
def test_an_azimuth_in_face_two_is_turned(tmp_path, kind):
    result = process(tmp_path, f"from,to,{kind},zenith,sd\nA,Y,100,100,50\nA,X,300,300,100")
    assert [result.point(name)["east"] for name in "XY"] == pytest.approx([100, 50], abs=0.001)
    assert findings(result, "assumed-face")[0].sources == ("shots.csv:3",)


def test_metres_are_assumed_aloud_and_never_beside_feet(tmp_path):
    shots = "from,to,direction,horizontal_distance{}\nA,B,0,500\nA,X,100,100"
    assert len(findings(process(tmp_path, shots.format("")), "assumed-metres")) == 2
    with pytest.raises(surveynet.InputError, match=r"points.csv:1.*shots.csv is in feet"):
        process(tmp_path, shots.format(" [ft]"))
    write(tmp_path, feet=POINTS.replace("east,north,height", "east [ft],north [ft],height [ft]"))
    lists = tmp_path / "points.csv", tmp_path / "feet.csv"
    assert "points.csv:1" in survey("compare", *lists).err
    assert survey("compare", *lists, "--length-unit", "ft").status == 0


def test_datum_points_far_from_their_listing_are_a_warning(tmp_path):
    shots = "from,to,direction,horizontal_distance\nA,B,0,152.4\nA,X,100,100"
    project = write(tmp_path, project=PROJECT.replace("fixed", "datum"), points=POINTS, shots=shots)
    assert findings(surveynet.process(project), "listed-elsewhere")[0].points == ("A", "B")


def test_a_misread_face_two_does_not_turn_the_side_shots_after_it(tmp_path):
    rows = "A,B,0,100,500\nA,C,100,100,500\nA,C,310,300,500\nA,X,200,100,100"
    result = process(tmp_path, f"from,to,direction,zenith,horizontal_distance\n{rows}")
    assert not findings(result, "circle-moved")
    assert findings(result, "sets-disagree")
