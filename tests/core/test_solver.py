"""The sparse solver and its statistics, against dense algebra and a general optimiser."""

import numpy as np
import pytest
from scipy import optimize, sparse

import surveynet
from simulation import POLAR, SIGMAS, SPATIAL, Site, both_ways, mesh
from support import survey
from surveynet._adjusting import adjust
from surveynet._loading import open_job
from surveynet._observations import in_use
from surveynet._reducing import reduce
from surveynet._solver import normal
from surveynet._solver.cholesky import Factor
from surveynet._solver.ordering import order_unknowns
from surveynet._start.values import starting_values


def random_edges(shape, rng):
    if shape == "mesh":
        return mesh(22, seed=rng.integers(99))[1]
    nodes = np.arange(300)
    return {
        "random": rng.integers(0, 300, (700, 2)),
        "corridor": np.c_[nodes[:-1], nodes[1:]],
        "hubs": np.c_[rng.integers(0, 3, 900), np.tile(nodes, 3)],
        "islands": np.c_[nodes, nodes // 7 * 7],
    }[shape]


@pytest.mark.parametrize("leaf_size", [4, 96])
@pytest.mark.parametrize("shape", ["mesh", "random", "corridor", "hubs", "islands"])
def test_solution_and_selected_inverse_match_dense_algebra(shape, leaf_size):
    rng = np.random.default_rng([len(shape), leaf_size])
    edges = random_edges(shape, rng)
    node = rng.permutation(
        np.repeat(np.arange(edges.max() + 1), rng.integers(1, 5, edges.max() + 1))
    )
    touched = (node == edges[:, :1]) | (node == edges[:, 1:])
    design = sparse.csr_array(
        np.vstack([touched * rng.normal(size=touched.shape), 0.3 * np.eye(len(node))])
    )
    weights = sparse.diags_array(rng.uniform(0.5, 2, design.shape[0]), format="csr")
    matrix = design.T @ weights @ design
    ordering = order_unknowns(design, weights, node, leaf_size)
    factor, inverse = Factor(ordering, matrix), np.linalg.inv(matrix.toarray())
    assert len(ordering.fronts) > 3
    assert not len(factor.pinned)
    right = rng.normal(size=(len(node), 3))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-9)
    np.testing.assert_allclose(factor.solve(right[:, 0]), inverse @ right[:, 0], atol=1e-9)
    selected, needed = factor.selected_inverse().toarray(), matrix.toarray() != 0
    np.testing.assert_allclose(selected[needed], inverse[needed], atol=1e-10)
    np.testing.assert_allclose(selected[selected != 0], inverse[selected != 0], atol=1e-10)


@pytest.mark.parametrize("free", [False, True])
def test_every_statistic_matches_dense_algebra(free, tmp_path):
    truth, lines, fixed = mesh(8, relief=80, origin=(350000, 6180000, 0))
    site = Site(truth, "EPSG:32633", 36)
    tables = [
        site.observe(both_ways(lines), *SPATIAL, heights=True),
        site.observe(lines[::3], "vector"),
    ]
    project = site.write(
        tmp_path, tables, **({"roles": "datum: [P0, P7, P30, P63]"} if free else {"fixed": fixed})
    )
    job = open_job(project)
    early = reduce(job)
    ((_, solution),) = adjust(
        job, early, starting_values(job, in_use(early.table)).positions
    ).solved
    network, design, weights = (
        solution.network,
        solution.equations.design.toarray(),
        solution.equations.weights.toarray(),
    )
    constraints = solution.datum.constraints * 1e3
    bordered = np.block(
        [[design.T @ weights @ design, constraints], [constraints.T, np.zeros((3 * free,) * 2)]]
    )
    cofactors = np.linalg.inv(bordered)[: network.size, : network.size]
    redundancy = np.eye(len(design)) - design @ cofactors @ design.T @ weights
    root = np.sqrt((weights @ redundancy).diagonal())

    result = surveynet.process(project)
    rows = result.observations.take(network.table.id)
    unit = np.where(rows["quantity"] == "angle", np.degrees(1), 1)
    np.testing.assert_allclose(rows["redundancy"], redundancy.diagonal(), atol=1e-7)
    np.testing.assert_allclose(
        rows["standardized_residual"], weights @ solution.residuals / root, atol=1e-5
    )
    np.testing.assert_allclose(rows["detectable_error"], 4.1321 / root * unit, rtol=1e-5)
    assert rows["redundancy"].sum() == pytest.approx(result.adjustments[0].degrees_of_freedom)

    padded = np.pad(cofactors, (0, 1)) * result.adjustments[0].sigma0 ** 2
    column = dict(zip(job.names, np.where(network.free, network.column, -1), strict=True))
    shifts = np.vstack([cofactors @ design.T @ weights * 4.1321 / root, np.zeros(len(design))])
    for place, row in enumerate(rows):
        effect = max(
            np.linalg.norm(
                shifts[column[row[end]][: 2 if row["kind"] == "direction" else 3], place]
            )
            for end in ("from", "to")
        )
        assert row["coordinate_effect"] == pytest.approx(effect, rel=1e-4, abs=1e-9)
    point = result.point("P20")
    np.testing.assert_allclose(
        point["covariance"], padded[np.ix_(column["P20"], column["P20"])], rtol=1e-5, atol=1e-12
    )
    for line in result.lines:
        a, b = column[line["from"]][:2], column[line["to"]][:2]
        values, axes = np.linalg.eigh(
            padded[np.ix_(a, a)]
            + padded[np.ix_(b, b)]
            - padded[np.ix_(a, b)]
            - padded[np.ix_(b, a)]
        )
        assert (line["ellipse_minor"], line["ellipse_major"]) == pytest.approx(
            np.sqrt(values), rel=1e-5
        )
        assert np.sin(
            np.radians(line["ellipse_azimuth"]) - np.arctan2(*axes[:, 1])
        ) == pytest.approx(0, abs=1e-3)
    for vector in result.vectors:
        own = np.flatnonzero((rows["file"] == vector["file"]) & (rows["line"] == vector["line"]))
        pull = (weights @ solution.residuals)[own]
        assert vector["statistic"] == pytest.approx(
            pull @ np.linalg.solve((weights @ redundancy)[np.ix_(own, own)], pull), rel=1e-4
        )


