"""Diagnosing an adjustment, and adjusting again as the project's treatment of faults asks."""

from dataclasses import dataclass, field, replace

import numpy as np

from surveynet._adjusting import Adjusted, adjust, merged_positions
from surveynet._analysis.afresh import Afresh, Mended
from surveynet._analysis.diagnosis import Diagnosed, diagnose, minimally_constrained
from surveynet._analysis.gross import is_gross, sound_positions
from surveynet._analysis.limits import GROSS_SIGMA0
from surveynet._analysis.linear_model import LinearModel
from surveynet._analysis.listings import listing_findings
from surveynet._analysis.reused_names import split_point
from surveynet._analysis.reweighting import Components, estimate_components, make_robust
from surveynet._analysis.sight_slips import mend_sight
from surveynet._analysis.wholesale import mend_wholesale
from surveynet._arrays import Floats, Integers
from surveynet._findings import Finding, counted
from surveynet._job import Job, Role
from surveynet._reducing import Reduced
from surveynet._result import MinimalRun

_MOST_ROUNDS = 20
# Some thirty times the standard deviation.
_GROSS_STRENGTH = 80
#: Causes that predict the error exactly, and so need no second opinion.
_EXACT = (
    *("wrong-target", "wrong-station", "swapped-points", "swapped-axes"),
    *("wrong-sign", "wrong-unit", "transposed-digits"),
)


@dataclass(eq=False)
class Examined:
    """The final adjustment, and what was learnt on the way to it."""

    adjusted: Adjusted
    #: Positions that the sound observations agree with.
    sound: Floats
    findings: list[Finding] = field(default_factory=list)
    #: Rows of the reduced table.
    suspects: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    #: By the adjustment's name.
    explained: set[str] = field(default_factory=set)
    minimal: dict[str, MinimalRun | None] = field(default_factory=dict)
    components: dict[str, Components] = field(default_factory=dict)


def examine(job: Job, early: Reduced, start: Floats) -> Examined:
    """Adjust and diagnose; then leave out outliers and reweight, where the project says so."""
    settings = job.project.adjustment
    rejected, removed = np.empty(0, np.int64), []
    for round_ in range(_MOST_ROUNDS):
        examined, diagnosed = _adjust_and_diagnose(job, early, start, rejected)
        # Beside a far larger fault, a small one may be only its echo, and waits for the next round.
        largest = max((entry.strength for entry in diagnosed if entry.removable), default=0)
        outliers = [e for e in diagnosed if e.removable and e.strength > 1e-4 * largest]
        if settings.outliers != "exclude" or not outliers or round_ == _MOST_ROUNDS - 1:
            break
        rejected = np.union1d(rejected, np.concatenate([entry.ids for entry in outliers]))
        removed += [_as_handled(entry.finding, "It is left out.") for entry in outliers]
        start = _on_control(job, examined.sound)
    examined.suspects = np.concatenate(
        [rejected, *(entry.ids for entry in diagnosed if entry.removable)]
    )
    if settings.robust != "none":
        diagnosed = [
            replace(d, finding=_as_handled(d.finding, "It is weighted down.")) if d.removable else d
            for d in diagnosed
        ]
    examined.findings += [*(entry.finding for entry in diagnosed), *removed]
    _reweight(job, examined)
    return examined


def _as_handled(finding: Finding, how: str) -> Finding:
    return replace(finding, severity="warning", message=f"{finding.message} {how}")


def _on_control(job: Job, positions: Floats) -> Floats:
    return np.where(job.points.has_role(Role.FIXED), job.points.listed, positions)


def _adjust_and_diagnose(
    job: Job, early: Reduced, start: Floats, rejected: Integers
) -> tuple[Examined, list[Diagnosed]]:
    adjusted = linear = adjust(job, early, start, rejected)
    sound = adjusted.positions
    findings: list[Finding] = []
    if is_gross(adjusted):
        sound = sound_positions(job, early, start)
        restart = _on_control(job, sound)
        shifts = np.nan_to_num(np.abs(restart - start))
        if np.median(shifts) > 0.5 or shifts.max() > 20:  # the starting values may be at fault
            again = adjust(job, early, restart, rejected)
            if again.converged and (
                not adjusted.converged or again.square_sum < 0.999 * adjusted.square_sum
            ):
                adjusted = linear = again
        if is_gross(adjusted):
            # Swaps in the listing are undone first: they could pass for several other faults.
            findings, listed = listing_findings(job, sound)
            findings = [finding for finding in findings if finding.severity == "error"]
            linear = adjust(
                replace(job, points=replace(job.points, listed=listed)),
                early,
                sound,
                rejected,
                most=1,
            )
        else:
            sound = adjusted.positions
    examined = Examined(adjusted, sound, findings)
    diagnosed = _diagnose_parts(examined, linear, early)

    if findings or not any((s.sigma0 or 0) > GROSS_SIGMA0 for _, s in adjusted.solved):
        return examined, diagnosed
    mended = _one_mistake(job, adjusted, rejected, diagnosed)
    if mended is None:
        return examined, diagnosed
    sound = mended.fitted.adjusted.positions[: len(sound)]
    if mended.finding is None:
        examined = Examined(adjusted, sound)
        linear = adjust(job, early, sound, rejected, most=1)
        return examined, _diagnose_parts(examined, linear, early)
    examined = Examined(adjusted, sound, [mended.finding])
    others = _diagnose_parts(examined, mended.fitted.adjusted, mended.fitted.early)
    examined.minimal.clear()
    # Until that is mended, nothing else is left out for it.
    return examined, [replace(entry, removable=False) for entry in others]


