"""`survey compare`, `--only` and `survey plan`."""

import numpy as np
import pytest

import surveynet
from epochs import two_epochs
from simulation import POLAR, Site, both_ways, mesh
from support import DATA, DYREHAVEN, append, copy_project, edit, survey, write
from surveynet.units import LENGTHS, parse_quantity

PUBLISHED = DATA / "dyrehaven" / "published"


def compared(*arguments):
    return {
        point["name"]: point for point in survey("compare", *arguments, "--json").json["points"]
    }


def test_dyrehavens_published_lists():
    points = compared(PUBLISHED / "gps.csv", PUBLISHED / "combined.csv")
    assert {
        name: round(points[name]["distance"] * 1000, 1) for name in ("12", "25", "95", "97")
    } == {"12": 10.6, "25": 9.1, "95": 10.0, "97": 10.0}
    assert "10.6" in survey("compare", PUBLISHED / "gps.csv", PUBLISHED / "combined.csv").out


@pytest.mark.parametrize("control", ["datum", "fixed"])
@pytest.mark.parametrize("seed", range(8))
def test_the_points_that_moved_are_found_with_their_displacements(seed, control, tmp_path):
    old, new, shifts = two_epochs(tmp_path, seed, control=control)
    points = compared(old, new)
    assert {name for name, point in points.items() if point["moved"]} == {
        f"P{i}" for i in np.flatnonzero(shifts.any(axis=1))
    }
    for index, shift in enumerate(shifts):
        found = [points[f"P{index}"][key] or 0 for key in ("d_east", "d_north", "d_height")]
        np.testing.assert_allclose(found, shift, atol=0.013)


def test_saved_results_compare_as_their_projects_do(tmp_path):
    old, new, _ = two_epochs(tmp_path, 2)
    for project in (old, new):
        assert survey("process", project, "--report", "json").status == 0
    saved = [project.parent / "results" / "result.json" for project in (old, new)]
    assert compared(*saved) == compared(old, new)
    assert (
        survey("compare", *saved, "--strict", "--report", "html", "--report", "terminal").status
        == 3
    )
    assert (saved[1].parent / "results" / "compare.html").exists()


def test_a_turned_datum_is_no_movement(tmp_path):
    old, new, _ = two_epochs(tmp_path, 0, movers=0)
    before = compared(old, new)
    rows = [
        line.split(",") for line in (new.parent / "points.csv").read_text("utf-8").splitlines()[1:]
    ]
    write(
        new.parent,
        points="point,east,north\n"
        + "\n".join(f"{name},{north},{5000 - float(east)}" for name, east, north, _ in rows),
    )
    for name, point in compared(old, new).items():
        assert (point["d_east"], point["ellipse"]["major"]) == pytest.approx(
            (before[name]["d_east"], before[name]["ellipse"]["major"]), abs=1e-6
        )


def test_a_helmert_fit_recovers_its_transformation(tmp_path):
    old = np.random.default_rng(0).uniform(0, 1000, (8, 2)) @ [1j, 1]
    new = old.mean() + 3 + 4j + (old - old.mean()) * (1 + 50e-6) * np.exp(1j * np.radians(0.2))
    write(
        tmp_path,
        **{
            name: "point,east,north\n"
            + "".join(f"{i},{z.imag},{z.real}\n" for i, z in enumerate(zs))
            for name, zs in (("old", old), ("new", new))
        },
    )
    fit = survey("compare", tmp_path / "old.csv", tmp_path / "new.csv", "--helmert", "--json").json[
        "transformation"
    ]
    assert fit == pytest.approx(
        {
            "shift_east": 4,
            "shift_north": 3,
            "shift_height": None,
            "rotation": 0.2,
            "scale_ppm": 50,
            "rms": 0,
        },
        abs=1e-6,
    )


def test_only_one_instruments_observations():
    ran = survey(
        "process",
        DYREHAVEN / "as-published.yaml",
        "--only",
        "gts-3b-angles",
        "--only",
        "gts-3b-distances",
        "--json",
    )
    terrestrial = surveynet.process(DYREHAVEN / "terrestrial.yaml")
    assert ran.json["adjustments"][0]["sigma0"] == pytest.approx(terrestrial.adjustments[0].sigma0)
    assert survey("process", DYREHAVEN / "project.yaml", "--only", "trimble").status == 2


