import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plugins.reporters.simulated import (
    AWKWARD,
    simulated_comparison,
    simulated_result,
    simulated_sky,
    write,
)
from surveynet import Finding, InputError, Result, Table
from surveynet_plugins.reporters.html import Html, _map


def page_of(subject, folder, **options):
    return write(Html(**options), subject, folder).read_text("utf-8")


def data_of(page, name):
    return json.loads(re.search(f'id="{name}-data">(.*?)</script>', page)[1])


def test_the_page_can_repeat_the_run_and_repeats_itself(tmp_path):
    result = simulated_result(names=AWKWARD, crs="EPSG:32633", geoid="36.01 m")
    page = page_of(result, tmp_path)
    assert all(fact in page for fact in ("EPSG:32633", "36.01 m", "5a" * 32, "grid-scale"))
    assert page == page_of(result, tmp_path / "again")


def test_above_the_limit_it_keeps_the_worst_and_the_cited(tmp_path):
    result = simulated_result(400)
    size = np.abs(result.observations["standardized_residual"])
    source = [f"field.csv:{line}" for line in result.observations["line"][np.argsort(-size)]]
    cited = Finding("odd", "warning", "Look here.", (), (source[-1],))
    page = page_of(replace(result, findings=(cited,)), tmp_path, observations=40)
    assert f"the 40 worst of {len(size):,}. All of them are in observations.csv" in page
    assert dict(data_of(page, "trail")["Record"])["Source"] == [*source[:39], source[-1]]


def test_too_many_points_keeps_the_control_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(_map, "MOST_POINTS", 50)
    page = page_of(simulated_result(400), tmp_path, observations=10)
    assert "The map shows 50 of 400 points" in page
    assert {"P0", "P1", "P2"} <= set(data_of(page, "map")["names"])


def test_heights_alone_get_a_diagram_in_which_neighbours_are_near(tmp_path):
    result = simulated_result(dimension="1")
    kept = ("name", "role", "height", "sigma_height")
    points = Table({name: result.points[name] for name in kept})
    data = data_of(page_of(replace(result, points=points), tmp_path), "map")
    places = np.array(data["x"]) + 1j * np.array(data["y"])
    apart = np.abs(places[:, None] - places)
    assert data["schematic"]
    assert apart[np.triu_indices(16, 1)].min() > 50
    assert apart[*data["layers"]["lines"][:2]].max() < 150


@pytest.mark.parametrize("job", ["process", "check", "read", "plan"])
def test_empty_tables(tmp_path, job):
    page = page_of(Result("Empty", job, "ok", simulated_result().verdict), tmp_path)
    assert "One distance does not fit." in page


def test_a_comparison_of_bare_heights(tmp_path):
    document = simulated_comparison() | {"method": "helmert", "congruence": []}
    document["points"] = [
        dict.fromkeys(point) | {"name": point["name"], "d_height": point["d_height"]}
        for point in document["points"]
    ]
    document["transformation"] = {"shift_height": 0.1234, "rotation": None}
    page = page_of(document, tmp_path)
    assert "<td>0.1234" in page
    assert list(data_of(page, "map")["layers"]) == ["rises"]


def test_the_sky_plot_has_east_to_the_right(tmp_path):
    page = page_of(simulated_sky(), tmp_path)
    assert re.search(r'<title>G05</title><path class="track" d="M125\.0 -?0\.0L', page)
    assert "PDOP is below 4 for 3 h 00 min, in 1 window." in page
    assert "33.9000° S, 18.4000° E" in page
    assert "<b><" not in page


def test_the_histogram_and_the_baseline_plot(tmp_path):
    result = simulated_result()
    page = page_of(result, tmp_path)
    assert f"{len(result.observations)} observations against the normal curve" in page
    assert "The outer bars include 1 beyond ±6." in page
    noisiest = max(result.residual_series, key=lambda row: np.linalg.norm(row["residuals"]))
    assert f"the noisiest, {noisiest['label']}." in page


@pytest.mark.parametrize(
    ("job", "section"), [("process", "baselines"), ("check", "closures"), ("plan", "lines")]
)
def test_each_command_writes_its_page(tmp_path, job, section):
    project = Path(__file__).parents[3] / "projects" / "dyrehaven" / "project.yaml"
    command = [sys.executable, "-m", "surveynet", job, project, "--output", tmp_path]
    command += ["--report", "html", "--report", "terminal"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    page = (tmp_path / "report.html").read_text("utf-8")
    assert printed.startswith(b"Dyrehaven")
    assert f'<section id="{section}"' in page
    assert ("ellipses" in data_of(page, "map")["layers"]) == (job != "check")


def test_a_template_extends_the_built_in_one(tmp_path):
    (tmp_path / "logo.png").write_bytes(b"logo")
    (tmp_path / "report.html").write_text(
        '{% extends "surveynet/report.html" %}{% block letterhead %}'
        "<img src=\"{{ embed('logo.png') }}\">For {{ result.name }}{% endblock %}"
    )
    result = simulated_result(names=AWKWARD)
    page = page_of(result, tmp_path, template="report.html", file="client.html")
    assert '<img src="data:image/png;base64,bG9nbw==">For Simulated grid &lt;script&gt;' in page
    with pytest.raises(InputError, match="overwrite its template"):
        page_of(result, tmp_path, template="report.html")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n{% if %}", "Expected an expression"),
        ("\n{{ nonsense }}", "'nonsense' is undefined"),
        ("\n{% include 'lost.html' %}", "no template 'lost.html'"),
        ("\n{{ embed('lost.png') }}", "lost.png"),
    ],
)
def test_a_faulty_template_names_its_line_and_leaves_the_old_report(tmp_path, text, cause):
    before = page_of(simulated_result(), tmp_path)
    (tmp_path / "mine.html").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.html:2: .*{cause}"):
        page_of(simulated_result(), tmp_path, template="mine.html")
    assert (tmp_path / "report.html").read_text("utf-8") == before


def test_a_missing_template(tmp_path):
    with pytest.raises(InputError, match="no such template"):
        page_of(simulated_result(), tmp_path, template="lost.html")
