"""One slip in a simulated traverse, whose few checks let it pass for several other faults."""

import csv

import numpy as np
import pytest

import mistakes
import surveynet
from simulation import POLAR, SPATIAL, Site, mesh
from support import append, edit, findings, paste, write


def spoil(project, change):
    """Let `change` edit the records, which it gets by station and target."""
    path = project.parent / "observations0.csv"
    records = mistakes.load(path)
    change({(record["from"], record["to"]): record for record in records})
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, list(records[0]))
        writer.writeheader()
        writer.writerows(records)
    return surveynet.process(project)


def faults(result):
    return [f for f in result.findings if f.severity == "error" and f.code != "not-converged"]


def add(record, key, amount):
    record[key] = f"{float(record[key]) + amount:.4f}"


def reused_name(sights):
    sights["P3", "P9"]["to"] = "P8"


def side_shot_named_as_a_station(sights):
    sights["P2", "P8"]["to"] = "P4"


def wrong_foresight(sights):
    sights["P2", "P3"]["to"] = "P4"


def swapped_sights(sights):
    sights["P3", "P2"]["to"], sights["P3", "P4"]["to"] = "P4", "P2"


def height_in_centimetres(sights):
    for (station, _), record in sights.items():
        if station == "P3":
            add(record, "instrument_height", 99 * float(record["instrument_height"]))


def index_error(sights):
    for record in sights.values():
        add(record, "zenith", 0.02)


@pytest.mark.parametrize(
    ("kinds", "slip", "code", "points"),
    [
        (POLAR, reused_name, "one-name-two-places", {"P8", "P3"}),
        (POLAR, side_shot_named_as_a_station, "one-name-two-places", {"P4", "P2"}),
        (POLAR, swapped_sights, "swapped-points", {"P2", "P3", "P4"}),
        (SPATIAL, wrong_foresight, "wrong-target", {"P2", "P3", "P4"}),
        (SPATIAL, height_in_centimetres, "wrong-height", {"P3"}),
        (SPATIAL, index_error, "index-error", set()),
    ],
)
def test_the_slip_alone_is_named_and_mended(kinds, slip, code, points, tmp_path):
    _, project = mistakes.traverse(tmp_path, kinds)
    sound = surveynet.process(project)
    (fault,) = faults(spoil(project, slip))
    assert (fault.code, set(fault.points)) == (code, points)
    mended = paste(project, fault)
    assert not faults(mended)
    for name in ("P2", "P3", "P4", "P5"):
        for axis in ("east", "north", "height")[: len(kinds)]:
            assert mended.point(name)[axis] == pytest.approx(sound.point(name)[axis], abs=0.004)


def test_a_return_to_a_station_is_a_new_setup(tmp_path):
    site, project = mistakes.traverse(tmp_path, POLAR)
    again = site.observe([(2, 9), (2, 3)], *POLAR)
    rows = (",".join(map(str, row)) for row in zip(*again.values(), strict=True))
    append(tmp_path / "observations0.csv", "\n".join(rows))
    (fault,) = faults(surveynet.process(project))
    assert (fault.code, fault.points) == ("new-setup", ("P2",))
    assert np.nanmax(np.abs(site.errors(paste(project, fault)))) < 0.02


def test_mirrored_control_names_both_readings(tmp_path):
    site, project = mistakes.traverse(tmp_path, POLAR)
    text = (tmp_path / "points.csv").read_text("utf-8")
    write(tmp_path, points=text.replace("east,north", "north,east"))
    (fault,) = faults(surveynet.process(project))
    assert (fault.code, "anticlockwise" in fault.message) == ("swapped-axes", True)
    assert np.nanmax(np.abs(site.errors(paste(project, fault)))) < 0.02


LOOP = """from,to,backsight,angle,horizontal_distance,azimuth
A,B,D,90,100,
B,C,A,{},200,
C,D,B,90,100,
D,A,C,90,200,
A,B,,,,90"""


def loop(folder, observations):
    project = "units: {angle: deg}\npoints: {file: points.csv, fixed: [A]}\ninputs: [loop.csv]"
    return write(folder, project=project, points="point,east,north\nA,0,0", loop=observations)


@pytest.mark.parametrize(("booked", "code"), [(270, "wrong-sign"), (181, "outlier")])
def test_one_gross_angle_in_a_loop_is_found(booked, code, tmp_path):
    assert not faults(surveynet.process(loop(tmp_path, LOOP.format(90))))
    (fault,) = faults(surveynet.process(loop(tmp_path, LOOP.format(booked))))
    assert (fault.code, fault.sources) == (code, ("loop.csv:3",))


def test_excluding_one_of_two_suspects_leaves_a_warning(tmp_path):
    _, project = mistakes.traverse(tmp_path, POLAR)
    (fault,) = faults(spoil(project, lambda sights: add(sights["P3", "P4"], "direction", 0.77)))
    assert findings(paste(project, fault), "unchecked")[0].severity == "warning"