def sigmas(document):
    return {
        point["name"]: [point[f"sigma_{axis}"] or 0 for axis in ("east", "north", "height")]
        for point in document["points"]
    }


@pytest.mark.parametrize("with_values", [True, False])
def test_the_plan_of_dyrehaven_equals_its_a_priori_adjustment(with_values, tmp_path):
    folder = copy_project(DYREHAVEN, tmp_path)
    project = edit(
        folder / "project.yaml", "dimension: 2+1", "dimension: 2+1\n  precision: apriori"
    )
    adjusted = survey("process", project, "--json").json
    measured = {
        "directions": [2],
        "distances": [2],
        "baselines": [3, 4, 5],
        "baseline-lengths": [3, 4],
    }
    for name, columns in () if with_values else measured.items():
        header, *rows = (folder / f"{name}.csv").read_text("utf-8").splitlines()
        write(
            folder,
            **{
                name: "\n".join(
                    [
                        header,
                        *(
                            ",".join(
                                "x" if i in columns else cell
                                for i, cell in enumerate(row.split(","))
                            )
                            for row in rows
                        ),
                    ]
                )
            },
        )
    planned = survey("plan", project, "--json").json
    for name, expected in sigmas(adjusted).items():
        np.testing.assert_allclose(sigmas(planned)[name], expected, rtol=1e-3)
    for ours, theirs in zip(planned["observations"], adjusted["observations"], strict=True):
        assert (ours["redundancy"], ours["detectable_error"]) == pytest.approx(
            (theirs["redundancy"], theirs["detectable_error"]), rel=1e-3
        )
        assert ours["observed"] is ours["residual"] is None


@pytest.mark.parametrize(
    ("kinds", "tolerance"), [(POLAR, "4.8 mm"), (("height_difference",), "2.5 mm")]
)
def test_proposed_observations_improve_the_plan_as_predicted(kinds, tolerance, tmp_path):
    truth, lines, corners = mesh(4)
    site = Site(truth)
    sights = both_ways(lines) if kinds is POLAR else lines
    project = append(
        site.write(tmp_path, [site.observe(sights, *kinds)], fixed=corners[:3]),
        f"adjustment: {{tolerance: {tolerance}}}",
    )
    plan = survey("plan", project, "--json").json
    original = {frozenset((line["from"], line["to"])) for line in plan["lines"]}
    assert plan["proposals"][0]["before"] > 1 >= plan["proposals"][-1]["after"]
    for proposal in plan["proposals"]:
        append(
            tmp_path / "observations0.csv",
            ",".join([proposal["from"], proposal["to"], *"x" * len(kinds)]),
        )
        lines = [
            line
            for line in survey("plan", project, "--json").json["lines"]
            if frozenset((line["from"], line["to"])) in original
        ]
        assert max(line["error"] / line["allowed"] for line in lines) == pytest.approx(
            proposal["after"], rel=1e-6
        )


def test_a_settlement_of_all_but_the_benchmark_is_told_both_ways(tmp_path):
    truth, lines, _ = mesh(3, relief=5)
    projects = []
    for sunk in (0, 0.05):
        site = Site(truth, seed=len(projects))
        site.truth[1:, 2] -= sunk
        table = site.observe(lines, "height_difference")
        projects.append(site.write(tmp_path / str(sunk), [table], fixed=[0], listed=()))
    found = survey("compare", *projects, "--json").json["findings"]
    (message,) = (f["message"] for f in found if f["code"] == "reference-moved")
    size = parse_quantity(message.split("about ")[1].rstrip("."), LENGTHS)
    assert size == pytest.approx(-0.05, abs=0.006)


def test_a_plan_is_no_epoch(tmp_path):
    (tmp_path / "plan.json").write_text(survey("plan", DYREHAVEN, "--json").out, "utf-8")
    ran = survey("compare", tmp_path / "plan.json", DYREHAVEN)
    assert (ran.status, "only rough positions" in ran.err) == (2, True)
