"""Covariance matrices of vectors, as other programs print them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from surveynet import FieldBook

Floats = NDArray[np.float64]


def symmetric(upper: Sequence[float]) -> Floats:
    """The matrix with the terms XX, XY, XZ, YY, YZ, ZZ."""
    xx, xy, xz, yy, yz, zz = upper
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def last_place(number: str) -> float:
    """The value of the last digit in a printed number."""
    digits, _, exponent = number.lower().replace(",", ".").partition("e")
    return float(f"1e{int(exponent[:5] or 0) - len(digits.partition('.')[2])}")


def allow_for_rounding(book: FieldBook, line: int, covariance: Floats, rounding: Floats) -> Floats:
    """Mend a matrix that only its printing has kept from being positive definite.

    `rounding` bounds each term's error, so its norm bounds the shift of any eigenvalue (Weyl).
    A worse matrix comes back as it is, to be refused.
    """
    if not (np.abs(covariance) + rounding < 1e12).all():
        return covariance
    smallest, *_, largest = np.linalg.eigvalsh(covariance)
    shift = float(np.linalg.norm(rounding, 2))
    if not -shift < smallest <= 1e-9 * largest:
        return covariance
    book.note(
        "covariance-rounded",
        "the covariance has too few digits to be positive definite; "
        f"({1000 * (2 * shift) ** 0.5:.2f} mm)² is added to each variance",
        severity="warning",
        line=line,
        suggestion="Or state vector_horizontal and vector_vertical for the instrument.",
    )
    return covariance + 2 * shift * np.eye(3)