def test_a_wrong_target_height_names_the_side_shots_that_share_it(tmp_path):
    def same_pole(sights):
        add(sights["P2", "P3"], "target_height", 0.3)
        sights["P2", "P8"]["target_height"] = sights["P2", "P3"]["target_height"]

    (fault,) = faults(spoil(mistakes.traverse(tmp_path, SPATIAL)[1], same_pole))
    assert "The same height is booked for P8" in fault.message


def test_sound_reciprocal_sights_pass_beside_a_blunder(tmp_path):
    _, project = mistakes.traverse(tmp_path, SPATIAL)
    spoil(project, reused_name)
    closures = surveynet.check(project).closures
    assert {row["passed"] for row in closures if row["kind"].startswith("reciprocal")} == {True}


def test_a_check_point_fails_with_one_degree_of_freedom(tmp_path):
    project = write(
        tmp_path,
        project="points: {file: points.csv, fixed: [A], check: [B]}\ninputs: [levels.csv]",
        points="point,height\nA,10\nB,11.25",
        levels="from,to,dh,sigma_dh\nA,B,1,0.001\nB,C,1,0.001\nC,A,-2.0017,0.001",
    )
    assert findings(surveynet.process(project), "check-failed")[0].points == ("B",)


def test_a_gross_misfit_without_a_cause_is_still_a_fault(tmp_path):
    rng = np.random.default_rng(1)

    def scatter(sights):
        for record in sights.values():
            add(record, "horizontal_distance", rng.normal(0, 0.3))

    (fault,) = faults(spoil(mistakes.traverse(tmp_path, POLAR, legs=8)[1], scatter))
    assert fault.code == "global-test"


def test_a_lone_datum_point_keeps_its_coordinates(tmp_path):
    site, project = mistakes.traverse(tmp_path, SPATIAL)
    edit(project, "fixed: [P0, P1, P6, P7]", "datum: [P1]")
    result = surveynet.process(project)
    assert site.errors(result)[1] == pytest.approx(0, abs=1e-6)
    assert "held only by P1, whose rotation" in findings(result, "undetermined")[0].message


def test_a_station_name_that_comes_again_is_split(tmp_path):
    def again(sights):
        for record in sights.values():
            record.update({end: "P3" for end in ("from", "to") if record[end] == "P7"})

    _, project = mistakes.traverse(tmp_path, POLAR, legs=8)
    sound = surveynet.process(project)
    (fault,) = faults(spoil(project, again))
    assert (fault.code, fault.points) == ("one-name-two-places", ("P3",))
    assert paste(project, fault).point("P3~2")["east"] == pytest.approx(sound.point("P7")["east"])


def levels(folder, rises, roles="fixed: [A, B]", last="B", listed="A,10\nB,13.5"):
    """One levelled line, through the points 1, 2 and so on."""
    names = ["A", *map(str, range(1, len(rises))), last]
    rows = (f"{a},{b},{rise},0.001" for a, b, rise in zip(names, names[1:], rises, strict=False))
    return write(
        folder,
        project=f"points: {{file: points.csv, {roles}}}\ninputs: [levels.csv]",
        points=f"point,height\n{listed}",
        levels="\n".join(["from,to,dh,sigma_dh", *rows]),
    )


def test_a_wrong_sign_is_found_among_legs_that_nothing_else_tells_apart(tmp_path):
    rises = [0.1 * n for n in range(-6, 7)] + [-2.5, 1.001]
    (fault,) = faults(surveynet.process(levels(tmp_path, rises)))
    assert (fault.code, fault.sources) == ("wrong-sign", ("levels.csv:15",))


def test_control_in_another_spelling_is_a_warning(tmp_path):
    (finding,) = findings(
        surveynet.process(levels(tmp_path, [1, 2.5], last="b")), "control-unobserved"
    )
    assert (finding.severity, "{b: B}" in finding.suggestion) == ("warning", True)


@pytest.mark.parametrize(("height", "named"), [(11.002, []), (21, [("1",)])])
def test_a_datum_point_with_a_wrong_listing_is_named(height, named, tmp_path):
    project = levels(tmp_path, [1, 2.5], "datum: [A, 1, B]", listed=f"A,10\n1,{height}\nB,13.5")
    assert [f.points for f in findings(surveynet.process(project), "listed-elsewhere")] == named


def test_danish_weights_keep_a_point_among_its_two_disagreeing_vectors(tmp_path):
    site = Site(mesh(3, origin=(500_000, 6_100_000, 50))[0], "EPSG:32633", 30.0)
    lines = [(base, rover) for base in (0, 8) for rover in range(1, 8)]
    table = site.observe(lines, "vector")
    for kind, share in zip(("dx", "dy", "dz"), site.axes[4, 2], strict=True):
        table[kind][3] += 0.2 * share
    project = site.write(tmp_path, [table], fixed=[0, 8], more="adjustment: {robust: danish}")
    assert np.abs(site.errors(surveynet.process(project))).max() < 0.22
