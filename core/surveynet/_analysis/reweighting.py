"""Letting the residuals set the weights: robust estimation and variance components."""

from dataclasses import dataclass, replace

import numpy as np

from surveynet._adjusting import Part, readjust
from surveynet._arrays import Floats, Integers, label_rows
from surveynet._solver.iteration import Solution, iterate
from surveynet._solver.network import Network, State

_HUBER, _DANISH = 1.5, 3.0
_LEAST_FACTOR = 1e-12
_PROBES = 200
#: Below this redundancy a group says too little of its variance, and keeps its weights.
_LEAST_REDUNDANCY = 2.0


def make_robust(part: Part, method: str, start: Floats) -> None:
    """Reweight until the weights settle. The Danish method starts from Huber's solution."""
    assert part.solution is not None
    network, datum = (
        part.solution.network,
        replace(part.solution.datum, trusted=np.ones(part.solution.network.size, bool)),
    )
    done, weight = part.solution.iterations, part.solution.equations.weights.diagonal()
    # Each residual counts in its own standard deviation, as least squares gave it.
    spread = np.nan_to_num(np.sqrt(part.statistics.test_weight) / weight, nan=np.inf)
    checked = np.isfinite(spread)
    state: State = network.start(start)
    factors = _factors(np.abs(network.misclosure(state)) / spread / 100, "huber")  # only the gross
    for stage in dict.fromkeys(["huber", method]):
        for _ in range(40):
            solution = iterate(network, datum, state, factors=factors, tolerance=1e-3)
            state, ratios = solution.state, np.abs(solution.residuals) / spread
            scale = max(1.0, 1.4826 * float(np.median(ratios[checked]))) if checked.any() else 1.0
            earlier, factors = factors, _factors(ratios / scale, stage)
            if (
                np.abs(np.sqrt(factors) - np.sqrt(earlier)).max() < 1e-3
                and np.abs(np.log(factors / earlier) * (factors > 1e-9)).max() < 0.1
            ):
                break
    part.solution = replace(solution, iterations=done)
    readjust(part, network.table, factors)


def _factors(ratios: Floats, method: str) -> Floats:
    if method == "huber":
        return np.maximum(_HUBER / np.maximum(ratios, _HUBER), _LEAST_FACTOR)
    # Where all of a point's observations lose their weight, this floor keeps it among them.
    floor = np.maximum(0.1 / np.maximum(ratios, 1) ** 2, _LEAST_FACTOR)
    factors: Floats = np.maximum(np.exp(1 - np.clip(ratios / _DANISH, 1, 10) ** 2), floor)
    return factors


def group_labels(network: Network) -> tuple[Integers, list[tuple[int, str]]]:
    """Each row's group, and each group's instrument and kind. A vector's components are one."""
    table = network.table
    names = [
        {
            "dx": "vector",
            "dy": "vector",
            "dz": "vector",
            "d_east": "grid_vector",
            "d_north": "grid_vector",
        }.get(k, k)
        for k in table.kinds
    ]
    kind = np.array([names.index(name) for name in names], np.int16)[table.observed_kind]
    labels = label_rows(table.instrument, kind)
    example = np.zeros(int(labels.max()) + 1, int)
    example[labels] = np.arange(len(labels))
    return labels, [(int(table.instrument[row]), names[kind[row]]) for row in example]


def group_sums(solution: Solution, redundancy: Floats, labels: Integers) -> tuple[Floats, Floats]:
    """Each group's share of vᵀPv and of the degrees of freedom."""
    return np.bincount(labels, solution.shares).astype(float), np.bincount(
        labels, redundancy
    ).astype(float)


@dataclass(frozen=True, eq=False)
class Components:
    """For each group, the factor on its stated sigmas and that factor's standard error."""

    factors: Floats
    errors: Floats


def estimate_components(part: Part) -> Components:
    """Scale each group's sigmas until its vᵀPv equals its redundancy (Förstner's iteration)."""
    assert part.solution is not None
    solution, stated = part.solution, part.solution.network.table
    labels, groups = group_labels(solution.network)
    factors = np.ones(len(groups))
    estimable = group_sums(solution, part.statistics.redundancy, labels)[1] >= _LEAST_REDUNDANCY
    for _ in range(60):
        squares, redundancy = group_sums(solution, part.statistics.redundancy, labels)
        ratio = np.sqrt(np.maximum(squares, 0) / np.maximum(redundancy, 1e-9))
        following = np.where(estimable, np.clip(factors * ratio, 0.02, 1e4), 1)
        if np.abs(following / factors - 1).max() < 5e-4 or not solution.converged:
            break
        factors, scale = following, following[labels]
        scaled = replace(
            stated,
            sigma=stated.sigma * scale,
            covariances=stated.covariances * scale[stated.pairs].prod(axis=1),
        )
        solution = readjust(part, scaled)
    errors = np.full(len(groups), np.nan)
    information = _information(solution, labels, redundancy)[np.ix_(estimable, estimable)]
    # The variance factors' covariance is 2 S⁻¹, and a sigma's relative error is half a variance's.
    errors[estimable] = factors[estimable] * np.sqrt(
        np.abs(np.linalg.pinv(information).diagonal()) / 2
    )
    return Components(np.where(estimable, factors, np.nan), errors)


def _information(solution: Solution, labels: Integers, redundancy: Floats) -> Floats:
    """Helmert's matrix S, the traces of R Dᵢ R Dⱼ, with R the redundancy matrix and D a group.

    The terms off the diagonal are sampled with random signs; each row then sums to its redundancy.
    """
    equations, count = solution.equations, len(redundancy)
    sigma = solution.network.table.sigma[:, None]

    def residual_part(vectors: Floats) -> Floats:
        loads = equations.design.T @ (equations.weights @ (sigma * vectors))
        left: Floats = vectors - equations.design @ equations.normal.solve(loads) / sigma
        return left

    probes = max(2, min(_PROBES, 2_000_000 // len(labels)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(labels), probes))
    information: Floats = np.zeros((count, count))
    for group in range(count if count > 1 else 0):
        information[group] = np.bincount(
            labels, (residual_part(signs * (labels == group)[:, None]) ** 2).mean(axis=1)
        )
    information = (information + information.T) / 2
    np.fill_diagonal(information, 0)
    np.fill_diagonal(information, np.maximum(redundancy - information.sum(axis=1), 1e-9))
    return information
