"""From the faults that snooping finds to their causes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from surveynet._analysis.hypothesis import Case, Hypothesis, Weighed
from surveynet._analysis.limits import SINGLE_RISK, chi_square, critical_value, scaled_limit
from surveynet._analysis.linear_model import Effect, LinearModel, stack, whitener
from surveynet._analysis.name_slips import control_slips, name_slips
from surveynet._analysis.sized_causes import hypothesis_of
from surveynet._analysis.snooping import CLEAR, Fault, Suspects, snoop
from surveynet._analysis.telling import Teller
from surveynet._analysis.trials import Trials
from surveynet._analysis.value_slips import shot_slips, wider_slips
from surveynet._arrays import Integers
from surveynet._findings import Finding, listing
from surveynet._reducing import Reduced
from surveynet._result import MinimalRun

#: A cause is named only if it has this share of the evidence.
CONVINCING = 0.7
# Only the largest faults are explained: beyond them the survey needs mending first.
_MOST_EXPLAINED = 30
_MOST_ALIKE, _MOST_IN_SERIES = 9, 50
_MOST_CONTROL_SOLVES = 30_000_000


@dataclass(frozen=True, eq=False)
class Diagnosed:
    """One finding, and the rows of the reduced table that it is about."""

    finding: Finding
    ids: Integers
    #: Whether leaving those rows out mends it; not so for control or a whole instrument.
    removable: bool
    #: Its size, over the least that would be significant.
    strength: float = 0.0


def diagnose(model: LinearModel, early: Reduced) -> list[Diagnosed]:
    """Each fault of one adjustment with its likeliest cause, the largest first."""
    critical = critical_value(model.network.job.project.adjustment, model.size)
    suspects = Suspects(model)
    snooped = snoop(model, suspects, critical)
    if not snooped.faults:
        return []
    teller = Teller(Trials(model, early))
    case = Case(model, snooped.scale, [hypothesis_of(fault, teller) for fault in snooped.faults])
    teller.trials.settle_on(case.cleaned)
    strengths = dict(zip(case.accepted, snooped.strengths, strict=True))
    verdicts: dict[Hypothesis, tuple[Weighed, list[Weighed]]] = {}
    clear = max(
        (place + 1 for place, strength in enumerate(snooped.strengths) if strength > CLEAR),
        default=0,
    )
    strengths |= {h: max(strengths[h], 1.01 * CLEAR) for h in case.accepted[:clear]}
    for place, subject in enumerate(list(case.accepted)):
        if subject not in case.accepted:
            continue
        rivals = list(_rivals(case, subject, suspects, teller)) if place < _MOST_EXPLAINED else []
        weighed = case.weigh([subject, *rivals], subject)
        if not weighed:  # the faults after it account for it
            continue
        chosen = _choose(weighed, subject, strengths[subject])
        strengths[chosen.hypothesis] = max(strengths[other] for other in chosen.replaced)
        if strengths[subject] < CLEAR and case.scale > 1:
            chosen = next((entry for entry in weighed if entry.hypothesis is subject), chosen)
        verdicts[chosen.hypothesis] = chosen, weighed
        if chosen.hypothesis is not subject:
            case.replace(chosen)
    found = [
        _told(*verdict, teller, strengths[hypothesis], case.scale)
        for hypothesis, verdict in verdicts.items()
        if hypothesis in case.accepted and _stands_out(verdict[0], critical)
    ]
    if snooped.truncated:
        message = f"The search stopped after {len(snooped.faults)} faults; there may be more."
        found.append(
            Diagnosed(
                Finding("more-faults", "warning", message, suggestion="Mend these, and run again."),
                np.empty(0, int),
                False,
            )
        )
    return found


def _stands_out(weighed: Weighed, critical: float) -> bool:
    """False for a suspect that only stood in for a fault found later."""
    if weighed.hypothesis.outcome is not None:
        return True
    ratios = weighed.sizes / np.where(weighed.sigmas > 0, weighed.sigmas, np.inf)
    return bool(np.linalg.norm(ratios) > 0.6 * critical or len(ratios) > 1)


def _rivals(
    case: Case, subject: Hypothesis, suspects: Suspects, teller: Teller
) -> Iterator[Hypothesis]:
    model, fault = case.model, subject.fault
    assert fault is not None
    size = np.abs(fault.effect.columns @ case.sizes[subject]) * np.sqrt(
        np.nan_to_num(model.statistics.test_weight[fault.effect.rows])
    )
    row = int(fault.effect.rows[size.argmax()])
    alike = [row, *_look_alikes(model, fault, row)]
    rows = alike[:_MOST_ALIKE]
    faults = {other.key: other for r in rows for other in suspects.around(r)} | {
        other.key: other for other in suspects.everywhere
    }
    near = [
        other
        for other in faults.values()
        if other.key != fault.key
        and (
            other.nature != "control"
            or np.isin(rows, other.effect.rows).any()
            or fault.nature == "control"
        )
    ]
    yield from (hypothesis_of(other, teller) for other in near)
    for other in (fault, *near):
        if other.nature == "control" and (other is fault or np.isin(rows, other.effect.rows).any()):
            yield from control_slips(teller, other.point, other.part, case.scale)
    suspected = np.concatenate(
        [h.scope for h in case.accepted if h.fault and h.fault.nature == "observation"]
        + [np.array([row])]
    )
    seen = set()
    for place, r in enumerate(alike):
        own = shot_slips(teller, r, case.scale, float(size.max()) if place else math.inf)
        wider = wider_slips(teller, r, case.scale) if place < _MOST_ALIKE else ()
        renamed = name_slips(teller, r, suspected, case.scale) if place < 4 else ()
        for slip in (*own, *wider, *renamed):
            if (key := (slip.label, slip.scope.tobytes())) not in seen:
                seen.add(key)
                yield slip


def _look_alikes(model: LinearModel, fault: Fault, row: int) -> list[int]:
    """Other rows in which an error would leave nearly the same residuals."""
    if fault.nature not in ("observation", "height"):
        return []
    unit = stack([Effect.freeing(np.array([row]))], model.size).toarray()[:, 0]
    test_weight = model.statistics.test_weight
    correlation = np.nan_to_num(
        np.abs(model.weights @ model.residual_part(unit)) / np.sqrt(test_weight * test_weight[row])
    )
    correlation[fault.effect.rows] = 0
    alike = np.flatnonzero(correlation > 0.7)
    alike = alike[np.argsort(-correlation[alike], kind="stable")]
    # The legs of one levelled line are all exactly alike.
    count = np.clip((correlation > 0.999).sum(), _MOST_ALIKE - 1, _MOST_IN_SERIES)
    rows: list[int] = alike[:count].tolist()
    return rows


def _shares(weighed: list[Weighed]) -> list[float]:
    likelihoods = [math.exp(entry.evidence - weighed[0].evidence) for entry in weighed]
    return [likelihood / sum(likelihoods) for likelihood in likelihoods]


def _choose(weighed: list[Weighed], subject: Hypothesis, strength: float) -> Weighed:
    """The best cause if it convinces and makes the data fit; else the best plain fault."""
    best, shares = weighed[0], _shares(weighed)
    of_code = sum(
        share
        for share, entry in zip(shares, weighed, strict=True)
        if entry.hypothesis.code == best.hypothesis.code
    )
    freed = sum(h.freedom.width for h in best.replaced if h.freedom is not None)
    # Freeing a gross fault also takes up the ordinary strain around it, which its cause need not.
    fits = best.loss < chi_square(max(freed, 1), SINGLE_RISK / 10) + 2 * freed * math.log1p(
        strength
    )
    if of_code >= CONVINCING and shares[0] >= 0.4 and fits:
        return best
    return next(
        (
            entry
            for entry in weighed
            if entry.hypothesis.code in ("outlier", subject.code) and entry.hypothesis.fault
        ),
        best,
    )


def _told(
    chosen: Weighed, weighed: list[Weighed], teller: Teller, strength: float, scale: float
) -> Diagnosed:
    hypothesis, model = chosen.hypothesis, teller.trials.model
    finding = hypothesis.tell(chosen.sizes, chosen.sigmas)
    close = [
        entry.hypothesis
        for entry in weighed
        if entry is not chosen
        and entry.evidence > chosen.evidence - math.log(10)
        and not (
            entry.hypothesis.code == "outlier"
            and np.isin(entry.hypothesis.scope, hypothesis.scope).any()
        )
    ]
    if labels := list(
        dict.fromkeys(other.label for other in close if other.label != hypothesis.label)
    ):
        finding = replace(
            finding,
            message=(
                f"{finding.message} It cannot be told apart from "
                f"{listing((label.replace('that ', 'the case that ', 1) for label in labels), 4)}."
            ),
        )
        if (finding.suggestion or "").startswith(("exclude:", "corrections:")):
            caution = "# One of several that fit alike: check the field book before you trust it."
            finding = replace(finding, suggestion=f"{finding.suggestion}\n{caution}")
    plain = max((e.evidence for e in weighed if e.hypothesis.fault), default=-math.inf)
    if hypothesis.outcome is not None and plain > chosen.evidence - math.log(30):
        doubt = "So small an error could fit this by chance: check the field book."
        finding = replace(finding, message=f"{finding.message} {doubt}")
    rows = hypothesis.outcome[0] if hypothesis.outcome else hypothesis.scope
    of_control = finding.code == "control-disagrees" and hypothesis.code != "outlier"
    of_control |= hypothesis.outcome is not None and not set(finding.sources) & set(
        model.table.sources(rows)
    )
    widespread = hypothesis.code in ("scale-mismatch", "prism-constant", "index-error")
    widespread |= len(rows) > max(10, model.size // 5)
    if finding.code in (
        "outlier",
        "wrong-height",
    ):  # each observation that could be the one is a source
        twins = [
            teller.records.sources(teller.origins(other.scope))
            for other in close
            if other.code == finding.code
        ]
        finding = replace(finding, sources=tuple(dict.fromkeys(chain(finding.sources, *twins))))
    slight = (
        hypothesis.freedom is not None
        and (
            np.abs(hypothesis.freedom.columns @ chosen.sizes)
            < model.table.sigma[hypothesis.freedom.rows]
        ).all()
    )
    if strength < CLEAR or slight:
        finding = replace(finding, severity="warning")
    # Where the stated precisions do not hold, neither do the odds of a faint pattern.
    if strength < CLEAR and scale > 1 and finding.code != "outlier":
        message = f"A faint pattern, which may be chance: {finding.message}"
        return Diagnosed(
            replace(finding, code="faint-pattern", message=message), rows[:0], False, strength
        )
    return Diagnosed(finding, model.table.id[rows], not (of_control or widespread), strength)


def minimally_constrained(model: LinearModel) -> MinimalRun | None:
    """The fit with every held coordinate set free, which leaves the observations' own misfit."""
    job, held = model.network.job, int(model.network.held.sum())
    if not held or (held > 30 and held * model.network.size > _MOST_CONTROL_SOLVES):
        return None
    columns = model.by_held
    # On the ellipsoid a datum freedom is only nearly free.
    whitening = whitener(
        *model.gram(columns), 1e-6 if job.projection and job.dimension == "3" else 1e-10
    )
    sums, misclosure = [], model.misclosure
    for _ in range(3):  # more than once, since a gross error leaves more than its rounding
        left = model.residual_part(misclosure)
        sums.append(float(left @ (weighted := model.weights @ left)))
        along = whitening.T @ (columns.T @ weighted)
        if (square_sum := sums[-1] - float(along @ along)) > 1e-6 * sums[-1]:
            break
        misclosure = misclosure - columns @ (whitening @ along)
    surplus, square_sum = whitening.shape[1], max(square_sum, 0)
    freedom = model.freedom - surplus
    variance = square_sum / freedom if freedom > 0 else 0.0
    risk, strain = 1 - job.project.adjustment.confidence, sums[0] - square_sum
    agrees = (
        not surplus
        or strain <= chi_square(surplus, risk)
        or strain <= variance * scaled_limit(surplus, freedom, risk)
    )
    return MinimalRun(freedom, math.sqrt(variance) if freedom > 0 else None, bool(agrees))
