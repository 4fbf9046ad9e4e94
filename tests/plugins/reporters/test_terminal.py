import io
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

from plugins.reporters.simulated import AWKWARD, PASTED, simulated_result
from surveynet import Finding, Result, Table
from surveynet_plugins.reporters._display import largest
from surveynet_plugins.reporters.terminal import Terminal


@pytest.fixture
def printed(monkeypatch):
    def run(result, encoding="utf-8", **options):
        stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", "80")
            patch.delenv("FORCE_COLOR", raising=False)
            patch.setattr(sys, "stdout", stream)
            Terminal(**options).report(result, None)
        stream.seek(0)
        return stream.read()

    return run


def row_of(text, start):
    return next(line.split() for line in text.splitlines() if line.startswith(start))


def test_opens_with_the_verdict_and_fits_80_columns(printed):
    lines = printed(simulated_result()).splitlines()
    assert lines[1] == "FAULTY  One distance does not fit."
    assert [line for line in lines if len(line) > 80 and line not in PASTED] == []


def test_a_suggestion_can_be_pasted(printed):
    text = printed(simulated_result())
    pasted = text[text.index("\nexclude:") :].split("\n\n")[0]
    assert yaml.safe_load(pasted) == yaml.safe_load(PASTED)


def test_names_are_neither_markup_nor_escape_sequences(printed):
    text = printed(simulated_result(names=AWKWARD))
    assert "\x1b" not in text
    for name in ("<script>", "[red]", "=1+1", "Ærø 7", "\\x1b[31m"):
        assert f"\n{name} " in text


@pytest.mark.parametrize(("encoding", "name"), [("ascii", "\\xc6r\\xf8 7"), ("cp1252", "Ærø 7")])
def test_a_console_without_unicode(printed, encoding, name):
    text = printed(simulated_result(names=AWKWARD), encoding)
    assert name in text
    assert "sE" in row_of(text, "Point")


def test_values_are_in_the_projects_units(printed):
    result = simulated_result(angle_unit="dms", length_unit="us-ft")
    text, point = printed(result), result.point("P5")
    assert float(row_of(text, "P5 ")[2]) == pytest.approx(point["east"] * 3937 / 1200, abs=1e-4)
    worst = max(
        (row for row in result.observations if row["quantity"] == "angle"),
        key=lambda row: abs(row["standardized_residual"]),
    )
    cells = row_of(text[text.index("Worst observations") :], "direction")
    assert float(cells[3]) == pytest.approx(worst["residual"] * 3600, abs=0.006)
    assert "arcsec" in cells


def test_precise_work_gets_another_decimal(printed):
    result = simulated_result()
    sigmas = {name: np.full(16, 0.00016) for name in ("sigma_east", "sigma_height")}
    text = printed(replace(result, points=Table({**result.points.columns, **sigmas})))
    assert row_of(text, "P5 ")[5] == "0.16"


def test_a_large_network_stays_short_and_says_so(printed):
    text = printed(simulated_result(20_000))
    assert len(text.splitlines()) < 130
    assert "the weakest 20 of 19,999" in text


def test_every_assumption_is_printed(printed):
    notes = [
        Finding("assumed", "info", f"day{n}.csv: lengths are metres", (), (f"day{n}.csv:1",))
        for n in range(30)
    ]
    notes += [Finding("assumed", "info", f"assumption-{n}.") for n in range(30)]
    text = printed(replace(simulated_result(), findings=tuple(notes)))
    assert all(f"day{n}.csv" in text and f"assumption-{n}." in text for n in range(30))
    assert " ".join(text.split()).count("lengths are metres") == 1


def test_a_failed_result_shows_no_coordinates(printed):
    text = printed(replace(simulated_result(), status="failed"))
    assert "34 mm too long" in text
    assert "6185" not in text


def test_a_check_leads_with_closures(printed):
    text = printed(replace(simulated_result(), job="check"))
    assert text.index("Closures: 1 of 1 listed fail") < text.index("Findings")


@pytest.mark.parametrize("job", ["process", "check", "read", "plan"])
def test_empty_tables(printed, job):
    assert "FAULTY" in printed(Result("Empty", job, "ok", simulated_result().verdict))


@pytest.mark.parametrize("seed", range(5))
def test_largest_agrees_with_a_full_sort(seed):
    random = np.random.default_rng(seed)
    values = random.standard_cauchy(100_000)
    values[random.random(len(values)) < [0, 0.5, 0.99, 0.9999, 1][seed]] = np.nan
    known = [row for row, value in enumerate(values.tolist()) if value == value]
    assert largest(values, 20).tolist() == sorted(known, key=lambda row: -abs(values[row]))[:20]
