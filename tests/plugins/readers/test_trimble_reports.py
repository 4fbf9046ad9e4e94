import math

import numpy as np
import pytest
from pyproj import Transformer

import surveynet
from plugins.readers.exchange_support import (
    BASELINE,
    COVARIANCE,
    SUMMARY,
    content,
    covariance,
    finding,
    geographic,
    grid,
    listings,
    observed,
    read,
    refusal,
)
from surveynet_plugins.readers.trimble_reports import BaselineSummary, ProcessingSummary


def as_html(text):
    text = text.replace("°", "&deg;").replace("m2", "m<sup>2</sup>").replace("ø", "&oslash;")
    table = "".join(
        "<tr>\n"
        + "".join(f"<td><p>{cell or '&nbsp;'}</p></td>\n" for cell in row.split("\t"))
        + "</tr>"
        for row in text.replace("D X", '<font face="Symbol">D</font>X').splitlines()
    )
    return f"<html><head><title>{text.splitlines()[0]}</title></head><body><table>{table}</table>"


def test_baseline_summary(tmp_path):
    result = read(tmp_path, BASELINE)
    assert observed(result, line=21) == [30, -40, 120]
    assert covariance(result, "dx", "dy", "dz") == pytest.approx(COVARIANCE)
    assert next(iter(result.attributes)) == {
        "id": "B7",
        "solution": "L1 float",
        "ratio": 1.2,
        "reference_variance": 2.5,
        "rms": 0.004,
    }
    listed = listings(BaselineSummary(), tmp_path / "sample.txt")
    assert grid(listed["Road to Sea"]) == [1020, 2100, 5]
    assert geographic(listed["Mølle"]) == pytest.approx([-10.5, 20.25, 40])


@pytest.mark.parametrize(
    "form", [as_html, lambda text: " ".join(text.split()), lambda text: text.replace(".", ",")]
)
def test_layout_does_not_matter(tmp_path, form):
    assert content(read(tmp_path, form(BASELINE))) == content(read(tmp_path, BASELINE))


def test_reports_one_after_another(tmp_path):
    result = read(tmp_path, BASELINE + BASELINE.replace("-40.000m", "40.000m"))
    assert observed(result, "dy") == [-40, 40]


def test_feet(tmp_path):
    text = BASELINE.replace("0m", "0ft")
    result = read(tmp_path, text)
    assert observed(result, "dz") == pytest.approx([36.576], abs=1e-9)
    assert "'feet'" in finding(result, "assumed-unit").suggestion
    assert observed(read(tmp_path, text, feet="us-ft"), "dz") == pytest.approx(
        [120 * 1200 / 3937], abs=1e-9
    )


def test_a_rejected_solution_is_a_warning(tmp_path):
    result = read(tmp_path, BASELINE.replace("Solution acceptable", "Failed ratio test"))
    assert any("Failed ratio test" in found.message for found in result.findings)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (BASELINE.replace("120.000m", "12.000m"), 21, "slope distance"),
        (BASELINE.replace("120.000m", "120.000yd"), 20, "ΔZ"),
        (BASELINE.replace("Mark to Mark", "APC to APC"), 9, "antenna heights"),
        (BASELINE.partition("e-5m2")[0], 24, "covariance"),
        (SUMMARY.partition("\t11,5")[0], 5, "columns"),
        (SUMMARY.replace("130,000m", "130,000"), 4, "unit"),
        (SUMMARY.replace("2,280", "2,2B0"), 4, "not a number"),
    ],
    ids=range(7),
)
def test_faults_name_their_line(tmp_path, text, line, words):
    error = refusal(tmp_path, text)
    assert (error.line, words in error.cause) == (line, True)


@pytest.mark.parametrize(
    ("name", "vector", "length"),
    [
        ("B792", [-3252.840, -1936.227, -4078.574], 5564.594),
        ("B970", [-8982.723, 3085.925, -2567.156], 9838.828),
    ],
)
def test_worked_values(reference_data, name, vector, length):
    path = reference_data / "formats" / "tgo-report" / f"{name}_flattened.txt"
    result = surveynet.read(path)
    assert observed(result) == vector
    assert math.hypot(*vector) == pytest.approx(length, abs=0.001)
    geocentric = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    start, end = (
        geocentric(*geographic(point)) for point in listings(BaselineSummary(), path).values()
    )
    assert np.subtract(end, start) == pytest.approx(vector, abs=0.0015)
    if name == "B792":
        assert result.observations["sigma"][1] == pytest.approx(0.0043, abs=5e-5)


class Recorder(surveynet.FieldBook):
    def __init__(self, path):
        super().__init__()
        self.rows = []
        assert ProcessingSummary.recognises(surveynet.InputFile(path))
        ProcessingSummary().read_together([surveynet.InputFile(path)], self)

    def annotate(self, station, target, *, line, attributes):
        self.rows.append((station, target, *attributes.values()))


@pytest.mark.parametrize(
    "form",
    [
        str,
        as_html,
        lambda text: text.replace("\t", " "),
        lambda text: text.replace("\t", "   ") + "Page 1\n",
        lambda text: text.replace("\t", ";"),
        lambda text: text.replace(",", ".").replace("\t", ","),
    ],
)
def test_processing_summary(tmp_path, form):
    (tmp_path / "summary.txt").write_text(form(SUMMARY), encoding="utf-8")
    assert Recorder(tmp_path / "summary.txt").rows == [
        ("Mølle", "0023", "B1", "L1 fixed", 130, 45.423, 2.28, 0.005),
        ("0023", "C", "B2", "Iono free float", 500, None, 11.5, 0.02),
    ]


def test_dyrehaven_summary_agrees_with_its_baselines(reference_data):
    folder = reference_data / "dyrehaven"
    table = {
        row[2]: row for row in Recorder(folder / "published" / "tgo-processing-summary.txt").rows
    }
    assert len(table) == 42
    for figures in surveynet.read(folder / "baselines.csv").attributes:
        listed = tuple(figures[key] for key in ("ratio", "reference_variance", "rms"))
        assert table[figures["id"]][5:] == listed
