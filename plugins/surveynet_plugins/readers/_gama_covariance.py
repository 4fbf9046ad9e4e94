"""Gama's banded covariance matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveynet import FieldBook
from surveynet_plugins.readers._gama_xml import Element

LARGEST_BLOCK = 5000


class Member(NamedTuple):
    """A row of the field book, and the signed factor from the file's unit of error to ours."""

    row: int
    factor: float


def correlate(book: FieldBook, matrix: Element, members: Sequence[Member]) -> None:
    """Apply a `<cov-mat>`, cut into its independent blocks so that a long band stays small."""
    size, band = len(members), matrix.number("band")
    if matrix.number("dim") != size:
        cause = f"<cov-mat> has dim {matrix.attributes['dim']}, but there are {size} observations"
        raise matrix.error(cause)
    if not band.is_integer() or not 0 <= band < size:
        raise matrix.error(f"the band of <cov-mat> must be a whole number from 0 to {size - 1}")
    numbers = np.array(matrix.numbers("".join(matrix.texts), "the text"))
    widths = np.minimum(int(band) + 1, size - np.arange(size))
    if len(numbers) != widths.sum():
        cause = f"<cov-mat> has {len(numbers)} numbers, but its dim and band need {widths.sum()}"
        raise matrix.error(cause, "Give the upper band, row by row.")
    starts = np.cumsum(widths) - widths
    first = np.repeat(np.arange(size), widths)
    second = first + np.arange(len(numbers)) - starts[first]
    rows = np.array([member.row for member in members])
    factors = np.array([member.factor for member in members])
    numbers *= factors[first] * factors[second]

    reach = np.maximum.accumulate(np.maximum.reduceat(np.where(numbers, second, first), starts))
    begin = 0
    for end in (np.flatnonzero(reach == np.arange(size)) + 1).tolist():
        if end - begin > LARGEST_BLOCK:
            cause = f"<cov-mat> ties more than {LARGEST_BLOCK} observations together"
            raise matrix.error(cause, "Split the group.")
        entries = np.arange(starts[begin], starts[end - 1] + widths[end - 1])
        entries = entries[second[entries] < end]
        i, j = first[entries] - begin, second[entries] - begin
        block = np.zeros((end - begin, end - begin))
        block[i, j] = block[j, i] = numbers[entries]
        book.correlate(rows[begin:end], block)
        begin = end
