"""Third-party plugins: local files, installed packages, and broken ones of both."""

import importlib
import subprocess
import sys

import pytest

import surveynet
from support import append, edit, survey, write
from surveynet.testing import check_model, check_reader

KINDS = ("reader", "reduction", "model", "reporter")


def scaffold(kind, folder):
    assert survey("new-plugin", "my-thing", "--kind", kind, "--output", folder).status == 0
    return folder / "surveynet-my-thing"


def as_local(package):
    """The sample project, with the plugin as a file that it loads."""
    return append(package / "sample" / "project.yaml", "plugins: [../surveynet_my_thing.py]")


def install(folder, name, source):
    """What pip would leave in site-packages."""
    (folder / f"{name}-1.2.dist-info").mkdir(parents=True)
    (folder / f"{name}-1.2.dist-info" / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n", "utf-8"
    )
    (folder / f"{name}-1.2.dist-info" / "entry_points.txt").write_text(
        f"[surveynet]\n{name} = {name}\n", "utf-8"
    )
    (folder / f"{name}.py").write_text(source, "utf-8")


@pytest.mark.parametrize("kind", KINDS)
def test_a_scaffolds_own_tests_pass(kind, tmp_path):
    package = scaffold(kind, tmp_path)
    install(package, "surveynet_my_thing", (package / "surveynet_my_thing.py").read_text("utf-8"))
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=package, capture_output=True, check=False
    )
    assert ran.returncode == 0, ran.stdout.decode()


@pytest.mark.parametrize("kind", KINDS)
def test_a_single_file_works_without_packaging_and_is_announced(kind, tmp_path):
    ran = survey("process", project := as_local(scaffold(kind, tmp_path)))
    assert ran.status == 0
    assert "Loading plugin code from ../surveynet_my_thing.py" in ran.err
    listed = [
        p
        for p in survey("plugins", project, "--json").json["plugins"]
        if p["name"].startswith("my")
    ]
    assert [(p["kind"], p["origin"]) for p in listed] == [(kind, "../surveynet_my_thing.py")]


