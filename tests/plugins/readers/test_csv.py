import math

import numpy as np
import pytest

import surveynet
from plugins.readers.exchange_support import (
    COVARIANCE,
    POINTS,
    SIGHTS,
    content,
    covariance,
    finding,
    geographic,
    listings,
    observed,
    place,
    points,
    read,
    refusal,
    rows,
)
from surveynet_plugins.readers.csv import Csv

GON = {"angle": "gon"}


def cells(text, delimiter=",", form="{}", decimal="."):
    def spell(cell):
        return form.format(cell if cell == "1.10" else cell.replace(".", decimal))

    return "".join(delimiter.join(map(spell, row.split(","))) + "\n" for row in text.splitlines())


def test_values_names_and_lines(tmp_path):
    result = read(tmp_path, SIGHTS)
    assert observed(result, "direction") == pytest.approx([0, 370.1955 * 0.9, 12.25 * 0.9])
    assert observed(result, "slope_distance") == [1144.973, 573.8951]
    assert [
        (row["from"], row["to"], row["line"], row["count"], row["target_height"])
        for row in rows(result, "direction")
    ] == [("Mølle", "0023", 2, 2, 1.5), ("Mølle", "1.10", 3, 2, 0), ("NO", "Mølle", 4, 1, 1.75)]
    assert result.settings.angle_unit == "gon"


def test_points_may_lack_parts(tmp_path):
    result = read(tmp_path, POINTS)
    assert place(result, "Mølle") == [347742.855, 6186023.741, 38.919]
    assert place(result, "0023") == [346050.77, 6186068.805, None]
    assert place(result, "1.10") == [None, None, -2.5]


