"""The few added observations that bring a planned network nearest to its tolerance.

An added row a with variance σ² changes the cofactors by -Q aᵀ a Q / (σ² + a Q aᵀ). So one solve
for each candidate gives its exact effect on every line, and the best are chosen one after another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from surveynet._adjusting import Adjusted, usable_rows
from surveynet._arrays import Floats, Integers, horizontal_length, label_rows
from surveynet._covariance import Sparse
from surveynet._findings import Finding, listing
from surveynet._job import HEIGHT, PLANE, Job
from surveynet._observations import Observations, Status, in_use
from surveynet._reducing import Reduced, reduce_with_positions
from surveynet._solver.evaluation import evaluate, frame_at
from surveynet._solver.iteration import Solution
from surveynet._solver.statistics import ellipses
from surveynet._table import Table
from surveynet._tables.points import Coordinates, confidence_factor, line_figures

_MOST_PROPOSALS = 8
_MOST_LINES = 400
_MOST_CANDIDATES = 1500
_NEIGHBOURS = 8

Simulator = Callable[[Job, Observations, Floats], Observations]


@dataclass(frozen=True, eq=False)
class _Candidate:
    #: Its records, and its rows among the candidates' equations.
    records: Integers
    rows: Integers


def propose(
    job: Job, adjusted: Adjusted, coordinates: Coordinates, simulate: Simulator
) -> tuple[Table, list[Finding]]:
    """Nothing, unless a line misses the project's tolerance."""
    if not job.project.adjustment.tolerance or not adjusted.solved:
        return Table(), []
    lines = line_figures(job, adjusted, coordinates)
    ratio = np.nan_to_num(lines.error / np.maximum(lines.allowed, 1e-9))
    if not (ratio > 1).any():
        return Table(), []
    watched = np.argsort(-ratio)[:_MOST_LINES]
    in_plane = not np.isnan(lines.relative[watched[0], 0, 0])
    axes = [0, 1] if in_plane else [2]
    watched = watched[
        ~np.isnan(lines.relative[watched, axes[0], axes[0]])
        & (np.isnan(lines.relative[watched, 0, 0]) != in_plane)
    ]
    part, solution = next((p, s) for p, s in adjusted.solved if s.network.free[:, axes[0]].any())
    first, second = lines.first[watched], lines.second[watched]
    missed = np.c_[first, second][ratio[watched] > 1][:15].ravel()
    records = simulate(
        job, _possible_shots(job, adjusted, solution, missed, in_plane), adjusted.positions
    )
    table = reduce_with_positions(job, Reduced(records), adjusted.positions).table
    table = table.take(usable_rows(job, table)[part.name])
    candidates = [
        _Candidate(np.flatnonzero(records.shot == shot), np.flatnonzero(table.shot == shot))
        for shot in np.unique(table.shot)
    ]
    design = _design(job, solution, table)

    # Q aᵀ for every candidate row, seen by the candidates themselves and by the watched lines.
    column = np.where(solution.network.free, solution.network.column, -1)[:, axes]
    among, felt = np.empty((len(table),) * 2), np.empty((len(watched), len(axes), len(table)))
    for start in range(0, len(table), step := max(1, 4_000_000 // design.shape[1])):
        response = solution.equations.normal.solve(design[start : start + step].T.toarray())
        padded = np.vstack([response, np.zeros(response.shape[1])])
        among[:, start : start + step], felt[:, :, start : start + step] = (
            design @ response,
            padded[column[second]] - padded[column[first]],
        )
    relative = lines.relative[np.ix_(watched, axes, axes)]
    per_sigma = confidence_factor(job, adjusted, PLANE if in_plane else HEIGHT) / np.maximum(
        lines.allowed[watched], 1e-9
    )

    def ratios(covariance: Floats) -> Floats:
        sizes = ellipses(covariance)[0] if in_plane else np.sqrt(np.abs(covariance[:, 0, 0]))
        return np.asarray(sizes * per_sigma)

    def gain(candidate: _Candidate) -> Floats:
        rows = candidate.rows
        return np.asarray(
            np.linalg.inv(among[np.ix_(rows, rows)] + table.covariance_blocks(rows[None])[0])
        )

    def after(candidate: _Candidate) -> Floats:
        return relative - felt[:, :, candidate.rows] @ gain(candidate) @ felt[
            :, :, candidate.rows
        ].transpose(0, 2, 1)

    def excess(covariance: Floats) -> float:
        return float((np.maximum(ratios(covariance) - 0.98, 0) ** 2).sum())

    proposals: list[dict[str, Any]] = []
    while (
        candidates
        and len(proposals) < _MOST_PROPOSALS
        and (before := float(ratios(relative).max())) > 1
    ):
        best = min(candidates, key=lambda candidate: excess(after(candidate)))
        if excess(improved := after(best)) > 0.999 * excess(relative):
            break
        share = gain(best) @ among[best.rows]
        relative, felt, among = (
            improved,
            felt - felt[:, :, best.rows] @ share,
            among - among[:, best.rows] @ share,
        )
        candidates.remove(best)
        proposals.append(_row(job, records, best.records, before, float(ratios(relative).max())))
    return Table.from_rows(proposals), _findings(proposals)


def _possible_shots(
    job: Job, adjusted: Adjusted, solution: Solution, ends: Integers, in_plane: bool
) -> Observations:
    """Shots like those planned, from the ends of the worst lines to their neighbours and back."""
    table, positions = in_use(job.observations), adjusted.positions
    placed = np.flatnonzero(
        (solution.network.column[:, 0 if in_plane else 2] >= 0)
        & ~np.any([p.footing.undetermined.any(axis=1) for p in adjusted.parts], axis=0)
    )
    pairs = set()
    for point in dict.fromkeys(ends.tolist()):
        nearest = placed[
            np.argsort(horizontal_length(positions[placed] - positions[point]))[: _NEIGHBOURS + 1]
        ]
        joined = [
            *table.target[table.station == point][:10],
            *table.station[table.target == point][:10],
        ]
        others = np.intersect1d([*nearest, *joined], placed).tolist()
        pairs |= {
            pair for other in others if other != point for pair in ((point, other), (other, point))
        }
    lines = np.array(sorted(pairs), np.int32).reshape(-1, 2)
    apart = horizontal_length(positions[lines[:, 1]] - positions[lines[:, 0]])
    lines, apart = lines[~(apart < 1e-3)], apart[~(apart < 1e-3)]

    # One example of each instrument's each combination of kinds.
    usable = table.take((table.backsight < 0) & (table.station != table.target))
    signature = np.bincount(usable.shot, 2.0**usable.kind)[usable.shot]
    examples = np.unique(label_rows(usable.instrument, signature), return_index=True)[1][:6]
    is_direction = table.is_kind(
        *(k for k, m in job.models.items() if any(u.per == "setup" for u in m.unknowns))
    )
    shots: list[tuple[int, int, int, int, float]] = []
    for example in examples:
        rows = np.flatnonzero(usable.shot == usable.shot[example])
        sets = np.flatnonzero(is_direction & (table.instrument == usable.instrument[example]))
        setup_at = dict(zip(table.station[sets].tolist(), table.setup[sets].tolist(), strict=True))
        turns = np.isin(usable.id[rows], table.id[sets]).any()
        for (station, target), length in list(zip(lines.tolist(), apart.tolist(), strict=True))[
            : _MOST_CANDIDATES // len(examples) // len(rows)
        ]:
            if station in setup_at or not turns:  # a direction joins the station's own set
                shots += [
                    (row, station, target, setup_at.get(station, -1), length)
                    for row in rows.tolist()
                ]
    chosen, stations, targets, setups = (
        np.array([shot[:4] for shot in shots], np.int32).reshape(-1, 4).T
    )
    copies = usable.take(chosen)
    attributes = dict(copies.attributes)
    if "length" in attributes and attributes["length"].dtype != object:
        straight = np.array([shot[4] for shot in shots])
        attributes["length"] = np.where(
            np.isnan(straight + attributes["length"]), attributes["length"], straight
        )
    return replace(
        copies,
        station=stations,
        target=targets,
        setup=setups,
        shot=label_rows(copies.shot, stations, targets),
        id=np.arange(len(copies)),
        status=np.full(len(copies), Status.USED),
        attributes=attributes,
        pairs=copies.pairs[:0],
        covariances=copies.covariances[:0],
    )


def _design(job: Job, solution: Solution, table: Observations) -> Sparse:
    """The candidates' equations, in the network's columns."""
    network, frame = solution.network, frame_at(job, solution.state.positions)
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for code in np.unique(table.kind):
        own = np.flatnonzero(table.kind == code)
        evaluation = evaluate(job.models[list(table.kinds)[code]], table.take(own), frame, {})
        entries = [
            (network.column[points, axis], gradient[:, axis])
            for points, gradient in evaluation.by_points()
            for axis in range(3)
        ]
        start = network.coordinates
        for unknown, owners in network.own:
            if unknown.name in evaluation.prediction.by_unknowns:
                owner = (table.setup if unknown.per == "setup" else table.instrument)[own]
                entries.append(
                    (
                        np.where(
                            np.isin(owner, owners), start + np.searchsorted(owners, owner), -1
                        ),
                        evaluation.prediction.by_unknowns[unknown.name],
                    )
                )
            start += len(owners)
        for column, value in entries:
            kept = (column >= 0) & (column < network.size)
            rows, columns, values = (
                [*rows, own[kept]],
                [*columns, column[kept]],
                [*values, value[kept]],
            )
    return sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
        (len(table), network.size),
    )


def _row(
    job: Job, table: Observations, records: Integers, before: float, after: float
) -> dict[str, Any]:
    first = records[0]
    return {
        "kind": ", ".join(list(table.kinds)[code] for code in table.kind[records]),
        "from": job.names[table.station[first]],
        "to": job.names[table.target[first]],
        "instrument": job.instrument_names[table.instrument[first]],
        "count": int(table.count[first]),
        "before": before,
        "after": after,
    }


def _findings(proposals: list[dict[str, Any]]) -> list[Finding]:
    if not proposals:
        return [
            Finding(
                "proposal",
                "warning",
                "No single added observation helps: the tolerance needs better instruments or "
                "centring.",
            )
        ]
    added = listing(
        f"{row['kind'].replace('_', ' ')} from {row['from']} to {row['to']}" for row in proposals
    )
    last = proposals[-1]["after"]
    outcome = (
        "meets the tolerance"
        if last <= 1
        else f"leaves the worst line at {last:.2f} times the tolerance"
    )
    points = tuple(dict.fromkeys(row[end] for row in proposals for end in ("from", "to")))
    return [
        Finding(
            "proposal",
            "info",
            f"Adding {added} {outcome}. Whether those lines are clear is for you to judge.",
            points,
        )
    ]