FAULTS = {
    "import": ("model", "import numpy as np", "import nupmy as np", "ModuleNotFoundError"),
    "syntax": ("model", "def predict(self, sights):", "def predict(self, sights)", "SyntaxError"),
    "exit": ("model", "import numpy as np", "raise SystemExit(0)", "SystemExit"),
    "hook": ("model", "def survey_models", "def survey_model", "unknown hook 'survey_model'"),
    "unmarked": ("model", "@surveynet.hookimpl", "", "hands over nothing"),
    "instance": ("model", "[MyThingModel]", "[MyThingModel()]", "not a subclass"),
    "method": ("model", "def predict", "def evaluate", "without the method predict"),
    "shape": ("model", "], axis=1)", "])", "'my_thing' gave the shape (3, 4) for by_vector"),
    "infinite": (
        "model",
        "north / squared,",
        "north / 0,",
        "not finite for the my thing from A to B (bearings.csv:2)",
    ),
    "unknown": (
        "model",
        '{"declination": -',
        '{"declinaton": -',
        "no array for by_unknowns['declination']",
    ),
    "derivative": ("model", "north / squared,", "-north / squared,", "by_vector that is not the"),
    "own derivative": ("model", '"declination": -', '"declination": ', "is not the derivative"),
    "no angle": ("model", '    quantity = "angle"\n', "", 'add quantity = "angle"'),
    "generator": ("reader", "book.new_setup()", "yield book.new_setup()", "read() yields"),
    "keyword": ("reader", "slope_distance=", "target_ht=", "Did you mean 'target_height'?"),
    "no comma": ("model", 'quantity="angle"),)', 'quantity="angle"))', "not a tuple of Unknown"),
    "declaration": ("model", '"bearing"', '"heading"', "measures = 'heading', which is none of"),
    "text": ("reader", "setup=setup", "setup=[setup]", "'my-thing' failed with TypeError"),
    "findings": ("reduction", "* warmth)", "* warmth, findings=['cold'])", "not a list of Finding"),
    "own file": (
        "reporter",
        "for point in result.points:",
        "for point in open('absent'):",
        "FileNotFoundError",
    ),
    "crash": (
        "reader",
        "book.new_setup()",
        "book.new_set_up()",
        "'my-thing' failed with AttributeError",
    ),
    "kind": (
        "reader",
        "slope_distance=",
        "slope=",
        "no model adjusts observations of the kind 'slope'",
    ),
    "not a number": (
        "reader",
        "slope_distance=distance",
        "slope_distance=float('nan')",
        "has no usable value",
    ),
    "clash": ("reduction", 'name = "my-thing"', 'name = "slope"', "'slope' is claimed by"),
    "amount": (
        "reduction",
        "* warmth)",
        "* warmth * np.nan)",
        "'my-thing' gave a value that is not finite",
    ),
    "length": ("reduction", "Correction(rows,", "Correction(rows[1:],", "the shape (3,), not (2,)"),
    "overwrites": ("reduction", "warmth =", "observations.value[0] = warmth =", "read-only"),
    "report": (
        "reporter",
        "point['name']",
        "point['nome']",
        "'my-thing' failed with KeyError: 'nome' at surveynet_my_thing.py:",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_plugin_is_named(fault, tmp_path):
    kind, old, new, words = FAULTS[fault]
    package = scaffold(kind, tmp_path)
    edit(package / "surveynet_my_thing.py", old, new)
    if fault == "clash":
        edit(package / "sample" / "project.yaml", "my-thing: {standard_temperature: 20}", "slope")
    ran = survey("process", as_local(package))
    assert ran.status == 2
    assert words in ran.err


def test_a_broken_or_clashing_plugin_that_is_not_used_stops_nothing(tmp_path, monkeypatch):
    reporter = (scaffold("reporter", tmp_path) / "surveynet_my_thing.py").read_text("utf-8")
    install(tmp_path / "site", "broken_one", "raise RuntimeError('no licence')")
    install(tmp_path / "site", "talkative", "print('hello')\n" + reporter)
    install(tmp_path / "site", "second_dxf", reporter.replace('"my-thing"', '"dxf"'))
    monkeypatch.syspath_prepend(tmp_path / "site")
    project = write(
        tmp_path,
        project="points: {datum: all}\ninputs: [levels.csv]",
        levels="from,to,height_difference\nA,B,1",
    )
    assert survey("process", project, "--json").json["status"] == "ok"
    listing = survey("plugins").out.replace("\n", " ")
    assert "no licence" in listing
    assert "dxf  (second_dxf 1.2)" in listing
    assert "no licence" in survey("process", project, "--report", "missing").err
    assert "claimed by" in survey("process", project, "--report", "dxf").err
    assert (
        survey("process", append(project, "plugins: {block: [exports]}"), "--report", "dxf").status
        == 0
    )


def load(package):
    names = {"__name__": __name__}
    exec((package / "surveynet_my_thing.py").read_text("utf-8"), names)
    return next(value for name, value in names.items() if name.startswith("MyThing"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("-east / squared", "east / squared", "by north"),
        ("-np.ones_like", "np.ones_like", "by declination"),
        ('"bearing"', '"rise"', "may not"),
    ],
)
def test_the_model_check_catches_wrong_derivatives(old, new, words, tmp_path):
    package = scaffold("model", tmp_path)
    edit(package / "surveynet_my_thing.py", old, new)
    with pytest.raises(AssertionError, match=words):
        check_model(load(package))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('file.head.startswith("FIELDBOOK")', "True", "claims"),
        ("line=line", "line=0", "line number"),
        ("except ValueError", "except KeyError", "cut short"),
    ],
)
def test_the_reader_check_catches_broken_contracts(old, new, words, tmp_path):
    package = scaffold("reader", tmp_path)
    edit(package / "surveynet_my_thing.py", old, new)
    with pytest.raises(AssertionError, match=words):
        check_reader(load(package), package / "sample" / "fieldbook.txt")


def test_a_plugins_model_gets_starting_values_and_diagnosis(tmp_path):
    package = scaffold("model", tmp_path)
    append(package / "sample" / "points.csv", "D,0,100")
    append(
        package / "sample" / "bearings.csv",
        "C,A,222.00\nC,B,177.00\nD,C,87.00\nC,D,276.00\nD,A,177.00\nD,B,132.00\nA,D,357.00",
    )
    edit(package / "sample" / "project.yaml", "[A, B]", "[A, B, D]")
    finding = surveynet.process(as_local(package)).findings[0]
    assert (finding.code, finding.points) == ("transposed-digits", ("C", "D"))


def test_check_reader_knows_the_models_beside_the_reader(tmp_path, monkeypatch):
    source = (scaffold("model", tmp_path) / "surveynet_my_thing.py").read_text("utf-8")
    source += """
class Compass(surveynet.Reader):
    name = "compass"

    @classmethod
    def recognises(cls, file):
        return file.head.startswith("COMPASS")

    def read(self, file, book):
        book.add_shot("A", "B", line=1, my_thing=1.0)
"""
    (tmp_path / "compass_plugin.py").write_text(source, "utf-8")
    (tmp_path / "book.txt").write_text("COMPASS\n", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    result = check_reader(importlib.import_module("compass_plugin").Compass, tmp_path / "book.txt")
    assert list(result.observations["kind"]) == ["my_thing"]
