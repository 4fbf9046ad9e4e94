"""Array types, and the grouping operations that replace loops over observations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]


def wrap(angle: Floats) -> Floats:
    """Bring angles into [-π, π]."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def horizontal_length(vectors: Floats) -> Floats:
    """The plane lengths of vectors in shape (n, 2) or (n, 3)."""
    return np.hypot(vectors[:, 0], vectors[:, 1])


def line_keys(first: Integers, second: Integers) -> Integers:
    """A number for each line between two points, the same in both directions."""
    keys: Integers = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
    return keys


def distinct(values: Integers) -> Integers:
    """Sorted, each once. `np.unique` hashes, which is many times slower for large arrays."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def label_rows(*columns: NDArray[np.generic]) -> Integers:
    """Number the distinct combinations of the columns' values from 0, in sorted order."""
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), bool)
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(new)
    return labels


def group_median(labels: Integers, values: Floats, size: int) -> Floats:
    """The lower median of each label's values, which is one of them; NaN for an empty group."""
    ordered = values[np.lexsort((values, labels))]
    counts = np.bincount(labels, minlength=size)
    middle = np.cumsum(counts) - counts + (counts - 1) // 2
    medians = np.full(size, np.nan)
    medians[counts > 0] = ordered[middle[counts > 0]]
    return medians


def group_median_angle(labels: Integers, angles: Floats, size: int) -> Floats:
    """`group_median` on the circle."""
    mean = np.arctan2(
        np.bincount(labels, np.sin(angles), size), np.bincount(labels, np.cos(angles), size)
    )
    median: Floats = mean + group_median(labels, wrap(angles - mean[labels]), size)
    return median


def ranges(starts: Integers, counts: Integers) -> Integers:
    """`arange(start, start + count)` for each pair, joined."""
    offsets = np.cumsum(counts) - counts
    joined: Integers = np.repeat(starts - offsets, counts) + np.arange(counts.sum())
    return joined
