from itertools import product

import numpy as np
import pytest

from surveynet_plugins.gnss.ambiguities import decorrelate, fix_ambiguities, search


def correlated(random, size, noise):
    """Like real ambiguities: loose along three directions of position, tight across them."""
    geometry = random.normal(size=(size, 3))
    return geometry @ geometry.T * 4 + noise**2 * (np.eye(size) + 1)


def draw(random, covariance):
    truth = random.integers(-50, 50, len(covariance))
    return truth, random.multivariate_normal(truth, covariance)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_what_trying_everything_finds(seed):
    random = np.random.default_rng(seed)
    root = np.tril(random.uniform(-0.3, 0.3, (4, 4)), -1) + np.diag(random.uniform(0.2, 0.5, 4))
    floats = random.uniform(-0.5, 0.5, 4)
    grid = np.array(list(product(range(-4, 5), repeat=4)))
    distances = (np.linalg.solve(root, (grid - floats).T) ** 2).sum(axis=0)
    found = search(floats, root / np.diag(root), np.diag(root) ** 2)
    assert found.best.tolist() == grid[distances.argmin()].tolist()
    assert [found.distance, found.second_distance] == pytest.approx(np.sort(distances)[:2])


@pytest.mark.parametrize("size", [1, 5, 12, 40])
def test_decorrelation_keeps_the_integers_and_evens_the_variances(size):
    covariance = correlated(np.random.default_rng(size), size, 0.03)
    transform = decorrelate(covariance)
    assert np.array_equal(transform, transform.round())
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    variances = np.diag(np.linalg.cholesky(transform @ covariance @ transform.T)) ** 2
    assert np.all(variances[1:] > 0.73 * variances[:-1])  # Lovász's condition


def test_what_is_fixed_is_right_and_weak_cases_stay_float():
    random = np.random.default_rng(1)
    fixed = {0.01: 0, 0.04: 0, 0.3: 0}
    for noise in list(fixed) * 60:
        covariance = correlated(random, 9, noise)
        truth, floats = draw(random, covariance)
        fix = fix_ambiguities(floats, covariance, None, 3.0)
        assert np.array_equal(fix.combinations @ truth, fix.integers)
        fixed[noise] += len(fix.integers) == 9
    assert fixed[0.01] > 55
    assert fixed[0.3] == 0


def test_a_weak_ambiguity_is_left_out_of_a_partial_fix():
    sigmas = np.array([0.03] * 30 + [0.6])
    truth, floats = draw(np.random.default_rng(2), np.diag(sigmas**2))
    fix = fix_ambiguities(floats, np.diag(sigmas**2), None, 3.0)
    assert len(fix.integers) == 30
    assert not fix.combinations[:, -1].any()
    assert np.array_equal(fix.combinations @ truth, fix.integers)


def test_halfway_between_integers_is_not_fixed_however_precise():
    fix = fix_ambiguities(np.full(6, 0.45), np.eye(6) * 1e-4, None, 3.0)
    assert len(fix.integers) == 0
    assert fix.ratio < 3