FORMS = {
    "semicolons": lambda text: cells(text, ";", decimal=","),
    "semicolons with points": lambda text: cells(text, ";"),
    "tabs": lambda text: cells(text, "\t"),
    "tabs with commas": lambda text: cells(text, "\t", decimal=","),
    "bars": lambda text: cells(text, "|"),
    "quoted": lambda text: cells(text, form='"{}"'),
    "quoted commas": lambda text: cells(text, form='"{}"', decimal=","),
    "padded": lambda text: cells(text, form=" {}\xa0"),
    "title": lambda text: "From the mill to the sea\nJob 7,,\n\n" + text,
    "separator line": lambda text: "sep=;\n" + cells(text, ";"),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n \n"),
    "empty column": lambda text: text.replace("\n", ",\n"),
    "comments": lambda text: "# " + text.replace("\n", "\n# checked, twice\n"),
    "capitals": lambda text: text.split("\n")[0].upper() + text[text.index("\n") :],
    "repeated header": lambda text: text + text.split("\n")[0] + "\n",
    "no last line end": lambda text: text.rstrip("\n"),
    "thousands": lambda text: text.replace("1144.973", '"1,144.973"').replace("347742", "347 742"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [SIGHTS, POINTS], ids=["sights", "points"])
def test_saved_forms_read_alike(tmp_path, text, form):
    assert content(read(tmp_path, FORMS[form](text))) == content(read(tmp_path, text))


@pytest.mark.parametrize(
    "header",
    ["Point,Easting,Northing,Elevation", "PT,E,N,Z", "Name,East (m),North (m),H", "id,e,n,h"],
)
def test_other_headings(tmp_path, header):
    assert place(read(tmp_path, f"{header}\nA,1,2,3\n"), "A") == [1, 2, 3]


def test_blanks_as_delimiter(tmp_path):
    result = read(tmp_path, 'point  north [m]  east\n"A 1"   2.5  1.5\n')
    assert place(result, "A 1") == [1.5, 2.5, None]


def test_x_and_y_need_the_option(tmp_path):
    text = "point,X [ft],Y [ft]\nA,10,20\n"
    assert "columns: {X: north, Y: east}" in refusal(tmp_path, text).remedy
    result = read(tmp_path, text, columns={"x": "north", "Y": "east"})
    assert place(result, "A")[:2] == pytest.approx([6.096, 3.048])
    assert (
        "'q'" in refusal(tmp_path, text, columns={"X": "north", "Y": "east", "Q": "height"}).cause
    )


@pytest.mark.parametrize(
    "columns", ["PNEZD", "point,north,east,height,code", ["pt", "n", "e", "z", "ignore"]]
)
def test_no_header(tmp_path, columns):
    text = "0023,2000.5,1000.5,10.5,nail\n7,2001,1001,11,old pipe\n"
    assert "columns: PNEZD" in refusal(tmp_path, text).remedy
    assert place(read(tmp_path, text, columns=columns), "0023") == [1000.5, 2000.5, 10.5]


@pytest.mark.parametrize("row", ["BM 1,2.5,1.5,9", "BM 1;2,5;1,5;9", "BM1  2.5  1.5  9 nail"])
def test_bare_rows_are_recognised(tmp_path, row):
    result = read(tmp_path, row + "\n", columns="PNEZD")
    assert place(result, *points(result)) == [1.5, 2.5, 9]


def test_listed_columns_replace_a_header(tmp_path):
    result = read(tmp_path, "point,X,Y\nA,1,2\n", columns="PNE")
    assert place(result, "A") == [2, 1, None]
    assert finding(result, "records-skipped").sources == ("sample.txt:1",)


@pytest.mark.parametrize("row", ["A\tB\t1,234", 'A,B,"1,234"'])
def test_a_comma_that_could_be_either(tmp_path, row):
    text = ("from,to,grid_distance\n".replace(",", row[1])) + row + "\n"
    error = refusal(tmp_path, text)
    assert (error.line, "'decimal'" in error.remedy) == (2, True)
    assert observed(read(tmp_path, text, decimal="comma")) == [1.234]
    assert observed(read(tmp_path, text, decimal="point")) == [1234]


def test_points_as_thousands_marks(tmp_path):
    assert observed(read(tmp_path, "from;to;grid_distance\nA;B;1.234,5\n")) == [1234.5]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("from,to,direction\nA,B,1\n", 1, "units: {angle: gon}"),
        ("from,to,direction\nA,B,1\n", 1, "--angle-unit"),
        ("from,to,grid_distance [yd]\nA,B,1\n", 1, "unknown unit"),
        ("from,to,grid_distance [gon]\nA,B,1\n", 1, "unknown unit"),
        ("from,to,slope_distance [ft],target_height\nA,B,1,5\n", 1, "has no unit"),
        ("from,to,distance\nA,B,1\n", 1, "slope_distance or horizontal_distance"),
        ("from,to,dh,height_difference\nA,B,1,1\n", 1, "both mean"),
        ("at,from,to,angle [gon]\nA,B,C,1\n", 1, "both mean"),
        ("from,to,colour\nA,B,red\n", 1, "no column holds observations"),
        ("point,east,height\nA,1,2\n", 1, "no column 'north'"),
        ("from,to,dx,dy,dz,cxx,cxy\nA,B,1,1,1,1,1\n", 1, "incomplete"),
        ("from,to,kind\nA,B,direction\n", 1, "survey plan"),
        ("from,to,grid_distance\nA,B,x\n", 2, "survey plan"),
        ("from,to,grid_distance\nA,B,1\n\nA,C,1O.5\n", 4, "'1O.5' is not a number"),
        ("from,to,grid_distance\nA,B,nan\n", 2, "not a number"),
        ("from,to,grid_distance\nA,B,1e999\n", 2, "not a number"),
        ("from,to,grid_distance\nA,B,1_000\n", 2, "not a number"),
        ("from,to,grid_distance\nA,B,144,973\n", 2, "semicolons"),
        ("from;to;grid_distance\nA;B;144,97\nA;C;1.234\n", 3, "decimal mark"),
        ("from;to;grid_distance\nA;B;144.97\nA;C;1,234\n", 3, "decimal mark"),
        ("from,to,grid_distance,count\nA,B,1,2\nA,C,14", 3, "cut short"),
        ('from,to,grid_distance,note\nA,B,1,"old\nA,C,2,\nA,D,3,\n', 2, "never closed"),
        ("from,to,grid_distance\nA,,1\n", 2, "no name"),
        ("from,to,grid_distance,count\nA,B,1,1.5\n", 2, "whole number"),
        ("from,to,dx,dy,dz\nA,B,1,,3\n", 2, "lacks a component"),
        ("from,to,dx,dy,dz,cxx,cyy,czz\nA,B,1,2,3,1,,1\n", 2, "lacks an entry"),
        ("from,to,angle [gon]\nA,B,1\n", 2, "backsight"),
        ("from,to,grid_distance,height\nA,B,1,1.5\n", 2, "given for a line"),
        ("from,to,direction [dms]\nA,B,10.7500\n", 2, "59 minutes"),
        ("from,to,grid_distance,pressure\nA,B,1,29.9\n", 2, "inhg"),
        ("point,east,north\n,m,m\nA,1,2\n", 2, "row of units"),
        ("point,east,north\nA,1,\n", 2, "only one"),
    ],
)
def test_faults_name_line_and_remedy(tmp_path, text, line, words):
    error = refusal(tmp_path, text)
    assert (error.file.endswith("sample.txt"), error.line) == (True, line)
    assert words in str(error)


