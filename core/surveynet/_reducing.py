"""Running the chain of reductions, and keeping its trail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from surveynet._arrays import Floats, Integers
from surveynet._contracts import Correction, Derived, Reduction, Site
from surveynet._findings import Finding
from surveynet._job import Job
from surveynet._observations import COLUMNS, Observations, Status, append, in_use, with_status
from surveynet._registry import blame, plugin_fault
from surveynet._weights import weigh


@dataclass(frozen=True, eq=False)
class Reduced:
    """The job's complete table, part or all of the way through the chain."""

    table: Observations
    #: For each reduction, the rows that it corrected and by how much.
    amounts: Mapping[str, tuple[Integers, Floats]] = field(default_factory=dict)
    #: For each reduction, the rows that it made.
    derived: Mapping[str, slice] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()


def _early(job: Job) -> list[Reduction]:
    return list(takewhile(lambda reduction: not reduction.needs_positions, job.chain))


def _site(job: Job) -> Site:
    return Site(job.dimension, job.instruments, job.projection, tuple(r.name for r in job.chain))


def reduce(job: Job) -> Reduced:
    """Apply the reductions up to the first that needs positions."""
    table = job.observations
    rows = np.flatnonzero(np.abs(table.value - table.observed) > 0)
    amounts = {"corrections": (rows, (table.value - table.observed)[rows])} if len(rows) else {}
    return _run(Reduced(table, amounts), _early(job), _site(job))


def reduce_with_positions(job: Job, early: Reduced, positions: Floats) -> Reduced:
    """Weigh the observations, and apply the rest of the chain."""
    table, findings = weigh(job, early.table, positions)
    weighted = replace(early, table=table, findings=(*early.findings, *findings))
    site = replace(_site(job), positions=_read_only(positions))
    return _run(weighted, job.chain[len(_early(job)) :], site)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


def _run(reduced: Reduced, chain: Sequence[Reduction], site: Site) -> Reduced:
    for reduction in chain:
        used = in_use(reduced.table)
        used = replace(used, **{name: _read_only(getattr(used, name)) for name in COLUMNS})
        with blame(reduction), np.errstate(all="ignore"):
            correction = reduction.reduce(used, site)
            _check(reduction, correction, used)
        reduced = _apply(reduced, reduction.name, correction, used.id)
    return reduced


def _check(reduction: Reduction, correction: Correction, table: Observations) -> None:
    if not isinstance(correction, Correction):
        raise plugin_fault(reduction, f"returned {type(correction).__name__}, not a Correction")
    findings: object = correction.findings
    if not isinstance(findings, list | tuple) or not all(isinstance(f, Finding) for f in findings):
        raise plugin_fault(reduction, "gave 'findings' that are not a list of Finding")
    if len(correction.merged) != len(correction.merged_into):
        raise plugin_fault(reduction, "gave 'merged' and 'merged_into' different lengths")
    derived, size = correction.derived, len(correction.rows)
    indexes = {
        name: getattr(correction, name) for name in ("rows", "merged", "merged_into", "converted")
    }
    arrays: dict[str, tuple[Any, tuple[int, ...], Integers]] = {
        name: (getattr(correction, name), (size,), correction.rows)
        for name in ("amount", "sigma", "count")
    }
    if derived is not None:
        shape = len(derived.rows), len(derived.kinds)
        indexes["derived.rows"] = derived.rows
        arrays["derived.values"] = derived.values, shape, derived.rows
        arrays["derived.covariance"] = derived.covariance, (*shape, shape[1]), derived.rows
    for name, rows in indexes.items():
        valid = isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype.kind in "iu"
        if not valid or ((rows < 0) | (rows >= len(table))).any():
            raise plugin_fault(reduction, f"gave '{name}' that are not an array of row numbers")
    for name, (array, wanted, rows) in arrays.items():
        if array is not None and np.shape(array) != wanted:
            raise plugin_fault(
                reduction, f"gave '{name}' the shape {np.shape(array)}, not {wanted}"
            )
        if name in ("amount", "derived.values") and not np.isfinite(array).all():
            row = rows[np.isfinite(array).reshape(len(rows), -1).all(axis=1).argmin()]
            cause = (
                f"gave a value that is not finite for the {table.describe(row)} "
                f"({table.source(row)})"
            )
            raise plugin_fault(reduction, cause)
    for kind in filter(None, [correction.becomes, *(derived.kinds if derived else ())]):
        if kind not in table.kinds:
            raise plugin_fault(reduction, f"gave the unknown kind '{kind}'")


def _apply(reduced: Reduced, name: str, correction: Correction, ids: Integers) -> Reduced:
    table, rows = reduced.table, ids[correction.rows]
    changes: dict[str, Any] = {}

    def put(column: str, where: Integers, values: Any) -> None:
        if values is not None and len(where):
            changes[column] = np.array(getattr(table, column))
            changes[column][where] = values

    put("value", rows, table.value[rows] + correction.amount)
    put("kind", rows, list(table.kinds).index(correction.becomes) if correction.becomes else None)
    put("sigma", rows, correction.sigma)
    put("count", rows, correction.count)
    put("merged_into", ids[correction.merged], ids[correction.merged_into])
    if "sigma" in changes and len(table.pairs):  # correlation coefficients stay as they are
        ratio = np.nan_to_num(changes["sigma"] / table.sigma, nan=1.0)
        changes["covariances"] = table.covariances * ratio[table.pairs].prod(axis=1)
    table, derived = replace(table, **changes), dict(reduced.derived)
    if correction.derived is not None and len(correction.derived.rows):
        added = _derive(table, correction.derived, ids)
        derived[name] = slice(len(table), len(table) + len(added))
        table = append(table, added)
    for gone, status in (
        (correction.merged, Status.MERGED),
        (correction.converted, Status.CONVERTED),
    ):
        if len(gone):
            table = with_status(table, ids[gone], status)
    amounts = (
        {**reduced.amounts, name: (rows, np.asarray(correction.amount))}
        if len(rows)
        else reduced.amounts
    )
    return Reduced(table, amounts, derived, (*reduced.findings, *correction.findings))


def _derive(table: Observations, derived: Derived, ids: Integers) -> Observations:
    count, width = derived.values.shape
    rows = np.arange(count * width).reshape(count, width)
    first, second = np.triu_indices(width, 1)
    kind = np.tile([list(table.kinds).index(kind) for kind in derived.kinds], count)
    return replace(
        table.take(np.repeat(ids[derived.rows], width)),
        kind=kind,
        observed_kind=kind,
        observed=derived.values.ravel(),
        value=derived.values.ravel(),
        sigma=np.sqrt(np.einsum("nii->ni", derived.covariance)).ravel(),
        pairs=np.stack([rows[:, first].ravel(), rows[:, second].ravel()], axis=1),
        covariances=derived.covariance[:, first, second].ravel(),
    )
