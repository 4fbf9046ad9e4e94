"""The manual's commands and examples run, and so does every example project."""

import re
import shlex
import shutil
import sys

import pytest

from support import ROOT, survey
from surveynet._input_file import InputFile
from surveynet._project import Project
from surveynet._validation import validate
from surveynet._yaml import load_yaml

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("projects/*/README.md")),
]
BLOCK = re.compile(
    r"^(?:<!-- (file|append): (\S+) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL
)


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "projects", tmp_path / "projects", ignore=shutil.ignore_patterns("results")
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_examples_run_in_order_and_its_links_lead_somewhere(page, checkout):
    text = page.read_text("utf-8")
    for action, name, language, body in BLOCK.findall(text):
        if action:
            (checkout / name).parent.mkdir(exist_ok=True)
            with (checkout / name).open(
                "a" if action == "append" else "w", encoding="utf-8"
            ) as stream:
                stream.write(body)
        elif language == "sh":
            for line in body.splitlines():
                command, *arguments = shlex.split(line)
                ran = survey(*arguments)
                assert (command, ran.status) == ("survey", 0), ran.err
        elif language == "python":
            exec(body, {})
        elif language == "yaml":
            (checkout / "part.yaml").write_text(body, "utf-8")
            document = load_yaml(InputFile(checkout / "part.yaml"))
            validate(Project, {"inputs": "some.csv"} | document.data, document)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("project", sorted(ROOT.glob("projects/*/*.yaml")), ids=name_of)
def test_an_example_project_runs(project, checkout):
    ran = survey("plan" if project.stem == "plan" else "process", name_of(project))
    assert ran.status == 0, ran.err


def test_the_cores_findings_and_keys_are_in_the_manual():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("core/**/*.py"))
    manual = (ROOT / "docs" / "findings.md").read_text("utf-8")
    assert [
        code
        for code in set(re.findall(r'Finding\(\s*"([a-z-]+)"', source))
        if f"`{code}`" not in manual
    ] == []
    schema, manual = (
        survey("schema", "project").out,
        (ROOT / "docs" / "project-file.md").read_text("utf-8"),
    )
    keys = re.findall(r'^ +"([a-z_]+)": \{$', schema, re.MULTILINE)
    assert [
        key for key in set(keys) - {"properties", "items"} if not re.search(rf"\b{key}\b", manual)
    ] == []