def test_units_of_headings_project_and_sigmas(tmp_path):
    text = (
        "from,to,direction,sigma_direction,zenith [dms],sigma_zenith,slope_distance,"
        "sigma_slope_distance [mm],height_difference [m],sigma_height_difference,length [km]\n"
        "A,B,100,0.001,89-30-36,3.6,3937,2,1.5,0.004,0.25\n"
    )
    result = read(tmp_path, text, units={"angle": "gon", "length": "us-ft"})
    found = {row["kind"]: (row["observed"], row["sigma"]) for row in result.observations}
    assert found["direction"] == pytest.approx((90, 0.0009))
    assert found["zenith"] == pytest.approx((89.51, 0.001))
    assert found["slope_distance"] == pytest.approx((1200, 0.002))
    assert found["height_difference"] == pytest.approx((1.5, 0.004))
    assert result.attributes["length"][0] == 250


def test_weather_is_converted_or_its_unit_is_named(tmp_path):
    result = read(tmp_path, "from,to,sd,pressure [mmHg],temperature (°F)\nA,B,1,760,50\n")
    assert result.attributes["pressure"][0] == pytest.approx(1013.25, abs=0.001)
    assert result.attributes["temperature"][0] == pytest.approx(10)
    assert finding(result, "assumed-unit") is None
    assumed = finding(read(tmp_path, "from,to,sd,pressure\nA,B,1,760\n"), "assumed-unit")
    assert (assumed.severity, "hPa" in assumed.message) == ("warning", True)


@pytest.mark.parametrize(
    ("unit", "terms"), [("", "4e-6,1e-6,2e-6,9e-6,3e-6,16e-6"), (" [mm²]", "4,1,2,9,3,16")]
)
def test_covariance(tmp_path, unit, terms):
    header = ",".join(f"c{pair}{unit}" for pair in ("xx", "xy", "xz", "yy", "yz", "zz"))
    result = read(tmp_path, f"from,to,dx,dy,dz,{header}\nA,C,1,1,1,,,,,,\nA,B,1,2,3,{terms}\n")
    assert covariance(result, "dx", "dy", "dz", line=3) == pytest.approx(COVARIANCE)


def test_setups_belong_to_their_station(tmp_path):
    text = "from,to,direction,setup\nA,B,1,1\nA,C,2,1\nA,B,3,2\nB,A,4,1\nB,C,5,\nB,A,6,\n"
    setups = read(tmp_path, text, units=GON).observations["setup"].tolist()
    assert [setups.index(setup) for setup in setups] == [0, 0, 2, 3, 4, 4]


def test_unknown_columns_are_kept_and_named(tmp_path):
    result = read(tmp_path, "from,to,sd,Code,wind,target_hieght\nA,B,1,007,3.5,1.5\nA,C,,,,\n")
    assert (result.attributes["code"][0], result.attributes["wind"][0]) == ("007", 3.5)
    assert finding(result, "unknown-columns").message.endswith("Code, wind")
    assert finding(result, "misspelt-column").suggestion == "Did you mean 'target_height'?"
    assert finding(result, "records-skipped").sources == ("sample.txt:3",)