def _one_mistake(
    job: Job, adjusted: Adjusted, rejected: Integers, diagnosed: list[Diagnosed]
) -> Mended | None:
    """A gross misfit may be one mistake that the linear tests took for several, or for another."""
    clear = [entry for entry in diagnosed if entry.finding.severity == "error"]
    suspects = np.concatenate([rejected, *(entry.ids for entry in diagnosed)])
    trials = Afresh(job, adjusted, suspects, at_least=0 if 0 < len(clear) <= 20 else 8)
    lone = clear[0] if len(clear) == 1 else None
    accounted = lone and lone.removable and lone.strength > _GROSS_STRENGTH
    if not accounted and (mended := mend_wholesale(trials)):
        return mended
    if trials.left <= 0:
        return None
    if len(clear) > 1 and (mended := split_point(trials)):
        return mended
    # Rows that are left out already would be in the trials again.
    if len(rejected) or not is_gross(adjusted) or (lone and lone.finding.code in _EXACT):
        return None
    return mend_sight(trials)


def _diagnose_parts(examined: Examined, linear: Adjusted, early: Reduced) -> list[Diagnosed]:
    diagnosed: list[Diagnosed] = []
    for part, solution in linear.solved:
        model = LinearModel(solution, part.statistics)
        examined.minimal[part.name] = minimally_constrained(model)
        if (own := diagnose(model, early)) or examined.findings:
            examined.explained.add(part.name)
        diagnosed = _merged(diagnosed, own, linear)
    return sorted(diagnosed, key=lambda entry: -entry.strength)


def _merged(plane: list[Diagnosed], height: list[Diagnosed], adjusted: Adjusted) -> list[Diagnosed]:
    """One mistake can show in both adjustments of dimension 2+1, and is told once."""
    merged, shot = list(plane), adjusted.reduced.table.shot
    for entry in height:
        twins = [
            place
            for place, other in enumerate(plane)
            if other.finding.suggestion == entry.finding.suggestion
            or (
                other.removable
                and entry.removable
                and np.isin(shot[entry.ids], shot[other.ids]).all()
            )
        ]
        if not twins:
            merged.append(entry)
            continue
        twin = merged[twins[0]]
        if (
            twin.finding.code == entry.finding.code == "outlier"
            and twin.finding.suggestion != entry.finding.suggestion
        ):
            merged.append(entry)
        else:
            finding = entry.finding if twin.finding.code == "outlier" else twin.finding
            merged[twins[0]] = Diagnosed(
                finding,
                np.union1d(twin.ids, entry.ids),
                twin.removable,
                max(twin.strength, entry.strength),
            )
    return merged


def _reweight(job: Job, examined: Examined) -> None:
    settings, adjusted = job.project.adjustment, examined.adjusted
    for part in adjusted.parts:
        if settings.variance_components and part.solution is not None and part.solution.converged:
            examined.components[part.name] = estimate_components(part)
        if settings.robust != "none" and part.solution is not None:
            make_robust(part, settings.robust, _on_control(job, examined.sound))
    examined.adjusted = replace(
        adjusted, positions=merged_positions(adjusted.positions, adjusted.parts)
    )
    if examined.components:
        message = (
            "Each group's weights are scaled to its estimated variance, so sigma0 is near 1 by "
            "design and tests nothing."
        )
        examined.findings.append(Finding("variance-components", "info", message))
    if settings.robust != "none":
        reduced = sum(
            int((s.factors < 0.99).sum()) for _, s in adjusted.solved if s.factors is not None
        )
        message = (
            f"Robust estimation ({settings.robust}) has lowered the weights of "
            f"{counted(reduced, 'observation')}."
        )
        examined.findings.append(Finding("robust", "info", message))
