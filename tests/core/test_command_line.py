"""What the commands promise: statuses, streams, files."""

import json
import os
import subprocess
import sys

import jsonschema
import pytest
import yaml

import surveynet
from support import DYREHAVEN, ROOT, copy_project, edit, survey, write
from surveynet import _jobs
from surveynet_plugins.reporters.json import JsonReporter


@pytest.fixture
def project(tmp_path):
    return copy_project(DYREHAVEN, tmp_path) / "project.yaml"


def test_reports_go_beside_the_project_unless_told(project, tmp_path):
    ran = survey("process", project)
    assert (ran.status, ran.out.splitlines()[0]) == (0, "Dyrehaven control network, 2005")
    assert sorted(path.name for path in (project.parent / "results").iterdir()) == [
        "report.html",
        "result.json",
    ]
    ran = survey("process", project, "--report", "json", "--output", tmp_path / "elsewhere")
    assert (ran.out, [path.name for path in (tmp_path / "elsewhere").iterdir()]) == (
        "",
        ["result.json"],
    )


@pytest.mark.parametrize("command", ["process", "check", "read", "plan"])
def test_json_follows_its_schema_writes_no_file_and_opens_again(command, project, tmp_path):
    ran = survey(command, project, "--json")
    jsonschema.validate(ran.json, survey("schema", "result").json)
    assert not (project.parent / "results").exists()
    (tmp_path / "saved.json").write_text(ran.out, "ascii")
    assert surveynet.Result.load(tmp_path / "saved.json").to_dict() == ran.json


@pytest.mark.parametrize(
    "arguments",
    [
        ["process", "absent.yaml"],
        ["process"],
        ["process", "x", "--nonsense"],
        ["compare", "a", "b"],
        ["baseline", "a", "b", "--nav", "c"],
    ],
)
def test_failures_are_json_too(arguments):
    ran = survey(*arguments, "--json")
    assert (ran.status, ran.json["status"]) == (2, "failed")
    assert ran.json["findings"][0]["message"] in ran.err
    jsonschema.validate(ran.json, survey("schema", "result").json)


@pytest.mark.parametrize(
    "path",
    sorted((ROOT / "projects").glob("*/*.yaml")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_the_example_projects_follow_the_project_schema(path):
    jsonschema.validate(
        yaml.load(path.read_text("utf-8"), yaml.BaseLoader) | {}, survey("schema", "project").json
    )


def test_strict(project):
    assert survey("process", project, "--strict", "--json").status == 3
    assert (
        survey(
            "process", ROOT / "projects" / "monitoring" / "2025.yaml", "--strict", "--json"
        ).status
        == 0
    )


@pytest.mark.parametrize(("stop", "status"), [(KeyboardInterrupt, 130), (OSError("disk full"), 2)])
def test_an_interrupted_run_leaves_earlier_reports_whole(stop, status, project, monkeypatch):
    def read_all():
        return {path.name: path.read_bytes() for path in (project.parent / "results").iterdir()}

    def half_written(self, result, output):
        with output.open("result.json") as stream:
            stream.write("{")
            raise stop

    survey("process", project)
    before = read_all()
    monkeypatch.setattr(JsonReporter, "report", half_written)
    assert survey("process", edit(project, "1.5 mgon", "3 mgon")).status == status
    assert read_all() == before


def test_no_output_overwrites_an_input(project):
    before = (project.parent / "points.csv").read_bytes()
    ran = survey("process", project, "--report", "csv", "--output", project.parent)
    assert (ran.status, (project.parent / "points.csv").read_bytes()) == (2, before)
    assert "overwrite an input" in ran.err


def test_a_long_run_tells_its_stage(project, monkeypatch):
    told = []

    def slow(*arguments):
        while not any("Adjusting" in line for line in told):
            pass
        raise KeyboardInterrupt

    monkeypatch.setattr("surveynet._console._QUIET_SECONDS", 0)
    monkeypatch.setattr("surveynet._console.tell", told.append)
    monkeypatch.setattr(_jobs, "examine", slow)
    assert survey("process", project).status == 130


def test_an_ascii_console_and_locale(project):
    edit(project, "Dyrehaven", "Ærø σ")
    plain = {
        "PYTHONIOENCODING": "ascii",
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONWARNDEFAULTENCODING": "1",
    }
    ran = subprocess.run(
        [sys.executable, "-m", "surveynet", "process", project],
        env=os.environ | plain,
        capture_output=True,
        check=True,
    )
    assert b"347498.0358" in ran.stdout
    assert b"surveynet" not in ran.stderr  # no warning of a file opened in the locale's encoding
    assert json.loads((project.parent / "results" / "result.json").read_bytes())["name"].startswith(
        "Ærø σ"
    )


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from surveynet._cli import run; run(['--help']); sys.exit(bool({'numpy', "
        "'pydantic', 'rich'} & set(sys.modules)))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"baseline" in ran.stdout


def test_init_writes_a_project_that_runs_and_suggests_aliases(project, tmp_path):
    files = [
        project.parent / f"{name}.csv"
        for name in ("points", "directions", "distances", "baselines")
    ]
    new = tmp_path / "new" / "job.yaml"
    assert survey("init", *files, "--output", new).status == 2  # nothing states the angle unit
    assert survey("init", *files, "--output", new, "--angle-unit", "gon").status == 0
    assert survey("process", new, "--json").status == 0
    assert '"0023": 23' in new.read_text("utf-8")
    assert len(surveynet.process(edit(new, "# aliases", "aliases")).points) == 24
    assert "--force" in survey("init", *files, "--output", new, "--angle-unit", "gon").err


def test_init_keeps_rinex_files_together(tmp_path):
    files = [
        path for path in (ROOT / "projects" / "rinex").rglob("*") if path.suffix in (".obs", ".nav")
    ]
    assert survey("init", *files, "--output", tmp_path).status == 0
    assert len(surveynet.process(tmp_path / "project.yaml").vectors) > 0


def test_read_shows_raw_values_in_degrees_and_metres(tmp_path):
    write(tmp_path, shots="from,to,direction [gon],horizontal_distance [ft]\nA,B,100,10")
    rows = survey("read", tmp_path / "shots.csv", "--json").json["observations"]
    assert [(row["kind"], row["source"], row["observed"]) for row in rows] == [
        ("direction", "shots.csv:2", pytest.approx(90)),
        ("horizontal_distance", "shots.csv:2", pytest.approx(3.048)),
    ]


def test_a_result_cannot_be_changed():
    result = surveynet.process(DYREHAVEN / "terrestrial.yaml")
    with pytest.raises(ValueError, match="read-only"):
        result.points["east"][0] = 0
    with pytest.raises(AttributeError):
        result.status = "failed"