def test_the_minimum_is_the_one_a_general_optimiser_finds(tmp_path):
    truth, lines, fixed = mesh(3, spacing=1500, relief=700, origin=(290000, 5900000, 1200))
    site, sights = Site(truth, "EPSG:7855", 12.5), both_ways(lines)
    table = site.observe(sights, *SPATIAL)
    result = surveynet.process(site.write(tmp_path, [table], fixed=fixed))
    free = np.setdiff1d(range(9), fixed)

    def residuals(shifts):
        moved = truth.copy()
        moved[free] += shifts.reshape(-1, 3)
        predicted = Site(moved, "EPSG:7855", 12.5, noise=0).observe(
            sights, "azimuth", "zenith", "slope_distance"
        )
        zero = np.exp(1j * np.radians(predicted["azimuth"] - table["direction"]))
        mean = np.array([zero[sights[:, 0] == station].mean() for station in sights[:, 0]])
        turned = np.degrees(np.angle(zero / mean)) / SIGMAS["direction"]
        return np.concatenate(
            [turned, *((predicted[kind] - table[kind]) / SIGMAS[kind] for kind in SPATIAL[1:])]
        )

    best = optimize.least_squares(
        residuals, np.zeros(15), lambda x: optimize.approx_fprime(x, residuals, 0.01)
    )
    np.testing.assert_allclose(site.errors(result)[free].ravel(), best.x, atol=5e-6)
    assert result.adjustments[0].global_test.statistic == pytest.approx(2 * best.cost, rel=1e-3)


def test_ellipses_and_the_global_test_hold_at_their_confidence(tmp_path):
    truth, lines, fixed = mesh(4)
    inside, passed = [], []
    for seed in range(150):
        site = Site(truth, seed=seed)
        result = surveynet.process(
            site.write(tmp_path, [site.observe(both_ways(lines), *POLAR)], fixed=fixed)
        )
        passed.append(result.adjustments[0].global_test.passed)
        for point in result.points.take(result.points["role"] == "adjusted"):
            east, north = np.subtract(
                (point["east"], point["north"]), truth[int(point["name"][1:]), :2]
            )
            along = complex(north, east) * np.exp(-1j * np.radians(point["ellipse_azimuth"]))
            inside.append(
                np.hypot(along.real / point["ellipse_major"], along.imag / point["ellipse_minor"])
                < result.settings.ellipse_factor
            )
    assert 0.93 < np.mean(inside) < 0.97
    assert 0.90 < np.mean(passed) < 0.99


def test_a_job_too_large_for_memory_is_refused_with_what_it_needs(tmp_path, monkeypatch):
    truth, lines, fixed = mesh(6)
    site = Site(truth)
    monkeypatch.setattr(normal, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(normal, "available_memory", lambda: 1000)
    monkeypatch.setattr(normal, "Factor", None)
    ran = survey(
        "process", site.write(tmp_path, [site.observe(both_ways(lines), *POLAR)], fixed=fixed)
    )
    assert ran.status == 1
    assert "100 unknowns needs about" in ran.err
