"""What a comparison has found, and that as the JSON document of `survey compare`."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from surveynet._analysis.limits import scaled_limit
from surveynet._arrays import Floats, Integers
from surveynet._comparing.congruence import squared_ratios
from surveynet._comparing.epochs import Epoch
from surveynet._findings import Finding, counted, listing
from surveynet._job import AXES_OF_PART, PLANE
from surveynet._result import Verdict
from surveynet._solver.statistics import ellipses
from surveynet._table import Table


@dataclass(eq=False)
class Comparison:
    """The common points, in the old epoch's order."""

    old: Epoch
    new: Epoch
    in_old: Integers
    in_new: Integers
    confidence: float
    #: New less old as the coordinates stand; then as displacements, with their covariance.
    difference: Floats
    displacement: Floats
    covariance: Floats
    #: For the plane and the height: 1 moved, 0 not, NaN not tested.
    moved: Floats
    freedom: list[int] = field(default_factory=lambda: [0, 0])
    tests: list[dict[str, Any]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def names(self) -> Any:
        return self.old.result.points["name"][self.in_old]

    def ratios(self, axes: list[int]) -> Floats:
        """Each displacement's χ² along these axes; NaN where its precision is unknown."""
        blocks, vectors = self.covariance[:, axes][:, :, axes], self.displacement[:, axes]
        known = ~np.isnan(vectors).any(axis=1) & (np.einsum("nii->n", blocks) > 0)
        ratios = np.full(len(vectors), np.nan)
        ratios[known] = squared_ratios(vectors[known], blocks[known])
        return ratios


def document_of(
    comparison: Comparison, method: str, transformation: dict[str, float | None] | None
) -> dict[str, Any]:
    names, risk = comparison.names, 1 - comparison.confidence
    moved, tested = (comparison.moved == 1).any(axis=1), ~np.isnan(comparison.moved).all(axis=1)
    major, minor, azimuth = ellipses(comparison.covariance)
    factor = math.sqrt(scaled_limit(2, comparison.freedom[PLANE], risk))
    ratios = np.array([comparison.ratios(axes) for axes in AXES_OF_PART])
    d_east, d_north, d_height = comparison.displacement.T
    flags = np.array([False, True, None], object)
    table = Table(
        {
            "name": names,
            **dict(
                zip(
                    ("east", "north", "height"),
                    comparison.old.positions[comparison.in_old].T,
                    strict=True,
                )
            ),
            "d_east": d_east,
            "d_north": d_north,
            "d_height": d_height,
            "distance": np.hypot(d_east, d_north),
            "difference": comparison.difference,
            "sigma_height": np.where(
                np.isnan(d_height), np.nan, np.sqrt(np.abs(comparison.covariance[:, 2, 2]))
            ),
            "ellipse": np.c_[major * factor, minor * factor, azimuth] + 0 * d_east[:, None],
            "statistic": np.where(np.isnan(ratios).all(axis=0), np.nan, np.nansum(ratios, axis=0)),
            "moved": flags[np.where(tested, moved, 2)],
            "stable": flags[np.where(tested & (method == "congruence"), ~moved, 2)],
        }
    )
    points = [
        row
        | {
            "ellipse": dict(zip(("major", "minor", "azimuth"), row["ellipse"], strict=True))
            if row["ellipse"][0]
            else None
        }
        for row in table
    ]
    findings = list(comparison.findings)
    reasons = tuple(
        f"The {test['name']} congruence test {'passes' if test['passed'] else 'fails'}: "
        f"{test['statistic']:.1f} against {test['critical_value']:.1f}."
        for test in comparison.tests
    )
    if moved.any():
        what = (
            f"{counted(int(moved.sum()), 'point')} of {len(names)} moved: {listing(names[moved])}."
        )
        findings.insert(0, Finding("moved", "warning", what, tuple(names[moved])))
        verdict = Verdict("doubtful", what, reasons)
        if 2 * moved.sum() >= tested.sum():
            doubt = (
                "so which ones are stable is itself uncertain"
                if method == "congruence"
                else "which another datum could also cause: compare two adjustments to tell"
            )
            message = f"Half the points or more have moved, {doubt}."
            findings.append(Finding("few-stable", "warning", message))
    else:
        headline = (
            "No point has moved by more than its precision allows."
            if tested.any()
            else f"{counted(len(names), 'point')} compared. Without precisions, nothing is tested."
        )
        verdict = Verdict(
            "doubtful" if any(f.severity == "warning" for f in findings) else "passed",
            headline,
            reasons,
        )
    return {
        "format": 1,
        "type": "compare",
        "status": "ok",
        "old": str(comparison.old.path),
        "new": str(comparison.new.path),
        "method": method,
        "confidence": comparison.confidence,
        "length_unit": comparison.new.result.settings.length_unit,
        "verdict": asdict(verdict),
        "congruence": comparison.tests,
        "stable_points": [row["name"] for row in points if row["stable"]],
        "transformation": transformation,
        "points": points,
        "findings": [asdict(finding) for finding in findings],
    }