@pytest.mark.parametrize(
    ("row", "code"),
    [("1.0,2.0,1,2", "names-as-numbers"), ("A,B,1", "short-row"), ("#1,B,1,2", "name-or-comment")],
)
def test_doubtful_rows_are_read_with_a_warning(tmp_path, row, code):
    result = read(tmp_path, f"from,to,sd,count\n{row}\n")
    assert (observed(result), finding(result, code).severity) == ([1], "warning")


def test_a_list_of_results_reads_as_control(tmp_path):
    text = (
        "point,role,east,north,height,sigma_east,sigma_north,sigma_height,ellipse_major\n"
        "'=A1,fixed,1,2,3,0,0,,\n'-7,adjusted,4,5,,0.001,0.002,,0.002\n"
        "'t Hof,undetermined,,,,,,,\n"
    )
    result = read(tmp_path, text)
    assert list(points(result)) == ["=A1", "-7", "'t Hof"]
    assert place(result, "-7") == [4, 5, None]
    assert not [found for found in result.findings if found.severity != "info"]


@pytest.mark.parametrize(
    "text",
    [
        "point,latitude,longitude\nA,-33.5,-70.25\n",
        "point,lat,lon\nA,33°30'00\"S,70 15 00 W\n",
        "point,latitude [dms],longitude [dms]\nA,-33.3000,-70.1500\n",
    ],
)
def test_geographic_coordinates(tmp_path, text):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    point = listings(Csv(), tmp_path / "points.csv", angle_unit="gon")["A"]
    assert geographic(point)[:2] == pytest.approx([-33.5, -70.25])


def test_plain_latitudes_in_a_dms_project_are_doubtful(tmp_path):
    error = refusal(tmp_path, "point,lat,lon\nA,33.30,70.15\n", units={"angle": "dms"})
    assert "latitude [dms]" in error.cause


@pytest.mark.parametrize("remark", ["plain", '"two\nlines"'])
def test_line_numbers_hold_across_blocks(tmp_path, remark):
    body = [
        f"{'station' * 5}{row},B,{row + 1},{remark}\n" + "\n" * (row == 9) for row in range(25_000)
    ]
    result = read(tmp_path, "from,to,sd,remark\n" + "".join(body))
    starts = 2 + np.cumsum([0] + [text.count("\n") for text in body[:-1]])
    assert (result.observations["line"] == starts).all()
    assert (result.observations["observed"] == np.arange(1, 25_001)).all()


class Recorder(surveynet.FieldBook):
    """Keeps what the reader hands over."""

    def add_columns(self, stations, targets, values, **details):
        self.values, self.present = values, details["present"]
        return super().add_columns(stations, targets, values, **details)


def recorded(tmp_path, text, book):
    (tmp_path / "plan.csv").write_text(text, encoding="utf-8")
    Csv().read_together([surveynet.InputFile(tmp_path / "plan.csv")], book)
    return {kind: flags.tolist() for kind, flags in book.present.items()}


def test_a_plan_marks_what_will_be_observed(tmp_path):
    book = Recorder(planned=True)
    present = recorded(tmp_path, "from,to,direction,sd\nA,B,x,?\nA,C,,12.5\n", book)
    assert present == {"direction": [True, False], "slope_distance": [True, True]}
    assert math.isnan(book.values["slope_distance"][0])


def test_a_plan_may_list_kinds(tmp_path):
    text = "from,to,kind\nA,B,direction zenith\nA,C,grid vector\n"
    assert recorded(tmp_path, text, Recorder(planned=True)) == {
        "direction": [True, False],
        "zenith": [True, False],
        "d_east": [False, True],
        "d_north": [False, True],
    }
    with pytest.raises(surveynet.InputError, match="'sight' is not a kind"):
        recorded(tmp_path, "from,to,kind\nA,B,sight\n", Recorder(planned=True))


def test_a_plugins_kind_is_a_column(tmp_path):
    book = Recorder({"gyro_azimuth": "angle"})
    recorded(tmp_path, "from,to,Gyro Azimuth [gon]\nA,B,100\n", book)
    assert book.values["gyro_azimuth"] == pytest.approx([math.pi / 2])
