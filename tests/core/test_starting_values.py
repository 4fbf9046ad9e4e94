"""Networks without starting coordinates recover the simulated truth."""

import numpy as np
import pytest

import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh
from support import assert_same_points, findings

SQUARE = [(0, 0), (900, 50), (1000, 800), (-50, 900), (400, 300), (650, 520), (250, 640)]


def assert_recovers(site, tables, fixed, folder, axes=2, **settings):
    result = surveynet.process(site.write(folder, tables, fixed=fixed, listed=(), **settings))
    assert result.status == "ok", result.findings
    assert np.abs(site.errors(result)[:, :axes]).max() < 1e-4
    return result


def chain(*points):
    return np.c_[points[:-1], points[1:]]


CASES = {
    "polar": (
        2,
        5,
        lambda s: [
            s.observe([(0, 1)], "azimuth"),
            s.observe([(0, i) for i in range(1, 5)], *POLAR),
        ],
    ),
    "intersection": (
        2,
        5,
        lambda s: [s.observe([(a, b) for a in (0, 1) for b in range(5) if a != b], "direction")],
    ),
    "resection": (4, 5, lambda s: [s.observe([(4, i) for i in range(3)], "direction")]),
    "resection by angles": (
        4,
        5,
        lambda s: [s.observe([(4, 1), (4, 2)], "angle", backsights=[0, 1])],
    ),
    "free station": (4, 7, lambda s: [s.observe([(4, 0), (4, 1), (4, 5), (4, 6)], *POLAR)]),
    "free station with one distance": (
        4,
        5,
        lambda s: [
            s.observe([(4, 0), (4, 2)], "direction"),
            s.observe([(4, 0)], "horizontal_distance"),
        ],
    ),
    "trilateration": (
        4,
        5,
        lambda s: [s.observe([(4, i) for i in range(3)], "horizontal_distance")],
    ),
    "traverse without orientation": (
        4,
        7,
        lambda s: [s.observe([(4, 0), (4, 6), (6, 4), (6, 5), (5, 6), (5, 2)], *POLAR)],
    ),
    "traverse by angles": (
        4,
        7,
        lambda s: [
            s.observe([(4, 6), (6, 5), (5, 2)], "angle", backsights=[0, 4, 6]),
            s.observe(chain(0, 4, 6, 5, 2), "horizontal_distance"),
        ],
    ),
    "Hansen's problem": (
        4,
        6,
        lambda s: [s.observe([(4, 0), (4, 1), (4, 5), (5, 0), (5, 1), (5, 4)], "direction")],
    ),
    "Marek's problem": (
        4,
        6,
        lambda s: [s.observe([(4, 0), (4, 3), (4, 5), (5, 1), (5, 2), (5, 4)], "direction")],
    ),
    "grid vectors": (1, 5, lambda s: [s.observe(chain(0, 1, 2, 3, 4), "d_east", "d_north")]),
    "piece hung on one point and two distances": (
        4,
        7,
        lambda s: [
            s.observe([(4, 0), (4, 5), (4, 6)], *POLAR),
            s.observe([(5, 1), (6, 2)], "horizontal_distance"),
        ],
    ),
    "piece hung on distances alone": (
        4,
        7,
        lambda s: [
            s.observe([(4, 5), (4, 6)], *POLAR),
            s.observe([(4, 0), (5, 1), (6, 2), (6, 3), (5, 0)], "horizontal_distance"),
        ],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_classic_figures(case, tmp_path):
    control, size, observe = CASES[case]
    site = Site(SQUARE[:size], noise=0)
    assert_recovers(site, observe(site), range(control), tmp_path)


def free_stations(site, truth, count):
    """Setups that sight only marks, so that no line is observed both ways."""
    sights = [
        (s, m)
        for s in range(count, len(truth))
        for m in np.argsort(np.hypot(*(truth[:count] - truth[s])[:, :2].T))[:6]
    ]
    return [site.observe(sights, *POLAR)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind", ["polar", "triangulation", "trilateration", "free stations", "one blunder"]
)
def test_noisy_meshes_give_the_same_as_with_coordinates(kind, seed, tmp_path):
    truth, lines, fixed = mesh(9, seed=seed)
    if kind == "free stations":
        truth = np.vstack([truth, mesh(8, seed=seed + 9, origin=(150, 150, 0))[0]])
    site = Site(truth, seed=seed)
    if kind == "trilateration":
        # A corner with two distances could fold over, so it gets a third.
        tables = [
            site.observe(
                np.vstack([lines, [(0, 20), (8, 24), (72, 56), (80, 60)]]), "horizontal_distance"
            )
        ]
    elif kind == "free stations":
        tables = free_stations(site, truth, 81)
    else:
        tables = [
            site.observe(both_ways(lines), *(["direction"] if kind == "triangulation" else POLAR))
        ]
    more = "reductions: []\nadjustment: {outliers: exclude}"
    if kind == "one blunder":
        tables[0]["direction"][37 + 100 * seed] = (
            tables[0]["direction"][37 + 100 * seed] + 90 * (seed + 1)
        ) % 360
    bare = surveynet.process(
        site.write(tmp_path / "bare", tables, fixed=fixed, listed=(), more=more)
    )
    full = surveynet.process(site.write(tmp_path / "full", tables, fixed=fixed, more=more))
    assert_same_points(bare, full, 1e-5)
    assert np.abs(site.errors(bare)[:, :2]).max() < 0.05


def test_errors_do_not_pile_up_in_a_large_trilateration(tmp_path):
    truth, lines, _ = mesh(26, seed=4)
    site = Site(truth)
    fixed = [27, 50, 625, 648]
    result = surveynet.process(
        site.write(tmp_path, [site.observe(lines, "horizontal_distance")], fixed=fixed, listed=())
    )
    assert np.nanmax(np.abs(site.errors(result)[:, :2])) < 0.1
    assert np.isnan(site.errors(result)[:, 0]).sum() <= (np.bincount(lines.ravel()) <= 2).sum()


def test_levelling_and_trigonometric_heights(tmp_path):
    truth, lines, fixed = mesh(4, relief=60)
    site = Site(truth, noise=0)
    tables = [
        site.observe(both_ways(lines[:20]), *SPATIAL, heights=True),
        site.observe(lines[18:], "height_difference", "d_east", "d_north"),
    ]
    assert_recovers(site, tables, fixed[:1], tmp_path, axes=3)


def test_a_point_from_four_slope_distances(tmp_path):
    site = Site([(0, 0, 0), (100, 0, 30), (0, 100, 5), (90, 90, 80), (40, 50, 60)], noise=0)
    assert_recovers(
        site,
        [site.observe([(4, i) for i in range(4)], "slope_distance")],
        range(4),
        tmp_path,
        axes=3,
    )


def test_two_distances_fit_two_places_and_neither_is_guessed(tmp_path):
    site = Site(SQUARE[:6], noise=0)
    tables = [site.observe([(0, 4), (1, 4), (0, 5), (1, 5), (2, 5)], "horizontal_distance")]
    result = surveynet.process(site.write(tmp_path, tables, fixed=range(4), listed=()))
    (finding,) = findings(result, "undetermined")
    assert finding.points == ("P4",)
    assert "two different places" in finding.message
    assert result.point("P4")["east"] is None


@pytest.mark.parametrize("rough", [30, 2000])
def test_poor_starting_coordinates_do_no_harm(rough, tmp_path):
    truth, lines, fixed = mesh(5)
    site = Site(truth, noise=0)
    result = surveynet.process(
        site.write(tmp_path, [site.observe(both_ways(lines), *POLAR)], fixed=fixed, rough=rough)
    )
    assert np.abs(site.errors(result)[:, :2]).max() < 1e-4


def test_a_chain_that_could_lie_mirrored_is_not_guessed(tmp_path):
    site = Site(SQUARE[:6], noise=0)
    tables = [
        site.observe([(4, 0), (5, 4)], *POLAR),
        site.observe([(0, 5), (1, 5)], "horizontal_distance"),
    ]
    result = surveynet.process(site.write(tmp_path, tables, fixed=range(4), listed=()))
    assert {name for finding in findings(result, "undetermined") for name in finding.points} == {
        "P4",
        "P5",
    }


@pytest.mark.parametrize("seed", range(4))
def test_distances_on_two_fixed_points_could_lie_mirrored(seed, tmp_path):
    site = Site(np.random.default_rng(seed).uniform(0, 600, (7, 2)))
    table = site.observe([(a, b) for a in range(7) for b in range(a)], "horizontal_distance")
    assert (
        surveynet.process(site.write(tmp_path, [table], fixed=[0, 1], listed=())).status == "failed"
    )


def test_a_height_from_a_slope_distance_alone_is_not_guessed(tmp_path):
    site = Site([(0, 0, 100), (400, 0, 110), (100, 100, 80), (120, 130, 81)], noise=0)
    tables = [
        site.observe([(0, 1), (0, 2), (1, 0), (1, 2)], "direction"),
        site.observe([(0, 2)], "slope_distance"),
        site.observe([(2, 3)], "height_difference"),
    ]
    result = surveynet.process(site.write(tmp_path, tables, fixed=[0, 1], listed=()))
    assert np.isnan(site.errors(result)[2:, 2]).all()
    assert np.abs(site.errors(result)[2, :2]).max() < 1e-4
