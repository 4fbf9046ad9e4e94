"""Two epochs side by side: matching their points, choosing the datum, and testing."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._analysis.limits import scaled_limit
from surveynet._arrays import Floats, Integers
from surveynet._comparing.congruence import Congruence, congruence, datum_motions
from surveynet._comparing.document import Comparison, document_of
from surveynet._comparing.epochs import Epoch, Readjusted, open_epoch, readjusted
from surveynet._findings import Finding, InputError, listing
from surveynet._job import AXES_OF_PART, PART_NAMES, PLANE
from surveynet._loading import refuse_assumed_metres
from surveynet._project import Units
from surveynet._start.fitting import best_factor
from surveynet._wording import rounded

#: The congruence test is dense algebra.
MOST_POINTS = 2000


def compare_files(
    old_path: Path, new_path: Path, confidence: float, helmert: bool, length_unit: str | None
) -> tuple[dict[str, Any], list[Path]]:
    """The document, and the files that were read for it."""
    old, new = open_epoch(old_path, length_unit), open_epoch(new_path, length_unit)
    for epoch, other in ((old, new), (new, old)):
        if other.result.settings.length_unit != "m":
            remedy = "Write the unit in the headings, as in 'east [us-ft]', or pass --length-unit."
            refuse_assumed_metres(epoch.assumptions, other.path.name, remedy)
    comparison = _match(old, new, confidence)
    transformation = _fit_helmert(comparison) if helmert else None
    _test_each(comparison)
    if not helmert:
        _test_congruence(comparison)
    method = "helmert" if helmert else "congruence" if comparison.tests else "differences"
    return document_of(comparison, method, transformation), old.inputs + new.inputs


def _match(old: Epoch, new: Epoch, confidence: float) -> Comparison:
    systems = old.result.settings.crs_name, new.result.settings.crs_name
    if all(systems) and systems[0] != systems[1]:
        raise InputError(
            f"the epochs are in different systems: {listing(systems)}",
            file=new.path,
            remedy="Adjust both in one CRS.",
        )
    index = {name: place for place, name in enumerate(new.result.points["name"])}
    pairs = np.array(
        [
            (place, index[name])
            for place, name in enumerate(old.result.points["name"])
            if name in index
        ],
        int,
    )
    in_old, in_new = pairs.reshape(-1, 2).T
    difference = new.positions[in_new] - old.positions[in_old]
    if not (shared := ~np.isnan(difference).all(axis=1)).any():
        raise InputError(
            "the two epochs have no coordinates in common",
            file=new.path,
            remedy="Check the point names: 023 is not 23.",
        )
    in_old, in_new, difference = in_old[shared], in_new[shared], difference[shared]
    blocks = old.blocks[in_old], new.blocks[in_new]
    covariance = np.where(
        np.isnan(blocks[0]) & np.isnan(blocks[1]), np.nan, np.nansum(blocks, axis=0)
    )
    comparison = Comparison(
        old,
        new,
        in_old,
        in_new,
        confidence,
        difference,
        difference.copy(),
        covariance,
        np.full((len(in_old), 2), np.nan),
    )
    comparison.findings += old.warnings + new.warnings
    for epoch, common, own in ((old, in_old, blocks[0]), (new, in_new, blocks[1])):
        label = epoch.path if old.path.name == new.path.name else epoch.path.name
        placed = np.isfinite(epoch.positions).sum(axis=1) > 0
        placed[common] = False
        if len(alone := epoch.result.points["name"][placed]):
            message = f"Not compared, since only {label} has their coordinates: {listing(alone)}."
            comparison.findings.append(Finding("not-common", "info", message, tuple(alone[:50])))
        if np.isnan(own).all() and not np.isnan(covariance).all():
            message = f"{label} gives no precisions, so the tests take its coordinates as exact."
            comparison.findings.append(Finding("precision-unknown", "info", message))
    return comparison


def _similarity(source: Floats, target: Floats, with_scale: bool) -> tuple[complex, Floats]:
    """The factor on north + i·east that fits `source` onto `target`, and the fitted source."""
    a, b = (xy[:, 1] + 1j * xy[:, 0] for xy in (source, target))
    factor = best_factor(a, b, with_scale)
    fitted = b.mean() + factor * (a - a.mean())
    return factor, np.c_[fitted.imag, fitted.real]


def _fit_helmert(comparison: Comparison) -> dict[str, float | None]:
    """Take the best similarity transformation from old to new out of the displacements."""
    placed, levelled = ~np.isnan(comparison.difference[:, [0, 2]]).T
    old, new = (
        comparison.old.positions[comparison.in_old][placed, :2],
        comparison.new.positions[comparison.in_new][placed, :2],
    )
    fit: dict[str, float | None] = dict.fromkeys(
        ["shift_east", "shift_north", "shift_height", "rotation", "scale_ppm", "rms"]
    )
    if placed.any():
        if len(np.unique(old, axis=0)) < 3 or len(np.unique(new, axis=0)) < 3:
            raise InputError(
                "a Helmert fit needs three common points to leave anything over",
                file=comparison.new.path,
                remedy="Leave out --helmert.",
            )
        factor, fitted = _similarity(old, new, True)
        comparison.displacement[placed, :2] = new - fitted
        fit["shift_east"], fit["shift_north"] = (new - old).mean(axis=0).tolist()
        fit["rotation"], fit["scale_ppm"] = math.degrees(np.angle(factor)), (abs(factor) - 1) * 1e6
        fit["rms"] = math.sqrt(((new - fitted) ** 2).sum() / len(old))
    if levelled.any():
        fit["shift_height"] = shift = float(comparison.difference[levelled, 2].mean())
        comparison.displacement[:, 2] -= shift
    return fit


def _test_each(comparison: Comparison) -> None:
    """Each point on its own, where its precision is known."""
    for part, axes in enumerate(AXES_OF_PART):
        ratios = comparison.ratios(axes)
        comparison.moved[:, part] = np.where(
            np.isnan(ratios),
            np.nan,
            ratios > scaled_limit(len(axes), None, 1 - comparison.confidence),
        )


def _test_congruence(comparison: Comparison) -> None:
    epochs = comparison.old, comparison.new
    if any(epoch.result.job != "process" for epoch in epochs):
        return
    free = (
        [readjusted(epoch, release=True) for epoch in epochs]
        if len(comparison.in_old) <= MOST_POINTS
        else []
    )
    if not free or free[0] is None or free[1] is None:
        why = (
            "their equations cannot be restored"
            if free
            else f"they have more than {MOST_POINTS} points in common"
        )
        comparison.findings.append(
            Finding(
                "no-congruence-test",
                "warning",
                f"The epochs are compared point by point on their own datums, since {why}.",
            )
        )
        return
    parts = [part for part in free[0].job.parts if part in free[1].job.parts]
    if not (parts := [p for p in parts if not np.isnan(comparison.difference[:, 2 * p]).all()]):
        return
    risk = 1 - comparison.confidence ** (1 / len(parts))
    held = (
        [readjusted(epoch, release=False) for epoch in epochs]
        if any(_on_same_control(comparison, part) for part in parts)
        else []
    )
    for part in parts:
        found = _one_part(comparison, (free[0], free[1]), part, risk, True)
        if _on_same_control(comparison, part) and held[0] is not None and held[1] is not None:
            on_control = _one_part(comparison, (held[0], held[1]), part, risk, False)
            found = _choose_datum(comparison, part, found, on_control)
        if found is not None:
            points, result, comparison.freedom[part] = found
            axes = np.array(AXES_OF_PART[part])
            comparison.displacement[np.ix_(points, axes)] = result.displacement
            comparison.covariance[np.ix_(points, axes, axes)] = result.covariance
            comparison.moved[:, part] = np.nan
            comparison.moved[points, part] = result.moved
            comparison.findings += _references_moved(comparison, part)
            passed = result.statistic <= result.critical_value
            comparison.tests.append(
                {
                    "name": PART_NAMES[part],
                    "statistic": result.statistic,
                    "critical_value": result.critical_value,
                    "passed": bool(passed),
                }
            )


def _references_moved(comparison: Comparison, part: int) -> list[Finding]:
    """The stable points are a majority, which in a settlement is the part that sinks."""
    column, moved = f"{PART_NAMES[part]}_role", comparison.moved[:, part]
    reference = np.isin(comparison.old.result.points[column][comparison.in_old], ("fixed", "datum"))
    reference &= ~np.isnan(moved)
    if not reference.any() or not moved[reference].all() or not (moved == 0).any():
        return []
    unit = comparison.new.result.settings.length_unit
    names, units = comparison.names, Units.model_validate({"length": unit})
    shift = comparison.difference[moved == 0][:, AXES_OF_PART[part]].mean(axis=0)
    size = float(np.linalg.norm(shift) if part == PLANE else shift[0])
    message = (
        f"Every reference point ({listing(names[reference])}) counts as moved in "
        f"{PART_NAMES[part]}, only because the others are more. If they have in fact stayed, it is "
        f"{listing(names[moved == 0])} that moved, by about "
        f"{rounded(size, 'length', units, '' if part == PLANE else '+')}."
    )
    remedy = "Fix two or more reference points (three in the plane), so that they check each other."
    return [
        Finding("reference-moved", "warning", message, tuple(names[reference][:50]), (), remedy)
    ]


def _on_same_control(comparison: Comparison, part: int) -> bool:
    column = f"{PART_NAMES[part]}_role"
    fixed = (comparison.old.result.points[column][comparison.in_old] == "fixed") & (
        comparison.new.result.points[column][comparison.in_new] == "fixed"
    )
    has_defect = any(
        a.defect for epoch in (comparison.old, comparison.new) for a in epoch.result.adjustments
    )
    return bool(
        fixed.any()
        and not comparison.difference[fixed][:, AXES_OF_PART[part]].any()
        and not has_defect
    )


_Found = tuple[Integers, Congruence, int]


def _one_part(
    comparison: Comparison,
    epochs: tuple[Readjusted, Readjusted],
    part: int,
    risk: float,
    free: bool,
) -> _Found | None:
    axes, places = AXES_OF_PART[part], (comparison.in_old, comparison.in_new)
    old, new = (epoch.positions[own][:, axes] for epoch, own in zip(epochs, places, strict=True))
    usable = ~np.isnan(old + new).any(axis=1)
    if not free:
        usable &= np.any(
            [
                ~epoch.job.points.roles[own, part].astype(bool)
                for epoch, own in zip(epochs, places, strict=True)
            ],
            axis=0,
        )
    points = np.flatnonzero(usable)
    if len(points) < (1 + len(axes) if free else 1):
        return None
    old, new = old[points], new[points]
    before, after = (
        epoch.covariance(own[points], axes) for epoch, own in zip(epochs, places, strict=True)
    )
    motions = np.zeros((old.size, 0))
    if free:
        with_scale = not all(epoch.has_scale for epoch in epochs)
        motions = datum_motions(old, with_scale)
        if part == PLANE:  # the two datums may be turned any way
            factor, new = _similarity(new, old, with_scale)
            turn = np.array([[factor.real, factor.imag], [-factor.imag, factor.real]])
            after = np.einsum(
                "ab,ibjc,dc->iajd",
                turn,
                after.reshape(len(points), 2, len(points), 2),
                turn,
                optimize=True,
            ).reshape(after.shape)
        else:
            new = new - (new - old).mean()
    freedoms = [epoch.freedom(axes[0]) for epoch in epochs]
    freedom = sum(freedoms) if all(freedoms) else max(freedoms)
    return points, congruence(new - old, before + after, motions, freedom, risk), freedom


def _choose_datum(
    comparison: Comparison, part: int, free: _Found | None, held: _Found | None
) -> _Found | None:
    """The fixed control, unless it is strained, or unchecked and fewer move without it."""
    name, chosen = PART_NAMES[part], held or free
    if free is not None and held is not None:
        own = [
            a
            for epoch in (comparison.old, comparison.new)
            for a in epoch.result.adjustments
            if a.name in (name, "spatial")
        ]
        runs = [
            (a.degrees_of_freedom - run.degrees_of_freedom, run.control_agrees)
            for a in own
            if (run := a.minimally_constrained)
        ]
        blamed = any(
            f.code == "control-disagrees"
            for epoch in (comparison.old, comparison.new)
            for f in epoch.result.findings
        )
        checked = all(surplus > (part == PLANE) for surplus, _ in runs)
        strained = blamed or not all(agrees for _, agrees in runs)
        if strained or (not checked and free[1].moved.sum() < held[1].moved.sum()):
            chosen = free
    message = f"Displacements in {name} are relative to the fixed control."
    if chosen is free:
        message = (
            "The observations strain the fixed control, or cannot check it, so displacements in "
            f"{name} are relative to the stable points."
        )
    comparison.findings.append(Finding("comparison-datum", "info", message))
    return chosen
