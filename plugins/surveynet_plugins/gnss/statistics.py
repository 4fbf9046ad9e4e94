"""Small estimators for the steps before the final solution."""

import numpy as np

from surveynet_plugins.gnss.earth import Floats, Integers


def group_means(values: Floats, groups: Integers, weights: Floats | None = None) -> Floats:
    """The mean of each group of rows, for groups numbered from zero."""
    if weights is None:
        weights = np.ones(len(groups))
    totals = np.maximum(np.bincount(groups, weights), 1e-300)
    if values.ndim == 1:
        return np.bincount(groups, weights * values) / totals
    return np.column_stack([np.bincount(groups, weights * part) / totals for part in values.T])


def row_medians(table: Floats) -> Floats:
    """The lower median of each row's numbers, as a column; NaN for a row without any."""
    middle = np.maximum(np.count_nonzero(~np.isnan(table), axis=1) - 1, 0) // 2
    return np.take_along_axis(np.sort(table, axis=1), middle[:, None], axis=1)


def robust_fit(
    design: Floats,
    values: Floats,
    clocks: Integers,
    weights: Floats,
    *,
    floor: float,
    prior_sigma: float,
) -> tuple[Floats, float]:
    """Fit a shift in position, with a free clock for each group of rows, by Cauchy weights.

    Returns the shift and the scatter at unit weight, which is at least `floor`. The shift is held
    towards zero with `prior_sigma`.
    """
    trust = np.ones(len(values))
    scatter = floor
    for _ in range(6):
        current = weights * trust
        centred = design - group_means(design, clocks, current)[clocks]
        reduced = values - group_means(values, clocks, current)[clocks]
        weighted = centred.T * current
        normal = weighted @ centred + np.eye(3) * (scatter / prior_sigma) ** 2
        shift: Floats = np.linalg.solve(normal, weighted @ reduced).astype(np.float64)
        errors = abs(reduced - centred @ shift) * np.sqrt(weights)
        scatter = max(floor, 1.48 * float(np.median(errors)))
        trust = 1 / (1 + (errors / (2.4 * scatter)) ** 2)
    return shift, scatter
