"""Statistics of labelled groups of rows, without loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]


def wrap(angles: Floats) -> Floats:
    """Bring angles into [-π, π]."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def label(*columns: NDArray[Any]) -> Integers:
    """Number the distinct combinations of the columns' values from 0."""
    varied = [column for column in columns if (column != column[:1]).any()] or [columns[0]]
    order = np.lexsort(varied[::-1])
    new = np.zeros(len(order), bool)
    for column in varied:
        new[1:] |= np.diff(column[order]) != 0
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(new)
    return labels


def ranks(groups: Integers, key: NDArray[Any] | None = None) -> Integers:
    """Each row's place in its group from 0: by `key`, and then by row."""
    order = np.argsort(groups, kind="stable") if key is None else np.lexsort((key, groups))
    sizes = np.bincount(groups)
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups[order]]
    return places


def chosen(groups: Integers, mask: Flags) -> Integers:
    """For each row, the one row of its group that `mask` marks."""
    rows = np.empty(len(groups), np.int64)
    rows[groups[mask]] = np.flatnonzero(mask)
    return rows[groups]


def total(groups: Integers, values: NDArray[Any]) -> Floats:
    """For each row, the sum over its group."""
    return np.bincount(groups, values).astype(float)[groups]


def median(groups: Integers, values: Floats) -> Floats:
    """For each row, its group's lower median, which is one of the values."""
    middle = (np.bincount(groups)[groups] - 1) // 2
    return values[chosen(groups, ranks(groups, values) == middle)]


def spread(groups: Integers, values: Floats) -> Floats:
    """For each row, its group's largest value less its smallest."""
    highest, lowest = np.full(len(groups), -np.inf), np.full(len(groups), np.inf)
    np.maximum.at(highest, groups, values)
    np.minimum.at(lowest, groups, values)
    spreads: Floats = highest[groups] - lowest[groups]
    return spreads
