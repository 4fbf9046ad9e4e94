"""The project file: what it accepts, and how it refuses."""

import csv
import gzip
import random

import numpy as np
import pytest

import surveynet
from support import (
    DYREHAVEN,
    append,
    assert_same_points,
    coordinates,
    copy_project,
    edit,
    findings,
    survey,
    write,
)
from surveynet import _input_file


@pytest.fixture
def folder(tmp_path):
    return copy_project(DYREHAVEN, tmp_path)


@pytest.fixture(scope="module")
def reference():
    return surveynet.process(DYREHAVEN / "project.yaml")


BAD_INPUT = {
    "missing file": (
        "project.yaml",
        "file: distances.csv",
        "file: distance.csv",
        "project.yaml:31",
        "relative to the project",
    ),
    "unknown key": (
        "project.yaml",
        "target_centring",
        "target_centering",
        "project.yaml:16",
        "'target_centring'",
    ),
    "unknown top key": (
        "project.yaml",
        "reductions:",
        "reduction:",
        "project.yaml:35",
        "'reductions'",
    ),
    "unknown role": (
        "project.yaml",
        "fixed_plane",
        "fixed_plan",
        "project.yaml:9",
        "'fixed_plane'",
    ),
    "unknown input key": (
        "project.yaml",
        "csv, instrument",
        "csv, instrumnet",
        "project.yaml:30",
        "'instrument'",
    ),
    "repeated key": (
        "project.yaml",
        "geoid: 36.01 m",
        "crs: EPSG:32632",
        "project.yaml:3",
        "also on line 2",
    ),
    "role for no point": ("project.yaml", "[1, 23, 98]", "[1, 23, 988]", "project.yaml:8", "'98'"),
    "two roles": (
        "project.yaml",
        "  fixed_plane",
        "  check: [23]\n  fixed_plane",
        "project.yaml:9",
        "one of the two",
    ),
    "no number": ("distances.csv", "573.895", "573.8g5", "distances.csv:3", "573.8g5"),
    "no angle unit": ("project.yaml", "units: {angle: gon}", "", "directions.csv:1", "angle: gon"),
    "quantity without unit": ("project.yaml", "1.5 mgon", "1.5", "project.yaml:15", "mgon"),
    "outside the CRS": ("points.csv", "347742.855", "2347742.855", "points.csv:2", "'crs'"),
    "geographic CRS": ("project.yaml", "32633", "4326", "project.yaml:2", "projected"),
    "CRS in feet": ("project.yaml", "32633", "2232", "project.yaml:2", "length"),
    "ends at one place": (
        "points.csv",
        "347498.04,6185561.35",
        "347170.53,6185259.28",
        "directions.csv:",
        "aliases",
    ),
    "unknown instrument": (
        "project.yaml",
        "instrument: gts-3b-angles",
        "instrument: gts3b-angles",
        "project.yaml:30",
        "'gts-3b-angles'",
    ),
    "unknown reduction": (
        "project.yaml",
        "grid-scale",
        "grid_scale",
        "project.yaml:35",
        "'grid-scale'",
    ),
    "reduction twice": ("project.yaml", "calibration,", "atmosphere,", "project.yaml:35", "once"),
    "unknown option": (
        "project.yaml",
        "[atmosphere,",
        "[{refraction: {coeficient: 0}},",
        "project.yaml:35",
        "'coefficient'",
    ),
    "file twice": (
        "project.yaml",
        "file: distances.csv",
        "file: directions.csv",
        "project.yaml:31",
        "twice",
    ),
    "bad dimension": ("project.yaml", "2+1", "4", "project.yaml:38", "2+1"),
    "not YAML": ("project.yaml", "[1, 23, 98]", "[1, 23, 98", "project.yaml:9", "bracket"),
    "newer format": ("project.yaml", "crs:", "format: 2\ncrs:", "project.yaml:2", "'1'"),
    "control listed twice": ("points.csv", "4,346050", "1,346050", "points.csv:2", "points.csv:3"),
    "exclusion of nothing": (
        "project.yaml",
        "reports:",
        "exclude: [directions.csv:500]\nreports:",
        "project.yaml:40",
        "line",
    ),
    "angle for a length": (
        "project.yaml",
        "direction: 1.5 mgon",
        "precisions: {zenith: 2 mm}",
        "project.yaml:15",
        "an angle",
    ),
    "absurd weather": ("distances.csv", "1010,10", "101,10", "distances.csv:2", "unit"),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_gives_file_line_and_remedy(case, folder):
    name, old, new, place, remedy = BAD_INPUT[case]
    edit(folder / name, old, new)
    if case == "control listed twice":
        edit(folder / "project.yaml", "[4, 803", "[803")
    ran = survey("process", folder / "project.yaml", "--json")
    (finding,) = ran.json["findings"]
    assert (ran.status, ran.json["status"]) == (2, "failed")
    assert place in finding["message"]
    assert finding["suggestion"]
    assert remedy in ran.err
    assert not (folder / "results").exists()


def test_point_names_stay_as_typed(tmp_path):
    project = write(
        tmp_path,
        project=(
            "points: {file: points.csv, fixed_height: [0023, NO], check: [1.10], aliases: {1:30: "
            "0098}}\ninputs: [levels.csv]"
        ),
        points="point,height\n0023,10\nNO,12\n1.10,11\n23,99",
        levels="from,to,height_difference\n0023,0098,0.5\n1:30,1.10,0.5\n1.10,NO,1\n1.10,1.1,3",
    )
    heights = {
        name: position[2] for name, position in coordinates(surveynet.process(project)).items()
    }
    assert heights == pytest.approx({"0023": 10, "0098": 10.5, "1.10": 11, "NO": 12, "1.1": 14})


def rewrite(folder, change):
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as stream:
            rows = change(list(csv.DictReader(stream)))
        with path.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.DictWriter(stream, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def assert_same_result(result, reference):
    assert_same_points(result, reference, 1e-6)
    for ours, theirs in zip(result.adjustments, reference.adjustments, strict=True):
        assert (ours.degrees_of_freedom, ours.sigma0) == (
            theirs.degrees_of_freedom,
            pytest.approx(theirs.sigma0, rel=1e-6),
        )


def test_the_order_of_rows_changes_nothing(folder, reference):
    rewrite(folder, lambda rows: random.Random(1).sample(rows, len(rows)))
    assert_same_result(surveynet.process(folder / "project.yaml"), reference)


def test_names_change_nothing(folder, reference):
    def new(name):
        return f"Ø {2000 - int(name)}"

    rewrite(
        folder,
        lambda rows: [
            row | {key: new(row[key]) for key in {"from", "to", "point"} & row.keys()}
            for row in rows
        ],
    )
    for names in ("1, 23, 98", "4, 803, 1001", "16, 94, 96"):
        edit(folder / "project.yaml", names, ", ".join(map(new, names.split(","))))
    renamed = coordinates(surveynet.process(folder / "project.yaml"))
    for name, position in coordinates(reference).items():
        np.testing.assert_allclose(renamed[new(name)], position, atol=1e-6, rtol=0)


def test_degrees_and_feet_change_nothing(folder, reference):
    lengths = (
        "east",
        "north",
        "height",
        "d_east",
        "d_north",
        "height_difference",
        "horizontal_distance",
        "grid_distance",
    )
    factors = dict.fromkeys(lengths, 1 / 0.3048) | {"direction": 0.9}
    rewrite(
        folder,
        lambda rows: [
            row | {k: float(row[k]) * f for k, f in factors.items() if row.get(k)} for row in rows
        ],
    )
    edit(folder / "project.yaml", "{angle: gon}", "{angle: deg, length: ft}")
    assert_same_result(surveynet.process(folder / "project.yaml"), reference)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r")],
)
def test_project_files_as_windows_saves_them(encoding, line_end, folder, reference):
    text = (folder / "project.yaml").read_text("utf-8").replace("Dyrehaven", "Jægersborg")
    (folder / "project.yaml").write_bytes(text.replace("\n", line_end).encode(encoding))
    result = surveynet.process(folder / "project.yaml")
    assert result.name.startswith("Jægersborg")
    assert_same_result(result, reference)


def test_letter_case_tabs_and_hard_blanks(folder, reference):
    text = (
        (folder / "project.yaml")
        .read_text("utf-8")
        .replace("  ", "\t")
        .replace("geoid: ", "Geoid:\xa0")
    )
    for word in ("topcon", "fixed_plane", "gon", "ellipsoid", "adjustment", "mm"):
        text = text.replace(word, word.upper())
    assert_same_result(surveynet.process(write(folder, project=text)), reference)


def test_an_error_under_a_key_in_capitals_has_its_line(folder):
    text = "Units: {Angle: GON}\nInputs: [directions.csv]\nADJUSTMENT:\n  Confidence: much\n"
    with pytest.raises(surveynet.InputError, match="confidence") as raised:
        surveynet.process(write(folder, project=text))
    assert raised.value.line == 4


def test_a_control_character_is_refused_with_its_line(folder):
    with pytest.raises(surveynet.InputError, match="encoding") as raised:
        surveynet.process(write(folder, project="inputs: [directions.csv]\nname: a\x81b\n"))
    assert raised.value.line == 2


def test_a_key_repeated_in_another_case_is_refused(folder):
    text = "inputs: [directions.csv]\npoints:\n  fixed: [1]\n  Fixed: [4]\n"
    with pytest.raises(surveynet.InputError, match="'fixed' is repeated"):
        surveynet.process(write(folder, project=text))


def test_globs_and_gzipped_inputs(folder, reference):
    (folder / "baselines.csv.gz").write_bytes(
        gzip.compress((folder / "baselines.csv").read_bytes())
    )
    (folder / "baselines.csv").unlink()
    edit(
        folder / "project.yaml",
        "  - {file: baseline-lengths.csv, instrument: trimble-4600ls}\n",
        "",
    )
    assert_same_result(
        surveynet.process(edit(folder / "project.yaml", "baselines.csv", "baseline*")), reference
    )


def test_exclusions_and_corrections_leave_the_raw_value_and_the_file(folder):
    before = (folder / "distances.csv").read_bytes()
    result = surveynet.process(
        append(
            folder / "project.yaml",
            "exclude: [directions.csv:3-4, {kind: height_difference, from: 0016, to: 15}]\n"
            "corrections: [{source: distances.csv:2, set: {value: 144.975 m}}]",
        )
    )
    rows = result.to_dict()["observations"]
    assert [row["source"] for row in rows if row["status"] == "excluded"] == [
        "directions.csv:3",
        "directions.csv:4",
        "baselines.csv:3",
    ]
    (corrected,) = (row for row in rows if row["source"] == "distances.csv:2")
    assert (corrected["observed"], corrected["reductions"]["corrections"]) == pytest.approx(
        (144.973, 0.002)
    )
    assert len(findings(result, "excluded")) == 2
    assert len(findings(result, "corrected")) == 1
    assert (folder / "distances.csv").read_bytes() == before


def test_the_default_chain_and_dimension_are_named(folder, reference):
    edit(
        folder / "project.yaml",
        "reductions: [atmosphere, calibration, ellipsoid, grid-scale, arc-to-chord]",
        "",
    )
    result = surveynet.process(edit(folder / "project.yaml", "dimension: 2+1", ""))
    assert_same_result(result, reference)
    assert result.settings.dimension == "2+1"
    assert set(reference.settings.reductions) < set(result.settings.reductions)
    assert findings(result, "dimension-inferred")


def test_what_a_dimension_cannot_use_is_told():
    result = surveynet.process(DYREHAVEN / "as-published.yaml")
    (finding,) = findings(result, "unused")
    assert "42 observations of the kind height_difference" in finding.message
    assert (result.observations["status"] == "unused").sum() == 42


def test_quality_figures_and_limits(folder):
    append(folder / "project.yaml", "vector_limits: {minimum_ratio: 4.5, weak: exclude}")
    result = surveynet.process(folder / "project.yaml")
    weak = {finding.points for finding in findings(result, "weak-vector")}
    assert ("1", "95") in weak
    assert len(weak) == (result.vectors["ratio"] < 4.5).sum()
    assert (result.observations["status"] == "excluded").sum() == 3 * len(weak)


LAUGHS = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("inputs: " + "[" * 50 + "]" * 50, "levels deep"),
        (LAUGHS, "values"),
        ("#" * 9_000_000, "8 MiB"),
        ("", "'inputs' is missing"),
        ("- a", "keys and values"),
    ],
    ids=range(5),
)
def test_limits_on_project_files(text, cause, tmp_path):
    with pytest.raises(surveynet.InputError, match=cause):
        surveynet.process(write(tmp_path, project=text))


