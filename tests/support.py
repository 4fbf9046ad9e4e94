"""What the tests of the core share."""

import contextlib
import io
import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import surveynet
from surveynet._cli import run

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
DYREHAVEN = ROOT / "projects" / "dyrehaven"


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def survey(*arguments):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), err.getvalue())


def copy_project(source, tmp_path):
    return Path(
        shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("results"))
    )


def write(folder, **files):
    """Write `project=`, `points=` and so on as project.yaml and CSV files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / (f"{name}.yaml" if name == "project" else f"{name}.csv")).write_text(
            text, "utf-8"
        )
    return folder / "project.yaml"


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")
    return path


def append(path, text):
    path.write_text(f"{path.read_text('utf-8')}\n{text}\n", "utf-8")
    return path


def coordinates(result):
    table = result.points
    return dict(
        zip(table["name"], np.c_[table["east"], table["north"], table["height"]], strict=True)
    )


def assert_same_points(result, other, metres):
    ours, theirs = coordinates(result), coordinates(other)
    assert ours.keys() == theirs.keys()
    np.testing.assert_allclose(
        [ours[name] for name in theirs], list(theirs.values()), atol=metres, rtol=0
    )


def findings(result, code):
    return [finding for finding in result.findings if finding.code == code]


def paste(project, finding):
    """As a user would: a key that the project has is replaced, and any other added."""
    text = project.read_text("utf-8")
    for key in yaml.safe_load(finding.suggestion):
        text = re.sub(rf"^{key}:.*$", "", text, flags=re.MULTILINE)
    project.write_text(f"{text}\n{finding.suggestion}\n", "utf-8")
    return surveynet.process(project)