def test_limits_on_data_files(tmp_path, monkeypatch):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 100_000))
    monkeypatch.setattr(_input_file, "MAXIMUM_DECOMPRESSED_SIZE", 50_000)
    with pytest.raises(surveynet.InputError, match="unpacks to over"):
        surveynet.read(tmp_path / "bomb.gz")
    monkeypatch.setattr(_input_file, "MAXIMUM_FILE_SIZE", 10)
    with pytest.raises(surveynet.InputError, match="file is over"):
        surveynet.read(tmp_path / "bomb.gz")


@pytest.mark.parametrize("seed", range(8))
def test_a_mutated_project_gives_a_result_or_a_clear_error(seed, folder):
    rng, original = random.Random(seed), (folder / "project.yaml").read_text("utf-8")
    for _ in range(12):
        start = rng.randrange(len(original))
        piece = rng.choice(
            ["", ":", "[", "]", "{}", "0", "-", "\n", " x", "*a", "1e999", "\t", ",", "~"]
        )
        ran = survey(
            "check",
            write(folder, project=original[:start] + piece + original[start + rng.randrange(6) :]),
            "--json",
        )
        assert ran.status in (0, 2)
        assert ran.json["status"] == "ok" or ran.json["findings"][0]["code"] in (
            "bad-input",
            "swapped-axes",
        )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (", instrument: gts-3b-distances", "", "No input names the instrument 'gts-3b-distances'"),
        ("atmosphere: topcon", "estimate: refraction", "'refraction' is not estimated"),
        ("reports:", "plugins: {block: [nothing]}\nreports:", "'nothing' is blocked"),
    ],
)
def test_a_setting_without_effect_is_a_warning(old, new, words, folder):
    (finding,) = findings(
        surveynet.process(edit(folder / "project.yaml", old, new)), "setting-unused"
    )
    assert finding.severity == "warning"
    assert words in finding.message


def test_a_folder_stands_for_its_project(folder, reference, monkeypatch):
    monkeypatch.chdir(folder)
    assert_same_result(surveynet.process("."), reference)
